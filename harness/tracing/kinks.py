"""The switching surfaces of an expression: a branch switches, two terms balance, or a divisor vanishes."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.tracing import ball_arithmetic, doubles
from harness.tracing.expression import Expression, Input
from harness.tracing.operations import COMPARISONS, OPERATIONS

_SECTIONS = 32
_ROUNDS = 13  # 32^13 is more than the number of doubles


class Switch(NamedTuple):
    """The surface on which term `first` + `weight` × term `second` is zero."""

    first: int
    second: int
    weight: int

    def gap(self, terms: Sequence[Any]) -> Any:
        return terms[self.first] + self.weight * terms[self.second] if self.weight else terms[self.first]

    def inputs(self, expression: Expression) -> frozenset[Input]:
        return expression.inputs_of[self.first] | expression.inputs_of[self.second]


class Approach(NamedTuple):
    """Look for a switch by moving one input."""

    switch: Switch
    moving: Input


@lru_cache(maxsize=64)
def switches_of(expression: Expression) -> list[Switch]:
    found = []
    for term in expression.terms:
        name, operands = term.operation, term.operands
        if name in ("add", "subtract"):
            found += [Switch(operands[0], operands[1], weight) for weight in (1, -1)]
        elif name in COMPARISONS or name in ("maximum", "minimum", "clip"):
            found += [Switch(operands[0], other, -1) for other in operands[1:]]
        elif operands and (kink := OPERATIONS[name].kink) is not None:
            found.append(Switch(operands[kink], operands[kink], 0))
    return [switch for switch in dict.fromkeys(found) if switch.inputs(expression)]


def crossings(
    expression: Expression, lines: Sequence[Approach], start: Mapping[Input, Array], nodes: Array, most: int
) -> tuple[Array, Array]:
    """Up to `most` roots, to the last place: on which of the lines each lies, and its value of the moving input.

    Line j passes through the point start[...][j], and is scanned at nodes[j], which must ascend and not skip zero.
    """

    signs = _signs_along(expression, lines, start, np.arange(len(lines)))(nodes)
    rows, cells = np.nonzero((signs[:, :-1] * signs[:, 1:] <= 0) & (signs[:, :-1] != signs[:, 1:]))
    kept = np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int))
    rows, cells, each = rows[kept], cells[kept], np.arange(len(kept))
    side = np.where(nodes[rows, cells] < 0, -1.0, 1.0)[:, None]
    # Doubles of one sign are ordered like their bits, so a bracket of any width closes in a fixed count.
    near, far = (np.abs(nodes[rows, cells + k]).view(np.int64)[:, None] for k in (0, 1))
    signs_at = _signs_along(expression, lines, start, rows)
    for _ in range(_ROUNDS if len(rows) else 0):
        width = far - near
        if np.abs(width).max() <= 1:
            break
        shares = np.arange(_SECTIONS + 1)
        cuts = near + width // _SECTIONS * shares + width % _SECTIONS * shares // _SECTIONS
        signs = signs_at(side * cuts.view(float))
        cell = np.argmax(signs[:, 1:] != signs[:, :1], axis=1)
        near, far = cuts[each, cell][:, None], cuts[each, cell + 1][:, None]
    return rows, (side * far.view(float))[:, 0]


def _signs_along(
    expression: Expression, lines: Sequence[Approach], start: Mapping[Input, Array], rows: Array
) -> Callable[[Array], Array]:
    """For those of the lines, the side of its switch on which each value of its moving input lies."""
    fixed = {key: column[rows, None] for key, column in start.items()}
    chosen = [lines[row] for row in rows]
    moves = {key: np.array([[line.moving == key] for line in chosen]) for key in {line.moving for line in chosen}}
    members = {key: np.array([[line.switch == key] for line in chosen]) for key in {line.switch for line in chosen}}

    def signs(values: Array) -> Array:
        inputs = fixed | {key: np.where(mask, values, fixed[key]) for key, mask in moves.items()}
        terms, gaps = doubles.every_term(expression, inputs), np.empty(values.shape)
        for switch, mask in members.items():
            np.copyto(gaps, switch.gap(terms), where=mask)
        return np.sign(gaps)

    return signs


def polished(expression: Expression, line: Approach, inputs: ball_arithmetic.Inputs, bits: int) -> arb | None:
    """The root beside a double's root, to that many bits, by the secant method. None if it does not settle."""
    name, place = line.moving
    part = expression.part([line.switch.first, line.switch.second])
    switch = line.switch._replace(first=part.results[0], second=part.results[1])

    def gap(value: arb) -> arb:
        moved = {**inputs, name: [*inputs[name][:place], value, *inputs[name][place + 1 :]]}
        return arb(switch.gap(ball_arithmetic.every_term(part, moved, ties=True))).mid()

    with ball_arithmetic.precision(2 * bits):
        now = arb(inputs[name][place])
        before = (now * (1 + 2.0**-50)).mid()
        gap_before, gap_now = gap(before), gap(now)
        for _ in range(24):
            if gap_now.is_zero() or abs(now - before) <= abs(now) * arb(2) ** -bits:
                return now
            before, gap_before, now = now, gap_now, (now - gap_now * (now - before) / (gap_now - gap_before)).mid()
            if not now.is_finite():
                break
            gap_now = gap(now)
    return None
