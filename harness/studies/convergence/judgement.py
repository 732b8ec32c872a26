"""Every verdict on an order: against the theorem's (`judge`), and against a claim (`judge_claimed`, `judge_claim`)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from harness.checks.guarantee import Guarantee
from harness.model.problems.problem import Problem
from harness.results import Verdict
from harness.series import STILL, Series
from harness.studies.convergence.claim import Claim, Orders
from harness.studies.convergence.confirmation import unconfirmed
from harness.studies.convergence.local_truncation import LocalTruncationError
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level

# An order that equals the guarantee is approached from below when a logarithm rides on it, as at a kink of g.
_SHARE_OF_GUARANTEE = 0.9
# Shares of a claim, or of 2 if it is higher: an order this near passes, and only one this far below can fail.
_NEAR, _FAR = 0.05, 0.1
# An observed order is sharp if the floors blur it by less than this.
_SHARP = 0.025
# After a pass, finer levels are worth running while the observed order gains this much a level.
_CLIMBING = 0.012
# Observed orders below these have stalled, and may be about to.
_STALLED, _SLOW = 0.1, 0.25
# An order that is this share away from its limit is transient.
_MOVING = 0.04
# Of the size of the solution: the most that an exact scheme shows on a floor, and the least that any floor is.
EXACT_ON_FLOORS, _EXACT = 1e-4, 1e-8
_REMEDIES = {
    "sampling": "Use more paths.",
    "basis": "Use a larger basis, and more paths to carry it.",
    "reference": "State the solution, or use fewer steps.",
    "rounding": "Use fewer steps.",
}


@dataclass(frozen=True)
class Judgement:
    """`unsettled` means that finer levels could say more."""

    verdict: Verdict
    reason: str
    unsettled: bool = False


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on. `levels` run from coarse to fine. Without a `problem` the reference is trusted."""

    levels: Sequence[Level]
    guarantee: Guarantee
    truncation: LocalTruncationError
    is_taming: bool
    split: Split | None = None
    problem: Problem | None = None
    engine_remedy: str = ""  # for errors that are lost in the engine's own floor

    def series(self, part: str) -> Series:
        return Series.in_levels(map(vars, self.levels), part)

    @cached_property
    def errors(self) -> Series:
        """ERR_N on the levels that stand clear of the floors."""
        return self.series("").clear

    @property
    def mu(self) -> float | None:
        """The checks give a taming's μ. That of any other step is estimated from its local truncation error."""
        mu, own = self.guarantee.mu, self.truncation.mu
        if self.is_taming or mu is None:
            return mu
        return None if self.truncation.lasting else mu if own > 0.95 else min(mu, round(own, 2))

    @property
    def guaranteed(self) -> float | None:
        """The order of ERR_N that the theorem promises, if it applies."""
        return min(self.mu, 1.0) / 2 if self.mu and self.guarantee.verdict == Verdict.PASS else None

    @property
    def limit(self) -> float | None:
        """The order that the split points to."""
        return self.split.limit if self.split and self.errors.fit else None

    @property
    def transient(self) -> bool:
        """Whether the fitted order is still on its way to another."""
        if (fit := self.errors.fit) is None:
            return False
        margin, finest = _MOVING * max(abs(fit.order), 0.2), self.errors[-1]
        if self.limit is not None:
            return bool(abs(fit.order - self.limit) > margin)
        return bool(abs(fit.order - self.errors.extrapolated_order) > margin + 2 * finest.uncertainty / finest.error)


def worst(*verdicts: Verdict) -> Verdict:
    return next(one for one in (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS) if one in verdicts)


def judge(evidence: Evidence) -> Judgement:
    """The verdict on ERR_N: wrong, not yet asymptotic, lost in noise, or as fast as the theorem says."""
    guarantee, errors, lasting = evidence.guarantee, evidence.errors, evidence.truncation.lasting
    if failure := _failure(evidence):
        return failure
    if evidence.guaranteed is not None:
        return _too_little(evidence) or _against_guarantee(evidence, evidence.guaranteed)
    if guarantee.outside_theorem and guarantee.blame != "scheme" and not lasting:
        measured = _too_little(evidence) or _converges(evidence)
        return replace(measured, reason=f"{guarantee.outside_theorem} {measured.reason}")
    why = guarantee.reason
    if lasting or guarantee.verdict == Verdict.PASS:
        why = f"The step is not consistent: {lasting or 'its local truncation error does not shrink'}."
    seen = f"ERR has {_order(evidence)} here, but no" if errors.fit else "No"
    may_stall = bool(errors.orders) and (errors.orders[-1] < _SLOW or bool(lasting))
    reason = " ".join(dict.fromkeys(filter(None, [guarantee.outside_theorem, f"{seen} order is guaranteed.", why])))
    return Judgement(Verdict.INCONCLUSIVE, reason, may_stall)


def _failure(evidence: Evidence) -> Judgement | None:
    """A taming within the hypotheses is proven to converge, so no finite set of levels can fail it."""
    guarantee, orders = evidence.guarantee, evidence.errors.orders
    if evidence.is_taming and guarantee.verdict != Verdict.FAIL:
        return None
    at_fault = guarantee.verdict == Verdict.FAIL and guarantee.blame == "scheme"
    exploded = [level for level in evidence.levels if level.status == "exploded"]
    if exploded and at_fault:
        return Judgement(Verdict.FAIL, f"At N = {exploded[-1].steps} it {exploded[-1].reason}. {guarantee.reason}")
    # The local truncation error is evidence that does not rest on the reference.
    inconsistent = at_fault and bool({"TCvg", "AH", "MartingaleRepresentation"} & set(guarantee.failed))
    if evidence.truncation.lasting and (inconsistent or (orders and orders[-1] < _SLOW)):
        return Judgement(Verdict.FAIL, f"The error does not tend to zero: {evidence.truncation.lasting}.")
    # A slow start has small observed orders too, but they grow. On a plateau they die away.
    stalled = len(orders) > 2 and abs(orders[-1]) < min(_STALLED, 0.8 * abs(orders[-3]) + 1e-3)
    if not (stalled and abs(orders[-1]) <= abs(orders[-2]) + 1e-3 and at_fault):
        return None
    finest = evidence.errors[-1]
    found = f"has settled at {finest.error:.3g} by N = {finest.steps}, clear of every floor."
    if objection := unconfirmed(evidence.problem, "", finest.steps, finest.error):
        return Judgement(Verdict.INCONCLUSIVE, f"The error {found} {objection}")
    return Judgement(Verdict.FAIL, f"The error does not tend to zero: it {found} {guarantee.reason}")


def _too_little(evidence: Evidence) -> Judgement | None:
    """The verdict when no order can be read off."""
    levels, usable = evidence.levels, evidence.errors
    finest, sunk = levels[-1], [level for level in levels if level.on_floor]
    if finest.status != "ok":
        reason = f"The finest level, N = {finest.steps}, has no result: {finest.reason}"
        return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)
    largest = max(level.error or 0.0 for level in levels)
    negligible = (_EXACT if usable else EXACT_ON_FLOORS) * (finest.solution_size or 0.0)
    if len(usable) + len(sunk) > 1 and largest <= negligible:
        return Judgement(
            Verdict.PASS, f"The scheme is exact here as far as can be measured: no error is above {largest:.1e}."
        )
    if usable.shows_an_order:
        return None
    needed = "An order needs three levels that span a factor of four in N"
    if sunk:
        remedy = _REMEDIES.get(sunk[0].floor_name or "", evidence.engine_remedy)
        if sunk[0].steps <= 4:  # no three levels lie below it
            remedy = remedy.replace(", or use fewer steps", "")
        reason = (
            f"Lost in noise: N = {sunk[0].steps} is on the {sunk[0].floor_name} floor of {sunk[0].floor:.2g}. "
            f"{needed}, and {len(usable)} stand clear. {remedy}"
        )
        return Judgement(Verdict.INCONCLUSIVE, reason)
    return Judgement(Verdict.INCONCLUSIVE, f"Too few levels. {needed}.", unsettled=True)


def _converges(evidence: Evidence) -> Judgement:
    """With no theorem behind them, the observed orders must stay positive however far they may yet fall."""
    errors = evidence.errors
    if min(errors.lowest_order, *errors.orders[-2:]) >= _SLOW:
        reason = f"The scheme converges to the reference: ERR has {_order(evidence)}. {_basis(evidence)}"
        return Judgement(Verdict.PASS, reason, unsettled=not errors.settled)
    reason = f"Convergence to the reference is not shown: ERR is {errors[-1].error:.2g} at N = {errors[-1].steps}"
    return Judgement(Verdict.INCONCLUSIVE, f"{reason}, with observed orders {_listed(errors)}.", unsettled=True)


def _against_guarantee(evidence: Evidence, guaranteed: float) -> Judgement:
    errors, fit = evidence.errors, evidence.errors.fit
    assert fit is not None
    assert fit.interval is not None
    bar, move = _SHARE_OF_GUARANTEE * guaranteed, errors.moves[-1]
    found = f"ERR has {_order(evidence)}, and the theorem guarantees {guaranteed:.2f}. {_basis(evidence)}"
    # No theorem stands behind another kind of step, so falling orders must also stay clear if they go on falling.
    outlook = errors.orders[-1] + (0 if evidence.is_taming else 2 * min(move, 0.0))
    if outlook >= bar and max(fit.interval[0], min(fit.window.orders)) >= bar:
        return Judgement(Verdict.PASS, found, unsettled=move > _CLIMBING)
    if parts := _parts_keep_the_promise(evidence, bar):
        return Judgement(Verdict.PASS, f"It converges, after a slow start. {parts} So far {found}", unsettled=True)
    trend = "still climb" if move > STILL else "have not settled"
    reason = f"Not yet asymptotic: the observed orders {trend} ({_listed(errors)}). So far {found}"
    return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)


def _parts_keep_the_promise(evidence: Evidence, bar: float) -> str | None:
    """ERR_N is at most the sum of its parts, so it falls as fast as promised once both of them do."""
    split = evidence.split
    if split is None or not split.taming_dominates or not split.looks_beyond:
        return None
    taming, stepping = split.taming.orders[-1:], split.stepping.orders[-1:]
    if not (taming and stepping and min(*taming, *stepping) >= bar):
        return None
    return (
        f"ERR is at most the sum of two parts that keep the guarantee: the part from time stepping has order "
        f"{stepping[0]:.2f}, and the part from taming reaches order {taming[0]:.2f} by N = {split.taming[-1].steps:,}."
    )


def judge_claimed(claimed: Orders, evidence: Evidence, judgement: Judgement) -> Claim:
    """The verdict on a claimed order. Of the `judgement` on the theorem's, only a failure to converge bears on it."""
    levels = [vars(level) for level in evidence.levels if level.error_yt is not None]
    series = {"Y": Series.in_levels(levels, "_yt"), "Z": Series.in_levels(levels, "_zt")}
    finest = evidence.levels[-1]
    negligible = EXACT_ON_FLOORS * (finest.solution_size or 0.0)
    taming_leads = evidence.split is not None and evidence.split.taming_dominates
    claim = judge_claim(claimed, series, negligible, evidence.limit if taming_leads else None, evidence.problem)
    if judgement.verdict == Verdict.FAIL and (finest.status != "ok" or evidence.truncation.lasting):
        return claim.overruled(Verdict.FAIL, judgement.reason)
    if finest.status != "ok":
        reason = f"The finest level, N = {finest.steps}, has no result: {finest.reason}"
        return replace(claim, verdict=Verdict.INCONCLUSIVE, reason=reason, unsettled=True)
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
    measured, parts = [], {}
    for order, (name, errors), column in zip(claimed, series.items(), columns, strict=True):
        clear = errors.clear.spaced
        sharpest = min(reversed(range(len(clear.orders))), key=lambda k: max(clear.blurs[k], _SHARP), default=None)
        measured.append(None if sharpest is None else clear.orders[sharpest])
        if order is None:
            continue
        parts[name] = _against_claim(errors, order, negligible)
        if parts[name].verdict == Verdict.FAIL and heading_for and heading_for >= order - _FAR * min(order, 2):
            reason = f"has observed orders {_listed(clear)}, but on a transient that tends to about {heading_for:g}"
            parts[name] = Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)
        # Errors that go on falling at a steady order confirm the reference themselves.
        stalled = parts[name].verdict == Verdict.FAIL and clear.orders[-1] < _SLOW
        if stalled and (objection := unconfirmed(problem, column, clear[-1].steps, clear[-1].error)):
            reason = f"stays {clear[-1].error:.2g} from the reference. {objection.removesuffix('.')}"
            parts[name] = Judgement(Verdict.INCONCLUSIVE, reason)
    verdict = worst(*(part.verdict for part in parts.values()))
    unsettled = verdict == Verdict.INCONCLUSIVE and any(part.unsettled for part in parts.values())
    reason = " ".join(f"{name} {part.reason}." for name, part in parts.items())
    return Claim(verdict, reason, measured[0], measured[1], *claimed, unsettled=unsettled)


def _against_claim(errors: Series, claimed: float, negligible: float) -> Judgement:
    """The reason lacks its subject, Y or Z."""
    clear, can_refine = errors.clear.spaced, not errors or errors[-1].clear
    if len(errors) > 1 and not clear and (largest := errors.errors.max()) <= negligible:
        return Judgement(Verdict.PASS, f"is exact as far as can be measured: no error is above {largest:.1e}")
    if len(clear) < 3:
        sunk = next((point for point in errors if not point.clear), None)
        why = f"N = {sunk.steps} is on a floor of {sunk.floor:.2g}" if sunk else "there are too few"
        return Judgement(
            Verdict.INCONCLUSIVE, f"needs three levels that stand clear of the floors, and {why}", can_refine
        )
    near, far = (claimed - share * min(claimed, 2) for share in (_NEAR, _FAR))
    ranges = [(order - blur, order + blur) for order, blur in zip(clear.orders, clear.blurs, strict=True)]
    # Floors blur the finest levels most. Coarser ones may then decide, if the finer do not contradict them.
    for last in range(len(ranges) - 1, 0, -1):
        used, finer = Series(clear[: last + 2]), ranges[last + 1 :]
        found = f"(observed orders {_listed(used)} up to N = {used[-1].steps})"
        if used.lowest_order >= near and ranges[last][0] >= far and all(high >= near for _, high in finer):
            return Judgement(Verdict.PASS, f"reaches order {claimed:g} {found}")
        if used.settled and used.highest_order < far and all(low <= used.highest_order for low, _ in finer):
            return Judgement(Verdict.FAIL, f"has settled below order {claimed:g} {found}")
        if used.blurs[-1] < _SHARP * min(claimed, 2) / 2:
            break
    if all(high < -1 for _, high in ranges[-2:]):
        reason = f"diverges at these steps: its error grows to {errors[-1].error:.2g} by N = {errors[-1].steps}"
        return Judgement(
            Verdict.INCONCLUSIVE, f"{reason}. Only a stiff problem could still turn that round", can_refine
        )
    state, blur = "that still move", clear.blurs[-1]
    if blur > abs(clear.moves[-1]):
        state = f"that the floors blur by {blur:.2g}" if blur > STILL else "too near to tell"
    reason = f"has observed orders {state} ({_listed(clear)} up to N = {clear[-1].steps}), against {claimed:g} claimed"
    return Judgement(Verdict.INCONCLUSIVE, reason, can_refine)


def _order(evidence: Evidence) -> str:
    assert evidence.errors.fit is not None
    return f"{'transient ' * evidence.transient}order {evidence.errors.fit.order:.2f}"


def _basis(evidence: Evidence) -> str:
    """What the fitted order rests on."""
    assert evidence.errors.fit is not None
    _, interval, window = evidence.errors.fit
    sunk = next((level for level in evidence.levels if level.on_floor), None)
    floor = f" N = {sunk.steps} is on the {sunk.floor_name} floor; such levels are left out." if sunk else ""
    spread = f", with a 95% interval of {interval[0]:.2f} to {interval[1]:.2f}" if interval else ""
    return f"The fit is over N = {window[0].steps} to {window[-1].steps}{spread}.{floor}"


def _listed(errors: Series) -> str:
    return ", ".join(f"{order:.2f}" for order in errors.orders[-3:])
