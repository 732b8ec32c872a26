"""The best constants of one inequality, as the step shrinks or the box grows."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.search.best_constant import LARGEST, Best, best_constant
from harness.checks.search.beyond_doubles import peak_on_switches
from harness.checks.search.counterexamples import refutation
from harness.checks.search.sampling import extrapolated, stretch
from harness.checks.search.trend import Trend, boundedness
from harness.checks.statements.arithmetic import PRACTICAL_OCTAVE
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.outcome import CheckResult, Curve
from harness.checks.statements.points import Box, Points
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# A constant below this counts as zero.
NEGLIGIBLE = 1e-6
# A series ends once the constant has outgrown its allowance by this many octaves, well before it overflows.
DECISIVE = 48


@dataclass
class ConstantSeries:
    """The best constant of one inequality at each octave k, where `place(k)` gives the step and the box."""

    tested: SchemeOnProblem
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
            noise = self.tested.noise(f"stretch {octave}")
            starts = [*starts, stretch(self.tested, points[-1], octave - earlier[-1], box, 128, noise)]
        if len(earlier) == 2:
            share = (octave - earlier[1]) / (earlier[1] - earlier[0])
            starts = [*starts, extrapolated(self.tested, points[0], points[1], min(share, 3), box, noise)]
        return best_constant(self.tested, self.inequality, h, box, starts=starts)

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

    def climb(self, octaves: Sequence[float], decisive: float = DECISIVE) -> Trend:
        """Go on for as long as the arithmetic can tell, and fill in octaves if the trend is unclear."""
        for octave in octaves:
            try:
                best = self._with_narrow_peaks(octave)
            except PluginError:
                if octave <= PRACTICAL_OCTAVE and not (self.inequality.costly and self.found):
                    raise
                break
            if self._is_decisive(octave, octaves[-1], decisive):
                slopes = np.diff(self.excess[-3:]) / np.diff(self.octaves[-3:])
                steady = len(slopes) == 2 and abs(slopes[1] - slopes[0]) < 0.2 * slopes[1]
                return Trend(Verdict.FAIL, float(slopes[1]) if steady else math.nan)
            if best.blurred and best.value > max(self.floor, 2 * self.values[0]):
                del self.found[octave]
                self.ended_by_rounding = True
                break
        trend = boundedness(self.octaves, self.excess)
        if trend.verdict == Verdict.INCONCLUSIVE and self.found:
            last = self.octaves[-1]
            for octave in np.sort(self.tested.noise("rungs").uniform(last / 4, last, 8 + int(last) // 3)):
                self.at(float(octave))
            trend = boundedness(self.octaves, self.excess)
        return trend

    def _with_narrow_peaks(self, octave: float) -> Best:
        """After a rise, a fall or a blur may only mean that the worst place has become too narrow for doubles."""
        best, earlier = self.at(octave), [k for k in sorted(self.found) if k < octave]
        if len(earlier) < 2 or best.inputs.h == self.found[earlier[0]].inputs.h:
            return best
        first, before, now = (self.excess_of(k, self.found[k].value) for k in (earlier[0], earlier[-1], octave))
        if before > first + 1 and (best.blurred or now < before - 1):
            peak = min(peak_on_switches(self.inequality, best.inputs), LARGEST)
            if peak > max(best.value, 0) * 1.001:
                self.found[octave] = best = Best(peak, best.inputs, blurred=False)
        return best

    def _is_decisive(self, octave: float, last: float, decisive: float) -> bool:
        """Far beyond the allowance, and still so at the end of the range."""
        bar, value = max(self.excess[0], 0) + decisive, self.found[octave].value
        if value > 1e250 or self.excess_of(octave, value) <= bar:
            return value > 1e250
        with suppress(PluginError):
            return octave == last or self.excess_of(last, self.search(last).value) > self.excess[0] + 8
        return True

    def excess_of(self, octave: float, value: float) -> float:
        return math.log2(max(value, self.floor)) - self.limit * octave

    def curve(self) -> Curve:
        steps = tuple(self.tested.step(k) for k in self.octaves)
        return Curve(self.inequality.symbol, steps, tuple(self.values.tolist()), self.limit)

    def refuted(self, meaning: str, **shown: Any) -> CheckResult:
        """The failure, at the first octave that clearly outgrows what the early ones need.

        Where the code itself cannot show it there, an earlier octave serves.
        """
        excess, values = self.excess, self.values
        peak = int(np.argmax(excess))
        low = int(np.argmin(excess[: peak + 1]))
        clear = np.flatnonzero((excess > excess[low] + 3) & (np.arange(len(excess)) > low))
        first = int(clear[0]) if len(clear) else peak
        for entry in [first, *(k for k in range(first - 1, low, -1) if excess[k] > excess[low] + 0.02)]:
            allowed = values[entry] / 2 ** np.clip((excess[entry] - excess[low]) / 2, 0.01, 2)
            result = refutation(
                self.inequality, self.found[self.octaves[entry]].inputs, float(allowed), meaning, **shown
            )
            if result.failed:
                break
        return result


@cached
def over_steps(tested: SchemeOnProblem, inequality: Inequality, limit: float) -> ConstantSeries:
    """The series of an inequality on f^h, over the whole range of inputs. Its octaves are found on demand."""
    box = tested.box()
    return ConstantSeries(tested, inequality, lambda k: (tested.step(k), box), limit)


@cached
def constant_at(tested: SchemeOnProblem, inequality: Inequality, limit: float, h: float) -> float:
    """The best constant of f^h at one step. A step off the series does not join it."""
    series, octave = over_steps(tested, inequality, limit), tested.octave(h)
    return (series.at(octave) if octave in tested.octaves else series.search(octave)).value
