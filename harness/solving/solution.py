"""The result of one solve."""

from dataclasses import dataclass, field, replace
from typing import Literal

from harness.arrays import Array
from harness.encoding import NOT_IN_JSON
from harness.results import Result
from harness.solving.coupling_report import Coupling
from harness.solving.kept import KeptAccess, KeptSolution
from harness.solving.residual.verdict import ResidualTest
from harness.solving.run_warnings import RunWarning


@dataclass(frozen=True)
class Solution(KeptAccess, Result):
    """The result of `solve`. After `solve(..., keep=True)` it also has `times`, `y`, `z` and `sample`.

    Attributes
    ----------
    status, reason, exploded_at
        After an explosion, `reason` says where and why. After a run that ended, it joins the warnings.
    warnings : tuple of RunWarning
        Each reason to doubt a run that ended, with its `kind` and `message`.
    residual : ResidualTest
        The estimated error in Y0 with its sampling error, and the corrected Y0.
    coupling : Coupling
        For a coupled problem, how its iteration went. The status is "unsettled" if that found no fixed point.
    y0, z0
        Of shapes (n,) and (n, k), or None unless the status is "ok".
    y0_standard_error
        Of regression's sampling alone. None where one run cannot tell it.
    y0_error, y0_error_parts
        With `estimate_error`, an estimate of the distance from the true Y0, and its parts by cause.
    y0_stated, z0_stated, y0_distance
        The problem's `solution` or `published` values, and how far `y0` is from them.
    rank, condition
        The worst that regression's design matrix had.
    basis_miss, basis_effect
        The share of the variation of Y or Z that the basis is seen to miss, and a rough bound on its effect on Y0.
    reflection_bias
        With an obstacle, how far regression's Y0 lies above the value of stopping where the run does.
    driver_evaluations, newton_iterations, seconds
        The work, in points, and the time.
    forward, forward_reason
        The name of the step for X; and, if it was not chosen and is not Euler's, a sentence that says why it was taken.
    compiled, not_compiled
        Whether regression ran the scheme as machine code, and why not.

    Examples
    --------
    >>> found = harness.solve("quadratic", "inner", 10)
    >>> found.status, found.y0.round(4)
    ('ok', array([0.5066]))
    """

    problem: str
    scheme: str
    engine: str
    steps: int
    status: Literal["ok", "exploded", "unsettled"]
    y0: Array | None = None
    z0: Array | None = None
    reason: str = ""
    exploded_at: int | None = None
    y0_standard_error: Array | None = None
    y0_error: float | None = None
    y0_error_parts: dict[str, float] | None = None
    rank: int | None = None
    condition: float | None = None
    driver_evaluations: int = 0
    newton_iterations: int = 0
    seconds: float = 0.0
    compiled: bool | None = None
    not_compiled: str = ""
    y0_stated: Array | None = None
    z0_stated: Array | None = None
    y0_distance: float | None = None
    basis_miss: float | None = None
    basis_effect: float | None = None
    reflection_bias: float | None = None
    kept: KeptSolution | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    is_sampled: bool = field(default=False, repr=False, metadata=NOT_IN_JSON)
    warnings: tuple[RunWarning, ...] = ()
    residual: ResidualTest | None = field(default=None, repr=False)
    coupling: Coupling | None = None
    forward: str = ""
    forward_reason: str = ""

    def with_warning(self, warning: RunWarning) -> "Solution":
        """A copy with one more warning, in `warnings` and in `reason`."""
        warnings = (*self.warnings, warning)
        return replace(self, warnings=warnings, reason=" ".join(one.message for one in warnings))
