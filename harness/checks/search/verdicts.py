"""The verdict on an inequality: whether a constant exists at one step, and how it behaves over every N and t_i."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

from harness.checks.search.asymptotics import asymptote
from harness.checks.search.best_constant import LARGEST, Best, ConstantSeries, is_too_close, over_steps
from harness.checks.search.beyond_doubles import cusp, far_field
from harness.checks.search.counterexamples import refutation, statement
from harness.checks.search.other_steps import unusual_kinds, unusual_steps
from harness.checks.search.singularities import middle_time, singularity, stays_singular
from harness.checks.search.trend import LEAP, NEGLIGIBLE, SCATTER, UNCHANGED, decay
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE, OCTAVES
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import Box, Points, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import times_at
from harness.errors import PluginError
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


def range_searched(case: SchemeOnProblem, box: Box, smallest_step: float | None = None) -> str:
    low, high = case.problem.domain
    parts = [] if smallest_step is None else [f"h ≥ {smallest_step:.0e}"]
    if smallest_step and case.octaves[-1] < OCTAVES[-1] and smallest_step <= case.step(case.octaves[-1]):
        parts[0] += " (below that, the digits of f^h run out)"
    parts.append(str(box))
    if (low, high) != (-math.inf, math.inf):
        parts.append(f"y in [{low:g}, {high:g}]")
    if len(case.states) > 1:
        parts.append(f"{len(case.states)} typical x")
    return ", ".join(parts)


@cached
def finite(
    case: SchemeOnProblem, inequality: Inequality, h: float | None, moving: str = "", setting: Setting | None = None
) -> CheckResult:
    """Whether one constant serves large inputs and, in `moving`, close ones. A `setting` fixes the time."""
    sizes = _SIZES if h is None else _SIZES[1::2]
    symbol, where = inequality.symbol, _place(case, h, setting)
    if setting is not None:
        inequality = dataclasses.replace(inequality, settings=lambda case, h: [setting])
    is_pair = moving == "t" or f"d{moving}" in inequality.varies
    closing_in = f"two values of {moving} close in on one place" if is_pair else f"{moving} nears a pole"
    singular = f"No {symbol} works{where}: it grows without end as {closing_in}."
    if moving and (closer := singularity(case, inequality, moving, h, setting or Setting(middle_time(case, h)))):
        on_the_grid = f"No {symbol} serves every N: f^h jumps near t = {closer[-1].t:.4g}, however short the step."
        meaning = on_the_grid if moving == "t" and h else singular
        return halved(inequality, closer[len(closer) * 2 // 3], meaning, moving)
    series = ConstantSeries(case, inequality, lambda k: (h, case.box(k)))
    verdict = series.climb([k for k in sizes if k <= case.reach] or sizes[:1], SCATTER, _OVERFLOWING).verdict
    worst = max(series.found.values(), key=lambda best: best.value)
    searched = range_searched(case, case.box(series.octaves[-1]))
    if _is_a_jump(inequality, worst, moving):
        return halved(inequality, worst.inputs, singular, moving)
    if moving and (pair := cusp(inequality, worst.inputs, moving)):
        return halved(inequality, pair, singular, moving)
    constant, far = worst.value, far_field(inequality, worst.inputs, worst.value)
    where = _place(case, h, worst.inputs.setting)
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


def _place(case: SchemeOnProblem, h: float | None, setting: Setting | None) -> str:
    if h is None:
        return ""
    steps = case.steps(h)
    index = f", i = {round(Fraction(setting.t) / Fraction(h))}" if setting and len(times_at(case, h)) > 1 else ""
    return f" at N = {steps}{index}" if steps < 2**COUNTABLE_OCTAVE else f" at h = {h:.3g}"


def _is_well_inside(inputs: Inputs, reach: float) -> bool:
    """Then the constant has a peak, which the larger boxes were only slow to find."""
    box = inputs.case.box(reach)
    return all(
        length(inputs.points[name])[0] < 2 ** (box.reach(name) / 3 + 1) for name in "yz" if name in inputs.points
    )


def halved(inequality: Inequality, inputs: Inputs, meaning: str, pinned: str) -> CheckResult:
    """The failure of half the constant that the point needs."""
    unread = {"dy", "dz"} - set(inequality.varies)
    inputs = dataclasses.replace(inputs, points={name: v for name, v in inputs.points.items() if name not in unread})
    return refutation(inequality, inputs, float(inequality.sides(inputs).constant[0]) / 2, meaning, pinned)


def _is_a_jump(inequality: Inequality, best: Best, moving: str) -> bool:
    """Whether the worst pair, as close as pairs get, straddles a singularity off the lines that were scanned."""
    if f"d{moving}" not in inequality.varies or best.value <= 1 or not (best.blurred or is_too_close(best.inputs)):
        return False
    return bool(stays_singular(inequality, best.inputs, moving))


def scaling(series: ConstantSeries, octaves: Sequence[float]) -> CheckResult:
    """Whether the best constant grows no faster than h^−limit."""
    case, symbol, limit = series.case, series.inequality.symbol, series.limit
    seen = trend = series.climb(octaves, SCATTER if case.tamed.expression else UNCHANGED)
    octave, last = series.octaves[-1], _tidy(float(series.values[-1]))
    # Only powers of two can be followed so far: no ball is odd or prime.
    if far := octaves == case.octaves and asymptote(series):
        trend = far.boundedness(seen)
    h, box = series.place(octave)
    exponent = round(trend.slope + limit, 8) if last > series.floor or trend.verdict == Verdict.FAIL else 0.0
    shown: dict[str, Any] = {
        "constant": last * case.step(octave) ** round(exponent, 3),
        "exponent": round(exponent, 4) + 0.0,
        "limit": limit,
        "searched": range_searched(case, box, h) + (", and rays down to h = 2^(−2^48)" if far else ""),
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


@cached
def tamed_constant(case: SchemeOnProblem, inequality: Inequality, limit: float, moving: str = "") -> CheckResult:
    """Whether f^h has a constant at each h, and one that grows no faster than h^−limit."""
    at_one_step = finite(case, inequality, case.step(6), moving)
    if at_one_step.counterexample:
        return at_one_step.but(exponent=math.inf, limit=limit)
    series = over_steps(case, inequality, limit)
    parts = [scaling(series, case.octaves), at_one_step]
    for inputs in _suspects(series, moving, longest_too=not at_one_step.passed):
        with suppress(PluginError):
            parts.append(finite(case, inequality, inputs.h, moving, inputs.setting))
        if parts[-1].counterexample:
            break
    if endless := [part for part in parts[1:] if part.failed]:
        return endless[-1].but(exponent=math.inf, limit=limit)
    for kind in unusual_kinds(case) if parts[0].passed else ():
        found = scaling(ConstantSeries(case, inequality, series.place, limit), kind.octaves(case))
        parts.append(found.but(reason=f"For {kind.name}: {found.reason}", curves=()))
    return worst_of(parts[0], *(part for part in parts[1:] if not part.passed))


@cached
def at_unusual_steps(case: SchemeOnProblem, inequality: Inequality, limit: float) -> list[Best]:
    series, found = over_steps(case, inequality, limit), []
    for h in unusual_steps(case):
        with suppress(PluginError):  # a radius made with log(1/h) need not be defined at h = 1
            found.append(series.search(case.octave(h)))
    return found


def _suspects(series: ConstantSeries, moving: str, longest_too: bool) -> Iterator[Inputs]:
    """The steps and times at which the constant found may only reflect the limits of the search."""
    case = series.case
    unusual = at_unusual_steps(case, series.inequality, series.limit)
    countable = [best for octave, best in series.found.items() if octave <= COUNTABLE_OCTAVE]
    candidates = sorted([*unusual, *countable], key=lambda best: -best.inputs.step)

    def excess(best: Best) -> float:
        return series.excess_of(case.octave(best.inputs.step), best.value)

    at_the_edge = [best for best in candidates if _rises_at_the_edge(series.inequality, best)]
    towering = [best for best in candidates if excess(best) > max(series.excess.min(), 0) + LEAP]
    # A divisor such as 1 − h ∂f/∂y vanishes on long steps first.
    longest = candidates[0].inputs
    if moving == "y" and singularity(case, series.inequality, moving, longest.h, longest.setting):
        towering = candidates
    # A term such as h² y^1.05 is too small to see at any but the longest step.
    chosen = [*at_the_edge[:2], *towering[:1], *at_the_edge[-1:], *(candidates[:2] if longest_too else ())]
    return (best.inputs for best in {id(best): best for best in chosen}.values())


def _rises_at_the_edge(inequality: Inequality, best: Best) -> bool:
    inputs = best.inputs
    far = [
        name for name in "yz" if name in inputs.points and length(inputs.points[name])[0] > 2 ** (inputs.case.reach / 2)
    ]
    if not far or best.value <= NEGLIGIBLE:
        return False
    nearer = {name: values / 2**LEAP if name[-1] in far else values for name, values in inputs.points.items()}
    nearer["y"] = inputs.case.problem.on_domain(nearer["y"])
    return bool(inequality.sides(dataclasses.replace(inputs, points=nearer)).constant[0] < best.value / 2**UNCHANGED)


def vanishing(
    case: SchemeOnProblem,
    remainder: Inequality,
    octaves: Sequence[float],
    what: str,
    starts: Callable[[float], Sequence[Points]] = lambda h: (),
) -> CheckResult:
    """Whether the best constant of an inequality weighted by `polynomial` falls like a power of h."""
    series = over_steps(case, remainder, 0.0)
    result = _falls(series, octaves, what, starts)
    for kind in unusual_kinds(case) if result.passed else ():
        own = ConstantSeries(case, remainder, series.place)
        if not (found := _falls(own, kind.octaves(case), what, starts)).passed:
            return found.but(reason=f"For {kind.name}: {found.reason}")
    return result


def _falls(
    series: ConstantSeries, octaves: Sequence[float], what: str, starts: Callable[[float], Sequence[Points]]
) -> CheckResult:
    case = series.case
    for octave in octaves:
        series.at(octave, starts(case.step(octave)))
    # A bump whose width shrinks with h soon slips between the doubles, and then only seems to fall.
    for octave in reversed(octaves[len(octaves) // 2 :]):
        if series.at(octave).value >= series.look_on_kinks(octave).value / 2**LEAP:
            break
    own = dataclasses.replace(series, floor=0.0)
    verdict = seen = decay(own.octaves, own.excess)
    if far := set(octaves) <= set(case.octaves) and asymptote(own):
        verdict = far.decay(seen)
    h, box = series.place(octaves[-1])
    searched = range_searched(case, box, h)
    if verdict != Verdict.FAIL:
        how = "falls like a power of h" if verdict == Verdict.PASS else "has not settled into a power of h"
        return CheckResult(verdict, f"{what} {how}.", searched=searched)
    meaning = f"{what} does not fall like a power of h, as it must."
    if far and seen == Verdict.PASS:
        return CheckResult(verdict, meaning + far.onset(falling=True), searched=searched)
    # The code itself may be unable to show it at the shortest steps, where t + h rounds to t.
    for octave in [octaves[-1], *[k for k in octaves if k <= COUNTABLE_OCTAVE][-2:][::-1]]:
        best = series.at(octave)
        result = refutation(series.inequality, best.inputs, best.value / 4, meaning, searched=searched)
        if result.failed:
            break
    return result
