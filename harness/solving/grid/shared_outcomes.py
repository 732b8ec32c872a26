"""A fast path: one step on a line of the lattice, with the scheme applied once to each value of Y_{i+1}.

Neighbouring points have nearly the same outcomes. The long way evaluates the driver at all Q outcomes of each point.
Here the scheme gets every value of Y_{i+1} once, in one row, and E_i is a moving average along it. That takes about
one evaluation a point.

It is exact unless the scheme combines Y_{i+1} with something known at t_i, such as x or Z_i. The row is longer than
the points, so any such line raises an error, and the step is taken the long way.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.finite_expectation import FiniteExpectation
from harness.model.schemes.scheme import Scheme

# The most weights for which np.correlate uses its unrolled loop, which is several times as fast.
_TAPS = 11
# The first step is checked against the long way on this many points, to this relative error.
_CHECKED_POINTS = 16
_AGREEMENT = 1e-12


class _UnreadZ(NDArrayOperatorsMixin):
    """What a taming gets for Z_i: it may pass it on to a driver that ignores it, and any other use raises an error.

    `compute()` gives the real Z_i afterwards, if anyone asks for it.
    """

    def __init__(self, compute: Callable[[], Array], shape: tuple[int, ...]) -> None:
        self.compute = compute
        self.shape = shape
        self.ndim = len(shape)
        self.was_read = False

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        self.was_read = True  # noted, as a scheme may swallow the error
        raise AttributeError("Z_i differs between the points that share an outcome")

    __array__ = __array_ufunc__ = __array_function__ = __getattr__ = __getitem__ = __len__ = __bool__ = _refuse


class _MovingExpectation:
    """E_i on a row of values, (1, row_length, n): at point p it is Σ_q probability[q] × value[p + q].

    `weighted_increments` is probability[q] × H[q], with one row for each Brownian motion.
    """

    def __init__(self, probabilities: Array, weighted_increments: Array, row_length: int, hides_z: bool) -> None:
        self._probabilities = probabilities
        self._weighted_increments = weighted_increments
        self._row_length = row_length
        self._hides_z = hides_z

    def __call__(self, value: Array) -> Array:
        if value.ndim < 3:  # already known at t_i
            points = self._row_length - len(self._probabilities) + 1
            return np.broadcast_to(value, (points, value.shape[-1]))
        return self._average(value, self._probabilities)

    def times_increment(self, value: Array) -> Any:
        """E_i[value H], or a stand-in for it that must not be read."""

        def compute() -> Array:
            return np.stack([self._average(value, weights) for weights in self._weighted_increments], axis=-1)

        if self._hides_z:
            return _UnreadZ(compute, (*value.shape, len(self._weighted_increments)))
        return compute()

    def _average(self, value: Array, weights: Array) -> Array:
        """The moving sum of each component with those weights, (points, n)."""
        if value.shape[:-1] != (1, self._row_length):
            raise ValueError("not a function of Y_{i+1} alone")
        if value.shape[-1] == 1:  # this saves the copy that stacking makes
            return _moving_sum(value[0, :, 0], weights)[:, None]
        return np.stack([_moving_sum(column, weights) for column in value[0].T], axis=-1)


def _moving_sum(row: Array, weights: Array) -> Array:
    """Σ_q weights[q] × row[p + q], for each p at which all the weights fit on the row.

    Weights that make two or three pieces of at most `_TAPS` are applied piece by piece, since that is faster.
    """
    if not _TAPS < len(weights) <= 3 * _TAPS:
        return np.correlate(row, weights)
    other_weights = weights[_TAPS:]
    total = np.correlate(row[: -len(other_weights)], weights[:_TAPS])
    total += _moving_sum(row[_TAPS:], other_weights)
    return total


class SharedOutcomes:
    """The short way for one run. `applies` turns false once it has failed, and it is not tried again."""

    def __init__(self, problem: Problem, scheme: Scheme, h: float, probabilities: Array, increments: Array) -> None:
        self._problem = problem
        self._scheme = scheme
        self._h = h
        self._probabilities = probabilities
        self._increments = increments
        self._weighted_increments = (probabilities[:, None] * increments).T.copy()
        self._is_checked = False
        self.applies = not scheme.takes_later

    def step(self, t: float, x: Array, row: Array, counts: Counts) -> tuple[Array, Callable[[], Array]] | None:
        """Y_i at the points `x`, and a function for Z_i. None if the step must be taken the long way.

        `row` holds Y_{i+1}: the outcomes of point p are its entries from p on.
        """
        if not self.applies or len(x) == 1:  # one point would broadcast against the row
            return None
        f = Driver(self._problem, x)  # with counts of its own, as a failed try must not count
        hides_z = self._scheme.kind == "taming"
        expectation = _MovingExpectation(self._probabilities, self._weighted_increments, len(row), hides_z)
        z: Any
        try:
            y, z = self._scheme.step(f, t, row[None], self._h, expectation)
            if isinstance(z, _UnreadZ) and z.was_read:
                self.applies = False
            elif not self._is_checked:
                self._is_checked = True
                self.applies = self._agrees_with_long_way(t, x, row, y)
        except Exception:  # a real mistake comes up again the long way
            self.applies = False
        if not self.applies:
            return None

        counts.driver_evaluations += f.counts.driver_evaluations
        counts.newton_iterations += f.counts.newton_iterations
        if isinstance(z, _UnreadZ):
            return y, z.compute
        return y, lambda: z

    def _agrees_with_long_way(self, t: float, x: Array, row: Array, y: Array) -> bool:
        """Whether the long way gives the same `y` on a few points. A scheme may have swallowed an error."""
        points = np.linspace(0, len(x) - 1, _CHECKED_POINTS).astype(int)
        outcomes = row[np.arange(len(self._probabilities))[:, None] + points]
        expectation = FiniteExpectation(self._probabilities, self._increments, len(points))
        long_way, _ = self._scheme.step(Driver(self._problem, x[points]), t, outcomes, self._h, expectation)
        scale = np.abs(long_way) + np.abs(outcomes).mean(axis=0)
        return bool((np.abs(y[points] - long_way) <= _AGREEMENT * scale).all())
