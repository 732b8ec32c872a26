"""Where some points lie at one time: those of a run, or a sample of X. Beyond them, Y and Z are extrapolations.

In many dimensions nearly every new state is outside the convex hull of the points, so that cannot be the test. A state
is supported if it looks like the points in each of a few numbers: every variable of the fit, the distance from the
points' centre, the position along the mean slope of Y, and the fitted Y. The last two catch a move along the few
directions in which the fit varies, which the distance misses in many dimensions.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem

# A range is widened at each end by a share of the distance from its median, since new states of X fall a little beyond
# the old ones. Y gets more, as a spline through a few points also peaks between them.
_MARGIN = 0.1
_MARGIN_OF_Y = 0.5
_ROUNDING = 1e-9
_MOST_POINTS = 2**13


@dataclass(frozen=True)
class _Ranges:
    """An interval for each column of a table."""

    low: Array
    high: Array

    @classmethod
    def of(cls, table: Array, margin: float) -> Self:
        least, median, greatest = np.quantile(table, [0, 0.5, 1], axis=0)
        rounding = _ROUNDING * np.abs(table).max(axis=0)
        return cls(least - margin * (median - least) - rounding, greatest + margin * (greatest - median) + rounding)

    def hold(self, table: Array) -> Array:
        """For each row, whether all its entries are within their intervals."""
        return np.asarray(((self.low <= table) & (table <= self.high)).all(axis=-1))


class Support:
    """The extent of the points `x` at time `t`, at which a run found the values `y`."""

    def __init__(self, problem: Problem, t: float, x: Array, y: Array) -> None:
        self._problem = problem
        self._t = t
        variables = self._variables(x)
        is_known = np.isfinite(y).all(axis=-1) & np.isfinite(variables).all(axis=-1)
        rows = np.flatnonzero(is_known)
        if len(rows) > _MOST_POINTS:
            rows = np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
        if not len(rows):  # a stand-in, so that no state with a finite Y is supported
            rows = np.array([0])
            variables, y = np.zeros_like(variables), np.full_like(y, np.nan)
        variables, y = variables[rows], y[rows]
        self._centre = variables.mean(axis=0)
        self._whitening = _whitening(variables - self._centre)
        whitened = self._whitened(variables)
        self._slopes = whitened.T @ (y - y.mean(axis=0)) / len(y)  # of the least-squares plane through each component
        self._ranges = _Ranges.of(variables, _MARGIN)
        self._ranges_along_slopes = _Ranges.of(whitened @ self._slopes, _MARGIN)
        self._range_of_y = _Ranges.of(y, _MARGIN_OF_Y)
        self._largest_distance = _Ranges.of(np.linalg.norm(whitened, axis=-1), _MARGIN).high

    def holds(self, x: Array, y: Array) -> Array:
        """Whether each state of `x`, (points, d), is supported. `y` is what the run's fit gives there."""
        variables = self._variables(x)
        whitened = self._whitened(variables)
        is_near = np.linalg.norm(whitened, axis=-1) <= self._largest_distance
        is_in_ranges = self._ranges.hold(variables) & self._ranges_along_slopes.hold(whitened @ self._slopes)
        return is_near & is_in_ranges & self._range_of_y.hold(y)

    def _variables(self, x: Array) -> Array:
        """What u depends on: the problem's features if it has any, and else the state."""
        features = self._problem.parts.features
        if features is None:
            return x
        with np.errstate(all="ignore"):  # a mesh may reach beyond where they are defined
            return features(t=self._t, x=x)

    def _whitened(self, variables: Array) -> Array:
        """Coordinates in which the points have mean 0 and unit covariance, so that a length is Mahalanobis's."""
        return (variables - self._centre) @ self._whitening


def _whitening(centred: Array) -> Array:
    """The matrix that gives the points a unit covariance. A direction in which they do not spread becomes very long."""
    spreads = centred.std(axis=0)
    spreads[spreads == 0] = 1
    standard = centred / spreads
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    return axes / np.sqrt(np.maximum(variances, _ROUNDING)) / spreads[:, None]
