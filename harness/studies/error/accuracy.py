"""The errors of one run: one level of a study, which is one number of steps.

A floor is the part of a measured error that may come from something other than the time step: rounding, the reference
solution, or the engine's own sample, basis or mesh. An error that is not well above its floor shows no order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.schema import Row
from harness.series import CLEARANCE
from harness.solving.engine import Engine
from harness.solving.explosions import Explosion
from harness.solving.reference.averages import Values, true_values
from harness.solving.reference.solution import Field, Reference
from harness.solving.reference.true_values import NoTrueValues, TrueValues, find_true_values
from harness.solving.threads import single_threaded_blas
from harness.studies.error.distance import Distance, Pointwise
from harness.studies.error.floors import Floor, blur, engine_floors, highest
from harness.studies.error.observation import Observation, OutOfSamplePaths
from harness.studies.error.truth import (
    NoReference,
    reference_or_proxy,
    with_truth,
)

_ROUNDING = 1e-10  # of the size of the solution
_ZERO = Values(np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Level:
    """One step count's errors. `h` is its largest step.

    `error` is ERR_N, and `error_y` and `error_z` are its two parts. `floor` is the largest floor under `error`, and
    `floor_y` that under `error_y`.

    Where the error is split, `error_stepping` is the distance from the solution of the PDE with f^h, and
    `error_taming` the distance of that from the true one.

    `error_z0` is against Z at time 0 itself. `error_yt` and `error_zt` are the errors in Y and Z at the grid's times
    t_i, as `Pointwise` measures them, and `floor_yt` and `floor_zt` are their floors.
    """

    steps: int
    h: float
    status: Literal["ok", "exploded", "unsettled", "no-root"] = "ok"
    reason: str = ""
    error: float | None = None
    error_y: float | None = None
    error_z: float | None = None
    error_y0: float | None = None
    uncertainty: float | None = None
    floor: float | None = None
    floor_y: float | None = None
    floor_name: str | None = None
    solution_size: float | None = None
    error_taming: float | None = None
    error_stepping: float | None = None
    error_z0: float | None = None
    error_yt: float | None = None
    error_zt: float | None = None
    floor_yt: float | None = None
    floor_zt: float | None = None

    @property
    def on_floor(self) -> bool:
        return self.error is not None and self.error <= CLEARANCE * (self.floor or 0.0)


def measure(
    problem: Problem,
    scheme: Scheme,
    engine: Engine,
    steps: int,
    levels: Sequence[int] = (),
    *,
    floors: bool = True,
    tamed: Field | None = None,
    pointwise: bool = False,
    reuse: bool = False,
) -> Level:
    """Run the scheme with N = `steps`, and return its errors and their floors.

    `levels` are all the N of the study. They decide how the Brownian path is drawn, so that each level sees the same.

    With `floors`, the engine's own floor is measured, which takes one to three more runs. Without, the result still
    has the floors that need no further run: rounding, the reference's error, and any bound that the engine states.

    `tamed` is the solution of the PDE with f^h, for `error_stepping`. `pointwise` adds the errors at the grid's
    times. With `reuse`, the true X along the paths is remembered for the next scheme.
    """
    paths = OutOfSamplePaths.choose(problem, scheme, engine, steps, levels)
    reference = reference_or_proxy(problem, engine)
    if isinstance(reference, Reference):
        paths = replace(paths, solution=reference.best)  # if the problem is coupled, the true X depends on it
    if reuse:
        paths = _cached_paths(paths)
    h = paths.grid.largest_step(steps)
    # A sampled engine's floor is the distance between this run and further ones, so its values are needed again.
    store_values = floors and engine.is_sampled
    try:
        with single_threaded_blas(), np.errstate(all="ignore"):
            run = _MeasuredRun(scheme, engine, paths, pointwise)
            run.compare_with_truth(tamed, store_values)
            return Level(steps, h, **run.error_columns(), **run.floor_columns(with_further_runs=floors))
    except Explosion as explosion:
        return Level(steps, h, explosion.status, str(explosion))
    except NoUniqueRootError as error:
        return Level(steps, h, "no-root", str(error))


@lru_cache(maxsize=8)
def _cached_paths(paths: OutOfSamplePaths) -> OutOfSamplePaths:
    """An equal object from an earlier call, which has already simulated its states, or else `paths` itself."""
    return paths


class _MeasuredRun:
    """One run, and the distances that are summed up as it goes from the horizon back to time 0."""

    def __init__(self, scheme: Scheme, engine: Engine, paths: OutOfSamplePaths, pointwise: bool) -> None:
        self._paths = paths
        self._reference = reference_or_proxy(paths.problem, engine)
        self._observation = Observation(scheme, engine, paths)
        self._error = Distance(paths)  # from the run to the truth
        self._reference_error = Distance(paths)  # from the best reference to a rougher one
        self._size = Distance(paths)  # from the truth to zero
        self._stepping_error: Distance | None = None  # from the run to the solution with f^h
        # From the run to u and ∇u σ at the grid's times. Without a reference it measures nothing.
        self._at_times = Pointwise(paths, None)
        if pointwise and isinstance(self._reference, Reference):
            self._at_times = Pointwise(paths, self._reference)
        self._values: list[Values] = []

    def compare_with_truth(self, tamed: Field | None, store_values: bool) -> None:
        """Take the run's steps from the horizon back to time 0, and add each time's share to every distance.

        At each time, `seen` holds the run's Y and Z at some states. `best` holds the reference's there, and `rough`
        those of a deliberately worse reference, whose distance from `best` bounds the error of `best`.
        `tamed` is the solution of the PDE with f^h, if the distance from that is wanted too. With `store_values`, the
        run's Y and Z are stored for `floor_columns`.
        """
        problem, steps = self._paths.problem, self._paths.steps
        if tamed:
            self._stepping_error = Distance(self._paths)
        for seen, best, rough in with_truth(self._observation, with_rough=True):
            self._error.add(seen, seen.values, best)
            self._at_times.add(seen, with_rough=True)
            self._reference_error.add(seen, best, rough)
            self._size.add(seen, best, _ZERO)
            is_before_horizon = seen.index < steps
            if tamed and self._stepping_error and is_before_horizon:
                # Here `rough` only means fewer quadrature nodes for the mean of Z over the step.
                tamed_values = true_values(problem, tamed, seen.index, steps, seen.x, rough=True)
                self._stepping_error.add(seen, seen.values, tamed_values)
            if store_values:
                self._values.append(seen.values)

        if not math.isfinite(self._size.total + self._reference_error.total):
            raise NoReference(f"the solution of {problem.name} is not finite on every state that X reaches.")
        if not math.isfinite(self._error.total):
            raise Explosion(0, 0.0, "Y or Z is not finite between the engine's points")
        # The loop ended at time 0, so `seen` and `best` now hold Y0 and Z0.
        self._at_the_start = _errors_at_the_start(problem, seen.values, best)

    def error_columns(self) -> Row:
        """The fields of a `Level` that hold errors."""
        error = self._error
        row: Row = {"error": error.total, "error_y": error.y, "error_z": error.z, "solution_size": self._size.total}
        if self._stepping_error and math.isfinite(self._stepping_error.total):
            row["error_stepping"] = self._stepping_error.total
        if self._at_times.is_measured:
            row["error_yt"] = self._at_times.error.y
            row["error_zt"] = self._at_times.error.z
        return row | self._at_the_start

    def floor_columns(self, with_further_runs: bool) -> Row:
        """The fields of a `Level` that say how far the errors can be trusted."""
        floors = self._floors_of_the_truth()
        floors |= engine_floors(self._observation, self._error, self._at_times, self._values, with_further_runs)
        top = highest(floors)
        row: Row = {
            "floor": top.total,
            "floor_y": top.y,
            "floor_name": max(floors, key=floors.__getitem__),
            "uncertainty": 2 * self._error.standard_error + blur(floors),
        }
        if self._at_times.is_measured:
            row["floor_yt"] = top.y_at_times
            row["floor_zt"] = top.z_at_times
        return row

    def _floors_of_the_truth(self) -> dict[str, Floor]:
        """Rounding, and the error of the reference: its distance from a rougher one, plus its stated precision."""
        rounding = _ROUNDING * self._size.total
        slack = 0.0
        if isinstance(self._reference, Reference):
            slack = self._reference.precision * self._size.total
        at_times = self._at_times.reference_error
        reference = Floor(
            total=self._reference_error.total + slack,
            y=self._reference_error.y + slack,
            y_at_times=at_times.y + slack + rounding,
            z_at_times=at_times.z + slack + rounding,
        )
        return {"rounding": Floor(rounding, rounding), "reference": reference}


def _errors_at_the_start(problem: Problem, values: Values, proxy: Values) -> Row:
    """The errors in Y0 and Z0: against the true or published values, or else against the proxy's."""
    truth = find_true_values(problem)
    if isinstance(truth, NoTrueValues):
        truth = TrueValues.of_finer_run(proxy.y, proxy.z)
    errors = {"error_y0": _root_mean_square_distance(values.y, truth.y0.value)}
    if values.z is not None and truth.z0 is not None:
        errors["error_z0"] = _root_mean_square_distance(values.z, truth.z0.value)
    return errors


def _root_mean_square_distance(by_path: np.ndarray, true: np.ndarray) -> float:
    entries = by_path[0].size
    differences = by_path.reshape(-1, entries) - true.reshape(-1, entries)
    return math.sqrt((differences**2).sum(axis=-1).mean())
