"""Inputs on and beside the switching surfaces, where terms of the driver cancel or a branch switches.

They are found by root finding on the traced formula, and are the same for every seed. A taming that could not be
traced gets those of f. A "line" is a switch together with the one component of y or z that moves to reach it.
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

# Limits on the work.
_MOST_ROOTS = 96
_MOST_LINES = 16
_MOST_TERMS = 500
_STARTS_PER_ROOT = 12
_MOST_STARTS = 256
# A value is isolated if it is this many times further from both sides than slope and rounding explain.
_ISOLATION = 1e3


@dataclass(frozen=True)
class Roots:
    """Points (x, y, z), each on a kink that it reached along its line."""

    points: Points
    lines: list[Approach]

    def some(self, rows: Array) -> "Roots":
        """The roots in those rows."""
        return Roots(pick(self.points, rows), [self.lines[row] for row in rows])

    def nearest(self, is_wanted: Callable[[Approach], bool]) -> list["Roots"]:
        """The root nearest the origin on each of the first few lines that are wanted."""
        sizes = np.maximum(length(self.points["y"]), length(self.points["z"]))
        nearest_row = {}
        for row in np.argsort(-sizes):  # the farthest first, so that a nearer root replaces it
            if is_wanted(self.lines[row]):
                nearest_row[self.lines[row]] = row
        rows = list(nearest_row.values())[:_MOST_LINES]
        return [self.some(np.array([row])) for row in rows]


def structure(case: SchemeOnProblem, h: float | None) -> Expression | None:
    """The formula whose kinks are searched: the driver's, or else that of f. None if it is missing or too long."""
    expression = case.driver(h).expression
    if expression is None:
        expression = case.plain.expression
    if expression is None or len(expression.terms) > _MOST_TERMS:
        return None
    return expression


def lines_of(expression: Expression) -> list[Approach]:
    """Each switch with each component that moves it. Of many components, the first two and the last stand for all."""
    lines = []
    for switch in switches_of(expression):
        for name in "yz":
            components = sorted(key for key in switch.inputs(expression) if key[0] == name)
            chosen = dict.fromkeys(components[:2] + components[-1:])
            lines += [Approach(switch, component) for component in chosen]
    return lines


@cached
def roots_at(case: SchemeOnProblem, h: float | None) -> Roots | None:
    """Points on the kinks of the driver at one step, reached from random points. None if none is found."""
    expression = structure(case, h)
    if expression is None:
        return None
    lines = lines_of(expression)
    if not lines:
        return None
    noise = np.random.default_rng(0)
    times = np.array(times_at(case, h), dtype=float)

    def roots_from(points: Points) -> Roots:
        """Deal the lines out among the points at random, and follow each at a random time."""
        count = len(points["y"])
        shuffled = noise.permutation(max(count, len(lines)))[:count]
        dealt = [lines[number % len(lines)] for number in shuffled]
        return onto_switches(case, h, Roots(points, dealt), noise.choice(times, count))

    # In a formula of one variable the roots do not depend on the start, so one start for each line finds them all.
    variables = set().union(*expression.inputs_of) - {("h", 0)}
    has_one_variable = len(variables) == 1
    start_count = _MOST_ROOTS
    if has_one_variable:
        start_count = len(lines)
    first = roots_from(_random_starts(case, h, start_count, noise))
    if not first.lines:
        return None
    if has_one_variable:
        return first
    # From one switch to another along a second input, which ends near to where the two meet.
    second = roots_from(first.points)
    return Roots(join([first.points, second.points]), first.lines + second.lines)


def _random_starts(case: SchemeOnProblem, h: float | None, count: int, noise: Noise) -> Points:
    """Random points of the largest box, with zero for an input that the driver is known not to read.

    Such an input must not put a root outside the small boxes.
    """
    starts = draw(case, ["z"], case.box(), count, noise)
    expression = case.driver(h).expression
    if expression is None:
        return starts
    if "y" not in expression.reads:
        starts["y"] = case.problem.on_domain(0 * starts["y"])
    if "z" not in expression.reads:
        starts["z"] = 0 * starts["z"]
    return starts


def onto_switches(case: SchemeOnProblem, h: float | None, starts: Roots, times: Array) -> Roots:
    """The points at which the lines through `starts` cross their switches, each line at its own one of the `times`.

    On a line, one component of y or z moves over the whole box and all else is held. It may cross once, often or never.
    """
    expression = structure(case, h)
    assert expression is not None
    columns = {name: values.reshape(len(values), -1) for name, values in starts.points.items()}
    columns["t"] = times[:, None]
    columns["h"] = np.full((len(times), 1), h or 0.0)
    inputs = {("h", 0)}.union(*expression.inputs_of)
    start = {(name, component): columns[name][:, component] for name, component in inputs}

    box = case.box()
    nodes = {"y": case.problem.on_domain(_scan_nodes(box.y)), "z": _scan_nodes(box.z)}
    nodes_of_lines = np.array([nodes[line.moving[0]] for line in starts.lines])
    rows, values = crossings(expression, starts.lines, start, nodes_of_lines, _MOST_ROOTS)

    roots = starts.some(rows)
    for row, (line, value) in enumerate(zip(roots.lines, values, strict=True)):
        name, component = line.moving
        roots.points[name][row].flat[component] = value
    return roots


def _scan_nodes(reach: float) -> Array:
    """Ascending values, out to about ±2^reach and through zero, between which to look for a change of sign."""
    reach = max(reach, 0.1)
    large_octaves = np.geomspace(min(0.5, reach), reach, 22) - 0.1
    sizes = 1.07 * 2.0 ** np.sort([-30, -8, -3, -1, *large_octaves])  # the factor keeps them off round numbers
    return np.concatenate([-sizes[::-1], [0.0], sizes])


@cached
def starts_beside_switches(case: SchemeOnProblem, h: float | None, varies: tuple[str, ...], box: Box) -> list[Points]:
    """One batch of points on and beside the roots in the box, to start a search from. No batch if there are none."""
    roots = roots_at(case, h)
    if roots is None:
        return []
    is_inside = (length(roots.points["y"]) <= 2.0**box.y) & (length(roots.points["z"]) <= 2.0**box.z)
    rows = np.flatnonzero(is_inside)
    if len(rows) == 0:
        return []
    count = min(_STARTS_PER_ROOT * len(rows), _MOST_STARTS)
    repeated = roots.some(np.resize(rows, count))

    noise = np.random.default_rng(1)
    points = dict(repeated.points)
    for name in "yz":
        points |= _scattered(repeated, name, f"d{name}" in varies, noise)
    needed = {name: points[name] for name in ("x", "y", *varies)}
    return [confine(case, needed, box)]


def _scattered(roots: Roots, name: str, in_pairs: bool, noise: Noise) -> Points:
    """The input `name` of the roots, with some moved off their kink by distances of every size.

    `in_pairs` adds a gap for each, so that a pair begins at its point or is centred on it.
    """
    shape = roots.points[name].shape
    count = shape[0]
    values = roots.points[name].reshape(count, -1)
    crosses_kink = _moving_components(roots, name)

    def some_points(share: float) -> Array:
        return noise.random((count, 1)) < share

    scale = np.where(values == 0, 2.0 ** noise.uniform(-10, 0, (count, 1)), np.abs(values))
    offset = crosses_kink * scale * _small(count, 50, noise) * some_points(0.4)
    if not in_pairs:
        return {name: (values + offset).reshape(shape)}

    # Half of the gaps lie along the line that crosses the kink, and the others in any direction.
    is_along_line = crosses_kink.any(axis=1, keepdims=True) & some_points(0.5)
    components = np.where(is_along_line, crosses_kink, 1.0)
    gap = components * scale * noise.normal(size=values.shape) * _small(count, 40, noise)
    offset -= gap * some_points(0.4) / 2
    return {name: (values + offset).reshape(shape), f"d{name}": gap.reshape(shape)}


def _moving_components(roots: Roots, name: str) -> Array:
    """A mask, (roots, components of the input `name`), of the component that moved to reach each root."""
    components = range(roots.points[name][0].size)
    return np.array([[line.moving == (name, component) for component in components] for line in roots.lines])


def _small(count: int, octaves: float, noise: Noise) -> Array:
    """A column of random numbers of either sign, log-uniform in size between 2^−octaves and ½."""
    return noise.choice([-1, 1], (count, 1)) * 2.0 ** -noise.uniform(1, octaves, (count, 1))


def isolated_values(case: SchemeOnProblem, h: float) -> Points | None:
    """Points on a kink in y at which the code differs from both sides, as when one test is < and the other >."""
    roots = roots_at(case, h)
    if roots is None:
        return None
    x, y, z = (roots.points[name] for name in "xyz")
    gap = _moving_components(roots, "y") * 2.0**-20 * np.abs(y)

    def code_at(side: int) -> Array:
        return case.tamed.as_written(0.0, h, x, case.problem.on_domain(y + side * gap), z)

    try:
        below, on_kink, above = map(code_at, (-1, 0, 1))
    except PluginError:
        return None
    from_nearer_side = np.minimum(length(on_kink - below), length(on_kink - above))
    # The bound on the rounding counts a tie as going either way, so it is taken just beside the kink.
    rounding = case.tamed.bounded(0.0, h, x, y + gap, z).error
    explained = length(above - below) + rounding + NEGLIGIBLE * (1 + length(above))
    rows = np.flatnonzero(from_nearer_side > _ISOLATION * explained)
    if len(rows) == 0:
        return None
    return pick(roots.points | {"dy": gap}, rows)


def exactly_on(case: SchemeOnProblem, h: float | None, t: Time, root: Roots, bits: int) -> Points | None:
    """One root, moved on to its switch to that many bits. None if the root finder does not settle."""
    expression = structure(case, h)
    assert expression is not None
    (line,) = root.lines
    inputs = BallInputs(case, h, Setting(t), root.points).values(t, h, root.points["y"], root.points["z"])
    value = polished(expression, line, inputs, bits)
    if value is None:
        return None
    name, component = line.moving
    moved = balls(root.points[name])
    moved.flat[component] = value
    return root.points | {name: moved}
