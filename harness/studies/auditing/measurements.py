"""What an audit measures in a solver's runs, and its tables of errors and of costs by N."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from harness.schema import Row
from harness.series import with_observed_orders
from harness.solving.reference.true_values import Source, TrueValues
from harness.studies.auditing.equation import Equation
from harness.studies.auditing.norms import Norm
from harness.studies.auditing.quantity import Part, Quantity
from harness.studies.auditing.runs import RunsBySteps, SolverOutput, SolverRun, group_by_steps
from harness.studies.cost import pareto


@dataclass(frozen=True)
class Measurements:
    """A solver's runs at each N, and their errors in Y0 and Z0 on the levels where every run is finite.

    `truth` is None for a table of errors alone, and where it is neither known nor can be estimated. `y0` is None in
    the latter case, and if no level is finite. `z0` is None as well if the solver or the reference gives no Z0.
    """

    equation: Equation
    truth: TrueValues | None
    runs: RunsBySteps
    finite_runs: RunsBySteps
    y0: Quantity | None
    z0: Quantity | None

    @property
    def truth_is_estimated(self) -> bool:
        return self.truth is not None and self.truth.source is Source.RESIDUAL

    @property
    def finest_steps(self) -> int:
        return max(self.runs)

    @property
    def finest_is_finite(self) -> bool:
        return self.finest_steps in self.finite_runs

    @property
    def solution_size(self) -> float:
        """|(Y0, Z0)|, against which an error counts as negligible. It is 1 if that is 0, and 0 if it is not known."""
        if self.truth is None:
            return 0.0
        y_size = self.y0.size if self.y0 else 0.0
        z_size = self.z0.size if self.z0 else 0.0
        return float(np.hypot(y_size, z_size)) or 1.0


def measure(output: SolverOutput, equation: Equation, truth: TrueValues | None) -> Measurements:
    """Group the runs by N, and find their errors against `truth`."""
    by_steps = group_by_steps(output.runs)
    finite_runs = {}
    for steps, level in by_steps.items():
        if all(run.finite for run in level):
            finite_runs[steps] = level
    if not finite_runs or (truth is None and not output.errors_alone):
        return Measurements(equation, truth, by_steps, finite_runs, y0=None, z0=None)

    true_y0 = None
    true_z0 = None
    if truth is not None:
        true_y0 = truth.y0
        true_z0 = truth.z0
    y0 = Quantity(Part.Y0, finite_runs, equation, true_y0)

    z0 = None
    solver_gives_z0 = finite_runs[min(finite_runs)][0].z0 is not None
    can_judge_z0 = truth is None or true_z0 is not None
    if solver_gives_z0 and can_judge_z0:
        z0 = Quantity(Part.Z0, finite_runs, equation, true_z0)
    return Measurements(equation, truth, by_steps, finite_runs, y0, z0)


def level_rows(measured: Measurements) -> list[Row]:
    """A row for each N: its status, its median time, and the errors of the mean of its runs."""
    rows = []
    for steps, runs in measured.runs.items():
        h = measured.equation.horizon / steps
        row: Row = {"steps": steps, "h": h, "status": "ok", "reason": "", "runs": len(runs), "seconds": None}
        times = [run.seconds for run in runs if run.seconds is not None]
        if times:
            row["seconds"] = statistics.median(times)

        if steps in measured.finite_runs:
            row |= _error_columns(steps, measured) | _path_columns(runs)
        else:
            exploded = sum(not run.finite for run in runs)
            row |= {"status": "exploded", "reason": f"{exploded} of {len(runs)} runs gave no finite result"}

        if measured.y0 is not None and measured.y0.errors_alone:  # the means are errors, not values
            row |= {"y0": None, "z0": None}
        rows.append(row)
    return with_observed_orders(rows)


def _error_columns(steps: int, measured: Measurements) -> Row:
    """The means, errors and floors of the level with so many `steps`."""
    y0 = measured.y0
    z0 = measured.z0
    if y0 is None:
        return {"y0": np.mean([run.y0 for run in measured.runs[steps]], axis=0).tolist()}
    level = y0.steps.index(steps)
    point = y0.points[level]
    mean_z0 = None
    error_z0 = None
    floor_z0 = None
    if z0 is not None:
        mean_z0 = z0.means.mean[level].tolist()
        error_z0 = z0.points[level].error
        floor_z0 = z0.points[level].floor
    return {
        "y0": y0.means.mean[level].tolist(),
        "z0": mean_z0,
        "error": point.error,
        "error_y0": point.error,
        "error_z": error_z0,
        "error_z0": error_z0,
        "floor": point.floor,
        "floor_z0": floor_z0,
        "floor_name": y0.floor_names[level],
        "uncertainty": point.uncertainty,
        "on_floor": not point.clear,
    }


def _path_columns(runs: Sequence[SolverRun]) -> Row:
    """What the functions of a level's runs show, as root mean squares over the runs."""
    findings = [run.findings for run in runs if run.findings is not None]
    if not findings:
        return {}
    columns = {
        "residual": root_mean_square(found.residual.size for found in findings),
        "variation": root_mean_square(found.residual.variation for found in findings),
    }
    errors = [found.errors for found in findings if found.errors is not None]
    if errors:
        columns["error_path_y"] = root_mean_square(error.y for error in errors)
        columns["error_path_z"] = root_mean_square(error.z for error in errors)
    return columns


def errors_of_one_run(measured: Measurements, norm: Norm) -> dict[int, float]:
    """By N, the root mean square over the runs, which is not the error of their mean. Only where it is finite."""
    true_y0 = None
    least = 0.0
    if measured.y0 is not None and norm is Norm.Y0:
        true_y0 = measured.y0.truth.value
        least = measured.y0.truth.accuracy  # a smaller error cannot be measured
    errors = {}
    for steps, runs in measured.finite_runs.items():
        error = root_mean_square(norm.errors(runs, true_y0))
        if math.isfinite(error):
            errors[steps] = max(error, least)
    return errors


def cost_rows(measured: Measurements, norm: Norm, study: Row) -> list[Row]:
    """A row for each timed N: the error of one run, and the quartiles of its time.

    Each starts with `study`, which names what was run and the norm.
    """
    uncertainties = {}
    if measured.y0 is not None and norm is Norm.Y0:
        uncertainties = {point.steps: point.uncertainty for point in measured.y0.points}
    rows = []
    for steps, error in errors_of_one_run(measured, norm).items():
        times = [run.seconds for run in measured.runs[steps] if run.seconds]
        if not times:
            continue
        low, median, high = np.percentile(times, [25, 50, 75]).tolist()
        cost = {
            "steps": steps,
            "status": "ok",
            "reason": "",
            "uncertainty": uncertainties.get(steps),
            "error": error,
            "seconds_low": low,
            "seconds": median,
            "seconds_high": high,
        }
        rows.append(study | cost)
    pareto.mark_front(rows)
    return rows


def root_mean_square(values: Iterable[float]) -> float:
    listed = list(values)
    return math.hypot(*listed) / math.sqrt(len(listed))
