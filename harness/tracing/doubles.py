"""Evaluate an expression in doubles on many points, with its derivative or a bound on its rounding error.

Terms in t and h alone are worked out in ball arithmetic and rounded once, so 1 − exp(−h) keeps its digits at any h.
"""

import operator
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression, Input
from harness.tracing.formula import Term
from harness.tracing.operations import COMPARISONS, FLOORS, LOGIC, OPERATIONS, SPECIAL
from harness.tracing.refusal import NotTraceable

EPSILON = float(np.finfo(float).eps)

# A value and a bound on its error, which is None where there is none. That of a test is where it could go either way.
Bounded = tuple[Any, Any]

_INCREASING_AND_EXACT = {"maximum", "minimum", "clip", "sign", *FLOORS}


class WithErrors:
    """Call it with t and h as exact numbers, and arrays of shape (points, width) for the other inputs."""

    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        positions = range(len(expression.terms))
        self._scalar_places = [k for k in positions if expression.depends_only_on(k, ball_arithmetic.SCALARS)]
        self._scalars = expression.part(self._scalar_places)
        rest = sorted(set(positions) - set(self._scalar_places))
        self._steps = [(k, term := expression.terms[k], _rule(term)) for k in rest]
        self._known: dict[tuple[Any, Any], list[Any]] = {}

    def __call__(self, t: Any, h: Any, arrays: Mapping[str, Array]) -> list[Bounded]:
        values = list(self._at(t if "t" in self._expression.reads else 0, h))
        for position, term, rule in self._steps:
            if term.operands:
                values[position] = rule(*[values[k] for k in term.operands])
            else:
                values[position] = arrays[term.detail[0]][:, term.detail[1]], None
        return [values[k] for k in self._expression.results]

    def _at(self, t: Any, h: Any) -> list[Any]:
        if (t, h) not in self._known:
            values: list[Any] = [None] * len(self._expression.terms)
            with ball_arithmetic.precision(ball_arithmetic.SCALAR_BITS):
                found = ball_arithmetic.every_term(self._scalars, {"t": [t], "h": [h]}, ties=True)
                for position, k in zip(self._scalar_places, self._scalars.results, strict=True):
                    values[position] = _rounded(found[k])
            self._known[t, h] = values
        return self._known[t, h]


def every_term(expression: Expression, inputs: Mapping[Input, Any]) -> list[Any]:
    """Plain doubles, with no bounds. Here t and h may be arrays too."""
    values: list[Any] = []
    for term in expression.terms:
        if term.operands:
            values.append(_function(term.operation, *term.fixed)(*[values[k] for k in term.operands]))
        else:
            values.append(inputs[term.detail] if term.operation == "input" else np.float64(term.detail))
    return values


def directional(expression: Expression, inputs: Mapping[Input, Any], direction: Mapping[Input, Any]) -> list[Any]:
    """Each result's derivative, along whichever branch is taken. The inputs may be arrays or tracers."""
    values = every_term(expression, inputs)
    changes: list[Any] = []  # None where a term does not move
    for term, value in zip(expression.terms, values, strict=True):
        if all(changes[k] is None for k in term.operands):
            changes.append(direction.get(term.detail) if term.operation == "input" else None)
        elif (rule := OPERATIONS[term.operation].derivative) is None:
            raise NotTraceable
        else:
            moves = (0.0 if changes[k] is None else changes[k] for k in term.operands)
            changes.append(rule(value, *(values[k] for k in term.operands), *term.fixed, *moves))
    return [0.0 if changes[k] is None else changes[k] for k in expression.results]


def _rounded(value: Any) -> Bounded:
    if isinstance(value, bool):
        return np.bool_(value), None
    number = np.float64(float(value))
    return number, None if value == float(number) else EPSILON * abs(number) + float(value.rad())


@cache
def _function(name: str, *fixed: Any) -> Callable[..., Any]:
    function = OPERATIONS[name].value or getattr(import_module("scipy.special") if name in SPECIAL else np, name)
    return (lambda *operands: function(*operands, *fixed)) if fixed else function


def _rule(term: Term) -> Callable[..., Bounded]:
    name = term.operation
    if name == "input":
        return operator.call
    function = _function(name, *term.fixed)
    if name in ("add", "subtract"):
        return lambda a, b: _with_rounding(function(a[0], b[0]), _total(a[1], b[1]))
    if name in ("negative", "absolute"):
        return lambda a: (function(a[0]), a[1])
    if name in ("sin", "cos"):
        return lambda a: _with_rounding(function(a[0]), None if a[1] is None else np.minimum(a[1], 2.0))
    if name in COMPARISONS:
        return lambda a, b: (function(a[0], b[0]), _too_close(a, b))
    if name in LOGIC:
        return lambda *tests: (function(*(v for v, _ in tests)), _total(*(tie for _, tie in tests)))
    if name in ("isfinite", "isnan"):
        return lambda a: (function(a[0]), None)
    if name in _INCREASING_AND_EXACT:
        return lambda *operands: _between_extremes(function, operands)
    roundings = abs(term.detail) if name == "integer_power" else 2
    own: dict[str, Callable[..., Bounded]] = {"multiply": _product, "divide": _quotient, "where": _choice}
    return own.get(name, lambda *operands: _with_rounding(*_by_moving_each(function, operands), roundings))


def _total(*errors: Any) -> Any:
    total = None
    for error in errors:
        if error is not None:
            total = error if total is None else total + error
    return total


def _with_rounding(value: Any, error: Any, roundings: int = 1) -> Bounded:
    own = (roundings * EPSILON) * abs(value)
    return value, own if error is None else own + error


def _product(a: Bounded, b: Bounded) -> Bounded:
    from_a = None if a[1] is None else a[1] * (abs(b[0]) if b[1] is None else abs(b[0]) + b[1])
    return _with_rounding(a[0] * b[0], _total(from_a, None if b[1] is None else b[1] * abs(a[0])))


def _quotient(a: Bounded, b: Bounded) -> Bounded:
    value = a[0] / b[0]
    if b[1] is None:
        return _with_rounding(value, None if a[1] is None else a[1] / abs(b[0]))
    return _with_rounding(value, _total(a[1], abs(value) * b[1]) / np.maximum(abs(b[0]) - b[1], 0))


def _too_close(a: Bounded, b: Bounded) -> Any:
    error = _total(a[1], b[1])
    return None if error is None else 1.0 * (abs(a[0] - b[0]) < error)


def _choice(condition: Bounded, yes: Bounded, no: Bounded) -> Bounded:
    test, tie = condition
    value: Any = np.where(test, yes[0], no[0])
    if test.dtype != bool:  # a condition on t and h that is itself undefined
        return value * np.nan, None
    error = np.where(test, 0.0 if yes[1] is None else yes[1], 0.0 if no[1] is None else no[1])
    return value, error if tie is None else error + np.where(tie, abs(1.0 * yes[0] - no[0]), 0.0)


def _between_extremes(function: Callable[..., Any], operands: tuple[Bounded, ...]) -> Bounded:
    """A clip that saturates forgets the error of what it clipped."""
    value = function(*[v for v, _ in operands])
    if all(error is None for _, error in operands):
        return value, None
    high = function(*[v if error is None else v + error for v, error in operands])
    low = function(*[v if error is None else v - error for v, error in operands])
    return value, np.maximum(high - value, value - low)


def _by_moving_each(function: Callable[..., Any], operands: tuple[Bounded, ...]) -> Bounded:
    values = [v for v, _ in operands]
    value, changes = function(*values), []
    for k, (operand, error) in enumerate(operands):
        if error is not None:
            up, down = (function(*values[:k], moved, *values[k + 1 :]) for moved in (operand + error, operand - error))
            changes.append(np.fmax(abs(up - value), abs(down - value)))
    return value, _total(*changes)
