"""Evaluate an expression in ball arithmetic, at whatever precision its cancellations need.

A ball is a midpoint and a radius that certainly enclose the true value. A comparison of balls is true only if it holds
for all their members, so `a > b` and `a <= b` can both be false.
"""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any

from flint import arb, ctx, fmpq

from harness.tracing.ball_operations import TooClose
from harness.tracing.expression import Expression, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import LOGIC, OPERATIONS

Real = Any  # a float, a Fraction or a ball
Inputs = Mapping[str, Sequence[Real]]

# Terms in t and h alone are worked out to at least this many bits. What is then still too close to call is a tie:
# with h = 1/10, t + h = 1 holds in the last step.
SCALAR_BITS = 1024
SCALARS = ("t", "h")
_WIDEST_TIE = 2.0**-100  # a wider ball around zero shows lost precision, and not that two numbers are equal
_MOST_BITS = 2**16
_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """A block in which balls have that many bits. Do all ball arithmetic in one.

    python-flint's precision belongs to the whole process, so threads take turns.
    """
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def ball(value: Real) -> arb:
    """A ball that encloses the number, at the current precision."""
    if isinstance(value, Fraction):
        return arb(fmpq(value.numerator, value.denominator))
    return arb(value)


def evaluate(expression: Expression, inputs: Inputs, bits: int) -> list[arb] | None:
    """The results, each right to about `bits` bits of their largest, or None where they are undefined.

    The working precision is raised until the balls are that narrow.
    """
    working_bits = 2 * bits
    while working_bits <= max(_MOST_BITS, 8 * bits):
        allow_ties = working_bits >= max(SCALAR_BITS, 4 * bits)
        with precision(working_bits):
            values = every_term(expression, inputs, allow_ties)
            results = [ball(values[k] * 1) for k in expression.results]  # times 1 makes a bool a number
            size = 1 + sum(abs(result.mid()) for result in results)
            largest_radius = size * arb(2) ** -bits
            if all(result.is_finite() and result.rad() <= largest_radius for result in results):
                return results
        working_bits *= 4
    return None


def every_term(expression: Expression, inputs: Inputs, ties: bool) -> list[Any]:
    """The value of each term at the current precision: a ball, or a bool for a test.

    A term is NaN if its ball straddles a jump. With `ties`, numbers that are too close to tell apart count as equal.
    """
    values: list[Any] = []
    for term in expression.terms:
        operands = [values[k] for k in term.operands]
        try:
            values.append(_value_of(term, operands, inputs, ties))
        except TooClose:
            values.append(arb.nan())
    return values


def _value_of(term: Term, operands: list[Any], inputs: Inputs, ties: bool) -> Any:
    """One term's value, from those of its operands. Raises `TooClose` if it depends on an undecided test."""
    name = term.operation
    if name == "input":
        input_name, place = term.detail
        return ball(inputs[input_name][place])
    if name == "number":
        if math.isfinite(term.detail):
            return ball(as_meant(term.detail))
        return ball(term.detail)
    if name in LOGIC:
        _require_decided(operands)
    elif name == "where":
        _require_decided(operands[:1])
    else:
        operands = [arb(int(value)) if isinstance(value, bool) else value for value in operands]
    operation = OPERATIONS[name]
    if operation.jumps:
        return operation.ball(partial(_sign, ties=ties), *operands, *term.fixed)
    return operation.ball(*operands, *term.fixed)


def _require_decided(tests: list[Any]) -> None:
    """Raise `TooClose` if any of the tests is NaN in place of true or false."""
    for test in tests:
        if not isinstance(test, bool):
            raise TooClose


def _sign(value: arb, ties: bool) -> int:
    """1, −1 or 0. Raises `TooClose` if the ball straddles zero, unless it is narrow and `ties` takes it for zero."""
    if value > 0:
        return 1
    if value < 0:
        return -1
    if value.is_zero() or (ties and value.rad() < _WIDEST_TIE):
        return 0
    raise TooClose
