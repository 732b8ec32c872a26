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
        first_again, second_again = first.again or first, second.again or second
        squares = np.einsum("pn,pn->p", first.y - second.y, first_again.y - second_again.y)
        mean = _mean(squares, where)
        if mean >= self._y_squared:
            self._y_squared, self._y_by_path = mean, squares if where.weights is None else 0.0
        if first.z is not None and second.z is not None:
            again = np.subtract(first_again.z, second_again.z)  # type: ignore[arg-type]
            squares = self._durations[where.index] * np.einsum("pnd,pnd->p", first.z - second.z, again)
            self._z_squared += _mean(squares, where)
            if where.weights is None:
                self._z_by_path += squares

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
        by_path = np.atleast_1d(self._y_by_path + self._z_by_path)
        return float(by_path.std() / math.sqrt(len(by_path)) / (2 * self.total)) if self.total else 0.0


class Pointwise:
    """The errors that a claimed order is about: against u and ∇u σ at the grid's times, at the scheme's own X.

    ERR_N would hide a high order twice over: the mean of Z over a step is O(h) from Z_{t_i}, and the path of the
    true X is further from the scheme's than its law is. `reference_error` is that of the rough reference.
    Without a `reference`, nothing is measured.
    """

    def __init__(self, paths: OutOfSamplePaths, reference: Reference | None) -> None:
        self._paths, self.reference = paths, reference
        self.error, self.reference_error = Distance(paths), Distance(paths)

    def add(self, seen: Snapshot, with_rough: bool) -> None:
        paths, rows = self._paths, slice(_POINTWISE_PATHS if seen.weights is None else None)
        if self.reference is None or seen.index == paths.steps:
            return
        is_own = seen.weights is not None or paths.forward.is_brownian_on(paths.problem)
        t, x = paths.grid.step(seen.index, paths.steps)[0], (seen.x if is_own else paths.stepped[seen.index])[rows]
        best = Values(self.reference.best.y(t, x), self.reference.best.z(t, x))
        assert seen.values.z is not None
        self.error.add(seen, Values(seen.values.y[rows], seen.values.z[rows]), best)
        if with_rough and (rough := self.reference.rough) is not self.reference.best:
            self.reference_error.add(seen, best, Values(rough.y(t, x), rough.z(t, x)))


@lru_cache(maxsize=32)
def _durations(grid: TimeGrid, steps: int) -> dict[int, float]:
    """The time that each watched step stands for."""
    return {i: share and share * grid.step(i, steps)[1] for i, share in watched_steps(steps).items()}


def _mean(squares: Array, where: Snapshot) -> float:
    mean = float(squares.mean() if where.weights is None else np.dot(squares, where.weights))
    return math.inf if math.isnan(mean) else mean
