"""What all verdicts on an order share. They are reached in `against_theorem.py` and `against_claim.py`."""

from dataclasses import dataclass

from harness.results import Verdict
from harness.series import Series
from harness.studies.error.accuracy import Level

# An observed order below this may be about to stall.
SLOW = 0.25
# The most error that an exact scheme shows while it is on a floor, as a share of the size of the solution.
EXACT_ON_FLOORS = 1e-4


@dataclass(frozen=True)
class Judgement:
    """A verdict and its reason. `unsettled` means that finer levels could say more."""

    verdict: Verdict
    reason: str
    unsettled: bool = False


def worst(*verdicts: Verdict) -> Verdict:
    """A failure if there is one, or else an inconclusive verdict, or else a pass."""
    return next(one for one in (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS) if one in verdicts)


def finest_level_has_no_result(finest: Level) -> Judgement:
    """The judgement where the last run did not end. A finer one might."""
    reason = f"The finest level, N = {finest.steps}, has no result: {finest.reason}"
    return Judgement(Verdict.INCONCLUSIVE, reason, unsettled=True)


def last_orders(errors: Series) -> str:
    """The three finest observed orders, for a message."""
    return ", ".join(f"{order:.2f}" for order in errors.orders[-3:])
