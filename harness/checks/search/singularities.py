"""Close in on jumps and infinite slopes, which random pairs almost never straddle."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.checks.search.sampling import draw
from harness.checks.search.trend import NEGLIGIBLE
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import Box, Points, directions, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, times_at
from harness.tracing.ball_arithmetic import precision

CELLS = 24
STAGES = 12  # each is 8 times finer, so the last cells are 5e-12 of a segment


def _roughness() -> Array:
    """Takes the increments over the cells to their standardised residuals from a parabola."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, CELLS), 3))[0]
    residual = np.eye(CELLS) - basis @ basis.T
    return residual / np.sqrt(np.diag(residual))[:, None]


def closing_in(function: Callable[[Array], Array], start: Array, end: Array) -> Iterator[tuple[Array, Array]]:
    """The ends of ever smaller cells round the roughest place on each of S segments.

    `function` takes points of shape (CELLS + 1, S, ...) to values of shape (CELLS + 1, S, k).
    """
    shares = np.linspace(0, 1, CELLS + 1).reshape(-1, *[1] * start.ndim)
    roughness, segments = _roughness(), np.arange(len(start))
    for _ in range(STAGES):
        nodes = start + shares * (end - start)
        increments = np.nan_to_num(np.diff(function(nodes), axis=0).astype(float), posinf=0, neginf=0)
        cell = np.abs(np.tensordot(roughness, increments, 1)).sum(axis=-1).argmax(axis=0)
        low, high = nodes[cell, segments], nodes[cell + 1, segments]
        yield low, high
        # Both neighbours are kept: a cusp in the middle of a cell shows only in the cells beside it.
        start, end = nodes[np.maximum(cell - 1, 0), segments], nodes[np.minimum(cell + 2, CELLS), segments]


def blow_up(quotients: Array) -> int | None:
    """The segment, if any, whose difference quotients (stages, S) keep growing as the cells shrink."""
    last = quotients[-2:].min(axis=0)
    growing = (last > 2 * quotients[-7:-5].max(axis=0)) & (quotients[-1] > 1.2 * quotients[-3])
    growing &= last > 4 * max(quotients[0].max(), NEGLIGIBLE)
    return int(np.argmax(np.where(growing, last, -np.inf))) if growing.any() else None


def _segments(shape: tuple[int, ...], reach: int) -> tuple[Array, Array]:
    """Segments, one an octave, that cover a few lines through the origin out to 2^reach."""
    radii = 1.1 * 2.0 ** np.arange(-3, reach)
    knots = np.concatenate([-0.97 * radii[::-1], radii])
    pool = directions(shape)
    lines = pool[:1] if len(pool) == 2 else pool[[0, 2, -1]]
    nodes = np.multiply.outer(knots, lines)
    return nodes[:-1].reshape(-1, *shape), nodes[1:].reshape(-1, *shape)


@cached
def rough_places(case: SchemeOnProblem, moving: str, h: float | None, t: Time) -> list[tuple[Setting, Points]]:
    """For each stage, the pairs in "y", "z" or "t" across which the driver is roughest."""
    if moving == "t":
        return _rough_times(case, h)
    problem = case.problem
    box = Box(3, 0 if case.small_z else 3)
    shape = (problem.n,) if moving == "y" else (problem.n, problem.k)
    start, end = _segments(shape, 24 if moving == "y" else int(2 * box.z))
    if moving == "y":
        start, end = (problem.on_domain(ends) for ends in (start, end))
    rest = draw(case, ["z"], box, len(start), case.noise(f"zoom {moving}"))
    repeated = pick(rest, np.tile(np.arange(len(start)), CELLS + 1))
    setting = Setting(t)

    def values(nodes: Array) -> Array:
        inputs = Inputs(case, h, setting, repeated | {moving: nodes.reshape(-1, *shape)})
        return inputs.examined(inputs.y, inputs.z).value.reshape(CELLS + 1, len(start), -1)

    return [(setting, rest | {moving: a, f"d{moving}": b - a}) for a, b in closing_in(values, start, end)]


def _rough_times(case: SchemeOnProblem, h: float | None) -> list[tuple[Setting, Points]]:
    points = draw(case, ["z"], Box(3, 0), 32, case.noise("zoom t"))
    driver = case.driver(h).bounded

    def values(nodes: Array) -> Array:
        return np.array(
            [driver(t, h, points["x"], points["y"], points["z"]).value.reshape(1, -1) for t in nodes[:, 0].tolist()]
        )

    cells = closing_in(values, np.zeros(1), np.full(1, case.problem.horizon - (h or 0.0)))
    return [(Setting(float(a[0]), float(b[0])), points) for a, b in cells]


def middle_time(case: SchemeOnProblem, h: float | None) -> Time:
    times = sorted(times_at(case, h))
    return times[len(times) // 2]


def singularity(
    case: SchemeOnProblem, inequality: Inequality, moving: str, h: float | None, setting: Setting
) -> list[Inputs]:
    """Ever closer pairs along which the inequality needs an ever larger constant. Empty if there are none."""
    stages = []
    for times, points in rough_places(case, moving, h, setting.t):
        second_z = {"dz": np.ones_like(points["z"])} if "dz" in inequality.varies else {}
        stages.append(Inputs(case, h, times if moving == "t" else setting, second_z | points))
    if found := _blowing_up(inequality, stages, moving):
        return _across_ever_shorter_steps(inequality, found[-1]) if moving == "t" and h else found
    if moving == "y" and "dy" not in inequality.varies:  # a pole may have its fault on one side
        flipped = [replace(inputs, points=inputs.points | {"y": inputs.y2, "dy": -inputs.dy}) for inputs in stages]
        return _blowing_up(inequality, flipped, moving)
    return []


def _blowing_up(inequality: Inequality, stages: list[Inputs], moving: str) -> list[Inputs]:
    quotients = np.array([inequality.sides(inputs).constant for inputs in stages])
    segment = blow_up(quotients)
    enough = {True, None} if segment is not None else {True}
    if segment is None and moving != "t":
        # Beside a double root of a divisor, rounding swamps the last stages. Ball arithmetic must then decide.
        stages = stages[: STAGES // 2 + 1]
        segment = blow_up(np.where(quotients[-1] > 0, 0, quotients[: len(stages)]))
    if segment is None:
        return []
    closer = [replace(inputs, points=pick(inputs.points, [segment])) for inputs in stages]
    return closer if moving == "t" or stays_singular(inequality, closer[-1], moving) in enough else []


def _across_ever_shorter_steps(inequality: Inequality, jump: Inputs) -> list[Inputs]:
    """f^h is read only at the t_i, so a jump between two of them counts only if it lasts as the steps shrink."""
    case, worst = jump.case, []
    for h in map(case.step, (8, 16, 24)):
        index = int((jump.t + float(jump.setting.t2)) / 2 / h)
        pairs = [Setting(grid_time(case, h, max(index + k, 0)), grid_time(case, h, index + k + 1)) for k in (-1, 0)]
        across = (Inputs(case, h, pair, jump.points) for pair in pairs)
        worst.append(max(across, key=lambda inputs: inequality.sides(inputs).constant[0]))
    first, second, third = (inequality.sides(inputs).constant[0] for inputs in worst)
    return worst if third > 4 * second > 16 * first > 0 else []


def stays_singular(inequality: Inequality, inputs: Inputs, moving: str) -> bool | None:
    """Close in on one pair far beyond what doubles resolve, which tells a jump from a steep but smooth place.

    None if the driver was not traced.
    """
    if inputs.case.driver(inputs.h).expression is None:
        return None
    bits = 400 + round(inputs.case.degree * np.log2(1 + length(inputs.y)[0]))
    with precision(2 * bits):
        gap = balls(inputs.points[f"d{moving}"])
        start, end = inputs.points[moving] - gap, inputs.points[moving] + 2 * gap
        if moving == "y":
            start, end = map(inputs.case.problem.on_domain, (start, end))
        for _ in range(3):
            cells = _closer_pairs(inputs, moving, balls(start), balls(end), bits)
            needs = [cell.needs(inequality) for cell in cells]
            if None in needs:  # it is undefined there, as at a pole
                return True
            if blow_up(np.array(needs, dtype=float)[:, None]) is None:
                return False
            low, gap = cells[-1].points[moving], cells[-1].points[f"d{moving}"]
            start, end = low - gap, low + 2 * gap
    return True


def _closer_pairs(inputs: Inputs, moving: str, start: Array, end: Array, bits: int) -> list[BallInputs]:
    def pair(low: float, high: float) -> BallInputs:
        ends = {moving: start + low * (end - start), f"d{moving}": (high - low) * (end - start)}
        return BallInputs(inputs.case, inputs.h, inputs.setting, inputs.points | ends, bits)

    origin = pair(0, 0).value()

    def change(shares: Array) -> Array:
        return np.array([[(pair(share, share).value() - origin)[0]] for share in shares[:, 0].tolist()], dtype=float)

    return [pair(float(low[0]), float(high[0])) for low, high in closing_in(change, np.zeros(1), np.ones(1))]


def steepest(function: Callable[[Array], Array], start: Array, end: Array, rounding: float) -> Array | None:
    """Two close points, (2, d), between which a function of x is not Lipschitz, or None."""
    cells = list(closing_in(function, start, end))
    quotients = []
    for low, high in cells:
        before, after = function(low), function(high)
        change = length(after - before) - rounding * (1 + length(before) + length(after))
        quotients.append(np.nan_to_num(change / length(high - low)))
    segment = blow_up(np.array(quotients))
    return None if segment is None else np.stack([ends[segment] for ends in cells[STAGES // 2]])
