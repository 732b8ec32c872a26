"""The best constant of an inequality in a box, by a wide scan and then a climb; and a series of them.

The best constant is the least that serves every point, so it is the most that any one point needs.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.search.beyond_doubles import peak_on_switches
from harness.checks.search.counterexamples import refutation
from harness.checks.search.sampling import FINEST_GAP, draw, extrapolated, gap_unit, stretch, vary
from harness.checks.search.switching_surfaces import starts_beside_switches
from harness.checks.search.trend import LEAP, NEGLIGIBLE, TIGHT_TOLERANCE, Trend, boundedness
from harness.checks.statements.arithmetic import PRACTICAL_OCTAVE
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, Curve
from harness.checks.statements.points import BASE_OF, Box, Points, join, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# Constants are clipped to this, so that arithmetic on them stays finite.
LARGEST = 1e300
# The points tried in one round of a climb: half as many if each is dear, and four times as many if thorough.
_BROOD = 192
_MOST_PARENTS = 4
# A point is dear if its z has more entries than this.
_MANY_ENTRIES = 12
# With more settings than this, they share the points of the scan between them.
_FEW_SETTINGS = 4
# A constant is blurred if rounding could explain this share of it.
_BLURRED_SHARE = 0.01
# A series ends once the constant has outgrown its allowance by this many octaves, well before it overflows.
DECISIVE = 48
_ABOUT_TO_OVERFLOW = 1e250
# A counterexample is sought where the constant has risen by this many octaves, a factor of eight.
_PLAIN_RISE = 3


@dataclass(frozen=True)
class Best:
    """The largest constant that some point needs, and that point."""

    value: float
    inputs: Inputs
    blurred: bool  # the search was stopped by rounding, so the true constant may be larger


class _Tried(NamedTuple):
    """A batch of points, and the constant that each needs."""

    inputs: Inputs
    needs: Array


def best_constant(
    case: SchemeOnProblem,
    inequality: Inequality,
    h: float | None,
    box: Box,
    *,
    starts: Sequence[Points] = (),
    rounds: int = 6,
) -> Best:
    """The largest constant that the search finds a point of the box to need: a lower bound on the best constant.

    It scans random points and the `starts` in every setting, and then climbs from the worst of them.
    """
    pool = _random_pool(case, inequality.varies, box, 4 * _brood_size(case, inequality))
    settings = inequality.settings(case, h)
    if not inequality.costly:
        starts = [*starts, *starts_beside_switches(case, h, inequality.varies, box)]

    scans = []
    for setting, batch in zip(settings, cycle(_batches(pool, starts, len(settings)))):
        inputs = Inputs(case, h, setting, batch)
        scans.append(_Tried(inputs, inequality.sides(inputs).constant))
    worst_scan = max(scans, key=lambda scan: scan.needs.max())
    climbed = _climb(inequality, worst_scan, pool, box, rounds)

    row = int(np.argmax(climbed.needs))
    worst_point = Inputs(case, h, climbed.inputs.setting, pick(climbed.inputs.points, [row]))
    value = float(np.clip(climbed.needs[row], -LARGEST, LARGEST))
    return Best(value, worst_point, _is_blurred(inequality, worst_point))


@cached
def _random_pool(case: SchemeOnProblem, names: tuple[str, ...], box: Box, count: int) -> Points:
    """Random points of the box, drawn once for all the searches in it."""
    return draw(case, names, box, count, case.noise(f"scan {names} {box}"))


def _brood_size(case: SchemeOnProblem, inequality: Inequality) -> int:
    """How many points one round of a climb tries."""
    size = _BROOD
    if inequality.costly or case.problem.n * case.problem.k > _MANY_ENTRIES:
        size //= 2
    if case.thorough:
        size *= 4
    return size


def _batches(pool: Points, starts: Sequence[Points], setting_count: int) -> list[Points]:
    """The batches that the settings scan in turn: the whole pool, or its thirds. Each includes the `starts`."""
    parts = 1
    if setting_count > _FEW_SETTINGS:
        parts = 3
    batches = []
    for part in range(parts):
        share = {name: values[part::parts] for name, values in pool.items()}
        batches.append(join([share, *starts]))
    return batches


def _climb(inequality: Inequality, scan: _Tried, pool: Points, box: Box, rounds: int) -> _Tried:
    """Improve on a scan: each round keeps the few worst points, and tries random neighbours of them."""
    case = scan.inputs.case
    h = scan.inputs.h
    setting = scan.inputs.setting
    noise = case.noise(f"{inequality.text} {h} {box}")
    brood_size = _brood_size(case, inequality)
    if inequality.costly:
        rounds //= 3
    if case.thorough:
        rounds += 12
    # A traced driver also has its kinks searched and its formula sent to the prover, so its climb may end at a peak.
    may_end_early = case.driver(h).expression is not None and not case.thorough

    points = scan.inputs.points
    needs = scan.needs
    records: list[float] = []
    for remaining in range(rounds, 0, -1):
        worst_rows = np.argsort(-needs)[: min(remaining, _MOST_PARENTS)]
        records.append(needs[worst_rows[0]])
        has_stalled = len(records) > 2 and math.isclose(records[-1], records[-3], rel_tol=TIGHT_TOLERANCE**2)
        if may_end_early and has_stalled:
            break
        parents = pick(points, worst_rows)
        children = vary(case, parents, pool, box, brood_size, noise)
        children_need = inequality.sides(Inputs(case, h, setting, children)).constant
        points = join([parents, children])
        needs = np.concatenate([needs[worst_rows], children_need])
    return _Tried(Inputs(case, h, setting, points), needs)


def is_too_close(inputs: Inputs) -> bool:
    """Whether the two halves of a pair are within six octaves of the finest gap that the search allows."""
    points = inputs.points
    for gap_name, base_name in BASE_OF.items():
        if gap_name in points:
            relative_gap = length(points[gap_name]) / gap_unit(points[base_name])
            if relative_gap[0] < 2**6 * FINEST_GAP:
                return True
    return False


def _is_blurred(inequality: Inequality, inputs: Inputs) -> bool:
    """Whether the limits of doubles may hide some of what the point needs: by its gap, or by rounding."""
    if not inequality.costly and is_too_close(inputs):
        return True
    sides = inequality.sides(inputs)
    return bool(sides.rounding[0] > _BLURRED_SHARE * np.abs(sides.left - sides.remainder)[0])


def violation(
    case: SchemeOnProblem, inequality: Inequality, steps: Iterable[float], box: Box, starts: Sequence[Points] = ()
) -> Inputs | None:
    """A point that breaks an inequality with no free constant, at the first of `steps` that has one."""
    for h in steps:
        best = best_constant(case, inequality, h, box, starts=starts)
        if best.value > 0:
            return best.inputs
    return None


@dataclass
class ConstantSeries:
    """The best constant of one inequality at each octave k, where `place(k)` gives the step and the box.

    Either the step shrinks with k or the box grows. The constant is allowed to grow like 2^(`limit` k), and one below
    `floor` counts as `floor`. Octaves are searched on demand, and stored in `found`.
    """

    case: SchemeOnProblem
    inequality: Inequality
    place: Callable[[float], tuple[float | None, Box]]
    limit: float = 0.0
    floor: float = NEGLIGIBLE
    found: dict[float, Best] = field(default_factory=dict)
    ended_by_rounding: bool = False

    def at(self, octave: float, starts: Sequence[Points] = ()) -> Best:
        """The best constant at an octave, which joins the series if it is new."""
        if octave not in self.found:
            self.found[octave] = self.search(octave, starts)
        return self.found[octave]

    def search(self, octave: float, starts: Sequence[Points] = ()) -> Best:
        """The best constant at an octave, without storing it."""
        h, box = self.place(octave)
        guesses = self._guesses(octave, box)
        return best_constant(self.case, self.inequality, h, box, starts=[*starts, *guesses])

    def _guesses(self, octave: float, box: Box) -> list[Points]:
        """Points where the worst one may be at this octave, to judge by the two octaves before it."""
        earlier = sorted(k for k in self.found if k < octave)
        if not earlier:
            return []
        noise = self.case.noise(f"stretch {octave}")
        last = earlier[-1]
        last_worst = self.found[last].inputs.points
        guesses = [stretch(self.case, last_worst, octave - last, box, 128, noise)]
        if len(earlier) > 1:
            previous = earlier[-2]
            previous_worst = self.found[previous].inputs.points
            strides_ahead = min((octave - last) / (last - previous), 3)
            guesses.append(extrapolated(self.case, previous_worst, last_worst, strides_ahead, box, noise))
        return guesses

    @property
    def octaves(self) -> Array:
        return np.array(sorted(self.found), dtype=float)

    @property
    def values(self) -> Array:
        return np.array([self.found[k].value for k in sorted(self.found)])

    @property
    def excess(self) -> Array:
        """log2 of the constant over its allowance, at each octave. The assumption is that this stays bounded."""
        return np.log2(np.maximum(self.values, self.floor)) - self.limit * self.octaves

    def excess_of(self, octave: float, value: float) -> float:
        """log2 of one constant over the allowance at its octave."""
        return math.log2(max(value, self.floor)) - self.limit * octave

    def climb(self, octaves: Sequence[float], tolerance: float, decisive: float = DECISIVE) -> Trend:
        """Search the octaves in turn for as long as doubles can tell, and say whether the `excess` stays bounded.

        A rise by a factor of 2^`tolerance` counts as none. One by 2^`decisive` ends the series with a failure.
        """
        for octave in octaves:
            try:
                best = self.at(octave)
            except PluginError:
                if self._may_end_at_an_error(octave):
                    break
                raise
            if self._may_have_lost_the_peak(octave):
                best = self.look_on_kinks(octave)
            if self._is_decisive(octave, octaves[-1], decisive):
                trend = boundedness(self.octaves, self.excess)
                if trend.verdict == Verdict.FAIL:
                    return trend
                return Trend(Verdict.FAIL, math.nan)  # a leap, which has no slope
            # A blurred constant is too low, and would make a rise look as if it had levelled off.
            if best.blurred and best.value > max(self.floor, 2 * self.values[0]):
                del self.found[octave]
                self.ended_by_rounding = True
                break
        return boundedness(self.octaves, self.excess, tolerance)

    def _may_end_at_an_error(self, octave: float) -> bool:
        """Whether an error in the user's code marks only the end of what can be computed, and not a bug."""
        if octave > PRACTICAL_OCTAVE:
            return True
        return self.inequality.costly and bool(self.found)

    def _may_have_lost_the_peak(self, octave: float) -> bool:
        """Whether the constant doubled as h shrank, and at this octave has halved or is blurred by rounding.

        That may only mean that the worst place has become too narrow for doubles. The `excess` is a log2, so a
        change of 1 in it is a factor of two.
        """
        *earlier, now = self.excess[self.octaves <= octave]
        if not earlier:
            return False
        best = self.found[octave]
        step_has_shrunk = best.inputs.h != self.found[self.octaves[0]].inputs.h
        has_doubled = earlier[-1] > earlier[0] + 1
        has_halved = now < earlier[-1] - 1
        return step_has_shrunk and has_doubled and (best.blurred or has_halved)

    def look_on_kinks(self, octave: float) -> Best:
        """Raise the constant at an octave to what ball arithmetic finds exactly on the switching surfaces."""
        best = self.at(octave)
        peak = min(peak_on_switches(self.inequality, best.inputs), LARGEST)
        if peak > max(best.value, 0) * 2**TIGHT_TOLERANCE:
            self.found[octave] = Best(peak, best.inputs, blurred=False)
        return self.found[octave]

    def _is_decisive(self, octave: float, last: float, decisive: float) -> bool:
        """Whether the constant is about to overflow, or is far beyond its allowance both here and at octave `last`."""
        value = self.found[octave].value
        if value > _ABOUT_TO_OVERFLOW:
            return True
        if self.excess_of(octave, value) <= max(self.excess[0], 0) + decisive:
            return False
        if octave == last:
            return True
        try:
            last_value = self.search(last).value
        except PluginError:
            return True
        return self.excess_of(last, last_value) > self.excess[0] + LEAP

    def curve(self) -> Curve:
        """The constants against h, for a plot."""
        steps = tuple(self.case.step(k) for k in self.octaves)
        return Curve(self.inequality.symbol, steps, tuple(self.values.tolist()), self.limit)

    def refuted(self, meaning: str, since: float = 0.0, **shown: Any) -> CheckResult:
        """The failure of a rising series, with a counterexample; inconclusive if none can be confirmed.

        It is shown at the first octave whose excess is eight times the lowest before it, or else at the peak. Where
        the code itself cannot show it there, an earlier octave serves. Octaves before `since` are left out, and
        `shown` holds further fields of the result.
        """
        is_used = self.octaves >= since
        octaves = self.octaves[is_used]
        excess = self.excess[is_used]
        peak = int(np.argmax(excess))
        trough = int(np.argmin(excess[: peak + 1]))
        rise_so_far = np.maximum.accumulate(excess[trough : peak + 1] - excess[trough])
        first_plain = min(trough + int(np.searchsorted(rise_so_far, _PLAIN_RISE)), peak)

        result = CheckResult(Verdict.INCONCLUSIVE, f"{meaning} But no input showed it.", **shown)
        for entry in range(first_plain, trough, -1):
            rise = excess[entry] - excess[trough]
            if rise > TIGHT_TOLERANCE:
                best = self.found[octaves[entry]]
                # This constant is ample at the trough, since it gives up only half the rise, and too small here.
                allowed = best.value / 2 ** min(rise / 2, 2)
                result = refutation(self.inequality, best.inputs, allowed, meaning, **shown)
            if result.failed:
                break
        return result


@cached
def over_steps(case: SchemeOnProblem, inequality: Inequality, limit: float) -> ConstantSeries:
    """The series of an inequality on f^h as h shrinks, in the largest box. All checks of a case share it."""
    box = case.box()
    return ConstantSeries(case, inequality, lambda octave: (case.step(octave), box), limit)


@cached
def constant_at(case: SchemeOnProblem, inequality: Inequality, limit: float, h: float) -> float:
    """The best constant of f^h at one step. A step off the series does not join it."""
    series = over_steps(case, inequality, limit)
    octave = case.octave(h)
    if octave in case.octaves:
        return series.at(octave).value
    return series.search(octave).value
