"""Best constants along a ladder of shrinking steps or of growing boxes, and the verdict on their trend."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.checks.inequality import Case, Inequality
from harness.checks.outcome import CheckResult, Curve, worst_of
from harness.checks.points import Box, Points, stretch
from harness.checks.search import Best, best_constant
from harness.checks.subject import PRACTICAL_OCTAVE, Subject, remembered
from harness.checks.trend import Trend, boundedness
from harness.checks.witness import statement, witness
from harness.checks.zoom import singularity
from harness.errors import PluginError
from harness.model.types import Array
from harness.results import Verdict

SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 41, 52, 64, 80, 100, 125)
# A constant below this counts as zero.
NEGLIGIBLE = 1e-6
# A ladder ends once the constant has outgrown its allowance by this many octaves, well before it overflows.
DECISIVE = 48


@dataclass
class Ladder:
    """The best constant of one inequality at each octave k, where `place(k)` gives the step and the box."""

    subject: Subject
    inequality: Inequality
    place: Callable[[float], tuple[float | None, Box]]
    limit: float = 0.0
    floor: float = NEGLIGIBLE
    rungs: dict[float, Best] = field(default_factory=dict)

    def at(self, octave: float, leads: Sequence[Points] = ()) -> Best:
        if octave not in self.rungs:
            h, box = self.place(octave)
            below = max((k for k in self.rungs if k < octave), default=None)
            if below is not None:
                point, noise = self.rungs[below].case.points, self.subject.noise(f"stretch {octave}")
                leads = [*leads, stretch(self.subject, point, octave - below, box, 128, noise)]
            self.rungs[octave] = best_constant(self.subject, self.inequality, h, box, leads=leads)
        return self.rungs[octave]

    @property
    def octaves(self) -> Array:
        return np.array(sorted(self.rungs), dtype=float)

    @property
    def values(self) -> Array:
        return np.array([self.rungs[k].value for k in sorted(self.rungs)])

    @property
    def excess(self) -> Array:
        """log2 of the constant over its allowance. The assumption is that this stays bounded."""
        return np.log2(np.maximum(self.values, self.floor)) - self.limit * self.octaves

    def climb(self, octaves: Sequence[float]) -> Trend:
        """Go on for as long as the arithmetic can tell, and fill in rungs if the trend is unclear."""
        for octave in octaves:
            try:
                best = self.at(octave)
            except PluginError:
                if octave <= PRACTICAL_OCTAVE and not (self.inequality.costly and self.rungs):
                    raise
                break
            if self.excess[-1] > max(self.excess[0], 0) + DECISIVE or best.value > 1e250:
                slope = np.diff(self.excess[-2:]) / np.diff(self.octaves[-2:])
                return Trend(Verdict.FAIL, float(slope[0]) if len(slope) else math.inf)
            if best.blurred and best.value > max(self.floor, 2 * self.values[0]):
                del self.rungs[octave]
                break
        trend = boundedness(self.octaves, self.excess)
        if trend.verdict == Verdict.INCONCLUSIVE and self.rungs:
            last = self.octaves[-1]
            for octave in np.sort(self.subject.noise("rungs").uniform(last / 4, last, 8 + int(last) // 3)):
                self.at(float(octave))
            trend = boundedness(self.octaves, self.excess)
        return trend

    def curve(self) -> Curve:
        steps = tuple(self.subject.step(k) for k in self.octaves)
        return Curve(self.inequality.symbol, steps, tuple(self.values.tolist()), self.limit)

    def refuted(self, meaning: str, **shown: Any) -> CheckResult:
        """The failure, at the first rung that clearly outgrows what the early ones need."""
        excess, values = self.excess, self.values
        peak = int(np.argmax(excess))
        low = int(np.argmin(excess[: peak + 1]))
        clear = np.flatnonzero((excess > excess[low] + 3) & (np.arange(len(excess)) > low))
        rung = int(clear[0]) if len(clear) else peak
        allowed = values[rung] / 2 ** np.clip((excess[rung] - excess[low]) / 2, 0.01, 2)
        case = self.rungs[self.octaves[rung]].case
        return refutation(self.inequality, case, float(allowed), meaning, **shown)


def refutation(inequality: Inequality, case: Case, allowed: float, meaning: str, **shown: Any) -> CheckResult:
    """A failed row, provided that the violation survives a change of precision."""
    found = witness(inequality, case, allowed, meaning)
    if found is None:
        doubt = f"{meaning} But the worst point depends on the precision used, so this may be rounding."
        return CheckResult(Verdict.INCONCLUSIVE, doubt, **shown)
    return CheckResult(Verdict.FAIL, meaning, counterexample=found, **shown)


def power(exponent: float) -> str:
    """h^−exponent, for a message."""
    return f"h^{round(-exponent, 2) + 0.0:.2f}"


def _tidy(constant: float) -> float:
    return constant if abs(constant) > NEGLIGIBLE else 0.0


def range_searched(subject: Subject, box: Box, smallest_step: float | None = None) -> str:
    low, high = subject.problem.domain
    parts = [] if smallest_step is None else [f"h ≥ {smallest_step:.0e}"]
    parts.append(str(box))
    if (low, high) != (-math.inf, math.inf):
        parts.append(f"y in [{low:g}, {high:g}]")
    if len(subject.states) > 1:
        parts.append(f"{len(subject.states)} typical x")
    return ", ".join(parts)


def finite(
    subject: Subject,
    inequality: Inequality,
    h: float | None,
    moving: str = "",
    *,
    sizes: Sequence[float] = SIZES,
    floor: float = NEGLIGIBLE,
) -> CheckResult:
    """Whether one constant serves large inputs and, in `moving`, close ones."""
    symbol, where = inequality.symbol, "" if h is None else f" at h = {h:.3g}"
    closer = singularity(subject, inequality, moving, h) if moving else []
    if closer:
        case = closer[len(closer) * 2 // 3]
        meaning = f"No {symbol} works{where}: the driver jumps, or is infinitely steep, in {moving}."
        return refutation(inequality, case, float(inequality.sides(case).constant[0]) / 2, meaning)
    ladder = Ladder(subject, inequality, lambda k: (h, Box.up_to(subject, k)), floor=floor)
    trend = ladder.climb([k for k in sizes if k <= max(subject.reach, 4)])
    searched = range_searched(subject, Box.up_to(subject, ladder.octaves[-1]))
    if trend.verdict == Verdict.FAIL:
        return ladder.refuted(f"No {symbol} works{where}: larger inputs need ever more.", searched=searched)
    constant = _tidy(float(ladder.values.max()))
    reason = f"{statement(inequality, h)} holds with {symbol} = {constant:.3g}."
    if trend.verdict == Verdict.INCONCLUSIVE:
        reason = f"The best {symbol}{where} has not settled at the edge of the range searched."
    return CheckResult(trend.verdict, reason, constant=constant, searched=searched)


@remembered
def over_steps(subject: Subject, inequality: Inequality, limit: float) -> Ladder:
    """The ladder of an inequality on f^h, over the whole range of inputs. Its rungs are found on demand."""
    box = Box.up_to(subject, subject.reach)
    return Ladder(subject, inequality, lambda k: (subject.step(k), box), limit)


def scaling(ladder: Ladder, octaves: Sequence[float]) -> CheckResult:
    """Whether the best constant grows no faster than h^−limit."""
    subject, symbol, limit = ladder.subject, ladder.inequality.symbol, ladder.limit
    trend = ladder.climb(octaves)
    h, box = ladder.place(ladder.octaves[-1])
    last = _tidy(float(ladder.values[-1]))
    exponent = trend.slope + limit if last > ladder.floor or trend.verdict == Verdict.FAIL else 0.0
    shown: dict[str, Any] = {
        "constant": last * subject.step(ladder.octaves[-1]) ** round(exponent, 3),
        "exponent": round(exponent, 4) + 0.0,
        "limit": limit,
        "searched": range_searched(subject, box, h),
        "curves": (ladder.curve(),),
    }
    allowance = f"may grow at most like {power(limit)}" if limit else "must stay bounded"
    if trend.verdict == Verdict.FAIL:
        growth = f"{power(limit)} times a logarithm" if trend.logarithmic else power(exponent)
        return ladder.refuted(f"{symbol} grows like {growth} and {allowance}.", **shown)
    if trend.verdict == Verdict.INCONCLUSIVE:
        reason = f"{symbol} {allowance}, and its trend has not settled by h = {h:.0e}."
    elif exponent < 0.005:
        reason = f"{symbol} stays bounded."
    else:
        reason = f"{symbol} grows like {power(exponent)} and {allowance}."
    return CheckResult(trend.verdict, reason, **shown)


@remembered
def tamed_constant(subject: Subject, inequality: Inequality, limit: float, moving: str = "") -> CheckResult:
    """Whether f^h has a constant at each h, and one that grows no faster than h^−limit."""
    at_one_step = finite(subject, inequality, subject.step(6), moving, sizes=SIZES[1::2])
    if at_one_step.failed:
        return at_one_step.but(exponent=math.inf, limit=limit)
    over_all = scaling(over_steps(subject, inequality, limit), subject.octaves)
    return over_all if at_one_step.passed else worst_of(over_all, at_one_step)
