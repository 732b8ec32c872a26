"""Close in on jumps and infinite slopes, which random pairs almost never straddle.

A segment is cut into cells, the roughest cell is cut again, and so on. Across a singularity the difference quotients
keep growing from stage to stage, where at a steep but smooth place they settle.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.checks.search.sampling import draw
from harness.checks.search.trend import NEGLIGIBLE
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import Box, Points, directions, length, pick, shape_of
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, times_at
from harness.tracing.ball_arithmetic import precision

CELLS = 24
STAGES = 12  # each is 8 times finer, so the last cells are 5e-12 of a segment
# log2 of the largest ‖y‖ on the lines that are scanned, and of the size of the inputs that are held still.
_REACH_OF_LINES = 24
_MODERATE = 3


def _roughness_matrix() -> Array:
    """The matrix that takes the increments over the cells to their standardised residuals from a parabola.

    The increments of a smooth function lie close to a parabola, so a large residual marks a rough cell.
    """
    parabolas, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, CELLS), 3))
    to_residuals = np.eye(CELLS) - parabolas @ parabolas.T
    return to_residuals / np.sqrt(np.diag(to_residuals))[:, None]


def closing_in(function: Callable[[Array], Array], start: Array, end: Array) -> Iterator[tuple[Array, Array]]:
    """The ends of ever smaller cells round the roughest place on each of S segments, one pair of ends a stage.

    `function` takes points of shape (CELLS + 1, S, ...) to values of shape (CELLS + 1, S, k).
    """
    shares = np.linspace(0, 1, CELLS + 1).reshape(-1, *[1] * start.ndim)
    to_roughness = _roughness_matrix()
    segments = np.arange(len(start))
    for _ in range(STAGES):
        nodes = start + shares * (end - start)
        increments = np.diff(function(nodes), axis=0).astype(float)
        increments = np.nan_to_num(increments, posinf=0, neginf=0)
        roughness = np.abs(np.tensordot(to_roughness, increments, 1)).sum(axis=-1)
        cell = roughness.argmax(axis=0)
        yield nodes[cell, segments], nodes[cell + 1, segments]
        # Go on with both neighbours too: a cusp in the middle of a cell shows only in the cells beside it.
        start = nodes[np.maximum(cell - 1, 0), segments]
        end = nodes[np.minimum(cell + 2, CELLS), segments]


def blow_up(quotients: Array) -> int | None:
    """The segment, if any, whose difference quotients (stages, S) keep growing as the cells shrink.

    Of several it is the steepest. Two stages are read at a time, since a quotient varies with where in its cell the
    singularity falls.
    """
    at_the_end = quotients[-2:].min(axis=0)
    five_stages_before = quotients[-7:-5].max(axis=0)
    steepest_at_first = max(quotients[0].max(), NEGLIGIBLE)
    has_doubled = at_the_end > 2 * five_stages_before
    is_still_rising = quotients[-1] > 1.2 * quotients[-3]
    dwarfs_the_smooth_slopes = at_the_end > 4 * steepest_at_first
    blows_up = has_doubled & is_still_rising & dwarfs_the_smooth_slopes
    if not blows_up.any():
        return None
    return int(np.argmax(np.where(blows_up, at_the_end, -np.inf)))


def _segments(shape: tuple[int, ...], reach: int) -> tuple[Array, Array]:
    """The starts and ends of segments, one an octave, that cover a few lines through the origin out to 2^reach."""
    # The odd factors keep the knots off zero and round numbers, where singularities tend to lie.
    radii = 1.1 * 2.0 ** np.arange(-3, reach)
    knots = np.concatenate([-0.97 * radii[::-1], radii])
    pool = directions(shape)
    if len(pool) == 2:  # ±1, for a scalar
        lines = pool[:1]
    else:
        lines = pool[[0, 2, -1]]  # the diagonal, the first axis and a random direction
    nodes = np.multiply.outer(knots, lines)
    return nodes[:-1].reshape(-1, *shape), nodes[1:].reshape(-1, *shape)


@cached
def rough_places(case: SchemeOnProblem, moving: str, h: float | None, t: Time) -> list[tuple[Setting, Points]]:
    """For each stage, the pairs in "y", "z" or "t" across which the driver is roughest, one on each segment.

    The inputs that do not move are held at moderate random values.
    """
    if moving == "t":
        return _rough_times(case, h)
    box = Box(_MODERATE, _MODERATE)
    if case.small_z:
        box = Box(_MODERATE, 0)
    shape = shape_of(moving, case.problem)
    if moving == "y":
        start, end = map(case.problem.on_domain, _segments(shape, _REACH_OF_LINES))
    else:
        start, end = _segments(shape, int(2 * box.z))
    count = len(start)
    held = draw(case, ["z"], box, count, case.noise(f"zoom {moving}"))
    held_at_each_node = pick(held, np.tile(np.arange(count), CELLS + 1))
    setting = Setting(t)

    def driver_at(nodes: Array) -> Array:
        inputs = Inputs(case, h, setting, held_at_each_node | {moving: nodes.reshape(-1, *shape)})
        return inputs.examined(inputs.y, inputs.z).value.reshape(CELLS + 1, count, -1)

    cells = closing_in(driver_at, start, end)
    return [(setting, held | {moving: low, f"d{moving}": high - low}) for low, high in cells]


def _rough_times(case: SchemeOnProblem, h: float | None) -> list[tuple[Setting, Points]]:
    """For each stage, the two times between which the driver is roughest, on one batch of moderate points."""
    points = draw(case, ["z"], Box(_MODERATE, 0), 32, case.noise("zoom t"))
    driver = case.driver(h)
    last_time = case.problem.horizon
    if h is not None:
        last_time -= h

    def driver_at(nodes: Array) -> Array:
        times = nodes[:, 0].tolist()
        values = [driver.bounded(t, h, points["x"], points["y"], points["z"]).value for t in times]
        return np.array(values).reshape(len(times), 1, -1)

    cells = closing_in(driver_at, np.zeros(1), np.full(1, last_time))
    return [(Setting(float(low[0]), float(high[0])), points) for low, high in cells]


def middle_time(case: SchemeOnProblem, h: float | None) -> Time:
    """The median of the times at which the driver is examined."""
    times = sorted(times_at(case, h))
    return times[len(times) // 2]


def singularity(
    case: SchemeOnProblem, inequality: Inequality, moving: str, h: float | None, setting: Setting
) -> list[Inputs]:
    """Ever closer pairs that need an ever larger constant, as across a jump or beside a pole. Empty if there are none.

    The two ends of a pair differ in the input `moving`, which is "t", "y" or "z". There is one pair for each stage of
    the subdivision. A pair in t is two times, so it has a setting of its own, and the others share `setting`.
    """
    stages = []
    for times, points in rough_places(case, moving, h, setting.t):
        if "dz" in inequality.varies:  # it reads a second z, so give it one unless the points have their own
            points = {"dz": np.ones_like(points["z"])} | points
        if moving == "t":
            stages.append(Inputs(case, h, times, points))
        else:
            stages.append(Inputs(case, h, setting, points))

    found = _blowing_up(inequality, stages, moving)
    if found and moving == "t" and h is not None:
        return _across_ever_shorter_steps(inequality, found[-1])
    if not found and moving == "y" and "dy" not in inequality.varies:
        # The inequality reads only the first end of each cell, and a pole may have its fault on the other side.
        flipped = [replace(inputs, points=inputs.points | {"y": inputs.y2, "dy": -inputs.dy}) for inputs in stages]
        return _blowing_up(inequality, flipped, moving)
    return found


def _blowing_up(inequality: Inequality, stages: list[Inputs], moving: str) -> list[Inputs]:
    """The stages on the segment where the constant blows up. Empty if none does, or ball arithmetic denies it."""
    quotients = np.array([inequality.sides(inputs).constant for inputs in stages])
    segment = blow_up(quotients)
    is_plain_in_doubles = segment is not None
    if segment is None and moving != "t":
        # Beside a double root of a divisor, rounding swamps the last stages. So read the first half of those segments.
        stages = stages[: STAGES // 2 + 1]
        is_resolved = quotients[-1] > 0
        segment = blow_up(np.where(is_resolved, 0, quotients[: len(stages)]))
    if segment is None:
        return []

    closer_pairs = [replace(inputs, points=pick(inputs.points, [segment])) for inputs in stages]
    if moving == "t":
        return closer_pairs
    is_singular = stays_singular(inequality, closer_pairs[-1], moving)
    if is_singular is None:  # the driver was not traced
        is_singular = is_plain_in_doubles
    if is_singular:
        return closer_pairs
    return []


def _across_ever_shorter_steps(inequality: Inequality, jump: Inputs) -> list[Inputs]:
    """The neighbouring t_i across a jump in time on three ever finer grids, if they need ever more. Otherwise empty.

    f^h is read only at the t_i, so a jump between two of them counts only if it lasts as the steps shrink.
    """
    case = jump.case
    jump_time = (jump.t + float(jump.setting.t2)) / 2

    def needed(inputs: Inputs) -> float:
        return inequality.sides(inputs).constant[0]

    worst_pairs = []
    for octave in (8, 16, 24):
        h = case.step(octave)
        index = int(jump_time / h)
        pairs = []
        for i in (index - 1, index):
            times = Setting(grid_time(case, h, max(i, 0)), grid_time(case, h, i + 1))
            pairs.append(Inputs(case, h, times, jump.points))
        worst_pairs.append(max(pairs, key=needed))

    # Against a weight √h, a jump needs 16 times more on each of these grids. A factor of 4 is asked for.
    coarse, middle, fine = map(needed, worst_pairs)
    if fine > 4 * middle > 16 * coarse > 0:
        return worst_pairs
    return []


def stays_singular(inequality: Inequality, inputs: Inputs, moving: str) -> bool | None:
    """Whether the constant still blows up as ball arithmetic closes in on one pair, far beyond what doubles resolve.

    That tells a jump from a steep but smooth place. None if the driver was not traced.
    """
    case = inputs.case
    if case.driver(inputs.h).expression is None:
        return None
    bits = 400 + round(case.degree * np.log2(1 + length(inputs.y)[0]))
    with precision(2 * bits):
        # The segment is the pair, with a cell of the same width on each side.
        gap = balls(inputs.points[f"d{moving}"])
        start = inputs.points[moving] - gap
        end = inputs.points[moving] + 2 * gap
        if moving == "y":
            start = case.problem.on_domain(start)
            end = case.problem.on_domain(end)
        for _ in range(3):
            pairs = _closer_pairs(inputs, moving, balls(start), balls(end), bits)
            needs = [pair.needs(inequality) for pair in pairs]
            if None in needs:  # it is undefined there, as at a pole
                return True
            if blow_up(np.array(needs, dtype=float)[:, None]) is None:
                return False
            closest = pairs[-1].points
            gap = closest[f"d{moving}"]
            start = closest[moving] - gap
            end = closest[moving] + 2 * gap
    return True


def _closer_pairs(inputs: Inputs, moving: str, start: Array, end: Array, bits: int) -> list[BallInputs]:
    """The cells of `closing_in` on one segment whose ends are balls, as pairs.

    Places are shares of the segment, and values are changes from its start, so that doubles can hold both.
    """

    def pair(low: float, high: float) -> BallInputs:
        ends = {moving: start + low * (end - start), f"d{moving}": (high - low) * (end - start)}
        return BallInputs(inputs.case, inputs.h, inputs.setting, inputs.points | ends, bits)

    value_at_start = pair(0, 0).value()

    def change_at(shares: Array) -> Array:
        changes = [pair(share, share).value() - value_at_start for share in shares[:, 0].tolist()]
        return np.array(changes, dtype=float)

    cells = closing_in(change_at, np.zeros(1), np.ones(1))
    return [pair(float(low[0]), float(high[0])) for low, high in cells]


def steepest(function: Callable[[Array], Array], start: Array, end: Array, rounding: float) -> Array | None:
    """Two close points, (2, d), between which a function of x is not Lipschitz, or None.

    It looks on the segments from `start` to `end`. `rounding` is the relative error of the function's values.
    """
    cells = list(closing_in(function, start, end))
    quotients = []
    for low, high in cells:
        before = function(low)
        after = function(high)
        certain_change = length(after - before) - rounding * (1 + length(before) + length(after))
        quotients.append(np.nan_to_num(certain_change / length(high - low)))
    segment = blow_up(np.array(quotients))
    if segment is None:
        return None
    low, high = cells[STAGES // 2]  # far enough apart that rounding plays no part
    return np.stack([low[segment], high[segment]])
