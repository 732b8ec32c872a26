"""Inputs on and beside the switching surfaces, where terms of the driver cancel or a branch switches.

They are found by root finding on the traced formula, and are the same for every seed. A taming that could not be
traced gets those of f.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.checks.search.sampling import Noise, confine, draw
from harness.checks.search.trend import NEGLIGIBLE
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Setting
from harness.checks.statements.points import Box, Points, join, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import times_at
from harness.errors import PluginError
from harness.tracing.expression import Expression
from harness.tracing.kinks import Approach, crossings, polished, switches_of

_MOST_ROOTS = 96
_MOST_TERMS = 500
_STARTS_PER_ROOT, _MOST_STARTS = 12, 256


@dataclass(frozen=True)
class Roots:
    """Points (x, y, z), each on a kink that it reached along its line."""

    points: Points
    lines: list[Approach]

    def some(self, rows: Array) -> "Roots":
        return Roots(pick(self.points, rows), [self.lines[row] for row in rows])

    def nearest(self, is_wanted: Callable[[Approach], bool]) -> list["Roots"]:
        """The root nearest the origin on each of the first few lines that are wanted."""
        sizes = np.maximum(length(self.points["y"]), length(self.points["z"]))
        rows = {self.lines[row]: row for row in np.argsort(-sizes) if is_wanted(self.lines[row])}
        return [self.some(np.array([row])) for row in list(rows.values())[:16]]


def structure(case: SchemeOnProblem, h: float | None) -> Expression | None:
    expression = case.driver(h).expression or case.plain.expression
    return expression if expression and len(expression.terms) <= _MOST_TERMS else None


def lines_of(expression: Expression) -> list[Approach]:
    """Each switch with each component that moves it. Of many components, the first two and the last stand for all."""
    lines = []
    for switch in switches_of(expression):
        for name in "yz":
            keys = sorted(key for key in switch.inputs(expression) if key[0] == name)
            lines += [Approach(switch, key) for key in dict.fromkeys(keys[:2] + keys[-1:])]
    return lines


@cached
def roots_at(case: SchemeOnProblem, h: float | None) -> Roots | None:
    expression = structure(case, h)
    if expression is None or not (lines := lines_of(expression)):
        return None
    noise, alone = np.random.default_rng(0), len(set().union(*expression.inputs_of) - {("h", 0)}) == 1
    count = len(lines) if alone else _MOST_ROOTS
    times = np.array(times_at(case, h), dtype=float)

    def from_points(points: Points) -> Roots:
        size = len(points["y"])
        chosen = [lines[k % len(lines)] for k in noise.permutation(max(size, len(lines)))[:size]]
        return onto_switches(case, h, Roots(points, chosen), noise.choice(times, size))

    starts = draw(case, ["z"], case.box(), count, noise)
    if case.driver(h).expression:  # an input that is not read must not put a root outside the small boxes
        unread = {"y": case.problem.on_domain(0 * starts["y"]), "z": 0 * starts["z"]}
        starts |= {name: values for name, values in unread.items() if name not in expression.reads}
    first = from_points(starts)
    if alone or not first.lines:
        return first if first.lines else None
    # From one switch to another along a second input, which ends near to where the two meet.
    second = from_points(first.points)
    return Roots(join([first.points, second.points]), first.lines + second.lines)


def onto_switches(case: SchemeOnProblem, h: float | None, starts: Roots, times: Array) -> Roots:
    """Move each point along its line to the switch, as often as it crosses it."""
    expression, box, points = structure(case, h), case.box(), starts.points
    assert expression is not None
    columns = {name: values.reshape(len(values), -1) for name, values in points.items()}
    columns |= {"t": times[:, None], "h": np.full((len(times), 1), h or 0.0)}
    start = {key: columns[key[0]][:, key[1]] for key in {("h", 0)}.union(*expression.inputs_of)}
    nodes = {}
    for name in "yz":
        far = max(box.reach(name), 0.1)
        sizes = 1.07 * 2.0 ** np.sort([-30, -8, -3, -1, *np.geomspace(min(0.5, far), far, 22) - 0.1])
        nodes[name] = np.concatenate([-sizes[::-1], [0.0], sizes])
    nodes["y"] = case.problem.on_domain(nodes["y"])
    scanned = np.array([nodes[line.moving[0]] for line in starts.lines])
    rows, values = crossings(expression, starts.lines, start, scanned, _MOST_ROOTS)
    found = starts.some(rows)
    for row, (line, value) in enumerate(zip(found.lines, values, strict=True)):
        found.points[line.moving[0]][row].flat[line.moving[1]] = value
    return found


@cached
def starts_beside_switches(case: SchemeOnProblem, h: float | None, varies: tuple[str, ...], box: Box) -> list[Points]:
    """Points at every distance from the roots in the box, and pairs that end at one or straddle it."""
    if (roots := roots_at(case, h)) is None:
        return []
    inside = np.flatnonzero((length(roots.points["y"]) <= 2.0**box.y) & (length(roots.points["z"]) <= 2.0**box.z))
    if not len(inside):
        return []
    noise, count = np.random.default_rng(1), min(_STARTS_PER_ROOT * len(inside), _MOST_STARTS)
    chosen = roots.some(np.resize(inside, count))
    points = dict(chosen.points)
    for name in "yz":
        values = points[name].reshape(count, -1)
        moved = np.array([[line.moving == (name, k) for k in range(values.shape[1])] for line in chosen.lines])
        scale = np.where(values == 0, 2.0 ** noise.uniform(-10, 0, (count, 1)), np.abs(values))
        offset = moved * scale * _small(count, 50, noise) * (noise.random((count, 1)) < 0.4)
        if f"d{name}" in varies:
            along = np.where(moved.any(axis=1, keepdims=True) & (noise.random((count, 1)) < 0.5), moved, 1.0)
            gap = along * scale * noise.normal(size=values.shape) * _small(count, 40, noise)
            offset -= gap * (noise.random((count, 1)) < 0.4) / 2
            points[f"d{name}"] = gap.reshape(points[name].shape)
        points[name] = (values + offset).reshape(points[name].shape)
    return [confine(case, {name: points[name] for name in ("x", "y", *varies)}, box)]


def isolated_values(case: SchemeOnProblem, h: float) -> Points | None:
    """Points on a kink in y at which the code differs from both sides, as when one test is < and the other >."""
    if (roots := roots_at(case, h)) is None:
        return None
    points = roots.points
    moving = np.array([[line.moving == ("y", k) for k in range(case.problem.n)] for line in roots.lines])
    gap = moving * 2.0**-20 * np.abs(points["y"])
    try:
        below, on_it, above = (
            case.tamed.as_written(0.0, h, points["x"], case.problem.on_domain(points["y"] + k * gap), points["z"])
            for k in (-1, 0, 1)
        )
    except PluginError:
        return None
    apart = np.minimum(length(on_it - below), length(on_it - above))
    # The bound on the rounding counts a tie as going either way, so it is taken just beside the kink.
    rounding = case.tamed.bounded(0.0, h, points["x"], points["y"] + gap, points["z"]).error
    rows = np.flatnonzero(apart > 1e3 * (length(above - below) + rounding + NEGLIGIBLE * (1 + length(above))))
    return pick(points | {"dy": gap}, rows) if len(rows) else None


def _small(count: int, octaves: float, noise: Noise) -> Array:
    return noise.choice([-1, 1], (count, 1)) * 2.0 ** -noise.uniform(1, octaves, (count, 1))


def exactly_on(case: SchemeOnProblem, h: float | None, t: Time, root: Roots, bits: int) -> Points | None:
    """One root, moved on to its switch in arbitrary precision."""
    expression, (line,) = structure(case, h), root.lines
    assert expression is not None
    inputs = BallInputs(case, h, Setting(t), root.points).values(t, h, root.points["y"], root.points["z"])
    if (value := polished(expression, line, inputs, bits)) is None:
        return None
    name, place = line.moving
    moved = balls(root.points[name])
    moved.flat[place] = value
    return root.points | {name: moved}
