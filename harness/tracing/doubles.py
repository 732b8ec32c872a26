"""Evaluate an expression in doubles on many points, with its derivative or a bound on its rounding error.

Terms in t and h alone are worked out in ball arithmetic and rounded once, so 1 − exp(−h) keeps its digits at any h.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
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

# A value and a bound on its error, which is None if the value is exact. The error of a test is nonzero at the points
# where it could go either way. It is a plain pair, since the searches make one for every term of every evaluation.
Bounded = tuple[Any, Any]
Function = Callable[..., Any]


class WithErrors:
    """An expression as a function that gives each result with a bound on its rounding error.

    Call it with t and h as exact numbers, and arrays of shape (points, width) for the other inputs.
    """

    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        self._scalar_positions: list[int] = []  # of the terms in t and h alone
        self._input_positions: list[tuple[int, Input]] = []
        self._steps: list[tuple[int, tuple[int, ...], Callable[..., Bounded]]] = []  # position, operands and rule
        for position, term in enumerate(expression.terms):
            if expression.depends_only_on(position, ball_arithmetic.SCALARS):
                self._scalar_positions.append(position)
            elif term.operation == "input":
                self._input_positions.append((position, term.detail))
            else:
                self._steps.append((position, term.operands, _error_rule(term)))
        self._scalar_part = expression.part(self._scalar_positions)
        self._scalars_by_time: dict[tuple[Any, Any], list[Any]] = {}

    def __call__(self, t: Any, h: Any, arrays: Mapping[str, Array]) -> list[Bounded]:
        if "t" not in self._expression.reads:
            t = 0  # so that all times share their scalars
        values = list(self._scalars_at(t, h))
        for position, (name, place) in self._input_positions:
            values[position] = (arrays[name][:, place], None)
        for position, operands, rule in self._steps:
            values[position] = rule(*[values[k] for k in operands])
        return [values[k] for k in self._expression.results]

    def _scalars_at(self, t: Any, h: Any) -> list[Any]:
        """A list with a place for each term, in which those in t and h alone are filled in."""
        if (t, h) not in self._scalars_by_time:
            values: list[Any] = [None] * len(self._expression.terms)
            with ball_arithmetic.precision(ball_arithmetic.SCALAR_BITS):
                balls = ball_arithmetic.every_term(self._scalar_part, {"t": [t], "h": [h]}, ties=True)
                for position, in_part in zip(self._scalar_positions, self._scalar_part.results, strict=True):
                    values[position] = _rounded(balls[in_part])
            self._scalars_by_time[t, h] = values
        return self._scalars_by_time[t, h]


def every_term(expression: Expression, inputs: Mapping[Input, Any]) -> list[Any]:
    """The value of each term in plain doubles, with no bounds. Here t and h may be arrays too."""
    values: list[Any] = []
    for term in expression.terms:
        if term.operands:
            function = _function(term.operation, *term.fixed)
            values.append(function(*[values[k] for k in term.operands]))
        elif term.operation == "input":
            values.append(inputs[term.detail])
        else:
            values.append(np.float64(term.detail))
    return values


def directional(expression: Expression, inputs: Mapping[Input, Any], direction: Mapping[Input, Any]) -> list[Any]:
    """Each result's derivative in that direction, by the chain rule, along whichever branch is taken.

    The inputs may be arrays or tracers. An input that `direction` leaves out does not move.
    """
    values = every_term(expression, inputs)
    changes: list[Any] = []  # None where a term does not move
    for term, value in zip(expression.terms, values, strict=True):
        if term.operation == "input":
            changes.append(direction.get(term.detail))
        elif all(changes[k] is None for k in term.operands):
            changes.append(None)
        else:
            derivative = OPERATIONS[term.operation].derivative
            if derivative is None:
                raise NotTraceable
            operands = [values[k] for k in term.operands]
            operand_changes = [_zero_if_none(changes[k]) for k in term.operands]
            changes.append(derivative(value, *operands, *term.fixed, *operand_changes))
    return [_zero_if_none(changes[k]) for k in expression.results]


def _zero_if_none(value: Any) -> Any:
    if value is None:
        return 0.0
    return value


def _rounded(value: Any) -> Bounded:
    """A ball as a double, whose error is the ball's radius and one rounding. A decided test is exact."""
    if isinstance(value, bool):
        return np.bool_(value), None
    number = np.float64(float(value))
    if value == float(number):
        return number, None
    return number, EPSILON * abs(number) + float(value.rad())


@cache
def _function(name: str, *fixed: Any) -> Function:
    """The operation as a function of its operands in doubles, with its `fixed` last arguments filled in."""
    function = OPERATIONS[name].value
    if function is None:
        library = np
        if name in SPECIAL:
            library = import_module("scipy.special")
        function = getattr(library, name)
    if fixed:
        return lambda *operands: function(*operands, *fixed)
    return function


def _error_rule(term: Term) -> Callable[..., Bounded]:
    """The function that gives a term's value and error from those of its operands."""
    function = _function(term.operation, *term.fixed)
    if term.operation in _ERROR_RULES:
        return partial(_ERROR_RULES[term.operation], function)
    roundings = 2  # a library's functions are not always correctly rounded
    if term.operation == "integer_power":
        roundings = abs(term.detail)
    return partial(_by_moving_each_operand, function, roundings)


def _total(*errors: Any) -> Any:
    """The sum of the errors, or None if all are None."""
    total = None
    for error in errors:
        if total is None:
            total = error
        elif error is not None:
            total = total + error
    return total


def _with_rounding(value: Any, inherited_error: Any, roundings: int = 1) -> Bounded:
    """The value, with ε |value| added to its error for each rounding in its own operation."""
    own_error = (roundings * EPSILON) * abs(value)
    if inherited_error is None:
        return value, own_error
    return value, own_error + inherited_error


# The rules. Each takes the operation in doubles, and then its operands. Below, δa is the error of a.


def _sum_rule(function: Function, first: Bounded, second: Bounded) -> Bounded:
    """a ± b inherits δa + δb."""
    a, a_error = first
    b, b_error = second
    return _with_rounding(function(a, b), _total(a_error, b_error))


def _sign_change_rule(function: Function, operand: Bounded) -> Bounded:
    """−a and |a| inherit δa, and do not round."""
    a, a_error = operand
    return function(a), a_error


def _wave_rule(function: Function, operand: Bounded) -> Bounded:
    """sin a and cos a inherit min(δa, 2), as their slope is at most 1 and their range is [−1, 1]."""
    a, a_error = operand
    if a_error is None:
        return _with_rounding(function(a), None)
    return _with_rounding(function(a), np.minimum(a_error, 2.0))


def _product_rule(function: Function, first: Bounded, second: Bounded) -> Bounded:
    """a b inherits δa (|b| + δb) + δb |a|."""
    a, a_error = first
    b, b_error = second
    from_a = from_b = None
    if a_error is not None:
        largest_b = abs(b)
        if b_error is not None:
            largest_b = largest_b + b_error
        from_a = a_error * largest_b
    if b_error is not None:
        from_b = b_error * abs(a)
    return _with_rounding(a * b, _total(from_a, from_b))


def _quotient_rule(function: Function, first: Bounded, second: Bounded) -> Bounded:
    """a/b inherits (δa + |a/b| δb) / (|b| − δb), which is infinite if b could be zero."""
    a, a_error = first
    b, b_error = second
    value = a / b
    if b_error is not None:
        smallest_b = np.maximum(abs(b) - b_error, 0)
        return _with_rounding(value, _total(a_error, abs(value) * b_error) / smallest_b)
    if a_error is not None:
        return _with_rounding(value, a_error / abs(b))
    return _with_rounding(value, None)


def _comparison_rule(function: Function, first: Bounded, second: Bounded) -> Bounded:
    """A comparison could go either way where |a − b| < δa + δb."""
    a, a_error = first
    b, b_error = second
    error = _total(a_error, b_error)
    if error is None:
        return function(a, b), None
    too_close = abs(a - b) < error
    return function(a, b), 1.0 * too_close


def _logic_rule(function: Function, *tests: Bounded) -> Bounded:
    """A combination of tests could go either way wherever one of them could."""
    outcomes, doubts = zip(*tests, strict=True)
    return function(*outcomes), _total(*doubts)


def _exact_test_rule(function: Function, operand: Bounded) -> Bounded:
    """Whether a number is finite, or NaN, is taken as certain."""
    a, _ = operand
    return function(a), None


def _where_rule(function: Function, condition: Bounded, if_true: Bounded, if_false: Bounded) -> Bounded:
    """A choice inherits the chosen branch's error, and the gap between the branches where the test is in doubt."""
    test, doubt = condition
    yes, yes_error = if_true
    no, no_error = if_false
    value: Any = np.where(test, yes, no)
    if test.dtype != bool:  # a condition on t and h that is itself undefined
        return value * np.nan, None
    error = np.where(test, _zero_if_none(yes_error), _zero_if_none(no_error))
    if doubt is None:
        return value, error
    gap = abs(1.0 * yes - no)
    return value, error + np.where(doubt, gap, 0.0)


def _increasing_rule(function: Function, *operands: Bounded) -> Bounded:
    """An increasing function that does not round lies between its values at a − δa and a + δa.

    So a clip that saturates forgets the error of what it clipped.
    """
    value = function(*[a for a, _ in operands])
    if all(a_error is None for _, a_error in operands):
        return value, None
    highest = []
    lowest = []
    for a, a_error in operands:
        if a_error is None:
            highest.append(a)
            lowest.append(a)
        else:
            highest.append(a + a_error)
            lowest.append(a - a_error)
    return value, np.maximum(function(*highest) - value, value - function(*lowest))


def _by_moving_each_operand(function: Function, roundings: int, *operands: Bounded) -> Bounded:
    """Any other function inherits, from each operand in turn, the larger of its changes at a + δa and a − δa."""
    arguments = [a for a, _ in operands]
    value = function(*arguments)
    changes = []
    for place, (a, a_error) in enumerate(operands):
        if a_error is None:
            continue
        before = arguments[:place]
        after = arguments[place + 1 :]
        moved_up = function(*before, a + a_error, *after)
        moved_down = function(*before, a - a_error, *after)
        changes.append(np.fmax(abs(moved_up - value), abs(moved_down - value)))
    return _with_rounding(value, _total(*changes), roundings)


_ERROR_RULES: dict[str, Callable[..., Bounded]] = {
    "multiply": _product_rule,
    "divide": _quotient_rule,
    "where": _where_rule,
    **dict.fromkeys(["add", "subtract"], _sum_rule),
    **dict.fromkeys(["negative", "absolute"], _sign_change_rule),
    **dict.fromkeys(["sin", "cos"], _wave_rule),
    **dict.fromkeys(COMPARISONS, _comparison_rule),
    **dict.fromkeys(LOGIC, _logic_rule),
    **dict.fromkeys(["isfinite", "isnan"], _exact_test_rule),
    **dict.fromkeys(["maximum", "minimum", "clip", "sign", *FLOORS], _increasing_rule),
}
