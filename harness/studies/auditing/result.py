"""The result of auditing one solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from harness.encoding import NOT_IN_JSON, json_fields
from harness.results import Result, Verdict
from harness.schema import AUDIT_ENGINE, Row, fit_columns
from harness.studies.convergence.claim import Claim
from harness.studies.convergence.judgement import worst
from harness.studies.cost import pareto


@dataclass(frozen=True)
class Audit(Result):
    """The result of `audit`.

    Attributes
    ----------
    problem, scheme : str
        The names of the problem and of the solver.
    verdict, reason : Verdict, str
        The worst of the verdicts on the limit, on the functions and on the claim, and why.
    limit : dict
        Whether Y0 and Z0 tend to the true values: `verdict`, `reason`, `true_y0`, and the `bias` with its `margin`.
    functions : dict or None
        If the solver returned y(t, x): the `verdict` and `reason` at its finest level, with the `residual`, the
        `variation` of Y that it is set against, and `error_path_y` and `error_path_z` where there is a reference.
    estimate : dict or None
        Where the true Y0 is not known: `y0_corrected` as the residual gives it, its `accuracy`, and the finest level's
        `error`, which is its mean Y0 minus that.
    claim : Claim or None
        The verdict on a claimed order.
    order, interval, window, order_z
        The order of the error in Y0, its 95% interval, the first and last N of the fit, and the order in Z0.
    reference, notes : str, list of str
        What the errors are measured against, and what was left unread.
    levels, costs, tolerances : list of dict
        The errors by N, the times by N, and the time to reach each error.
    norm : str
        Which error the last two are about.

    Examples
    --------
    >>> biased = harness.solver(lambda problem, steps, seed: 0.1 + 1 / steps)
    >>> print(harness.audit(biased, harness.Problem("0", "x", solution="x")).limit["verdict"])
    fail
    """

    problem: str
    scheme: str
    limit: Row
    claim: Claim | None
    reference: str
    levels: Sequence[Row] = field(repr=False)
    costs: Sequence[Row] = field(repr=False)
    order: float | None = None
    interval: tuple[float, float] | None = None
    window: tuple[int, int] | None = None
    order_z: float | None = None
    notes: Sequence[str] = ()
    settings: dict[str, Any] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)
    functions: Row | None = None
    estimate: Row | None = None
    norm: str = "error in Y0"

    engine = AUDIT_ENGINE
    _TABLES = ("levels", "rates", "claims", "costs", "tolerances")

    @property
    def verdict(self) -> Verdict:
        on_solution = self._on_solution["verdict"]
        if self.claim is None:
            return Verdict(on_solution)
        return worst(on_solution, self.claim.verdict)

    @property
    def reason(self) -> str:
        on_solution = self._on_solution["reason"]
        if self.claim is None or self.claim.reason in on_solution:
            return on_solution
        return f"{on_solution} {self.claim.reason}"

    @property
    def _on_solution(self) -> Row:
        """The verdict and reason on the limit and the functions together."""
        if self.functions is None:
            return self.limit
        if self.limit["verdict"] == Verdict.NOT_APPLICABLE:
            return self.functions
        verdict = worst(self.limit["verdict"], self.functions["verdict"])
        return {"verdict": verdict.value, "reason": f"{self.functions['reason']} {self.limit['reason']}"}

    @property
    def failed(self) -> bool:
        """Whether a verdict is a failure, or the solver exploded and did not recover."""
        exploded = any(level["status"] == "exploded" for level in self.levels)
        return self.verdict == Verdict.FAIL or (exploded and self._on_solution["verdict"] != Verdict.PASS)

    @property
    def tolerances(self) -> list[Row]:
        """The time that one run takes to reach each error."""
        return pareto.time_to_tolerances(self.costs, None)

    def _json(self) -> Row:
        derived = {
            "engine": self.engine,
            "verdict": self.verdict,
            "reason": self.reason,
            "tolerances": self.tolerances,
            "order_y": self.order,
        }
        return json_fields(self) | derived

    def _rows(self, table: str) -> Sequence[Any]:
        if table == "rates":
            row = {
                "order": self.order,
                "order_y": self.order,
                "order_z": self.order_z,
                "reference": self.reference,
                "verdict": self._on_solution["verdict"],
                "reason": self._on_solution["reason"],
            }
            return [row | fit_columns(self.interval, self.window)]
        if table == "claims":
            return [self.claim] if self.claim else []
        return super()._rows(table)
