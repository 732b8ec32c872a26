"""Evaluate an expression in ball arithmetic, at whatever precision its cancellations need."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import arb, ctx, fmpq

from harness.tracing.expression import Expression, as_meant
from harness.tracing.formula import Term

Real = Any  # a float, a Fraction or a ball
Inputs = Mapping[str, Sequence[Real]]

# Terms in t and h alone are worked out to at least this many bits. What is then still too close to call is a tie:
# with h = 1/10, t + h = 1 holds in the last step.
SCALAR_BITS = 1024
SCALARS = ("t", "h")
_MOST_BITS = 2**16


class _TooClose(Exception):
    """A jump falls within a ball."""


def ball(value: Real) -> arb:
    return arb(fmpq(value.numerator, value.denominator)) if isinstance(value, Fraction) else arb(value)


def evaluate(expression: Expression, inputs: Inputs, bits: int) -> list[arb] | None:
    """The results, each right to about `bits` bits of their largest, or None where they are undefined."""
    precision = 2 * bits
    while precision <= max(_MOST_BITS, 8 * bits):
        with ctx.workprec(precision):
            values = every_term(expression, inputs, ties=precision >= max(SCALAR_BITS, 4 * bits))
            results = [ball(values[k] * 1) for k in expression.results]
            allowed = (1 + sum(abs(value.mid()) for value in results)) * arb(2) ** -bits
            if all(value.is_finite() and value.rad() <= allowed for value in results):
                return results
        precision *= 4
    return None


def every_term(expression: Expression, inputs: Inputs, ties: bool) -> list[Any]:
    """At the current precision. A term that cannot be told is NaN, unless `ties` lets near equals be equal."""
    values: list[Any] = []
    for term in expression.terms:
        try:
            values.append(_apply(term, [values[k] for k in term.operands], inputs, ties))
        except _TooClose:
            values.append(arb.nan())
    return values


def _apply(term: Term, operands: list[Any], inputs: Inputs, ties: bool) -> Any:
    name = term.operation
    if name == "input":
        return ball(inputs[term.detail[0]][term.detail[1]])
    if name == "number":
        return ball(as_meant(term.detail) if math.isfinite(term.detail) else term.detail)
    if name == "where":
        return operands[1 if _truth(operands[0]) else 2]
    if name in _LOGIC:
        return _LOGIC[name](*map(_truth, operands))
    operands = [arb(int(value)) if isinstance(value, bool) else value for value in operands]
    if name == "integer_power":
        return _power(operands[0], arb(term.detail))
    if name in _CONTINUOUS:
        return _CONTINUOUS[name](*operands)
    if name in _COMPARISONS:
        return _COMPARISONS[name](_sign(operands[0] - operands[1], ties), 0)
    if name == "sign":
        return arb(_sign(operands[0], ties))
    if name == "copysign":
        return abs(operands[0]) * (_sign(operands[1], ties) or 1)
    return _whole_part(name, operands[0], ties)


def _truth(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _TooClose
    return value


def _sign(value: arb, ties: bool) -> int:
    if value > 0 or value < 0:
        return 1 if value > 0 else -1
    if value.is_zero() or (ties and value.rad() < 2.0**-100):
        return 0
    raise _TooClose


def _whole_part(name: str, value: arb, ties: bool) -> arb:
    if not value.is_finite():
        raise _TooClose
    if name == "rint":
        below = _whole_part("floor", value, ties)
        beyond_half = _sign(value - below - 0.5, ties)
        return below + int(beyond_half > 0 or (beyond_half == 0 and not (below / 2).is_integer()))
    nearest = (value.mid() + 0.5).mid().floor().mid()
    side = _sign(value - nearest, ties)
    if name == "ceil" or (name == "trunc" and value < 0):
        return nearest + int(side > 0)
    return nearest - int(side < 0)


def _power(base: arb, exponent: arb) -> arb:
    if base.is_zero():
        return arb(0) if exponent > 0 else arb(1) if exponent.is_zero() else arb.pos_inf()
    if base.contains(0) and exponent > 0 and not exponent.is_integer():
        return (base.abs_upper() ** exponent).union(arb(0))
    return base**exponent


def _divide(top: arb, bottom: arb) -> arb:
    if bottom.is_zero() and (top > 0 or top < 0):
        return arb.pos_inf() if top > 0 else arb.neg_inf()
    return top / bottom


def _multiply(a: arb, b: arb) -> arb:
    for large, other in ((a, b), (b, a)):
        if large.is_exact() and not large.is_finite() and (other > 0 or other < 0):
            return large if other > 0 else -large
    return a * b


def _larger(a: arb, b: arb) -> arb:
    return a if a >= b else b if b >= a else a.union(b)


def _smaller(a: arb, b: arb) -> arb:
    return -_larger(-a, -b)


def _square_root(value: arb) -> arb:
    return (value if value < 0 or not value.is_finite() else value.nonnegative_part()).sqrt()


_LOGIC: dict[str, Callable[..., bool]] = {
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_not": operator.not_,
}
_COMPARISONS = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
_CONTINUOUS: dict[str, Callable[..., Any]] = {
    **{name: getattr(arb, name) for name in ("exp", "expm1", "log", "log1p", "erf", "erfc")},
    **{name: getattr(arb, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": getattr(arb, f"a{name}") for name in ("sin", "cos", "tan", "sinh")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": _multiply,
    "divide": _divide,
    "negative": operator.neg,
    "absolute": abs,
    "power": _power,
    "sqrt": _square_root,
    "cbrt": lambda v: v if v.is_zero() else -((-v).root(3)) if v < 0 else v.root(3),
    "hypot": lambda a, b: _square_root(a * a + b * b),
    "log2": lambda v: v.log() / arb.const_log2(),
    "log10": lambda v: v.log() / arb.const_log10(),
    "maximum": _larger,
    "minimum": _smaller,
    "clip": lambda v, low, high: _smaller(_larger(v, low), high),
    "isfinite": arb.is_finite,
    "isnan": lambda v: not (v.is_finite() or v.is_exact()),
}
