"""What an audit measures in a solver's runs, and its tables of errors and of costs by N."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.model.problems.problem import Problem
from harness.schema import Row
from harness.series import with_observed_orders
from harness.solving.reference.true_values import TrueValues
from harness.studies.auditing.quantity import Part, Quantity
from harness.studies.auditing.runs import RunsBySteps, SolverRun, group_by_steps
from harness.studies.cost import pareto


@dataclass(frozen=True)
class Measurements:
    """A solver's runs at each N, and their errors in Y0 and Z0 on the levels where every run is finite.

    `truth` is None for a table of errors alone. `y0` is None if no level is finite. `z0` is None as well if the solver
    or the reference gives no Z0.
    """

    problem: Problem
    truth: TrueValues | None
    runs: RunsBySteps
    finite_runs: RunsBySteps
    y0: Quantity | None
    z0: Quantity | None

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


def measure(runs: Sequence[SolverRun], problem: Problem, truth: TrueValues | None) -> Measurements:
    """Group the runs by N, and find their errors against `truth`. Without one, the runs hold errors themselves."""
    by_steps = group_by_steps(runs)
    finite_runs = {}
    for steps, level in by_steps.items():
        if all(run.finite for run in level):
            finite_runs[steps] = level
    if not finite_runs:
        return Measurements(problem, truth, by_steps, finite_runs, y0=None, z0=None)

    true_y0 = None
    true_z0 = None
    if truth is not None:
        true_y0 = truth.y0
        true_z0 = truth.z0
    y0 = Quantity(Part.Y0, finite_runs, problem, true_y0)

    z0 = None
    solver_gives_z0 = finite_runs[min(finite_runs)][0].z0 is not None
    can_judge_z0 = truth is None or true_z0 is not None
    if solver_gives_z0 and can_judge_z0:
        z0 = Quantity(Part.Z0, finite_runs, problem, true_z0)
    return Measurements(problem, truth, by_steps, finite_runs, y0, z0)


def level_rows(measured: Measurements) -> list[Row]:
    """A row for each N: its status, its median time, and the errors of the mean of its runs."""
    rows = []
    for steps, runs in measured.runs.items():
        h = measured.problem.horizon / steps
        row: Row = {"steps": steps, "h": h, "status": "ok", "reason": "", "runs": len(runs), "seconds": None}
        times = [run.seconds for run in runs if run.seconds is not None]
        if times:
            row["seconds"] = statistics.median(times)

        if measured.y0 is not None and steps in measured.finite_runs:
            row |= _error_columns(steps, measured.y0, measured.z0)
        else:
            exploded = sum(not run.finite for run in runs)
            row |= {"status": "exploded", "reason": f"{exploded} of {len(runs)} runs gave no finite result"}

        if measured.truth is None:  # the means are errors, not values
            row |= {"y0": None, "z0": None}
        rows.append(row)
    return with_observed_orders(rows)


def _error_columns(steps: int, y0: Quantity, z0: Quantity | None) -> Row:
    """The means, errors and floors of the level with so many `steps`."""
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


def cost_rows(measured: Measurements, study: Row) -> list[Row]:
    """A row for each timed N, with the quartiles of its times. Each starts with `study`, which names what was run.

    The time is that of one run, so the error is too: the root mean square over the runs, not the error of their mean.
    """
    if measured.y0 is None:
        return []
    truth = measured.y0.truth
    rows = []
    for point, runs in zip(measured.y0.points, measured.finite_runs.values(), strict=True):
        times = [run.seconds for run in runs if run.seconds]
        if not times:
            continue
        squared_errors = [np.sum((run.y0 - truth.value) ** 2) for run in runs]
        error = float(np.sqrt(np.mean(squared_errors)))
        low, median, high = np.percentile(times, [25, 50, 75]).tolist()
        cost = {
            "steps": point.steps,
            "status": "ok",
            "reason": "",
            "uncertainty": point.uncertainty,
            "error": max(error, truth.accuracy),  # a smaller error cannot be measured
            "seconds_low": low,
            "seconds": median,
            "seconds_high": high,
        }
        rows.append(study | cost)
    pareto.mark_front(rows)
    return rows
