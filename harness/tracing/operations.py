"""Every operation that can be traced, under NumPy's name, with all that the harness knows of it.

To support a new NumPy function, add an entry to `OPERATIONS`. The property tests draw from this table.
"""

import operator
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from flint import arb

from harness.arrays import integer_power
from harness.tracing import ball_operations as balls
from harness.tracing.refusal import NotTraceable

Kind = Literal["arithmetic", "elementary", "special", "floor", "switch", "comparison", "test", "logic"]


class Relaxation(NamedTuple):
    """All that a proof may assume of a function that is not algebraic, in SMT-LIB: v is its value at a."""

    bounds: str
    domain: str = "true"


class Operation(NamedTuple):
    """One operation on single numbers. Its operands are a, b and c, and its value is v."""

    kind: Kind
    ball: Callable[..., Any]  # in ball arithmetic; if it `jumps`, a function that tells a ball's sign comes first
    derivative: Callable[..., Any] | None  # the change in v, from v, the operands and their changes
    kernel: str  # for Numba, with the operands as {0}, {1} and {2}; like NumPy, it must keep a NaN
    smt: str | Relaxation | None  # an SMT-LIB term in a, b and c, in which ^ is a power
    value: Callable[..., Any] | None = None  # in doubles, if that is not NumPy's function of the same name
    jumps: bool = False
    kink: int | None = None  # the operand at whose zero it is not smooth


def _flat(*arguments: Any) -> None:
    """The derivative of what is constant between its jumps: None, which means that it does not move."""


def _power_rule(v: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    """The change in v = a^b, which is b v/a da, and is taken as 0 at a = 0. The exponent must be a finite constant."""
    if not (isinstance(b, float) and np.isfinite(b)):
        raise NotTraceable
    return np.where(a != 0, b * v / a, 0.0) * da


def _integer_power_rule(v: Any, a: Any, exponent: int, da: Any) -> Any:
    """The change in v = a^n, which is n a^(n−1) da."""
    if exponent == 0:
        return 0.0
    return exponent * integer_power(a, exponent - 1) * da


def _function(
    name: str,
    ball: Callable[[arb], arb],
    slope: Callable[[Any, Any], Any] | None = None,
    smt: str | Relaxation | None = None,
    kink: int | None = None,
) -> dict[str, Operation]:
    """The table's entry for a function of one argument, whose `slope` is given in terms of a and v."""
    kind: Kind = "elementary"
    kernel = f"np.{name}({{0}})"
    if not hasattr(np, name):  # users take it from SciPy, and kernels from `math`
        kind = "special"
        kernel = f"math.{name}({{0}})"
    if slope is None:
        return {name: Operation(kind, ball, None, kernel, smt, kink=kink)}
    return {name: Operation(kind, ball, lambda v, a, da: slope(a, v) * da, kernel, smt, kink=kink)}


def _rounding(name: str, ball: Callable[[balls.Sign, arb], arb], bounds: str) -> dict[str, Operation]:
    """The table's entry for a function that rounds to an integer. A proof knows only its `bounds`."""
    return {name: Operation("floor", ball, _flat, f"np.{name}({{0}})", Relaxation(bounds), jumps=True)}


def _comparison(holds: Callable[[int, int], bool], kernel: str, smt: str) -> Operation:
    """A comparison of a with b. On balls, it compares the sign of a − b with 0."""
    return Operation("comparison", lambda sign, a, b: holds(sign(a - b), 0), _flat, kernel, smt, jumps=True)


def _saturation(ceiling: str, slope: str = "1") -> Relaxation:
    """The bounds of a function like tanh: it has the sign of a, and |a|/(1 + |a|) ≤ |v| ≤ min(slope |a|, ceiling)."""
    same_sign = "(>= (* a v) 0)"
    upper_bounds = f"(<= (abs v) (* {slope} (abs a))) (<= (abs v) {ceiling})"
    lower_bound = "(>= (* (abs v) (+ 1 (abs a))) (abs a))"
    return Relaxation(f"{same_sign} {upper_bounds} {lower_bound}")


def _logarithm(u: str, zero: int) -> Relaxation:
    """The bounds of v = log u, where u is a term in a that is 1 at a = `zero`.

    They are (u − 1)/u ≤ v ≤ u − 1, which are sharp near u = 1, and −u^(−1/32) ≤ v/12 ≤ u^(1/32), which hold it far out.
    """
    near_one = f"(<= v (- a {zero})) (>= (* v {u}) (- a {zero}))"
    far_out = f"(<= (- (^ {u} -1/32)) (/ v 12) (^ {u} 1/32))"
    return Relaxation(f"{near_one} {far_out}", domain=f"(> {u} 0)")


# v has the sign of a, and |a|/32 ≤ |v| ≤ 7 |a| while |a| ≤ 3.
_NEARLY_LINEAR = "(>= (* a v) 0) (=> (<= (abs a) 3) (<= (/ (abs a) 32) (abs v) (* 7 (abs a))))"
# |v| ≤ min(1, |a|), and v/a ≥ 1/32 while |a| ≤ 3.
_SINE = "(<= (abs v) 1) (<= (abs v) (abs a)) (=> (<= (abs a) 3) (>= (* 32 a v) (* a a)))"
# For cos and cosh: v is 1 at 0, within [½, 2] while |a| ≤ 1, and at most 28 while |a| ≤ 4.
_EVEN = "(=> (= a 0) (= v 1)) (=> (<= (abs a) 1) (<= 0.5 v 2)) (=> (<= (abs a) 4) (<= v 28))"

OPERATIONS: dict[str, Operation] = {
    "add": Operation("arithmetic", operator.add, lambda v, a, b, da, db: da + db, "{0} + {1}", "(+ a b)"),
    "subtract": Operation("arithmetic", operator.sub, lambda v, a, b, da, db: da - db, "{0} - {1}", "(- a b)"),
    "negative": Operation("arithmetic", operator.neg, lambda v, a, da: -1.0 * da, "-{0}", "(- a)"),
    "multiply": Operation("arithmetic", balls.product, lambda v, a, b, da, db: da * b + a * db, "{0} * {1}", "(* a b)"),
    "divide": Operation(
        "arithmetic", balls.quotient, lambda v, a, b, da, db: (da - v * db) / b, "{0} / {1}", "(/ a b)", kink=1
    ),
    "power": Operation("arithmetic", balls.power, _power_rule, "np.power({0}, {1})", "(^ a b)", kink=0),
    # Its exponent is the term's `detail`. The compiler writes it out by repeated squaring.
    "integer_power": Operation(
        "arithmetic",
        lambda a, b: balls.power(a, arb(b)),
        _integer_power_rule,
        "",
        "(^ a b)",
        value=integer_power,
    ),
    "hypot": Operation(
        "arithmetic",
        lambda a, b: balls.square_root(a * a + b * b),
        lambda v, a, b, da, db: np.where(v > 0, (a * da + b * db) / v, 0.0),
        "np.hypot({0}, {1})",
        "(^ (+ (* a a) (* b b)) 1/2)",
    ),
    # Along a line, a root's argument is zero at single points, which do not count, or on a stretch, where 0 is right.
    **_function("sqrt", balls.square_root, lambda a, v: np.where(a > 0, 1 / (2 * v), 0.0), "(^ a 1/2)", kink=0),
    **_function(
        "cbrt",
        balls.cube_root,
        lambda a, v: np.where(a != 0, 1 / (3 * v * v), 0.0),
        "(ite (< a 0) (- (^ (abs a) 1/3)) (^ (abs a) 1/3))",
        kink=0,
    ),
    **_function(
        "exp",
        arb.exp,
        lambda a, v: v,
        Relaxation(
            "(> v 0) (>= v (+ 1 a)) (=> (<= (abs a) 4) (<= 0.018 v 54.6)) (=> (<= (abs a) 32) (<= 1e-14 v 1e14))"
            " (=> (<= a 0) (and (<= v 1) (<= (* v a a) 1) (<= (* v (^ a 16)) 3e12))) (=> (<= a 1) (<= v 2.719))"
            " (=> (>= a 0) (>= (* 3e12 v) (^ a 16)))"
        ),
    ),
    **_function(
        "expm1",
        arb.expm1,
        lambda a, v: v + 1,
        Relaxation(f"{_NEARLY_LINEAR} (> v (- 1)) (>= v a) (=> (<= a (- 1)) (<= v (- 0.5)))"),
    ),
    **_function("log", arb.log, lambda a, v: 1 / a, _logarithm("a", 1), kink=0),
    **_function("log1p", arb.log1p, lambda a, v: 1 / (1 + a), _logarithm("(+ 1 a)", 0)),
    **_function("log2", lambda a: a.log() / arb.const_log2(), kink=0),
    **_function("log10", lambda a: a.log() / arb.const_log10(), kink=0),
    **_function("sin", arb.sin, lambda a, v: np.cos(a), Relaxation(_SINE)),
    **_function("cos", arb.cos, lambda a, v: -np.sin(a), Relaxation(f"{_EVEN} (<= (abs v) 1)")),
    **_function("tan", arb.tan),
    **_function("sinh", arb.sinh, lambda a, v: np.cosh(a), Relaxation(f"{_NEARLY_LINEAR} (>= (abs v) (abs a))")),
    **_function("cosh", arb.cosh, lambda a, v: np.sinh(a), Relaxation(f"{_EVEN} (>= (* 2 v) (+ 2 (* a a)))")),
    **_function("tanh", arb.tanh, lambda a, v: 1 - v * v, _saturation("1")),
    **_function("arcsin", arb.asin),
    **_function("arccos", arb.acos),
    **_function("arctan", arb.atan, lambda a, v: 1 / (1 + a * a), _saturation("1.571")),
    **_function("arcsinh", arb.asinh, lambda a, v: 1 / np.sqrt(1 + a * a), _saturation("(* 13 (^ (abs a) 1/32))")),
    **_function("erf", arb.erf, smt=_saturation("1", slope="1.129")),
    **_function("erfc", arb.erfc, smt=Relaxation("(< 0 v 2)")),
    **_rounding("floor", balls.floor, "(<= v a) (> v (- a 1)) (=> (>= a 0) (>= v 0)) (=> (>= a 1) (>= (* 2 v) a))"),
    **_rounding("ceil", balls.ceiling, "(>= v a) (< v (+ a 1))"),
    **_rounding("rint", balls.nearest_integer, "(<= (- a 0.5) v (+ a 0.5))"),
    **_rounding(
        "trunc",
        balls.truncated,
        "(<= (abs v) (abs a)) (< (- a 1) v (+ a 1))",
    ),
    "absolute": Operation(
        "switch", abs, lambda v, a, da: np.where(a < 0, -1.0, 1.0) * da, "abs({0})", "(abs a)", kink=0
    ),
    "sign": Operation(
        "switch",
        lambda sign, a: arb(sign(a)),
        _flat,
        "1.0 if {0} > 0 else (-1.0 if {0} < 0 else {0} + 0.0)",
        "(ite (> a 0) 1 (ite (< a 0) (- 1) 0))",
        jumps=True,
        kink=0,
    ),
    "copysign": Operation(
        "switch",
        balls.with_sign_of,
        lambda v, a, b, da, db: np.where(a < 0, -1.0, 1.0) * np.where(v < 0, -1.0, 1.0) * da,
        "np.copysign({0}, {1})",
        "(ite (or (< b 0) (and (= b 0) either)) (- (abs a)) (abs a))",  # a zero may have either sign
        jumps=True,
        kink=1,
    ),
    # In a kernel, a != a is true of a NaN, which a maximum or a minimum must pass on.
    "maximum": Operation(
        "switch",
        balls.larger,
        lambda v, a, b, da, db: np.where(a >= b, da, db),
        "either(({0} > {1}) | ({0} != {0}), {0}, {1})",
        "(ite (>= a b) a b)",
    ),
    "minimum": Operation(
        "switch",
        balls.smaller,
        lambda v, a, b, da, db: np.where(a <= b, da, db),
        "either(({0} < {1}) | ({0} != {0}), {0}, {1})",
        "(ite (<= a b) a b)",
    ),
    "clip": Operation(
        "switch",
        lambda a, b, c: balls.smaller(balls.larger(a, b), c),
        lambda v, a, b, c, da, db, dc: np.where(a < b, db, np.where(a > c, dc, da)),
        "{2} if {0} > {2} else ({1} if {0} < {1} else {0})",
        "(ite (<= (ite (>= a b) a b) c) (ite (>= a b) a b) c)",
        value=lambda a, b, c: np.minimum(np.maximum(a, b), c),
    ),
    "where": Operation(
        "switch",
        balls.chosen,
        lambda v, a, b, c, da, db, dc: np.where(a, db, dc),
        "{1} if {0} else {2}",
        "(ite a b c)",
    ),
    "less": _comparison(operator.lt, "{0} < {1}", "(< a b)"),
    "less_equal": _comparison(operator.le, "{0} <= {1}", "(<= a b)"),
    "greater": _comparison(operator.gt, "{0} > {1}", "(> a b)"),
    "greater_equal": _comparison(operator.ge, "{0} >= {1}", "(>= a b)"),
    "equal": _comparison(operator.eq, "{0} == {1}", "(= a b)"),
    "not_equal": _comparison(operator.ne, "{0} != {1}", "(not (= a b))"),
    "isfinite": Operation("test", arb.is_finite, _flat, "abs({0}) < np.inf", None),
    "isnan": Operation("test", balls.is_nan, _flat, "{0} != {0}", None),
    "logical_and": Operation("logic", operator.and_, _flat, "{0} & {1}", "(and a b)"),
    "logical_or": Operation("logic", operator.or_, _flat, "{0} | {1}", "(or a b)"),
    "logical_not": Operation("logic", operator.not_, _flat, "not {0}", "(not a)"),
}


def _of_kind(*kinds: Kind) -> frozenset[str]:
    """The names of the operations of these kinds."""
    return frozenset(name for name, operation in OPERATIONS.items() if operation.kind in kinds)


ENTRYWISE = frozenset(OPERATIONS) - {"integer_power"}  # what can be called by name
ELEMENTARY = _of_kind("elementary")
SPECIAL = _of_kind("special")
FLOORS = _of_kind("floor")
COMPARISONS = _of_kind("comparison")
LOGIC = _of_kind("logic")
BOOLEAN = _of_kind("comparison", "test", "logic")
