"""Distances between two sets of values, summed up as a run goes by."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.reference.averages import Values
from harness.solving.reference.solution import Reference
from harness.studies.error.observation import OutOfSamplePaths, Snapshot, watched_steps

# All levels share these paths, so their sampling error barely moves an order.
_POINTWISE_PATHS = 2048


class Distance:
    """ERR² = max_i E‖ΔY_i‖² + Σ_i h_i E‖ΔZ_i‖²."""

    def __init__(self, paths: OutOfSamplePaths) -> None:
        self._durations = _durations(paths.grid, paths.steps)
        self._y_squared = self._z_squared = 0.0
        self._y_by_path: Any = 0.0
        self._z_by_path: Any = 0.0

    def add(self, where: Snapshot, first: Values, second: Values) -> None:
        """Count the difference at the time and on the points of `where`."""
        first_again = first.again or first
        second_again = second.again or second
        # With a second sample, the product of two independent differences stands for the square of their mean.
        y_squares = np.einsum("pn,pn->p", first.y - second.y, first_again.y - second_again.y)
        y_mean = _mean(y_squares, where)
        is_on_paths = where.weights is None
        if y_mean >= self._y_squared:
            self._y_squared = y_mean
            self._y_by_path = 0.0
            if is_on_paths:
                self._y_by_path = y_squares
        if first.z is None or second.z is None:
            return
        z_difference_again = np.subtract(first_again.z, second_again.z)  # type: ignore[arg-type]
        z_squares = self._durations[where.index] * np.einsum("pnd,pnd->p", first.z - second.z, z_difference_again)
        self._z_squared += _mean(z_squares, where)
        if is_on_paths:
            self._z_by_path += z_squares

    @property
    def y(self) -> float:
        return math.sqrt(self._y_squared)

    @property
    def z(self) -> float:
        return math.sqrt(max(self._z_squared, 0))

    @property
    def total(self) -> float:
        return math.hypot(self.y, self.z)

    @property
    def standard_error(self) -> float:
        """Of `total`, from measuring it on finitely many paths."""
        if not self.total:
            return 0.0
        by_path = np.atleast_1d(self._y_by_path + self._z_by_path)
        error_of_square = by_path.std() / math.sqrt(len(by_path))
        return float(error_of_square / (2 * self.total))  # d√s = ds / (2 √s)


class Pointwise:
    """The errors that a claimed order is about: against u and ∇u σ at the grid's times, at the scheme's own X.

    ERR_N would hide a high order twice over: the mean of Z over a step is O(h) from Z_{t_i}, and the path of the
    true X is further from the scheme's than its law is. `reference_error` is that of the rough reference.
    Without a `reference`, nothing is measured.
    """

    def __init__(self, paths: OutOfSamplePaths, reference: Reference | None) -> None:
        self._paths = paths
        self.reference = reference
        self.error = Distance(paths)
        self.reference_error = Distance(paths)

    @property
    def is_measured(self) -> bool:
        return self.reference is not None and math.isfinite(self.error.total + self.reference_error.total)

    def add(self, seen: Snapshot, with_rough: bool) -> None:
        """Count the errors at one time. The horizon is left out, since the scheme has no Z there."""
        paths = self._paths
        if self.reference is None or seen.index == paths.steps:
            return
        assert seen.values.z is not None
        t = paths.grid.step(seen.index, paths.steps)[0]
        x, rows = seen.x, slice(None)
        if seen.weights is None:
            rows = slice(_POINTWISE_PATHS)
            if not paths.follow_true_x:
                x = seen.paths.stepped[seen.index]
        best, rough = self.reference.best, self.reference.rough
        true = Values(best.y(t, x[rows]), best.z(t, x[rows]))
        self.error.add(seen, Values(seen.values.y[rows], seen.values.z[rows]), true)
        if with_rough and rough is not best:
            self.reference_error.add(seen, true, Values(rough.y(t, x[rows]), rough.z(t, x[rows])))


@lru_cache(maxsize=32)
def _durations(grid: TimeGrid, steps: int) -> dict[int, float]:
    """The time that each watched step stands for."""
    durations = {steps: 0.0}
    for index, share in watched_steps(steps).items():
        if index < steps:
            durations[index] = share * grid.step(index, steps)[1]
    return durations


def _mean(squares: Array, where: Snapshot) -> float:
    """The mean over the law of X. A NaN counts as an infinite distance, so that no maximum passes over it."""
    if where.weights is None:
        mean = float(squares.mean())
    else:
        mean = float(np.dot(squares, where.weights))
    if math.isnan(mean):
        return math.inf
    return mean
