"""The paper's ERR_N between two sets of values, summed up as a run goes by."""

import math
from typing import Any

import numpy as np

from harness.model.types import Array
from harness.solving.reference.averages import Values
from harness.studies.observation import Sighting, watched_steps


class Distance:
    """ERR² = max_i E‖ΔY_i‖² + Σ_i h E‖ΔZ_i‖²."""

    def __init__(self, steps: int, horizon: float) -> None:
        self._shares, self._h = watched_steps(steps), horizon / steps
        self._y_squared = self._z_squared = self.y0 = 0.0
        self._y_by_path: Any = 0.0
        self._z_by_path: Any = 0.0

    def add(self, where: Sighting, first: Values, second: Values) -> None:
        """Count the difference at the time and on the points of `where`."""
        squares = ((first.y - second.y) ** 2).sum(axis=-1)
        mean = _mean(squares, where)
        if mean >= self._y_squared:
            self._y_squared, self._y_by_path = mean, squares if where.weights is None else 0.0
        if where.index == 0:
            self.y0 = math.sqrt(mean)
        if first.z is not None and second.z is not None:
            again = _again(first) - _again(second)
            squares = self._h * self._shares[where.index] * np.einsum("pnd,pnd->p", first.z - second.z, again)
            self._z_squared += _mean(squares, where)
            if where.weights is None:
                self._z_by_path += squares

    @property
    def y(self) -> float:
        return math.sqrt(self._y_squared)

    @property
    def z(self) -> float:
        return math.sqrt(abs(self._z_squared))

    @property
    def total(self) -> float:
        return math.hypot(self.y, self.z)

    @property
    def standard_error(self) -> float:
        """Of `total`, from measuring it on finitely many paths."""
        by_path = np.atleast_1d(self._y_by_path + self._z_by_path)
        return float(by_path.std() / math.sqrt(len(by_path)) / (2 * self.total)) if self.total else 0.0


def _again(values: Values) -> Any:
    return values.z if values.z_again is None else values.z_again


def _mean(squares: Array, where: Sighting) -> float:
    mean = float(squares.mean() if where.weights is None else np.dot(squares, where.weights))
    return math.inf if math.isnan(mean) else mean
