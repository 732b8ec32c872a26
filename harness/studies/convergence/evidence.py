"""What a rate study has measured, and the orders that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from harness.checks.guarantee import Guarantee
from harness.checks.steps.local_truncation import LocalTruncationError
from harness.model.problems.problem import Problem
from harness.results import Verdict
from harness.series import Series
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level

# A measured μ above this counts as 1 or more, from where it no longer limits the order.
_NEARLY_ONE = 0.95
# An order that is this share away from its limit is transient. Near 0, the share is of `_SMALL_ORDER`.
_MOVING = 0.04
_SMALL_ORDER = 0.2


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
        """One column of errors on all levels. `part` is as in `Series.in_levels`."""
        return Series.in_levels(map(vars, self.levels), part)

    @cached_property
    def errors(self) -> Series:
        """ERR_N on the levels that stand clear of the floors."""
        return self.series("").clear

    @property
    def mu(self) -> float | None:
        """The μ in the theorem's bound ERR² ≤ C₁ h + C₂ h^μ, if there is one.

        The checks give a taming's μ. That of any other step is estimated from its local truncation error.
        """
        checked = self.guarantee.mu
        if self.is_taming or checked is None:
            return checked
        if self.truncation.inconsistency:
            return None
        if self.truncation.mu > _NEARLY_ONE:
            return checked
        return min(checked, round(self.truncation.mu, 2))

    @property
    def guaranteed(self) -> float | None:
        """The order of ERR_N that the theorem promises, min(μ, 1) / 2, if it applies."""
        if not self.mu or self.guarantee.verdict != Verdict.PASS:
            return None
        return min(self.mu, 1.0) / 2

    @property
    def limit(self) -> float | None:
        """The order that the split points to."""
        if self.split is None or self.errors.fit is None:
            return None
        return self.split.limit

    @property
    def transient(self) -> bool:
        """Whether the fitted order is still on its way to another: the split's limit, or else where its trend leads."""
        fit = self.errors.fit
        if fit is None:
            return False
        margin = _MOVING * max(abs(fit.order), _SMALL_ORDER)
        if self.limit is not None:
            return bool(abs(fit.order - self.limit) > margin)
        finest = self.errors[-1]
        noise = 2 * finest.uncertainty / finest.error
        return bool(abs(fit.order - self.errors.extrapolated_order) > margin + noise)
