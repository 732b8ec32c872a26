"""Whether an inequality holds with some finite constant, for f or for f^h at one step h.

It can fail in two ways. The constant that a point needs may grow without end near one place (a jump, a cusp or a
pole), or as the inputs grow.
"""

import dataclasses

from harness.checks.search.best_constant import LARGEST, Best, ConstantSeries, is_too_close
from harness.checks.search.beyond_doubles import far_field
from harness.checks.search.counterexamples import failure_at_point, statement
from harness.checks.search.cusps import cusp
from harness.checks.search.singularities import middle_time, singularity, stays_singular
from harness.checks.search.trend import SCATTER_TOLERANCE
from harness.checks.search.wording import at_step, range_searched, tidy
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

# log2 of the largest ‖y‖ in each of the nested boxes that are searched.
_BOX_REACHES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 41, 52, 64, 80, 100, 125)
# A constant that has grown by this many octaves with the box is about to overflow.
_OVERFLOWING = 330


@cached
def finite(
    case: SchemeOnProblem, inequality: Inequality, h: float | None, moving: str = "", setting: Setting | None = None
) -> CheckResult:
    """Whether one finite constant serves every input of the inequality: for f^h at step h, or for f if h is None.

    `moving` names the input ("t", "y" or "z") in which to look for a jump, a cusp or a pole; with "", only large
    inputs are looked at. A `setting` confines the search to one time.
    """
    if setting is not None:
        inequality = dataclasses.replace(inequality, settings=lambda case, h: [setting])

    # 1. Random points almost never meet a singularity, so scan a few lines for one.
    if moving:
        failure = _failure_on_scanned_lines(case, inequality, h, moving, setting)
        if failure is not None:
            return failure

    # 2. Find the best constant in ever larger boxes.
    series = ConstantSeries(case, inequality, lambda reach: (h, case.box(reach)))
    trend = series.climb(_box_reaches(case, h), SCATTER_TOLERANCE, _OVERFLOWING)
    worst = max(series.found.values(), key=lambda best: best.value)

    # 3. There may be a singularity that the lines missed: at the worst point, or on a kink of the formula.
    if moving:
        pair = _singular_pair(inequality, worst, moving)
        if pair is not None:
            return failure_at_point(inequality, pair, _singularity_reason(case, inequality, h, moving, setting), moving)

    # 4. There is none, so it remains to see whether the constant settles as the boxes grow.
    return _verdict_on_large_inputs(series, trend.verdict, worst)


def _box_reaches(case: SchemeOnProblem, h: float | None) -> list[int]:
    """log2 of the sizes of the boxes to search. f^h gets every other one, as it is searched at several steps."""
    reaches: tuple[int, ...] = _BOX_REACHES
    if h is not None:
        reaches = _BOX_REACHES[1::2]
    within_doubles = [reach for reach in reaches if reach <= case.reach]
    if not within_doubles:
        return [reaches[0]]
    return within_doubles


def _failure_on_scanned_lines(
    case: SchemeOnProblem, inequality: Inequality, h: float | None, moving: str, setting: Setting | None
) -> CheckResult | None:
    """The failure at a singularity on the lines that `singularity` scans, or None if they show none."""
    scanned_at = setting
    if scanned_at is None:
        scanned_at = Setting(middle_time(case, h))
    closer_pairs = singularity(case, inequality, moving, h, scanned_at)
    if not closer_pairs:
        return None

    if moving == "t" and h is not None:
        jump_time = closer_pairs[-1].t
        reason = f"No {inequality.symbol} serves every N: f^h jumps near t = {jump_time:.4g}, however short the step."
    else:
        reason = _singularity_reason(case, inequality, h, moving, setting)
    # Close enough to need a large constant, but not so close that rounding could explain it.
    shown_pair = closer_pairs[len(closer_pairs) * 2 // 3]
    return failure_at_point(inequality, shown_pair, reason, moving)


def _singularity_reason(
    case: SchemeOnProblem, inequality: Inequality, h: float | None, moving: str, setting: Setting | None
) -> str:
    """The words for a failure at a singularity: between a pair of points, or at a pole if there are no pairs."""
    if moving == "t" or f"d{moving}" in inequality.varies:
        approach = f"two values of {moving} close in on one place"
    else:
        approach = f"{moving} nears a pole"
    return f"No {inequality.symbol} works{at_step(case, h, setting)}: it grows without end as {approach}."


def _singular_pair(inequality: Inequality, worst: Best, moving: str) -> Inputs | None:
    """The worst pair of the search if it straddles a jump, or else a pair beside a cusp. None if there is neither."""
    is_about_pairs = f"d{moving}" in inequality.varies
    if is_about_pairs and worst.value > 1:
        # At a jump, the search narrows its pair until rounding or its finest gap stops it.
        was_cut_short = worst.blurred or is_too_close(worst.inputs)
        if was_cut_short and stays_singular(inequality, worst.inputs, moving):
            return worst.inputs
    return cusp(inequality, worst.inputs, moving)


def _verdict_on_large_inputs(series: ConstantSeries, in_doubles: Verdict, worst: Best) -> CheckResult:
    """Whether the constant stays bounded as the inputs grow, from two kinds of evidence.

    `in_doubles` is the verdict on the `series` of boxes, whose worst point is `worst`. The far field, which only a
    traced driver has, follows a few curves much further out in ball arithmetic.
    """
    far = far_field(series.inequality, worst.inputs, worst.value)
    is_a_peak = _is_a_peak(worst, series.octaves[-1])

    if far is not None and far.verdict == Verdict.FAIL:
        return _fails_in_far_field(series, in_doubles, worst)

    if far is not None and far.verdict == Verdict.PASS:
        # Bounded curves overrule the doubles, unless they miss a place at the edge where far more is needed.
        curves_meet_the_worst = far.largest >= worst.value - abs(worst.value) / 2
        if is_a_peak or curves_meet_the_worst:
            return _holds(series, worst, max(worst.value, far.largest))
        if in_doubles == Verdict.PASS:
            return _holds(series, worst, worst.value)

    if far is None and in_doubles == Verdict.PASS:
        return _holds(series, worst, worst.value)

    # A rise that rounding cut short, and that ball arithmetic did not confirm, proves nothing.
    is_unconfirmed = far is not None and series.ended_by_rounding
    if in_doubles == Verdict.FAIL and not is_a_peak and not is_unconfirmed:
        return series.refuted(_unbounded_reason(series, worst), searched=_searched(series))

    reason = f"The best {series.inequality.symbol}{_where(worst)} has not settled at the edge of the range searched."
    return CheckResult(Verdict.INCONCLUSIVE, reason, constant=tidy(worst.value), searched=_searched(series))


def _is_a_peak(worst: Best, reach: float) -> bool:
    """Whether the worst point lies deep inside the largest box, in the first third of its octaves.

    Then a rise over the boxes was only the search being slow to find that point. A constant near overflow is never
    taken for a peak, since overflow may be all that stopped it.
    """
    box = worst.inputs.case.box(reach)
    points = worst.inputs.points
    is_deep_inside = all(length(points[name])[0] < 2 ** (box.reach(name) / 3 + 1) for name in "yz" if name in points)
    return is_deep_inside and worst.value < LARGEST**0.5


def _fails_in_far_field(series: ConstantSeries, in_doubles: Verdict, worst: Best) -> CheckResult:
    """The failure that ball arithmetic found, with a counterexample if the search in doubles has one."""
    reason = _unbounded_reason(series, worst)
    first_box = 0.0
    if in_doubles != Verdict.FAIL:
        # Even a bounded constant rises over the smallest boxes, so that rise is no counterexample.
        first_box = series.octaves[-1] ** 0.25
    result = series.refuted(reason, first_box, searched=_searched(series))
    if result.failed:
        return result
    reason += " Ball arithmetic shows this, for inputs that doubles cannot hold or tell apart."
    return result.but(verdict=Verdict.FAIL, reason=reason)


def _holds(series: ConstantSeries, worst: Best, constant: float) -> CheckResult:
    inequality = series.inequality
    constant = tidy(constant)
    reason = f"{statement(inequality, worst.inputs.h)} holds with {inequality.symbol} = {constant:.3g}."
    return CheckResult(Verdict.PASS, reason, constant=constant, searched=_searched(series))


def _unbounded_reason(series: ConstantSeries, worst: Best) -> str:
    return f"No {series.inequality.symbol} works{_where(worst)}: larger inputs need ever more."


def _where(worst: Best) -> str:
    return at_step(worst.inputs.case, worst.inputs.h, worst.inputs.setting)


def _searched(series: ConstantSeries) -> str:
    largest_box = series.case.box(series.octaves[-1])
    return range_searched(series.case, largest_box)
