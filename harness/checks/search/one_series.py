"""The verdict of one series: whether a constant exists at one step, and how it grows as the step shrinks."""

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from harness.checks.search.asymptotics import asymptote
from harness.checks.search.best_constant import LARGEST, Best, is_too_close
from harness.checks.search.beyond_doubles import cusp, far_field
from harness.checks.search.constant_series import ConstantSeries
from harness.checks.search.counterexamples import refutation, statement
from harness.checks.search.singularities import middle_time, singularity, stays_singular
from harness.checks.search.trend import NEGLIGIBLE, SCATTER, UNCHANGED
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE, OCTAVES
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import times_at
from harness.results import Verdict

_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 41, 52, 64, 80, 100, 125)
# A constant that has grown by this many octaves with the box is about to overflow.
_OVERFLOWING = 330


def power(exponent: float, beside: float = math.nan) -> str:
    """h^−exponent, for a message, with enough digits to tell it from another exponent."""
    digits = next((k for k in range(2, 9) if round(exponent, k) != round(beside, k)), 2)
    return f"h^{round(-exponent, digits) + 0.0:.{digits}f}"


def _tidy(constant: float) -> float:
    return constant if abs(constant) > NEGLIGIBLE else 0.0


def range_searched(tested: SchemeOnProblem, box: Box, smallest_step: float | None = None) -> str:
    low, high = tested.problem.domain
    parts = [] if smallest_step is None else [f"h ≥ {smallest_step:.0e}"]
    if smallest_step and tested.octaves[-1] < OCTAVES[-1] and smallest_step <= tested.step(tested.octaves[-1]):
        parts[0] += " (below that, the digits of f^h run out)"
    parts.append(str(box))
    if (low, high) != (-math.inf, math.inf):
        parts.append(f"y in [{low:g}, {high:g}]")
    if len(tested.states) > 1:
        parts.append(f"{len(tested.states)} typical x")
    return ", ".join(parts)


@cached
def finite(
    tested: SchemeOnProblem, inequality: Inequality, h: float | None, moving: str = "", setting: Setting | None = None
) -> CheckResult:
    """Whether one constant serves large inputs and, in `moving`, close ones. A `setting` fixes the time."""
    sizes = _SIZES if h is None else _SIZES[1::2]
    symbol, where = inequality.symbol, _place(tested, h, setting)
    if setting is not None:
        inequality = dataclasses.replace(inequality, settings=lambda tested, h: [setting])
    singular = f"No {symbol} works{where}: it grows without end as two values of {moving} close in on one place."
    if moving and (
        closer := singularity(tested, inequality, moving, h, setting.t if setting else middle_time(tested, h))
    ):
        on_the_grid = f"No {symbol} serves every N: f^h jumps near t = {closer[-1].t:.4g}, however short the step."
        meaning = on_the_grid if moving == "t" and h else singular
        return halved(inequality, closer[len(closer) * 2 // 3], meaning, moving)
    series = ConstantSeries(tested, inequality, lambda k: (h, tested.box(k)))
    verdict = series.climb([k for k in sizes if k <= tested.reach] or sizes[:1], SCATTER, _OVERFLOWING).verdict
    worst = max(series.found.values(), key=lambda best: best.value)
    searched = range_searched(tested, tested.box(series.octaves[-1]))
    if _is_a_jump(inequality, worst, moving):
        return halved(inequality, worst.inputs, singular, moving)
    if moving and (pair := cusp(inequality, worst.inputs, moving)):
        return halved(inequality, pair, singular, moving)
    constant, far = worst.value, far_field(inequality, worst.inputs, worst.value)
    where = _place(tested, h, worst.inputs.setting)
    endless = f"No {symbol} works{where}: larger inputs need ever more."
    if far and far.verdict == Verdict.FAIL:
        found = series.refuted(endless, 0 if verdict == Verdict.FAIL else series.octaves[-1] ** 0.25, searched=searched)
        beyond = f"{endless} Ball arithmetic shows this, for inputs that doubles cannot hold or tell apart."
        return found if found.failed else found.but(verdict=Verdict.FAIL, reason=beyond)
    is_inside = _is_well_inside(worst.inputs, series.octaves[-1]) and constant < LARGEST**0.5
    if far and far.verdict == Verdict.PASS and (is_inside or far.largest >= constant - abs(constant) / 2):
        verdict, constant = Verdict.PASS, max(constant, far.largest)
    elif verdict == Verdict.FAIL and not (is_inside or (far and series.ended_by_rounding)):
        return series.refuted(endless, searched=searched)
    if verdict == Verdict.PASS and (far is None or far.verdict == Verdict.PASS):
        reason = f"{statement(inequality, h)} holds with {symbol} = {_tidy(constant):.3g}."
        return CheckResult(verdict, reason, constant=_tidy(constant), searched=searched)
    reason = f"The best {symbol}{where} has not settled at the edge of the range searched."
    return CheckResult(Verdict.INCONCLUSIVE, reason, constant=_tidy(constant), searched=searched)


def _place(tested: SchemeOnProblem, h: float | None, setting: Setting | None) -> str:
    if h is None:
        return ""
    steps = tested.steps(h)
    index = f", i = {round(Fraction(setting.t) / Fraction(h))}" if setting and len(times_at(tested, h)) > 1 else ""
    return f" at N = {steps}{index}" if steps < 2**COUNTABLE_OCTAVE else f" at h = {h:.3g}"


def _is_well_inside(inputs: Inputs, reach: float) -> bool:
    """Then the constant has a peak, which the larger boxes were only slow to find."""
    box = inputs.tested.box(reach)
    return all(
        length(inputs.points[name])[0] < 2 ** (box.reach(name) / 3 + 1) for name in "yz" if name in inputs.points
    )


def halved(inequality: Inequality, inputs: Inputs, meaning: str, pinned: str) -> CheckResult:
    """The failure of half the constant that the point needs."""
    return refutation(inequality, inputs, float(inequality.sides(inputs).constant[0]) / 2, meaning, pinned)


def _is_a_jump(inequality: Inequality, best: Best, moving: str) -> bool:
    """Whether the worst pair, as close as pairs get, straddles a singularity off the lines that were scanned."""
    if f"d{moving}" not in inequality.varies or best.value <= 1 or not (best.blurred or is_too_close(best.inputs)):
        return False
    return bool(stays_singular(inequality, best.inputs, moving))


def scaling(series: ConstantSeries, octaves: Sequence[float]) -> CheckResult:
    """Whether the best constant grows no faster than h^−limit."""
    tested, symbol, limit = series.tested, series.inequality.symbol, series.limit
    seen = trend = series.climb(octaves, SCATTER if tested.tamed.expression else UNCHANGED)
    octave, last = series.octaves[-1], _tidy(float(series.values[-1]))
    # Only powers of two can be followed so far: no ball is odd or prime.
    if far := octaves == tested.octaves and asymptote(series):
        trend = far.boundedness(seen)
    h, box = series.place(octave)
    exponent = round(trend.slope + limit, 8) if last > series.floor or trend.verdict == Verdict.FAIL else 0.0
    shown: dict[str, Any] = {
        "constant": last * tested.step(octave) ** round(exponent, 3),
        "exponent": round(exponent, 4) + 0.0,
        "limit": limit,
        "searched": range_searched(tested, box, h) + (", and rays down to h = 2^(−2^48)" if far else ""),
        "curves": (series.curve(),),
    }
    allowance = f"may grow at most like {power(limit)}" if limit else "must stay bounded"
    if trend.verdict == Verdict.PASS:
        growth = f"grows like {power(exponent)} and {allowance}" if round(exponent, 2) > 0 else "stays bounded"
        return CheckResult(trend.verdict, f"{symbol} {growth}.", **shown)
    if trend.verdict == Verdict.INCONCLUSIVE:
        return CheckResult(
            trend.verdict, f"{symbol} {allowance}, and its trend has not settled by h = {h:.0e}.", **shown
        )
    growth = f"grows like {power(exponent, limit)}"
    if math.isnan(exponent):
        growth = f"leaps to {last:.3g} at h = {h:.3g}"
    elif exponent == limit:
        growth += " times a factor that has no bound, such as a logarithm,"
    meaning = f"{symbol} {growth} and {allowance}."
    if far and trend is not seen:
        if seen.verdict == Verdict.PASS:
            meaning += far.onset()
        found = series.refuted(meaning, octave / 2 if seen.verdict == Verdict.PASS else 0, **shown)
        return found if found.failed else found.but(verdict=Verdict.FAIL, reason=meaning)
    return series.refuted(meaning, **shown)


def above(found: float) -> float:
    """A valid constant from the best that was found, since a search approaches the best from below."""
    return 1.25 * max(found, 0.0) + 0.01
