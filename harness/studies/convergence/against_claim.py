"""The verdict on a claimed order, for a rate study (`judge_claimed`) or on errors alone (`judge_claim`)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from harness.model.problems.problem import Problem
from harness.results import Verdict
from harness.series import STILL, Series
from harness.studies.convergence.claim import Claim, Orders
from harness.studies.convergence.confirmation import unconfirmed
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.judgement import (
    EXACT_ON_FLOORS,
    SLOW,
    Judgement,
    finest_level_has_no_result,
    last_orders,
    worst,
)

# Shares of a claim, or of 2 if it is higher: an order this near passes, and only one this far below can fail.
_NEAR = 0.05
_FAR = 0.1
# An observed order is sharp if the floors blur it by less than this. Against a claim below 2 it must be sharper.
_SHARP = 0.025
# Below this observed order, the error grows faster than N.
_DIVERGING = -1


class _OrderRange(NamedTuple):
    """Where an observed order could lie, given how the floors blur it."""

    low: float
    high: float


def judge_claimed(claimed: Orders, evidence: Evidence, judgement: Judgement) -> Claim:
    """The verdict on a claimed order. Of the `judgement` on the theorem's, only a failure to converge bears on it."""
    # A claim is judged by the errors at the grid's times, `error_yt` and `error_zt`. ERR_N hides any order above 1.
    levels = [vars(level) for level in evidence.levels if level.error_yt is not None]
    series = {"Y": Series.in_levels(levels, "_yt"), "Z": Series.in_levels(levels, "_zt")}
    finest = evidence.levels[-1]
    negligible = EXACT_ON_FLOORS * (finest.solution_size or 0.0)
    heading_for = None
    if evidence.split is not None and evidence.split.taming_dominates:
        heading_for = evidence.limit
    claim = judge_claim(claimed, series, negligible, heading_for, evidence.problem)

    if judgement.verdict == Verdict.FAIL and (finest.status != "ok" or evidence.truncation.inconsistency):
        return claim.overruled(Verdict.FAIL, judgement.reason)
    if finest.status != "ok":
        no_result = finest_level_has_no_result(finest)
        return replace(claim, verdict=no_result.verdict, reason=no_result.reason, unsettled=no_result.unsettled)
    if not levels:
        reason = "A claim needs the true Y and Z wherever X goes, and a proxy has an order of its own."
        return claim.overruled(Verdict.INCONCLUSIVE, f"{reason} State the solution, or audit Y0.")
    return claim


def judge_claim(
    claimed: Orders,
    series: Mapping[str, Series],
    negligible: float,
    heading_for: float | None = None,
    problem: Problem | None = None,
    columns: Sequence[str] = ("_yt", "_zt"),
) -> Claim:
    """The verdict on errors alone. `series` has those in Y and then those in Z, by their names.

    Errors that are all on their floors and `negligible` are those of an exact scheme. `heading_for` is an order
    that finer levels are known to tend to. The reference of `problem` is confirmed on those `columns` of errors.
    """
    parts = {}
    for order, (name, errors), column in zip(claimed, series.items(), columns, strict=True):
        if order is None:
            continue
        parts[name] = _judge_errors(errors, order, negligible)
        if parts[name].verdict == Verdict.FAIL:
            parts[name] = _doubt_about_failure(errors, order, heading_for, problem, column) or parts[name]

    verdict = worst(*(part.verdict for part in parts.values()))
    unsettled = verdict == Verdict.INCONCLUSIVE and any(part.unsettled for part in parts.values())
    reason = " ".join(f"{name} {part.reason}." for name, part in parts.items())
    order_y, order_z = map(finest_sharp_order, series.values())
    return Claim(verdict, reason, order_y, order_z, *claimed, unsettled=unsettled)


def finest_sharp_order(errors: Series) -> float | None:
    """The finest observed order that the floors leave sharp, or else the one that they blur least."""
    usable = errors.clear.spaced
    if not usable.orders:
        return None
    from_finest = reversed(range(len(usable.orders)))
    sharpest = min(from_finest, key=lambda k: max(usable.blurs[k], _SHARP))
    return usable.orders[sharpest]


def _below(claimed: float, share: float) -> float:
    """The order that falls short of the claim by this share of it, or of 2 if the claim is higher."""
    return claimed - share * min(claimed, 2)


def _doubt_about_failure(
    errors: Series, claimed: float, heading_for: float | None, problem: Problem | None, column: str
) -> Judgement | None:
    """What takes the place of a failure if the low orders are transient, or may be the reference's own error."""
    usable = errors.clear.spaced
    if heading_for and heading_for >= _below(claimed, _FAR):
        reason = f"has observed orders {last_orders(usable)}, but on a transient that tends to about {heading_for:g}"
        return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)
    # Errors that go on falling at a steady order confirm the reference themselves.
    if usable.orders[-1] < SLOW:
        finest = usable[-1]
        objection = unconfirmed(problem, column, finest.steps, finest.error)
        if objection:
            reason = f"stays {finest.error:.2g} from the reference. {objection.removesuffix('.')}"
            return Judgement(Verdict.INCONCLUSIVE, reason)
    return None


def _judge_errors(errors: Series, claimed: float, negligible: float) -> Judgement:
    """Judge the errors in Y, or those in Z, against one claimed order. The reason lacks its subject, Y or Z."""
    usable = errors.clear.spaced
    if len(errors) > 1 and not usable:
        largest = errors.errors.max()
        if largest <= negligible:
            return Judgement(Verdict.PASS, f"is exact as far as can be measured: no error is above {largest:.1e}")

    if len(usable) < 3:
        reason = _why_too_few_levels(errors)
    else:
        decided = _decide(usable, claimed)
        if decided:
            return decided
        reason = _why_undecided(errors, claimed)
    can_refine = not errors or errors[-1].clear
    return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=can_refine)


def _decide(usable: Series, claimed: float) -> Judgement | None:
    """Pass if the orders cannot fall far below the claim, and fail if they have settled and cannot climb near it.

    Floors blur the finest levels most. Coarser ones may then decide, if the finer do not contradict them.
    """
    near = _below(claimed, _NEAR)
    far = _below(claimed, _FAR)
    ranges = _order_ranges(usable)
    for last in range(len(ranges) - 1, 0, -1):
        used = Series(usable[: last + 2])  # the levels up to observed order number `last`
        finer = ranges[last + 1 :]
        found = f"(observed orders {last_orders(used)} up to N = {used[-1].steps})"

        reaches = used.lowest_order >= near and ranges[last].low >= far
        if reaches and all(order.high >= near for order in finer):
            return Judgement(Verdict.PASS, f"reaches order {claimed:g} {found}")
        falls_short = used.settled and used.highest_order < far
        if falls_short and all(order.low <= used.highest_order for order in finer):
            return Judgement(Verdict.FAIL, f"has settled below order {claimed:g} {found}")
        if used.blurs[-1] < _SHARP * min(claimed, 2) / 2:  # coarser levels may not overrule a sharp one
            break
    return None


def _order_ranges(usable: Series) -> list[_OrderRange]:
    return [_OrderRange(order - blur, order + blur) for order, blur in zip(usable.orders, usable.blurs, strict=True)]


def _why_too_few_levels(errors: Series) -> str:
    need = "needs three levels that stand clear of the floors"
    for point in errors:
        if not point.clear:
            return f"{need}, and N = {point.steps} is on a floor of {point.floor:.2g}"
    return f"{need}, and there are too few"


def _why_undecided(errors: Series, claimed: float) -> str:
    """Why three or more usable levels neither pass nor fail the claim."""
    usable = errors.clear.spaced
    if all(order.high < _DIVERGING for order in _order_ranges(usable)[-2:]):
        return (
            f"diverges at these steps: its error grows to {errors[-1].error:.2g} by N = {errors[-1].steps}. "
            "Only a stiff problem could still turn that round"
        )
    blur = usable.blurs[-1]
    blur_hides_the_move = blur > abs(usable.moves[-1])
    if not blur_hides_the_move:
        state = "that still move"
    elif blur > STILL:
        state = f"that the floors blur by {blur:.2g}"
    else:
        state = "too near to tell"
    orders = f"{last_orders(usable)} up to N = {usable[-1].steps}"
    return f"has observed orders {state} ({orders}), against {claimed:g} claimed"
