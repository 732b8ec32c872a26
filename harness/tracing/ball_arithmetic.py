"""Evaluate an expression in ball arithmetic, at whatever precision its cancellations need."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any

from flint import arb, ctx, fmpq

from harness.tracing.expression import Expression, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import LOGIC, OPERATIONS, TooClose

Real = Any  # a float, a Fraction or a ball
Inputs = Mapping[str, Sequence[Real]]

# Terms in t and h alone are worked out to at least this many bits. What is then still too close to call is a tie:
# with h = 1/10, t + h = 1 holds in the last step.
SCALAR_BITS = 1024
SCALARS = ("t", "h")
_MOST_BITS = 2**16
_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """python-flint's precision belongs to the whole process, so threads take turns. Do all ball arithmetic in here."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def ball(value: Real) -> arb:
    return arb(fmpq(value.numerator, value.denominator)) if isinstance(value, Fraction) else arb(value)


def evaluate(expression: Expression, inputs: Inputs, bits: int) -> list[arb] | None:
    """The results, each right to about `bits` bits of their largest, or None where they are undefined."""
    working = 2 * bits
    while working <= max(_MOST_BITS, 8 * bits):
        with precision(working):
            values = every_term(expression, inputs, ties=working >= max(SCALAR_BITS, 4 * bits))
            results = [ball(values[k] * 1) for k in expression.results]
            allowed = (1 + sum(abs(value.mid()) for value in results)) * arb(2) ** -bits
            if all(value.is_finite() and value.rad() <= allowed for value in results):
                return results
        working *= 4
    return None


def every_term(expression: Expression, inputs: Inputs, ties: bool) -> list[Any]:
    """At the current precision. A term that cannot be told is NaN, unless `ties` lets near equals be equal."""
    values: list[Any] = []
    for term in expression.terms:
        try:
            values.append(_apply(term, [values[k] for k in term.operands], inputs, ties))
        except TooClose:
            values.append(arb.nan())
    return values


def _apply(term: Term, operands: list[Any], inputs: Inputs, ties: bool) -> Any:
    name = term.operation
    if name == "input":
        return ball(inputs[term.detail[0]][term.detail[1]])
    if name == "number":
        return ball(as_meant(term.detail) if math.isfinite(term.detail) else term.detail)
    tests = operands if name in LOGIC else operands[:1] if name == "where" else []
    if not all(isinstance(test, bool) for test in tests):
        raise TooClose
    if not tests:
        operands = [arb(int(value)) if isinstance(value, bool) else value for value in operands]
    operation = OPERATIONS[name]
    return operation.ball(*[partial(_sign, ties=ties)] * operation.jumps, *operands, *term.fixed)


def _sign(value: arb, ties: bool) -> int:
    if value > 0 or value < 0:
        return 1 if value > 0 else -1
    if value.is_zero() or (ties and value.rad() < 2.0**-100):
        return 0
    raise TooClose
