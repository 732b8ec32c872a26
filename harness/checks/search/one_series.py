"""The verdict of one series: whether a constant exists at one step, and how it grows as the step shrinks."""

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from harness.checks.search.best_constant import Best, is_too_close
from harness.checks.search.beyond_doubles import cusp, far_field
from harness.checks.search.constant_series import NEGLIGIBLE, ConstantSeries
from harness.checks.search.counterexamples import refutation, statement
from harness.checks.search.singularities import middle_time, singularity, stays_singular
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE, OCTAVES
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.times import times_at
from harness.results import Verdict

SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 41, 52, 64, 80, 100, 125)
# A constant that has grown by this many octaves with the box is about to overflow.
_OVERFLOWING = 330


def power(exponent: float) -> str:
    """h^−exponent, for a message."""
    return f"h^{round(-exponent, 2) + 0.0:.2f}"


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


def finite(
    tested: SchemeOnProblem,
    inequality: Inequality,
    h: float | None,
    moving: str = "",
    *,
    sizes: Sequence[float] = SIZES,
    setting: Setting | None = None,
) -> CheckResult:
    """Whether one constant serves large inputs and, in `moving`, close ones. A `setting` fixes the time."""
    symbol, where = inequality.symbol, _place(tested, h, setting)
    if setting is not None:
        inequality = dataclasses.replace(inequality, settings=lambda tested, h: [setting])
    singular = f"No {symbol} works{where}: it grows without end as two values of {moving} close in on one place."
    if moving and (
        closer := singularity(tested, inequality, moving, h, setting.t if setting else middle_time(tested, h))
    ):
        on_the_grid = f"No {symbol} serves every N: f^h jumps near t = {closer[-1].t:.4g}, however short the step."
        meaning = on_the_grid if moving == "t" and h else singular
        return _halved(inequality, closer[len(closer) * 2 // 3], meaning, moving)
    series = ConstantSeries(tested, inequality, lambda k: (h, tested.box(k)))
    trend = series.climb([k for k in sizes if k <= max(tested.reach, 4)], _OVERFLOWING)
    worst = max(series.found.values(), key=lambda best: best.value)
    searched = range_searched(tested, tested.box(series.octaves[-1]))
    if _is_a_jump(inequality, worst, moving):
        return _halved(inequality, worst.inputs, singular, moving)
    if moving and (pair := cusp(inequality, worst.inputs, moving)):
        return _halved(inequality, pair, singular, moving)
    verdict, constant, far = trend.verdict, worst.value, far_field(inequality, worst.inputs)
    if far and not far.grows and far.largest >= constant - abs(constant) / 2 and constant < 1e100:
        verdict, constant = Verdict.PASS, max(constant, far.largest)
    elif verdict == Verdict.FAIL and _is_well_inside(worst.inputs, series.octaves[-1]) and constant < 1e100:
        verdict = Verdict.PASS if far and not far.grows else Verdict.INCONCLUSIVE
    elif verdict == Verdict.FAIL and series.ended_by_rounding and far and not far.grows:
        verdict = Verdict.INCONCLUSIVE
    where = _place(tested, h, worst.inputs.setting)
    endless = f"No {symbol} works{where}: larger inputs need ever more."
    # On a switching surface, doubles give out long before the box ends.
    late, beyond_moderate = series.excess[-3:], series.excess[series.octaves >= min(10, series.octaves[-1])]
    has_risen = late[-1] > late.min() + 0.02 or np.ptp(beyond_moderate) > 8
    if verdict == Verdict.FAIL or (far and far.grows and has_risen):
        return series.refuted(endless, searched=searched)
    reason = f"{statement(inequality, h)} holds with {symbol} = {_tidy(constant):.3g}."
    if far and far.grows:
        verdict = Verdict.INCONCLUSIVE
        reason = (
            f"In ball arithmetic the best {symbol}{where} keeps growing, but only for inputs beyond those searched."
        )
    elif verdict == Verdict.INCONCLUSIVE:
        reason = f"The best {symbol}{where} has not settled at the edge of the range searched."
    return CheckResult(verdict, reason, constant=_tidy(constant), searched=searched)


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


def _halved(inequality: Inequality, inputs: Inputs, meaning: str, pinned: str) -> CheckResult:
    return refutation(inequality, inputs, float(inequality.sides(inputs).constant[0]) / 2, meaning, pinned)


def _is_a_jump(inequality: Inequality, best: Best, moving: str) -> bool:
    """Whether the worst pair, as close as pairs get, straddles a singularity off the lines that were scanned."""
    if f"d{moving}" not in inequality.varies or best.value <= 1 or not (best.blurred or is_too_close(best.inputs)):
        return False
    return bool(stays_singular(inequality, best.inputs, moving))


def scaling(series: ConstantSeries, octaves: Sequence[float]) -> CheckResult:
    """Whether the best constant grows no faster than h^−limit."""
    tested, symbol, limit = series.tested, series.inequality.symbol, series.limit
    trend = series.climb(octaves)
    h, box = series.place(series.octaves[-1])
    last = _tidy(float(series.values[-1]))
    exponent = trend.slope + limit if last > series.floor or trend.verdict == Verdict.FAIL else 0.0
    shown: dict[str, Any] = {
        "constant": last * tested.step(series.octaves[-1]) ** round(exponent, 3),
        "exponent": round(exponent, 4) + 0.0,
        "limit": limit,
        "searched": range_searched(tested, box, h),
        "curves": (series.curve(),),
    }
    allowance = f"may grow at most like {power(limit)}" if limit else "must stay bounded"
    if trend.verdict == Verdict.FAIL:
        growth = (
            f"grows like {power(limit)} times a logarithm" if trend.logarithmic else f"grows like {power(exponent)}"
        )
        if series.ended_by_rounding and series.octaves[-1] < 6:  # too short a range for an exponent
            growth, shown["exponent"] = f"reaches {last:.3g} by h = {h:.3g}, where rounding ends the search,", math.nan
        elif math.isnan(exponent):
            growth = f"leaps to {last:.3g} at h = {h:.3g}"
        return series.refuted(f"{symbol} {growth} and {allowance}.", **shown)
    if trend.verdict == Verdict.INCONCLUSIVE:
        reason = f"{symbol} {allowance}, and its trend has not settled by h = {h:.0e}."
    elif trend.logarithmic and exponent >= 0.005:
        reason = f"{symbol} grows like {power(exponent)} times a logarithm, and {allowance}."
    elif trend.logarithmic and exponent > -0.005:
        reason = f"{symbol} grows like a power of log(1/h) and {allowance}."
    elif exponent < 0.005:
        reason = f"{symbol} stays bounded."
    else:
        reason = f"{symbol} grows like {power(exponent)} and {allowance}."
    return CheckResult(trend.verdict, reason, **shown)


def above(found: float) -> float:
    """A valid constant from the best that was found, since a search approaches the best from below."""
    return 1.25 * max(found, 0.0) + 0.01
