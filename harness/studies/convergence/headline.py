"""Which verdict and which orders lead, for one scheme on one problem. Every display and exit status reads this.

A claimed order decides. The verdict on the theorem's rate can then only overrule it by a failure. The rule is stated on
rows, so that it also serves runs that earlier releases saved.
"""

from dataclasses import dataclass
from enum import StrEnum

from harness.results import Verdict
from harness.schema import AUDIT_ENGINE, Row

_WORST_FIRST = (Verdict.FAIL, Verdict.INCONCLUSIVE)


class Basis(StrEnum):
    """The question whose verdict leads."""

    CLAIM = "claim"
    RATE = "rate"


@dataclass(frozen=True)
class Headline:
    """The answer of a rate study.

    `verdict`, `reason` and `expected` are those of its `basis`. `order_y` and `order_z` are observed at the grid's
    times. `rate` is the verdict on the theorem's rate as a reader is told it, and `rate_counts` whether that bears on
    the answer. `guaranteed` is the theorem's order.
    """

    basis: Basis
    verdict: Verdict
    reason: str
    expected: str | None
    claimed_y: float | None
    claimed_z: float | None
    order_y: float | None
    order_z: float | None
    rate: Verdict
    rate_counts: bool
    guaranteed: float | None

    @property
    def has_claim(self) -> bool:
        return self.claimed_y is not None or self.claimed_z is not None

    @property
    def is_about_errors_at_times(self) -> bool:
        """Whether the errors at the grid's times say more than ERR_N: they have a claim, or it has no guarantee."""
        return self.has_claim or not self.guaranteed


def find_headline(rate: Row, claim: Row | None) -> Headline:
    """The headline of a row of the table `rates`, with that study's row of `claims` if it has one."""
    if claim is None:
        observed: Row = {"order_y": rate.get("order_yt"), "order_z": rate.get("order_zt")}
        no_claim: Row = {"claimed_y": None, "claimed_z": None}
        theorem = {"rate": rate["verdict"], "rate_counts": True, "guaranteed": rate["guaranteed"]}
        return Headline(Basis.RATE, **_verdict_of(rate), **no_claim, **observed, **theorem)

    # An audit's row holds the verdict on the solver's limit, which no claim makes needless.
    rate_counts = rate["verdict"] == Verdict.FAIL or rate["engine"] == AUDIT_ENGINE
    basis, leading = Basis.CLAIM, claim
    if rate_counts and _rank(rate) < _rank(claim):
        basis, leading = Basis.RATE, rate

    rate_verdict = rate["verdict"]
    has_nothing_to_judge = not (rate_counts or rate["guaranteed"] or rate.get("outside_theorem"))
    if has_nothing_to_judge and rate_verdict == Verdict.INCONCLUSIVE:
        rate_verdict = Verdict.NOT_APPLICABLE
    orders = {key: claim[key] for key in ("claimed_y", "claimed_z", "order_y", "order_z")}
    theorem = {"rate": rate_verdict, "rate_counts": rate_counts, "guaranteed": rate["guaranteed"]}
    return Headline(basis, **_verdict_of(leading), **orders, **theorem)


def _verdict_of(row: Row) -> Row:
    return {key: row[key] for key in ("verdict", "reason", "expected")}


def _rank(row: Row) -> int:
    """0 for a failure, 1 for an open question, and 2 for anything else."""
    if row["verdict"] in _WORST_FIRST:
        return _WORST_FIRST.index(row["verdict"])
    return len(_WORST_FIRST)
