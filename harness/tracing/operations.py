"""Every operation that can be traced, under NumPy's name, with all that the harness knows of it.

To support a new NumPy function, add an entry to `OPERATIONS`. The property tests draw from this table.
"""

import operator
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from flint import arb

from harness.arrays import integer_power
from harness.tracing.refusal import NotTraceable

Kind = Literal["arithmetic", "elementary", "special", "floor", "switch", "comparison", "test", "logic"]
Sign = Callable[[arb], int]
_MOST_INTEGER_BITS = 2**16  # the floor of a larger number is not written out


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


class TooClose(Exception):
    """A jump falls within a ball."""


def _floor(sign: Sign, a: arb) -> arb:
    if not a.is_finite():
        raise TooClose
    if a.rad() > 1 or abs(a) > arb(2) ** _MOST_INTEGER_BITS:
        return a.union(a - 1)
    nearest = (a.mid() + 0.5).mid().floor().mid()
    return nearest - int(sign(a - nearest) < 0)


def _nearest_integer(sign: Sign, a: arb) -> arb:
    below = _floor(sign, a)
    beyond_half = sign(a - below - 0.5)
    return below + int(beyond_half > 0 or (beyond_half == 0 and not (below / 2).is_integer()))


def _power(base: arb, exponent: arb) -> arb:
    if base.is_zero():
        return arb(0) if exponent > 0 else arb(1) if exponent.is_zero() else arb.pos_inf()
    if base.contains(0) and exponent > 0 and not exponent.is_integer():
        return (base.abs_upper() ** exponent).union(arb(0))
    return base**exponent


def _divide(a: arb, b: arb) -> arb:
    if b.is_zero() and (a > 0 or a < 0):
        return arb.pos_inf() if a > 0 else arb.neg_inf()
    return a / b


def _multiply(a: arb, b: arb) -> arb:
    for large, other in ((a, b), (b, a)):
        if large.is_exact() and not large.is_finite() and (other > 0 or other < 0):
            return large if other > 0 else -large
    return a * b


def _larger(a: arb, b: arb) -> arb:
    return a if a >= b else b if b >= a else a.union(b)


def _smaller(a: arb, b: arb) -> arb:
    return -_larger(-a, -b)


def _square_root(a: arb) -> arb:
    return (a if a < 0 or not a.is_finite() else a.nonnegative_part()).sqrt()


def _flat(*arguments: Any) -> None:
    """The derivative of what is constant between its jumps."""


def _power_rule(v: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    if not (isinstance(b, float) and np.isfinite(b)):
        raise NotTraceable
    return np.where(a != 0, b * v / a, 0.0) * da


def _function(
    name: str,
    ball: Callable[[arb], arb],
    slope: Callable[[Any, Any], Any] | None = None,
    smt: str | Relaxation | None = None,
    kink: int | None = None,
) -> dict[str, Operation]:
    """A function of one argument, whose `slope` is given in terms of a and v. `math` has the special ones."""
    is_special = not hasattr(np, name)
    derivative = None if slope is None else lambda v, a, da: slope(a, v) * da
    kernel = f"{'math' if is_special else 'np'}.{name}({{0}})"
    return {name: Operation("special" if is_special else "elementary", ball, derivative, kernel, smt, kink=kink)}


def _rounding(name: str, ball: Callable[[Sign, arb], arb], bounds: str) -> dict[str, Operation]:
    return {name: Operation("floor", ball, _flat, f"np.{name}({{0}})", Relaxation(bounds), jumps=True)}


def _comparison(holds: Callable[[int, int], bool], python: str, smt: str) -> Operation:
    return Operation("comparison", lambda sign, a, b: holds(sign(a - b), 0), _flat, python, smt, jumps=True)


def _saturation(ceiling: str, slope: str = "1") -> Relaxation:
    """An odd function that starts with that slope, and stays below the ceiling."""
    above = "(>= (* (abs v) (+ 1 (abs a))) (abs a))"
    return Relaxation(f"(>= (* a v) 0) (<= (abs v) (* {slope} (abs a))) (<= (abs v) {ceiling}) {above}")


def _logarithm(of: str, zero: int) -> Relaxation:
    """Between its tangent at its zero and that of −log(1/·), and slower than a 32nd root."""
    tangents = f"(<= v (- a {zero})) (>= (* v {of}) (- a {zero}))"
    return Relaxation(f"{tangents} (<= (- (^ {of} -1/32)) (/ v 12) (^ {of} 1/32))", f"(> {of} 0)")


_NEARLY_LINEAR = "(>= (* a v) 0) (=> (<= (abs a) 3) (<= (/ (abs a) 32) (abs v) (* 7 (abs a))))"
_SINE = "(<= (abs v) 1) (<= (abs v) (abs a)) (=> (<= (abs a) 3) (>= (* 32 a v) (* a a)))"
_EVEN = "(=> (= a 0) (= v 1)) (=> (<= (abs a) 1) (<= 0.5 v 2)) (=> (<= (abs a) 4) (<= v 28))"

OPERATIONS: dict[str, Operation] = {
    "add": Operation("arithmetic", operator.add, lambda v, a, b, da, db: da + db, "{0} + {1}", "(+ a b)"),
    "subtract": Operation("arithmetic", operator.sub, lambda v, a, b, da, db: da - db, "{0} - {1}", "(- a b)"),
    "negative": Operation("arithmetic", operator.neg, lambda v, a, da: -1.0 * da, "-{0}", "(- a)"),
    "multiply": Operation("arithmetic", _multiply, lambda v, a, b, da, db: da * b + a * db, "{0} * {1}", "(* a b)"),
    "divide": Operation(
        "arithmetic", _divide, lambda v, a, b, da, db: (da - v * db) / b, "{0} / {1}", "(/ a b)", kink=1
    ),
    "power": Operation("arithmetic", _power, _power_rule, "np.power({0}, {1})", "(^ a b)", kink=0),
    # Its exponent is the term's `detail`. The compiler writes it out by repeated squaring.
    "integer_power": Operation(
        "arithmetic",
        lambda a, b: _power(a, arb(b)),
        lambda v, a, b, da: b * integer_power(a, b - 1) * da if b else 0.0,
        "",
        "(^ a b)",
        value=integer_power,
    ),
    "hypot": Operation(
        "arithmetic",
        lambda a, b: _square_root(a * a + b * b),
        lambda v, a, b, da, db: np.where(v > 0, (a * da + b * db) / v, 0.0),
        "np.hypot({0}, {1})",
        "(^ (+ (* a a) (* b b)) 1/2)",
    ),
    # Along a line, a root's argument is zero at single points, which do not count, or on a stretch, where 0 is right.
    **_function("sqrt", _square_root, lambda a, v: np.where(a > 0, 1 / (2 * v), 0.0), "(^ a 1/2)", kink=0),
    **_function(
        "cbrt",
        lambda a: a if a.is_zero() else -((-a).root(3)) if a < 0 else a.root(3),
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
    **_rounding("floor", _floor, "(<= v a) (> v (- a 1)) (=> (>= a 0) (>= v 0)) (=> (>= a 1) (>= (* 2 v) a))"),
    **_rounding("ceil", lambda sign, a: -_floor(sign, -a), "(>= v a) (< v (+ a 1))"),
    **_rounding("rint", _nearest_integer, "(<= (- a 0.5) v (+ a 0.5))"),
    **_rounding(
        "trunc",
        lambda sign, a: -_floor(sign, -a) if a < 0 else _floor(sign, a),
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
        lambda sign, a, b: abs(a) * (sign(b) or 1),
        lambda v, a, b, da, db: np.where(a < 0, -1.0, 1.0) * np.where(v < 0, -1.0, 1.0) * da,
        "np.copysign({0}, {1})",
        "(ite (or (< b 0) (and (= b 0) either)) (- (abs a)) (abs a))",  # a zero may have either sign
        jumps=True,
        kink=1,
    ),
    "maximum": Operation(
        "switch",
        _larger,
        lambda v, a, b, da, db: np.where(a >= b, da, db),
        "either(({0} > {1}) | ({0} != {0}), {0}, {1})",
        "(ite (>= a b) a b)",
    ),
    "minimum": Operation(
        "switch",
        _smaller,
        lambda v, a, b, da, db: np.where(a <= b, da, db),
        "either(({0} < {1}) | ({0} != {0}), {0}, {1})",
        "(ite (<= a b) a b)",
    ),
    "clip": Operation(
        "switch",
        lambda a, b, c: _smaller(_larger(a, b), c),
        lambda v, a, b, c, da, db, dc: np.where(a < b, db, np.where(a > c, dc, da)),
        "{2} if {0} > {2} else ({1} if {0} < {1} else {0})",
        "(ite (<= (ite (>= a b) a b) c) (ite (>= a b) a b) c)",
        value=lambda a, b, c: np.minimum(np.maximum(a, b), c),
    ),
    "where": Operation(
        "switch",
        lambda a, b, c: b if a else c,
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
    "isnan": Operation("test", lambda a: not (a.is_finite() or a.is_exact()), _flat, "{0} != {0}", None),
    "logical_and": Operation("logic", operator.and_, _flat, "{0} & {1}", "(and a b)"),
    "logical_or": Operation("logic", operator.or_, _flat, "{0} | {1}", "(or a b)"),
    "logical_not": Operation("logic", operator.not_, _flat, "not {0}", "(not a)"),
}


def _of_kind(*kinds: Kind) -> frozenset[str]:
    return frozenset(name for name, operation in OPERATIONS.items() if operation.kind in kinds)


ENTRYWISE = frozenset(OPERATIONS) - {"integer_power"}  # what can be called by name
ELEMENTARY, SPECIAL, FLOORS = _of_kind("elementary"), _of_kind("special"), _of_kind("floor")
COMPARISONS, LOGIC, BOOLEAN = _of_kind("comparison"), _of_kind("logic"), _of_kind("comparison", "test", "logic")
