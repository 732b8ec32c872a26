"""The derivative of an expression in one direction, along whichever branch is taken."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from harness.arrays import integer_power
from harness.tracing import doubles
from harness.tracing.expression import Expression, Input
from harness.tracing.formula import Term
from harness.tracing.operations import LOGIC, TESTS, WHOLE_PARTS
from harness.tracing.refusal import NotTraceable

# The slope of a function of one argument u, given its value v.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "negative": lambda u, v: -1.0,
    "absolute": lambda u, v: np.where(u < 0, -1.0, 1.0),
    "exp": lambda u, v: v,
    "expm1": lambda u, v: v + 1,
    "log": lambda u, v: 1 / u,
    "log1p": lambda u, v: 1 / (1 + u),
    "sin": lambda u, v: np.cos(u),
    "cos": lambda u, v: -np.sin(u),
    "tanh": lambda u, v: 1 - v * v,
    "sinh": lambda u, v: np.cosh(u),
    "cosh": lambda u, v: np.sinh(u),
    "arctan": lambda u, v: 1 / (1 + u * u),
    "arcsinh": lambda u, v: 1 / np.sqrt(1 + u * u),
    # Along a line, a root's argument is zero at single points, which do not count, or on a stretch, where 0 is right.
    "sqrt": lambda u, v: np.where(u > 0, 1 / (2 * v), 0.0),
    "cbrt": lambda u, v: np.where(u != 0, 1 / (3 * v * v), 0.0),
}
_FLAT = TESTS | LOGIC | WHOLE_PARTS | {"sign", "number"}


def directional(expression: Expression, inputs: Mapping[Input, Any], direction: Mapping[Input, Any]) -> list[Any]:
    """The derivative of each result. It says nothing of jumps. The inputs may be arrays, plain or recorded."""
    values = doubles.every_term(expression, inputs)
    changes: list[Any] = []  # None where a term does not move
    for term, value in zip(expression.terms, values, strict=True):
        moves = [changes[k] for k in term.operands]
        if term.operation == "input":
            changes.append(direction.get(term.detail))
        elif term.operation in _FLAT or all(move is None for move in moves):
            changes.append(None)
        else:
            operands = [values[k] for k in term.operands]
            changes.append(_change(term, value, operands, [0.0 if move is None else move for move in moves]))
    return [0.0 if changes[k] is None else changes[k] for k in expression.results]


def _change(term: Term, value: Any, operands: list[Any], moves: list[Any]) -> Any:
    (a, *rest), (da, *other_moves) = operands, moves
    if term.operation in _SLOPES:
        return _SLOPES[term.operation](a, value) * da
    match term.operation, rest, other_moves:
        case "integer_power", _, _:
            return term.detail * integer_power(a, term.detail - 1) * da if term.detail else 0.0
        case "power", [float() as exponent], _ if math.isfinite(exponent):
            return np.where(a > 0, exponent * value / a, 0.0) * da
        case "add", _, [db]:
            return da + db
        case "subtract", _, [db]:
            return da - db
        case "multiply", [b], [db]:
            return da * b + a * db
        case "divide", [b], [db]:
            return (da - value * db) / b
        case "hypot", [b], [db]:
            return np.where(value > 0, (a * da + b * db) / value, 0.0)
        case "maximum", [b], [db]:
            return np.where(a >= b, da, db)
        case "minimum", [b], [db]:
            return np.where(a <= b, da, db)
        case "clip", [low, high], _:
            return np.where(a < low, other_moves[0], np.where(a > high, other_moves[1], da))
        case "where", _, [yes, no]:
            return np.where(a, yes, no)
    raise NotTraceable
