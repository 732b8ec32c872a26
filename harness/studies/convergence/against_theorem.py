"""The verdict on ERR_N: wrong, not yet asymptotic, lost in noise, or as fast as the theorem says."""

from collections.abc import Sequence
from dataclasses import replace

from harness.results import Verdict
from harness.series import STILL
from harness.studies.convergence.confirmation import unconfirmed
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.judgement import (
    EXACT_ON_FLOORS,
    SLOW,
    Judgement,
    finest_level_has_no_result,
    last_orders,
)
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level

# An order that equals the guarantee is approached from below when a logarithm rides on it, as at a kink of g.
_SHARE_OF_GUARANTEE = 0.9
# After a pass, finer levels are worth running while the observed order gains this much a level.
_CLIMBING = 0.012
# An observed order has stalled below this, if it is also down to this share of what it was two levels before.
_STALLED = 0.1
_DYING_AWAY = 0.8
# Observed orders that are this close count as equal.
_SAME_ORDER = 1e-3
# The most error that an exact scheme shows where no floor is known, as a share of the size of the solution.
_EXACT = 1e-8
# Three levels that span a factor of four end at this N or later.
_FEWEST_STEPS_FOR_AN_ORDER = 4
# A scheme that fails one of these checks does not tend to the equation as h → 0.
_CHECKS_OF_CONSISTENCY = {"TCvg", "AH", "MartingaleRepresentation"}
# How to lower each floor, by its name. An engine words the remedy for its own.
_REMEDIES = {
    "sampling": "Use more paths.",
    "basis": "Use a larger basis, and more paths to carry it.",
    "reference": "State the solution.",
    "coupling": "Use more steps, or a finer engine: the iteration between X and Y stops at a share of their errors.",
    "rounding": "Use fewer steps.",
}


def judge(evidence: Evidence) -> Judgement:
    """Judge ERR_N against the theorem's order, or, on a problem outside the theorem, for convergence alone."""
    failure = _failure_to_converge(evidence)
    if failure:
        return failure
    if evidence.guaranteed is not None:
        return _without_an_order(evidence) or _against_guarantee(evidence, evidence.guaranteed)
    guarantee = evidence.guarantee
    if guarantee.outside_theorem and guarantee.blame != "scheme" and not evidence.truncation.inconsistency:
        measured = _without_an_order(evidence) or _measured_convergence(evidence)
        return replace(measured, reason=f"{guarantee.outside_theorem} {measured.reason}")
    return _nothing_guaranteed(evidence)


def _failure_to_converge(evidence: Evidence) -> Judgement | None:
    """The judgement if the scheme explodes by its own fault, is inconsistent, or has an error that stops falling."""
    guarantee = evidence.guarantee
    # A taming within the hypotheses is proven to converge, so no finite set of levels can fail it.
    if evidence.is_taming and guarantee.verdict != Verdict.FAIL:
        return None
    at_fault = guarantee.verdict == Verdict.FAIL and guarantee.blame == "scheme"

    exploded = [level for level in evidence.levels if level.status == "exploded"]
    if exploded and at_fault:
        return Judgement(Verdict.FAIL, f"At N = {exploded[-1].steps} it {exploded[-1].reason}. {guarantee.reason}")

    # The local truncation error is evidence that does not rest on the reference. A check or the errors must agree.
    orders = evidence.errors.orders
    inconsistency = evidence.truncation.inconsistency
    checks_agree = at_fault and not _CHECKS_OF_CONSISTENCY.isdisjoint(guarantee.failed)
    if inconsistency and (checks_agree or _ends_slowly(orders)):
        return Judgement(Verdict.FAIL, f"The error does not tend to zero: {inconsistency}.")

    if not (at_fault and _is_on_a_plateau(orders)):
        return None
    finest = evidence.errors[-1]
    found = f"has settled at {finest.error:.3g} by N = {finest.steps}, clear of every floor."
    objection = unconfirmed(evidence.problem, "", finest.steps, finest.error)
    if objection:
        return Judgement(Verdict.INCONCLUSIVE, f"The error {found} {objection}")
    return Judgement(Verdict.FAIL, f"The error does not tend to zero: it {found} {guarantee.reason}")


def _ends_slowly(orders: Sequence[float]) -> bool:
    return bool(orders) and orders[-1] < SLOW


def _is_on_a_plateau(orders: Sequence[float]) -> bool:
    """Whether the observed orders are small and dying away. Those of a slow start are small too, but they grow."""
    if len(orders) < 3:
        return False
    first, second, last = map(abs, orders[-3:])
    return last < min(_STALLED, _DYING_AWAY * first + _SAME_ORDER) and last <= second + _SAME_ORDER


def _without_an_order(evidence: Evidence) -> Judgement | None:
    """The judgement if no order can be read off: the last run failed, the scheme is exact, or few levels are clear."""
    finest = evidence.levels[-1]
    if finest.status != "ok":
        return finest_level_has_no_result(finest)

    clear = evidence.errors
    on_floors = [level for level in evidence.levels if level.on_floor]
    largest_error = max(level.error or 0.0 for level in evidence.levels)
    if clear:
        negligible_share = _EXACT
    else:
        negligible_share = EXACT_ON_FLOORS
    if len(clear) + len(on_floors) > 1 and largest_error <= negligible_share * (finest.solution_size or 0.0):
        reason = f"The scheme is exact here as far as can be measured: no error is above {largest_error:.1e}."
        return Judgement(Verdict.PASS, reason)

    if clear.shows_an_order:
        return None
    needed = "An order needs three levels that span a factor of four in N"
    if not on_floors:
        return Judgement(Verdict.INCONCLUSIVE, f"Too few levels. {needed}.", unsettled=True)
    first = on_floors[0]
    reason = (
        f"Lost in noise: N = {first.steps} is on the {first.floor_name} floor of {first.floor:.2g}. "
        f"{needed}, and {len(clear)} stand clear. {_remedy(first, evidence.engine_remedy)}"
    )
    return Judgement(Verdict.INCONCLUSIVE, reason)


def _remedy(level: Level, engine_remedy: str) -> str:
    """What the user can do about the floor that this level is on."""
    has_room_for_fewer_steps = level.steps > _FEWEST_STEPS_FOR_AN_ORDER
    if level.floor_name == "reference" and has_room_for_fewer_steps:
        return "State the solution, or use fewer steps."
    return _REMEDIES.get(level.floor_name or "", engine_remedy)


def _measured_convergence(evidence: Evidence) -> Judgement:
    """Pass if the observed orders stay clearly positive however far they may fall. No theorem stands behind them."""
    errors = evidence.errors
    if min(errors.lowest_order, *errors.orders[-2:]) >= SLOW:
        reason = f"The scheme converges to the reference: ERR has {_order_in_words(evidence)}."
        return Judgement(Verdict.PASS, f"{reason} {_fit_in_words(evidence)}", unsettled=not errors.settled)
    reason = f"Convergence to the reference is not shown: ERR is {errors[-1].error:.2g} at N = {errors[-1].steps}"
    return Judgement(Verdict.INCONCLUSIVE, f"{reason}, with observed orders {last_orders(errors)}.", unsettled=True)


def _against_guarantee(evidence: Evidence, guaranteed: float) -> Judgement:
    """Pass if the errors, or both of their parts, fall as fast as guaranteed. A slower fall may be a slow start."""
    errors = evidence.errors
    fit = errors.fit
    assert fit is not None
    assert fit.interval is not None
    required = _SHARE_OF_GUARANTEE * guaranteed
    last_move = errors.moves[-1]
    found = f"ERR has {_order_in_words(evidence)}, and the theorem guarantees {guaranteed:.2f}."
    found += f" {_fit_in_words(evidence)}"

    finest_order = errors.orders[-1]
    if not evidence.is_taming:
        # No theorem stands behind another kind of step, so falling orders must stay clear for two more levels.
        finest_order += 2 * min(last_move, 0.0)
    fit_is_high_enough = max(fit.interval[0], min(fit.window.orders)) >= required
    if finest_order >= required and fit_is_high_enough:
        return Judgement(Verdict.PASS, found, unsettled=last_move > _CLIMBING)

    split = evidence.split
    if split is not None and _both_parts_reach(split, required):
        reason = (
            "It converges, after a slow start. ERR is at most the sum of two parts that keep the guarantee: "
            f"the part from time stepping has order {split.stepping.orders[-1]:.2f}, and the part from taming "
            f"reaches order {split.taming.orders[-1]:.2f} by N = {split.taming[-1].steps:,}. So far {found}"
        )
        return Judgement(Verdict.PASS, reason, unsettled=True)

    if last_move > STILL:
        trend = "still climb"
    else:
        trend = "have not settled"
    reason = f"Not yet asymptotic: the observed orders {trend} ({last_orders(errors)}). So far {found}"
    return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)


def _both_parts_reach(split: Split, required: float) -> bool:
    """Whether the taming explains a slow start, and both parts end at this order. ERR_N is at most their sum."""
    if not (split.taming_dominates and split.looks_beyond):
        return False
    if not (split.taming.orders and split.stepping.orders):
        return False
    return min(split.taming.orders[-1], split.stepping.orders[-1]) >= required


def _nothing_guaranteed(evidence: Evidence) -> Judgement:
    """The inconclusive judgement where the scheme has no guarantee, and has not been shown to fail either."""
    guarantee = evidence.guarantee
    inconsistency = evidence.truncation.inconsistency
    if evidence.errors.fit:
        seen = f"ERR has {_order_in_words(evidence)} here, but no order is guaranteed."
    else:
        seen = "No order is guaranteed."
    if inconsistency:
        cause = f"The step is not consistent: {inconsistency}."
    elif guarantee.verdict == Verdict.PASS:
        cause = "The step is not consistent: its local truncation error does not shrink."
    else:
        cause = guarantee.reason
    sentences = [sentence for sentence in (guarantee.outside_theorem, seen, cause) if sentence]

    # Finer levels could still show that the error stalls.
    orders = evidence.errors.orders
    may_stall = bool(orders) and (_ends_slowly(orders) or inconsistency is not None)
    return Judgement(Verdict.INCONCLUSIVE, " ".join(dict.fromkeys(sentences)), unsettled=may_stall)


def _order_in_words(evidence: Evidence) -> str:
    fit = evidence.errors.fit
    assert fit is not None
    if evidence.transient:
        return f"transient order {fit.order:.2f}"
    return f"order {fit.order:.2f}"


def _fit_in_words(evidence: Evidence) -> str:
    """Which levels the fitted order rests on, and its interval."""
    fit = evidence.errors.fit
    assert fit is not None
    words = f"The fit is over N = {fit.window[0].steps} to {fit.window[-1].steps}"
    if fit.interval:
        words += f", with a 95% interval of {fit.interval[0]:.2f} to {fit.interval[1]:.2f}"
    words += "."
    on_floor = next((level for level in evidence.levels if level.on_floor), None)
    if on_floor:
        words += f" N = {on_floor.steps} is on the {on_floor.floor_name} floor; such levels are left out."
    return words
