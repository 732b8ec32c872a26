"""One step on a line of the lattice, with the scheme applied once to each value of Y_{i+1}.

Neighbouring points have nearly the same outcomes. So the scheme gets them all in one row, and E_i is a moving
average. That is exact unless the scheme combines Y_{i+1} with something known at t_i, such as x or Z_i. The row
is longer than the points, so any such line raises an error, and the step is taken the long way.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.dry_run import FiniteExpectation
from harness.model.schemes.scheme import Scheme

_TAPS = 11  # NumPy's unrolled loop, which is several times as fast, takes no more
_CHECKED_POINTS = 16


class _UnreadZ(NDArrayOperatorsMixin):
    """What a taming gets for Z_i: it may pass it on to a driver that ignores it, and nothing else."""

    def __init__(self, compute: Callable[[], Array], shape: tuple[int, ...]) -> None:
        self.compute, self.shape, self.ndim, self.was_read = compute, shape, len(shape), False

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        self.was_read = True  # noted, as a scheme may swallow the error
        raise AttributeError("Z_i differs between the points that share an outcome")

    __array__ = __array_ufunc__ = __array_function__ = __getattr__ = __getitem__ = __len__ = __bool__ = _refuse


class _MovingExpectation:
    def __init__(self, probabilities: Array, weighted_increments: Array, row: int, hides_z: bool) -> None:
        self._probabilities, self._weighted, self._row, self._hides_z = probabilities, weighted_increments, row, hides_z

    def __call__(self, value: Array) -> Array:
        if value.ndim < 3:  # already known at t_i
            return np.broadcast_to(value, (self._row - len(self._probabilities) + 1, value.shape[-1]))
        return self._average(value, self._probabilities)

    def times_increment(self, value: Array) -> Any:
        def compute() -> Array:
            return np.stack([self._average(value, weights) for weights in self._weighted], axis=-1)

        return _UnreadZ(compute, (*value.shape, len(self._weighted))) if self._hides_z else compute()

    def _average(self, value: Array, weights: Array) -> Array:
        if value.shape[:-1] != (1, self._row):
            raise ValueError("not a function of Y_{i+1} alone")
        if value.shape[-1] == 1:
            return _moving_sum(value[0, :, 0], weights)[:, None]
        return np.stack([_moving_sum(column, weights) for column in value[0].T], axis=-1)


def _moving_sum(row: Array, weights: Array) -> Array:
    if not _TAPS < len(weights) <= 3 * _TAPS:
        return np.correlate(row, weights)
    total = np.correlate(row[: _TAPS - len(weights)], weights[:_TAPS])
    total += _moving_sum(row[_TAPS:], weights[_TAPS:])
    return total


class SharedOutcomes:
    """The short way for one run. Once it has failed it is not tried again."""

    def __init__(self, problem: Problem, scheme: Scheme, h: float, probabilities: Array, increments: Array) -> None:
        self._problem, self._scheme, self._h = problem, scheme, h
        self._probabilities, self._weighted = probabilities, (probabilities[:, None] * increments).T.copy()
        self._increments, self._is_checked, self.applies = increments, False, not scheme.takes_later

    def step(self, t: float, x: Array, row: Array, counts: Counts) -> tuple[Array, Callable[[], Array]] | None:
        """Y_i, and a function for Z_i. The outcomes of point p are the entries of `row` from p on."""
        if not self.applies or len(x) == 1:  # one point would broadcast against the row
            return None
        f = Driver(self._problem, x)
        expectation = _MovingExpectation(self._probabilities, self._weighted, len(row), self._scheme.kind == "taming")
        z: Any
        try:
            y, z = self._scheme.step(f, t, row[None], self._h, expectation)
            self.applies = not (isinstance(z, _UnreadZ) and z.was_read) and self._agrees(t, x, row, y)
        except Exception:  # a real mistake comes up again the long way
            self.applies = False
        if not self.applies:
            return None
        counts.driver_evaluations += f.counts.driver_evaluations
        counts.newton_iterations += f.counts.newton_iterations
        return y, z.compute if isinstance(z, _UnreadZ) else lambda: z

    def _agrees(self, t: float, x: Array, row: Array, y: Array) -> bool:
        """With the long way, on a few points of the first step: a scheme may swallow the error that it was to raise."""
        if self._is_checked:
            return True
        self._is_checked = True
        points = np.linspace(0, len(x) - 1, _CHECKED_POINTS).astype(int)
        outcomes = row[np.arange(len(self._probabilities))[:, None] + points]
        expectation = FiniteExpectation(self._probabilities, self._increments, len(points))
        plain, _ = self._scheme.step(Driver(self._problem, x[points]), t, outcomes, self._h, expectation)
        return bool((np.abs(y[points] - plain) <= 1e-12 * (np.abs(plain) + np.abs(outcomes).mean(axis=0))).all())
