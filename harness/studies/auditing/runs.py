"""What an outside solver reports: Y0, and perhaps Z0, for each number of steps and each seed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.solving.reference.true_values import TrueValues
from harness.studies.auditing.along_paths import PathFindings

# A value beyond this counts as an explosion. Its square is near the largest double.
_LARGEST_VALUE = 1e150


@dataclass(frozen=True)
class SolverRun:
    """One row of a table, or one call of a solver function. `y0` and `z0` are flat."""

    steps: int
    y0: Array
    z0: Array | None = None
    seconds: float | None = None
    seed: int | str | None = None
    # How far the printed Y0 and Z0 may be from the numbers that were computed.
    y0_rounding: float = 0.0
    z0_rounding: float = 0.0
    # As the table states it, or 0.
    y0_standard_error: float = 0.0
    # None unless the solver returned functions.
    findings: PathFindings | None = None

    @property
    def on_paths(self) -> PathFindings:
        """The `findings` of a run that is known to have some."""
        assert self.findings is not None
        return self.findings

    @property
    def values(self) -> Array:
        """Y0 and Z0 in one vector."""
        if self.z0 is None:
            return self.y0
        return np.concatenate([self.y0, self.z0])

    @property
    def finite(self) -> bool:
        return bool((np.abs(self.values) < _LARGEST_VALUE).all())


@dataclass(frozen=True)
class SolverOutput:
    """All runs of one solver.

    With `errors_alone`, their `y0` and `z0` hold errors against a reference that is not given. Where the true Y0 is
    not known, `estimate` is what the solver's functions say of it.
    """

    runs: Sequence[SolverRun]
    name: str | None = None
    notes: Sequence[str] = ()
    errors_alone: bool = False
    estimate: TrueValues | None = None

    @property
    def has_functions(self) -> bool:
        return any(run.findings is not None for run in self.runs)


RunsBySteps = dict[int, list[SolverRun]]


def group_by_steps(runs: Sequence[SolverRun]) -> RunsBySteps:
    """The runs of each N, from coarse to fine and in the order of their seeds.

    A seed that is listed twice for one N is no second sample, and counts once.
    """
    by_steps: RunsBySteps = {}
    seen = set()
    for run in sorted(runs, key=lambda run: (run.steps, str(run.seed))):
        if run.seed is not None and (run.steps, run.seed) in seen:
            continue
        seen.add((run.steps, run.seed))
        by_steps.setdefault(run.steps, []).append(run)
    return by_steps
