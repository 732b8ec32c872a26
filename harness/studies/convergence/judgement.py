"""The verdict on a rate: wrong, not yet asymptotic, lost in noise, or as fast as the theorem says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from harness.checks.guarantee import Guarantee
from harness.results import Verdict
from harness.studies.convergence.claim import Claim, Orders, Point, judge_claim
from harness.studies.convergence.local_truncation import LocalTruncationError
from harness.studies.convergence.order_fit import OrderFit, fit_order, observed_orders
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level

# An order that equals the guarantee is approached from below when a logarithm rides on it, as at a kink of g.
_SHARE_OF_GUARANTEE = 0.9
_CLIMBING = 0.012
_STALLED = 0.1
# An order that is this share away from its limit is transient.
_MOVING = 0.04
# Of the size of the solution: the most that an exact scheme shows on a floor, and the least that any floor is.
_EXACT_ON_FLOORS, _EXACT = 1e-4, 1e-8


@dataclass(frozen=True)
class Judgement:
    """`unsettled` means that finer levels could say more."""

    verdict: Verdict
    reason: str
    unsettled: bool = False


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on. `levels` run from coarse to fine."""

    levels: Sequence[Level]
    guarantee: Guarantee
    defect: LocalTruncationError
    is_taming: bool
    split: Split | None = None

    @cached_property
    def usable(self) -> list[Level]:
        return [level for level in self.levels if level.error and not level.on_floor]

    @cached_property
    def fit(self) -> OrderFit | None:
        return fit_order(*self._series, [level.uncertainty or 0.0 for level in self.usable])

    @cached_property
    def local(self) -> list[float]:
        return observed_orders(*self._series)

    @property
    def _series(self) -> tuple[list[float], list[float]]:
        return [level.h for level in self.usable], [level.error or 0.0 for level in self.usable]

    @property
    def mu(self) -> float | None:
        """The checks give a taming's μ. Any other step shows its own."""
        mu = self.guarantee.mu
        if self.is_taming or mu is None:
            return mu
        return None if self.defect.lasting else mu if self.defect.mu > 0.95 else min(mu, round(self.defect.mu, 2))

    @property
    def guaranteed(self) -> float | None:
        """The order of ERR_N that the theorem promises, if it applies."""
        return min(self.mu, 1.0) / 2 if self.mu and self.guarantee.verdict == Verdict.PASS else None

    @property
    def limit(self) -> float | None:
        """The order that the split points to."""
        return self.split.limit if self.split and self.fit else None

    @property
    def transient(self) -> bool:
        """Whether the fitted order is still on its way to another."""
        if self.fit is None:
            return False
        margin = _MOVING * max(abs(self.fit.order), 0.2)
        if self.limit is not None:
            return bool(abs(self.fit.order - self.limit) > margin)
        window, finest = self.local[1 - self.fit.count :], self.usable[-1]
        # The gap to the limit halves with h, if nothing else is known.
        limit = 2 * window[-1] - window[-2] if len(window) > 1 else window[-1]
        return bool(abs(limit - self.fit.order) > margin + 2 * (finest.uncertainty or 0.0) / (finest.error or 1.0))

    @property
    def order_in_words(self) -> str:
        assert self.fit is not None
        return f"{'transient ' * self.transient}order {self.fit.order:.2f}"


def judge(evidence: Evidence) -> Judgement:
    if failure := _failure(evidence):
        return Judgement(Verdict.FAIL, failure)
    if evidence.guaranteed is None:
        why = evidence.guarantee.reason
        if evidence.guarantee.verdict == Verdict.PASS:
            why = f"The step is not consistent: {evidence.defect.lasting or 'its defect does not shrink'}."
        moving = " and transient" * evidence.transient
        slope = f"The slope is {evidence.fit.order:.2f}{moving}, but no" if evidence.fit else "No"
        may_stall = bool(evidence.local) and (evidence.local[-1] < 0.25 or bool(evidence.defect.lasting))
        return Judgement(Verdict.INCONCLUSIVE, f"{slope} order is guaranteed. {why}", may_stall)
    return _too_little(evidence) or _against_guarantee(evidence, evidence.guaranteed)


def judge_claimed(claimed: Orders, evidence: Evidence, judgement: Judgement, expected: str | None) -> Claim:
    """The verdict on a claimed order. Of the `judgement` on the theorem's, only a failure to converge bears on it."""
    levels = [level for level in evidence.levels if level.error_yt is not None]
    series = {
        "Y": [Point(level.steps, level.h, level.error_yt or 0.0, level.floor_yt or 0.0) for level in levels],
        "Z": [Point(level.steps, level.h, level.error_zt or 0.0, level.floor_zt or 0.0) for level in levels],
    }
    finest = evidence.levels[-1]
    negligible = _EXACT_ON_FLOORS * (finest.solution_size or 0.0)
    taming_leads = evidence.split is not None and evidence.split.taming_dominates
    claim = judge_claim(claimed, series, negligible, evidence.limit if taming_leads else None)
    claim = replace(claim, expected=expected)
    if finest.status != "ok":
        if judgement.verdict == Verdict.FAIL:
            return claim.overruled(Verdict.FAIL, judgement.reason)
        reason = f"The finest level, N = {finest.steps}, has no result: {finest.reason}"
        return replace(claim.overruled(Verdict.INCONCLUSIVE, reason), unsettled=True)
    if judgement.verdict == Verdict.FAIL and evidence.defect.lasting:
        return claim.overruled(Verdict.FAIL, judgement.reason)
    if not levels:
        reason = "A claim needs the true Y and Z wherever X goes, and a proxy has an order of its own."
        return claim.overruled(Verdict.INCONCLUSIVE, f"{reason} State the solution, or audit Y0.")
    return claim


def _failure(evidence: Evidence) -> str | None:
    """A taming within the hypotheses is proven to converge, so no finite set of levels can fail it."""
    guarantee, local = evidence.guarantee, evidence.local
    if evidence.is_taming and guarantee.verdict != Verdict.FAIL:
        return None
    at_fault = guarantee.verdict == Verdict.FAIL and guarantee.blame == "scheme"
    exploded = [level for level in evidence.levels if level.status == "exploded"]
    if exploded and at_fault:
        return f"At N = {exploded[-1].steps} it {exploded[-1].reason}. {guarantee.reason}"
    inconsistent = at_fault and bool({"TCvg", "AH", "MartingaleRepresentation"} & set(guarantee.failed))
    if evidence.defect.lasting and (inconsistent or (local and local[-1] < 0.25)):
        return f"The error does not tend to zero: {evidence.defect.lasting}."
    # A slow start has small local orders too, but they grow. On a plateau they die away.
    stalled = len(local) > 2 and abs(local[-1]) < min(_STALLED, 0.8 * abs(local[-3]) + 1e-3)
    if stalled and abs(local[-1]) <= abs(local[-2]) + 1e-3 and at_fault:
        finest = evidence.usable[-1]
        return (
            f"The error does not tend to zero: it has settled at {finest.error:.3g} by N = {finest.steps}, "
            f"clear of every floor. {guarantee.reason}"
        )
    return None


def _too_little(evidence: Evidence) -> Judgement | None:
    """The verdict when no order can be read off."""
    levels, usable = evidence.levels, evidence.usable
    finest, sunk = levels[-1], [level for level in levels if level.on_floor]
    if finest.status != "ok":
        reason = f"The finest level, N = {finest.steps}, has no result: {finest.reason}"
        return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)
    largest = max(level.error or 0.0 for level in levels)
    negligible = (_EXACT if usable else _EXACT_ON_FLOORS) * (finest.solution_size or 0.0)
    if len(usable) + len(sunk) > 1 and largest <= negligible:
        return Judgement(
            Verdict.PASS, f"The scheme is exact here as far as can be measured: no error is above {largest:.1e}."
        )
    if len(usable) > 2 and usable[-1].steps >= 4 * usable[0].steps:
        return None
    needed = "An order needs three levels that span a factor of four in N"
    if sunk:
        reason = (
            f"Lost in noise: N = {sunk[0].steps} is on the {sunk[0].floor_name} floor of {sunk[0].floor:.2g}. "
            f"{needed}, and {len(usable)} stand clear. {_REMEDIES[sunk[0].floor_name or 'rounding']}"
        )
        return Judgement(Verdict.INCONCLUSIVE, reason)
    return Judgement(Verdict.INCONCLUSIVE, f"Too few levels. {needed}.", unsettled=True)


def _against_guarantee(evidence: Evidence, guaranteed: float) -> Judgement:
    fit, local, usable = evidence.fit, evidence.local, evidence.usable
    assert fit is not None
    assert fit.interval is not None
    bar, change = _SHARE_OF_GUARANTEE * guaranteed, local[-1] - local[-2]
    found = (
        f"{evidence.order_in_words} ({fit.interval[0]:.2f} to {fit.interval[1]:.2f}) "
        f"over N = {usable[-fit.count].steps} to {usable[-1].steps}, against {guaranteed:.2f} guaranteed"
    )
    sunk = next((level for level in evidence.levels if level.on_floor), None)
    floor = f" N = {sunk.steps} is on the {sunk.floor_name} floor; such levels are left out." if sunk else ""
    # No theorem stands behind another kind of step, so falling orders must also stay clear if they go on falling.
    outlook = local[-1] if evidence.is_taming else local[-1] + 2 * min(change, 0.0)
    if outlook >= bar and max(fit.interval[0], min(local[1 - fit.count :])) >= bar:
        return Judgement(Verdict.PASS, f"ERR has {found}.{floor}", unsettled=change > _CLIMBING)
    if parts := _parts_keep_the_promise(evidence, bar):
        return Judgement(Verdict.PASS, f"A slow start: ERR has {found}. {parts}{floor}", unsettled=True)
    trend = "still climb" if change > 0.005 else "have not settled"
    orders = ", ".join(f"{order:.2f}" for order in local[-3:])
    reason = f"Not yet asymptotic: the local orders {trend} ({orders}). So far ERR has {found}.{floor}"
    return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)


def _parts_keep_the_promise(evidence: Evidence, bar: float) -> str | None:
    """ERR_N is at most the sum of its parts, so it falls as fast as promised once both of them do."""
    split = evidence.split
    if split is None or not split.taming_dominates or not split.forecast():
        return None
    taming, stepping = split.taming_orders[-1:], split.stepping_orders[-1:]
    if not (taming and stepping and min(*taming, *stepping) >= bar):
        return None
    reach = max(part.steps for part in split.parts if part.taming)
    return (
        f"It is at most the sum of two parts that do better: the part from time stepping has order "
        f"{stepping[0]:.2f}, and the part from taming reaches order {taming[0]:.2f} by N = {reach:,}."
    )


_REMEDIES = {
    "sampling": "Use more paths.",
    "basis": "Use a larger basis, and more paths to carry it.",
    "grid": "Raise the resolution of the grid.",
    "reference": "State the solution, or use fewer steps.",
    "rounding": "Use fewer steps.",
}
