"""The variables of the polynomials, and the directions of ΔW that matter.

They are the problem's features if it has few. Otherwise they are X, with logarithms for its lognormal components,
decorrelated, and turned to the axes along which g and f vary (their active subspace). A function of sum(x) is
then one of a single variable, whatever d is.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse.csgraph import connected_components

from harness.arrays import Array
from harness.differences import central_difference
from harness.model.problems.forward import stable
from harness.model.problems.problem import Problem
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.cubature.limits import feature_count
from harness.solving.explosions import unstable_forward_step
from harness.solving.paths.brownian import BrownianPath, PathGroup
from harness.solving.paths.forward_paths import forward_paths

_PATHS = 2048
_STEPS = 32
# A sample correlation under this many standard errors is taken for 0, so that a sum of separate terms stays one.
_SIGNIFICANT = 4.5
# Axes are turned only if that shrinks the sum of the gradient's components to this share.
_WORTH_TURNING = 0.9
_DIFFERENCE = 1e-4  # the step of a central difference, in standard deviations
_ROUNDING = 1e-10


class Coordinates:
    """The `count` variables of a problem's polynomials.

    Unless they are `features`, `frame` has the directions of ΔW as columns, and `slopes` says how much g and f vary
    along each.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.brownian_dimension = problem.k
        self.count = feature_count(problem)
        self.features = problem.parts.features if self.count else None
        if self.features:
            return
        walk = _walk(problem)
        with np.errstate(all="ignore"):
            self._choose_logarithms(walk)
            self._choose_mixing(walk[-1])
            along_noise = self._changes_along_noise(walk[-1])
        self.frame = _axes(along_noise)
        self.slopes = np.linalg.norm(along_noise @ self.frame, axis=0)

    def _choose_logarithms(self, walk: Array) -> None:
        """Take logarithms of the components that stay positive and whose skewness at the horizon that halves."""
        final = walk[-1]
        lowest = walk.min(axis=(0, 1))
        is_less_skewed = _skewness(np.log(final)) < _skewness(final) / 2
        self._is_logged = (lowest > 0) & is_less_skewed
        if self._problem.has_constant_coefficients:  # X is normal
            self._is_logged[:] = False
        # On long steps Euler's scheme can leave the positive half-line. Such states count as this very small one.
        self._least = lowest * (final.min(axis=0) / np.median(final, axis=0))

    def _choose_mixing(self, sample: Array) -> None:
        """Find the matrix from the logged states to the variables: it decorrelates them, and then turns the axes."""
        logged = self._logged(sample)
        whitening, colouring = _decorrelating(logged)
        turn = np.eye(0)  # if X is not random at all
        if len(colouring) > 0:
            data = self._data(sample)
            turn = _axes(_changes(lambda moved: data(self._unlogged(moved)), logged, _DIFFERENCE * colouring))
        self._mixing = whitening @ turn
        self._unmixing = turn.T @ colouring
        self.count = len(turn)

    def _changes_along_noise(self, sample: Array) -> Array:
        """How g and f change when each component of W in turn moves the states a little."""
        problem = self._problem
        increments = _DIFFERENCE * math.sqrt(problem.horizon) * np.eye(problem.k)
        shifts = (problem.diffuse(problem.horizon / 2, sample, dw) for dw in increments)
        return _changes(self._data(sample), sample, shifts)

    def of(self, t: float, x: Array) -> Array:
        """The variables at states (..., d)."""
        if self.features:
            return self.features(t=t, x=x)
        return self._logged(x) @ self._mixing

    def states(self, offsets: Array, sample: Array) -> Array:
        """The states whose variables are `offsets` from their mean on the `sample`. Features have no such inverse."""
        centre = self._logged(sample).mean(axis=0)
        return self._unlogged(centre + offsets @ self._unmixing)

    def directions(self, t: float, x: Array) -> Array:
        """∇F σ for the features F, of shape (..., m, k)."""
        assert self.features is not None
        return np.nan_to_num(self._problem.noise_gradient(self.features, t, x))

    def moved(self, t: float, x: Array, changes: Array) -> Array:
        """The states after the least ΔW that changes their features by `changes`, to first order."""
        dw = (np.linalg.pinv(self.directions(t, x)) @ changes[..., None])[..., 0]
        return x + self._problem.diffuse(t, x, dw)

    def _logged(self, x: Array) -> Array:
        """The states with logarithms in place of their lognormal components."""
        if not self._is_logged.any():
            return x
        return np.log(np.maximum(x, self._least), out=x.copy(), where=self._is_logged)

    def _unlogged(self, logged: Array) -> Array:
        return np.exp(logged, out=logged.copy(), where=self._is_logged)

    def _data(self, sample: Array) -> Callable[[Array], Array]:
        """The problem's data as a function of states near the `sample`.

        They are g, and the integral of f over time by a rule of two points, at the terminal values of Y and Z.
        """
        problem = self._problem
        horizon = problem.horizon
        z = np.nan_to_num(problem.noise_gradient(problem.parts.terminal, horizon, sample))

        def data(states: Array) -> Array:
            g = problem.g(states)
            early = horizon / 2 * problem.f(0.3 * horizon, states, g, z)
            late = horizon / 2 * problem.f(0.9 * horizon, states, g, z)
            return np.hstack([g, early, late])

        return data


def _changes(function: Callable[[Array], Array], points: Array, shifts: Iterable[Array]) -> Array:
    """The central differences of a function at the points, with a column for each shift. Undefined ones count as 0."""
    differences = [central_difference(function, points, shift).ravel() for shift in shifts]
    return np.nan_to_num(differences, posinf=0, neginf=0).T


def stable_steps(problem: Problem, steps: int) -> int:
    """`steps`, doubled until Euler's scheme for X is stable. That takes more only if the drift is stiff."""
    while unstable_forward_step(problem, stable, TimeGrid(problem.horizon), steps):
        steps *= 2
    return steps


def _walk(problem: Problem) -> Array:
    """Paths of X, of shape (times, paths, d)."""
    steps = stable_steps(problem, _STEPS)
    brownian = BrownianPath([PathGroup("coordinates", _PATHS)], problem.k, TimeGrid(problem.horizon), [steps])
    return np.array([x for x, _ in forward_paths(problem, steps, brownian, problem.stable_step)])


def _skewness(sample: Array) -> Array:
    """The size of the third standardised moment of each column."""
    standard = (sample - sample.mean(axis=0)) / sample.std(axis=0)
    return np.abs((standard**3).mean(axis=0))


def _covariance(sample: Array) -> Array:
    """The covariance of the columns, with exact zeros between groups of them that are not seen to be correlated."""
    covariance = np.atleast_2d(np.cov(sample.T))
    spread = np.sqrt(np.diag(covariance))
    is_correlated = np.abs(covariance) > _SIGNIFICANT / math.sqrt(_PATHS) * np.outer(spread, spread)
    _, group = connected_components(is_correlated)
    is_same_group = group[:, None] == group
    return covariance * is_same_group


def _decorrelating(sample: Array) -> tuple[Array, Array]:
    """A matrix that makes the sample's covariance the identity, and its inverse. Directions with none are dropped."""
    spread = sample.std(axis=0)
    varies = spread > _ROUNDING * np.abs(sample).max(axis=0)
    scale = np.where(varies, 1 / spread, 0.0)
    variances, axes = np.linalg.eigh(_covariance(sample * scale))
    has_variance = variances > _ROUNDING
    axes = axes[:, has_variance]
    deviations = np.sqrt(variances[has_variance])
    whitening = scale[:, None] * axes / deviations
    colouring = (spread[:, None] * axes * deviations).T
    return whitening, colouring


def _axes(gradients: Array) -> Array:
    """The principal axes of the gradients as columns, if the gradients are clearly sparser there, or else the identity.

    It is their covariance that counts: a linear term, whose gradient is constant, is fitted as well on any axes.
    """
    covariance = _covariance(gradients)
    variances, axes = np.linalg.eigh(covariance)
    size_if_turned = np.sqrt(np.abs(variances)).sum()
    size_as_given = np.sqrt(np.diag(covariance)).sum()
    if size_if_turned < _WORTH_TURNING * size_as_given:
        return axes
    return np.eye(len(axes))
