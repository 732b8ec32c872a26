"""The best constant of an inequality in a box, by a wide scan and then a climb; and a series of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.search.beyond_doubles import peak_on_switches
from harness.checks.search.counterexamples import refutation
from harness.checks.search.sampling import FINEST_GAP, draw, extrapolated, gap_unit, stretch, vary
from harness.checks.search.switching_surfaces import starts_beside_switches
from harness.checks.search.trend import LEAP, NEGLIGIBLE, UNCHANGED, Trend, boundedness
from harness.checks.statements.arithmetic import PRACTICAL_OCTAVE
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.outcome import CheckResult, Curve
from harness.checks.statements.points import BASE_OF, Box, Points, join, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

LARGEST = 1e300


@dataclass(frozen=True)
class Best:
    """The largest constant that some point needs, and that point."""

    value: float
    inputs: Inputs
    blurred: bool  # the search was stopped by rounding, so the true constant may be larger


@cached
def _scan(case: SchemeOnProblem, names: tuple[str, ...], box: Box, count: int) -> Points:
    return draw(case, names, box, count, case.noise(f"scan {names} {box}"))


def best_constant(
    case: SchemeOnProblem,
    inequality: Inequality,
    h: float | None,
    box: Box,
    *,
    starts: Sequence[Points] = (),
    rounds: int = 6,
) -> Best:
    """A lower bound on the best constant. `starts` are points worth trying beside the random ones."""
    noise = case.noise(f"{inequality.text} {h} {box}")
    effort = 4 if case.thorough else 1
    crowd = effort * (96 if inequality.costly or case.problem.n * case.problem.k > 12 else 192)
    pool = _scan(case, inequality.varies, box, 4 * crowd)
    settings = inequality.settings(case, h)
    if not inequality.costly:
        starts = [*starts, *starts_beside_switches(case, h, inequality.varies, box)]
    # With many settings, each scans its own third of the pool.
    parts = 3 if len(settings) > 4 else 1
    batches = [join([{name: v[k::parts] for name, v in pool.items()}, *starts]) for k in range(parts)]

    def needed(setting: Setting, batch: Points) -> np.ndarray:
        return inequality.sides(Inputs(case, h, setting, batch)).constant

    scans = [(needed(*pair), *pair) for pair in zip(settings, cycle(batches))]
    values, setting, points = max(scans, key=lambda scan: scan[0].max())
    # A traced driver also has its kinks searched and its formula sent to the prover, so its climb may end at a peak.
    may_end_early, records = case.driver(h).expression and not case.thorough, [math.nan, math.nan]
    for remaining in range((rounds // 3 if inequality.costly else rounds) + 4 * (effort - 1), 0, -1):
        top = np.argsort(-values)[: min(remaining, 4)]
        records.append(values[top[0]])
        if may_end_early and math.isclose(records[-1], records[-3], rel_tol=UNCHANGED**2):
            break
        parents = pick(points, top)
        children = vary(case, parents, pool, box, crowd, noise)
        points, values = join([parents, children]), np.concatenate([values[top], needed(setting, children)])
    worst = int(np.argmax(values))
    inputs = Inputs(case, h, setting, pick(points, [worst]))
    return Best(float(np.clip(values[worst], -LARGEST, LARGEST)), inputs, _is_blurred(inequality, inputs))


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
    case: SchemeOnProblem, inequality: Inequality, steps: Iterable[float], box: Box, starts: Sequence[Points] = ()
) -> Inputs | None:
    """A point that breaks an inequality with no free constant, at the first of `steps` that has one."""
    for h in steps:
        if (best := best_constant(case, inequality, h, box, starts=starts)).value > 0:
            return best.inputs
    return None


# A series ends once the constant has outgrown its allowance by this many octaves, well before it overflows.
DECISIVE = 48
_ABOUT_TO_OVERFLOW = 1e250


@dataclass
class ConstantSeries:
    """The best constant of one inequality at each octave k, where `place(k)` gives the step and the box."""

    case: SchemeOnProblem
    inequality: Inequality
    place: Callable[[float], tuple[float | None, Box]]
    limit: float = 0.0
    floor: float = NEGLIGIBLE
    found: dict[float, Best] = field(default_factory=dict)
    ended_by_rounding: bool = False

    def at(self, octave: float, starts: Sequence[Points] = ()) -> Best:
        if octave not in self.found:
            self.found[octave] = self.search(octave, starts)
        return self.found[octave]

    def search(self, octave: float, starts: Sequence[Points] = ()) -> Best:
        """The best constant at an octave, starting from where the worst points of earlier ones are heading."""
        (h, box), earlier = self.place(octave), sorted(k for k in self.found if k < octave)[-2:]
        points = [self.found[k].inputs.points for k in earlier]
        if earlier:
            noise = self.case.noise(f"stretch {octave}")
            starts = [*starts, stretch(self.case, points[-1], octave - earlier[-1], box, 128, noise)]
        if len(earlier) == 2:
            share = (octave - earlier[1]) / (earlier[1] - earlier[0])
            starts = [*starts, extrapolated(self.case, points[0], points[1], min(share, 3), box, noise)]
        return best_constant(self.case, self.inequality, h, box, starts=starts)

    @property
    def octaves(self) -> Array:
        return np.array(sorted(self.found), dtype=float)

    @property
    def values(self) -> Array:
        return np.array([self.found[k].value for k in sorted(self.found)])

    @property
    def excess(self) -> Array:
        """log2 of the constant over its allowance. The assumption is that this stays bounded."""
        return np.log2(np.maximum(self.values, self.floor)) - self.limit * self.octaves

    def climb(self, octaves: Sequence[float], tolerance: float, decisive: float = DECISIVE) -> Trend:
        """Go on for as long as doubles can tell, and give the trend that they show."""
        for octave in octaves:
            try:
                best = self.at(octave)
            except PluginError:
                if octave <= PRACTICAL_OCTAVE and not (self.inequality.costly and self.found):
                    raise
                break
            # After a rise, a fall or a blur may only mean that the worst place has become too narrow for doubles.
            *earlier, now = self.excess[self.octaves <= octave]
            has_risen = earlier and earlier[-1] > earlier[0] + 1 and best.inputs.h != self.at(self.octaves[0]).inputs.h
            if has_risen and (best.blurred or now < earlier[-1] - 1):
                best = self.look_on_kinks(octave)
            if self._is_decisive(octave, octaves[-1], decisive):
                trend = boundedness(self.octaves, self.excess)
                return trend if trend.verdict == Verdict.FAIL else Trend(Verdict.FAIL, math.nan)
            if best.blurred and best.value > max(self.floor, 2 * self.values[0]):
                del self.found[octave]
                self.ended_by_rounding = True
                break
        return boundedness(self.octaves, self.excess, tolerance)

    def look_on_kinks(self, octave: float) -> Best:
        """Raise the constant at an octave to what ball arithmetic finds exactly on the switching surfaces."""
        best = self.at(octave)
        peak = min(peak_on_switches(self.inequality, best.inputs), LARGEST)
        if peak > max(best.value, 0) * 2**UNCHANGED:
            self.found[octave] = Best(peak, best.inputs, blurred=False)
        return self.found[octave]

    def _is_decisive(self, octave: float, last: float, decisive: float) -> bool:
        """About to overflow; or far beyond the allowance, and still so at the end of the range."""
        value = self.found[octave].value
        if value > _ABOUT_TO_OVERFLOW:
            return True
        if self.excess_of(octave, value) <= max(self.excess[0], 0) + decisive:
            return False
        with suppress(PluginError):
            return octave == last or self.excess_of(last, self.search(last).value) > self.excess[0] + LEAP
        return True

    def excess_of(self, octave: float, value: float) -> float:
        return math.log2(max(value, self.floor)) - self.limit * octave

    def curve(self) -> Curve:
        steps = tuple(self.case.step(k) for k in self.octaves)
        return Curve(self.inequality.symbol, steps, tuple(self.values.tolist()), self.limit)

    def refuted(self, meaning: str, since: float = 0.0, **shown: Any) -> CheckResult:
        """The failure, at the first octave that needs eight times as much as an earlier one, or else at the peak.

        Where the code itself cannot show it there, an earlier octave serves. Those before `since` are left out.
        """
        octaves, excess = self.octaves[self.octaves >= since], self.excess[self.octaves >= since]
        peak = int(np.argmax(excess))
        low = int(np.argmin(excess[: peak + 1]))
        rises = np.maximum.accumulate(excess[low : peak + 1] - excess[low])
        result = CheckResult(Verdict.INCONCLUSIVE, f"{meaning} But no input showed it.", **shown)
        for entry in range(min(low + int(np.searchsorted(rises, 3)), peak), low, -1):
            best, rise = self.found[octaves[entry]], excess[entry] - excess[low]
            if rise > UNCHANGED and not result.failed:
                result = refutation(self.inequality, best.inputs, best.value / 2 ** min(rise / 2, 2), meaning, **shown)
        return result


@cached
def over_steps(case: SchemeOnProblem, inequality: Inequality, limit: float) -> ConstantSeries:
    """The series of an inequality on f^h, over the whole range of inputs. Its octaves are found on demand."""
    box = case.box()
    return ConstantSeries(case, inequality, lambda k: (case.step(k), box), limit)


@cached
def constant_at(case: SchemeOnProblem, inequality: Inequality, limit: float, h: float) -> float:
    """The best constant of f^h at one step. A step off the series does not join it."""
    series, octave = over_steps(case, inequality, limit), case.octave(h)
    return (series.at(octave) if octave in case.octaves else series.search(octave)).value
