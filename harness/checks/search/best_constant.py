"""Find the best constant of an inequality in a box: a wide scan, then a climb from its worst points."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from harness.checks.search.sampling import FINEST_GAP, confine, draw, gap_unit, vary
from harness.checks.search.switching_surfaces import starts_beside_switches
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import BASE_OF, Box, Points, join, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached

LARGEST = 1e300


@dataclass(frozen=True)
class Best:
    """The largest constant that some point needs, and that point."""

    value: float
    inputs: Inputs
    blurred: bool  # the search was stopped by rounding, so the true constant may be larger


@cached
def _scan(tested: SchemeOnProblem, names: tuple[str, ...], box: Box, count: int) -> Points:
    return draw(tested, names, box, count, tested.noise(f"scan {names} {box}"))


def best_constant(
    tested: SchemeOnProblem,
    inequality: Inequality,
    h: float | None,
    box: Box,
    *,
    starts: Sequence[Points] = (),
    rounds: int = 6,
) -> Best:
    """A lower bound on the best constant. `starts` are points worth trying beside the random ones."""
    noise = tested.noise(f"{inequality.text} {h} {box}")
    effort = 4 if tested.thorough else 1
    crowd = effort * (96 if inequality.costly or tested.problem.n * tested.problem.k > 12 else 192)
    pool = _scan(tested, inequality.varies, box, 4 * crowd)
    settings = inequality.settings(tested, h)
    if not inequality.costly:
        starts = [*starts, *starts_beside_switches(tested, h, inequality.varies, box), *_clues(tested, inequality, box)]
    # With many settings, each scans its own third of the pool.
    parts = 3 if len(settings) > 4 else 1
    batches = [join([{name: v[k::parts] for name, v in pool.items()}, *starts]) for k in range(parts)]

    def needed(setting: Setting, batch: Points) -> np.ndarray:
        return inequality.sides(Inputs(tested, h, setting, batch)).constant

    scans = [(needed(*pair), *pair) for pair in zip(settings, cycle(batches))]
    values, setting, points = max(scans, key=lambda scan: scan[0].max())
    for remaining in range((rounds // 3 if inequality.costly else rounds) + 4 * (effort - 1), 0, -1):
        top = np.argsort(-values)[: min(remaining, 4)]
        parents = pick(points, top)
        children = vary(tested, parents, pool, box, crowd, noise)
        points, values = join([parents, children]), np.concatenate([values[top], needed(setting, children)])
    worst = int(np.argmax(values))
    inputs = Inputs(tested, h, setting, pick(points, [worst]))
    return Best(float(np.clip(values[worst], -LARGEST, LARGEST)), inputs, _is_blurred(inequality, inputs))


def _clues(tested: SchemeOnProblem, inequality: Inequality, box: Box) -> list[Points]:
    names = ("x", "y", *inequality.varies)
    return [confine(tested, {name: clue.points[name] for name in names}, box) for clue in tested.clues]


def is_too_close(inputs: Inputs) -> bool:
    """Whether a pair is about as close as the search lets one be."""
    points = inputs.points
    gaps = [length(points[name]) / gap_unit(points[base]) for name, base in BASE_OF.items() if name in points]
    return any(gap[0] < 64 * FINEST_GAP for gap in gaps)


def _is_blurred(inequality: Inequality, inputs: Inputs) -> bool:
    sides = inequality.sides(inputs)
    too_close = not inequality.costly and is_too_close(inputs)
    return too_close or bool(sides.rounding[0] > 0.01 * np.abs(sides.left - sides.remainder)[0])


def violation(
    tested: SchemeOnProblem, inequality: Inequality, steps: Iterable[float], box: Box, starts: Sequence[Points] = ()
) -> Inputs | None:
    """A point that breaks an inequality with no free constant, at the first of `steps` that has one."""
    for h in steps:
        if (best := best_constant(tested, inequality, h, box, starts=starts)).value > 0:
            return best.inputs
    return None
