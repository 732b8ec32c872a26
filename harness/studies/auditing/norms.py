"""The norms in which the error of one run can be set against its cost."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np

from harness.errors import InputError, unknown
from harness.solving.reference.true_values import Source, TrueValues
from harness.studies.auditing.runs import SolverOutput, SolverRun


class Norm(StrEnum):
    """The values of `--norm`."""

    Y0 = "y0"
    PATH = "path"
    RESIDUAL = "residual"

    def in_words(self, truth: TrueValues | None, errors_alone: bool) -> str:
        """What tables and figures call it."""
        if self is Norm.PATH:
            return "error over the path"
        if self is Norm.RESIDUAL:
            return "residual"
        if errors_alone:
            return "error as tabulated"
        if truth is None or truth.source is Source.RESIDUAL:
            return "estimated error in Y0"
        return "error in Y0"

    def errors(self, runs: Sequence[SolverRun], true_y0: np.ndarray | None) -> list[float]:
        """The error of each run. It is NaN if it cannot be measured."""
        if self is Norm.PATH:
            return [run.on_paths.distance for run in runs]
        if self is Norm.RESIDUAL:
            return [run.on_paths.residual.size for run in runs]
        if true_y0 is None:
            return [np.nan for _ in runs]
        return [float(np.linalg.norm(run.y0 - true_y0)) for run in runs]

    def require_measurable(self, output: SolverOutput, name: str) -> None:
        if self is not Norm.Y0 and not output.has_functions and any(run.finite for run in output.runs):
            raise InputError(f"--norm {self} needs functions y(t, x) and z(t, x), and {name} gives only numbers.")


def read_norm(norm: str) -> Norm:
    if norm not in list(Norm):
        raise unknown("norm", str(norm), [member.value for member in Norm])
    return Norm(norm)
