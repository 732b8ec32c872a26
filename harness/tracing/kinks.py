"""The switching surfaces of an expression: a branch switches, two terms balance, or a divisor vanishes."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.tracing import ball_arithmetic, doubles
from harness.tracing.expression import Expression, Input
from harness.tracing.formula import Term
from harness.tracing.operations import COMPARISONS, OPERATIONS

_SECTIONS = 32  # into which a bracket is cut in each round
_ROUNDS = 13  # 32^13 is more than the number of doubles
_MOST_SECANT_STEPS = 24
_SECANT_OFFSET = 2.0**-50  # the second starting point is a few last places of a double from the first


class Switch(NamedTuple):
    """The surface on which term `first` + `weight` × term `second` is zero."""

    first: int
    second: int
    weight: int

    def gap(self, terms: Sequence[Any]) -> Any:
        """The quantity that is zero on the surface, from the values of all terms."""
        if self.weight:
            return terms[self.first] + self.weight * terms[self.second]
        return terms[self.first]

    def inputs(self, expression: Expression) -> frozenset[Input]:
        """The inputs on which the gap depends."""
        return expression.inputs_of[self.first] | expression.inputs_of[self.second]


class Approach(NamedTuple):
    """A line on which to look for a switch, by moving one input."""

    switch: Switch
    moving: Input


@lru_cache(maxsize=64)
def switches_of(expression: Expression) -> list[Switch]:
    """The expression's distinct switching surfaces that depend on some input."""
    switches = []
    for term in expression.terms:
        switches += _switches_of_term(term)
    return [switch for switch in dict.fromkeys(switches) if switch.inputs(expression)]


def _switches_of_term(term: Term) -> list[Switch]:
    """The surfaces on which one term changes its nature."""
    name = term.operation
    if not term.operands:
        return []
    first, *others = term.operands
    if name in ("add", "subtract"):  # where a = ±b, the two cancel, or the larger of them changes
        return [Switch(first, others[0], 1), Switch(first, others[0], -1)]
    if name in COMPARISONS or name in ("maximum", "minimum", "clip"):
        return [Switch(first, other, -1) for other in others]
    kink = OPERATIONS[name].kink
    if kink is None:
        return []
    return [Switch(term.operands[kink], term.operands[kink], 0)]


def crossings(
    expression: Expression, lines: Sequence[Approach], start: Mapping[Input, Array], nodes: Array, most: int
) -> tuple[Array, Array]:
    """Up to `most` points at which lines cross their switches: each one's line, and its value of the moving input.

    Line j passes through the point start[...][j]. It is scanned for changes of sign at nodes[j], which must ascend and
    not skip zero. Each change is then narrowed down to the last place.
    """
    signs_on_all_lines = _signs_along(expression, lines, start, np.arange(len(lines)))
    signs = signs_on_all_lines(nodes)
    left = signs[:, :-1]
    right = signs[:, 1:]
    rows, cells = np.nonzero((left * right <= 0) & (left != right))

    evenly_spread = np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int))
    rows = rows[evenly_spread]
    cells = cells[evenly_spread]
    signs_at = _signs_along(expression, lines, start, rows)
    return rows, _narrowed(signs_at, nodes[rows, cells], nodes[rows, cells + 1])


def _narrowed(signs_at: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """In each bracket, the first double after `lower` at which the sign has changed. No bracket may straddle zero.

    Doubles of one sign are ordered like their bits. So the bits are cut into sections as integers, and a bracket of any
    width closes in a fixed number of rounds.
    """
    side = np.where(lower < 0, -1.0, 1.0)[:, None]
    near = np.abs(lower).view(np.int64)[:, None]
    far = np.abs(upper).view(np.int64)[:, None]
    brackets = np.arange(len(lower))
    shares = np.arange(_SECTIONS + 1)
    for _ in range(_ROUNDS):
        width = far - near
        if (np.abs(width) <= 1).all():
            break
        # near + width × share / sections, in an order that cannot overflow.
        cuts = near + width // _SECTIONS * shares + width % _SECTIONS * shares // _SECTIONS
        signs = signs_at(side * cuts.view(float))
        first_change = np.argmax(signs[:, 1:] != signs[:, :1], axis=1)
        near = cuts[brackets, first_change][:, None]
        far = cuts[brackets, first_change + 1][:, None]
    return (side * far.view(float))[:, 0]


def _signs_along(
    expression: Expression, lines: Sequence[Approach], start: Mapping[Input, Array], rows: Array
) -> Callable[[Array], Array]:
    """A function that tells on which side of their switches points lie, on the lines with these numbers.

    It takes a row of values of the moving input for each line, and returns the signs of the gaps. All lines share one
    evaluation of the expression: masks say which input each one moves, and which switch it watches.
    """
    at_start = {key: column[rows, None] for key, column in start.items()}
    chosen = [lines[row] for row in rows]
    lines_moving = _masks([line.moving for line in chosen])
    lines_watching = _masks([line.switch for line in chosen])

    def signs(values: Array) -> Array:
        inputs = dict(at_start)
        for key, mask in lines_moving.items():
            inputs[key] = np.where(mask, values, at_start[key])
        terms = doubles.every_term(expression, inputs)
        gaps = np.empty(values.shape)
        for switch, mask in lines_watching.items():
            np.copyto(gaps, switch.gap(terms), where=mask)
        return np.sign(gaps)

    return signs


def _masks(labels: list[Any]) -> dict[Any, Array]:
    """For each distinct label, a column that is true in the rows that have it."""
    masks = {}
    for distinct in set(labels):
        masks[distinct] = np.array([[label == distinct] for label in labels])
    return masks


def polished(expression: Expression, line: Approach, inputs: ball_arithmetic.Inputs, bits: int) -> arb | None:
    """A crossing to that many bits, by the secant method from the one in `inputs`. None if that does not settle."""
    name, place = line.moving
    part = expression.part([line.switch.first, line.switch.second])
    switch = line.switch._replace(first=part.results[0], second=part.results[1])

    def gap(value: arb) -> arb:
        row = list(inputs[name])
        row[place] = value
        terms = ball_arithmetic.every_term(part, {**inputs, name: row}, ties=True)
        return arb(switch.gap(terms)).mid()

    # Only midpoints are carried on, since the radii would grow at every step.
    with ball_arithmetic.precision(2 * bits):
        current = arb(inputs[name][place])
        previous = (current * (1 + _SECANT_OFFSET)).mid()
        previous_gap = gap(previous)
        current_gap = gap(current)
        for _ in range(_MOST_SECANT_STEPS):
            if current_gap.is_zero() or abs(current - previous) <= abs(current) * arb(2) ** -bits:
                return current
            step = current_gap * (current - previous) / (current_gap - previous_gap)
            previous = current
            previous_gap = current_gap
            current = (current - step).mid()
            if not current.is_finite():
                break
            current_gap = gap(current)
    return None
