"""The variables of the polynomials, and the directions of ΔW that matter.

They are the problem's features if it has few. Otherwise they are X, with logarithms for its lognormal components,
decorrelated, and turned to the axes along which g and f vary (their active subspace). A function of sum(x) is
then one of a single variable, whatever d is.
"""

import math
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from harness.arrays import Array
from harness.model.problems.forward import euler
from harness.model.problems.problem import Problem
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.cubature.limits import feature_count
from harness.solving.diagnostics import unstable_forward_step
from harness.solving.paths.brownian import BrownianPath, Sample
from harness.solving.paths.forward_paths import forward_paths

_PATHS, _STEPS = 2048, 32
# A sample correlation under this many standard errors is taken for 0, so that a sum of separate terms stays one.
_SIGNIFICANT = 4.5
# Axes are turned only if that shrinks the sum of the gradient's components to this share.
_WORTH_TURNING = 0.9
_DIFFERENCE, _ROUNDING = 1e-4, 1e-10


class Coordinates:
    """`frame` has the directions of ΔW as columns, and `slopes` says how much g and f vary along each."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.features = problem, problem.parts.features if feature_count(problem) else None
        self.count, self.brownian_dimension = feature_count(problem), problem.k
        if self.features:
            return
        steps = stable_steps(problem, _STEPS)
        brownian = BrownianPath([Sample("coordinates", _PATHS)], problem.k, TimeGrid(problem.horizon), [steps])
        walk = np.array([x for x, _ in forward_paths(problem, steps, brownian, problem.euler_step)])
        x = walk[-1]
        with np.errstate(all="ignore"):
            self._logs = (walk.min(axis=(0, 1)) > 0) & (_skewness(np.log(x)) < _skewness(x) / 2)
            self._logs &= not problem.has_constant_coefficients
            # On long steps Euler's scheme can leave the positive half-line. Such states count as very small.
            self._least = walk.min(axis=(0, 1)) * (x.min(axis=0) / np.median(x, axis=0))
            plain = self._logged(x)
            self._mixing, self._unmixing = _decorrelating(plain)
            ends = [
                [self._unlogged(plain + side * row) for side in (_DIFFERENCE, -_DIFFERENCE)] for row in self._unmixing
            ]
            turn = _axes(self._changes(ends, x)) if ends else np.eye(0)
            self._mixing, self._unmixing, self.count = self._mixing @ turn, turn.T @ self._unmixing, len(turn)
            shift = partial(problem.diffuse, problem.horizon / 2, x)
            lengths = _DIFFERENCE * math.sqrt(problem.horizon) * np.eye(problem.k)
            along_noise = self._changes([[x + shift(dw), x - shift(dw)] for dw in lengths], x)
        self.frame = _axes(along_noise)
        self.slopes = np.linalg.norm(along_noise @ self.frame, axis=0)

    def of(self, t: float, x: Array) -> Array:
        """The variables at states (..., d)."""
        return self.features(t=t, x=x) if self.features else self._logged(x) @ self._mixing

    def states(self, offsets: Array, sample: Array) -> Array:
        """The states whose variables are `offsets` from their mean on the `sample`. Features have no such inverse."""
        return self._unlogged(self._logged(sample).mean(axis=0) + offsets @ self._unmixing)

    def directions(self, t: float, x: Array) -> Array:
        """∇F σ for the features F, (..., m, k)."""
        assert self.features is not None
        return np.nan_to_num(self._problem.noise_gradient(self.features, t, x))

    def moved(self, t: float, x: Array, changes: Array) -> Array:
        """The states after the least noise that changes their features by about that much."""
        return x + self._problem.diffuse(t, x, (np.linalg.pinv(self.directions(t, x)) @ changes[..., None])[..., 0])

    def _logged(self, x: Array) -> Array:
        return np.log(np.maximum(x, self._least), out=x.copy(), where=self._logs) if self._logs.any() else x

    def _unlogged(self, plain: Array) -> Array:
        return np.exp(plain, out=plain.copy(), where=self._logs)

    def _changes(self, ends: list[list[Array]], x: Array) -> Array:
        """Of g and of T f between each pair of `ends`: a column for each pair."""
        problem, horizon = self._problem, self._problem.horizon
        z = np.nan_to_num(problem.noise_gradient(problem.parts.terminal, horizon, x))

        def data(states: Array) -> Array:
            g = problem.g(states)
            return np.hstack([g, *(horizon / 2 * problem.f(share * horizon, states, g, z) for share in (0.3, 0.9))])

        return np.nan_to_num([(data(ahead) - data(behind)).ravel() for ahead, behind in ends], posinf=0, neginf=0).T


def stable_steps(problem: Problem, steps: int) -> int:
    """At least `steps`, and enough for Euler's scheme if the drift is stiff."""
    while unstable_forward_step(problem, euler, TimeGrid(problem.horizon), steps):
        steps *= 2
    return steps


def _skewness(sample: Array) -> Array:
    return np.abs((((sample - sample.mean(axis=0)) / sample.std(axis=0)) ** 3).mean(axis=0))


def _covariance(sample: Array) -> Array:
    """With exact zeros between groups of columns that are not seen to be correlated."""
    covariance = np.atleast_2d(np.cov(sample.T))
    spread = np.sqrt(np.diag(covariance))
    group = connected_components(np.abs(covariance) > _SIGNIFICANT / math.sqrt(_PATHS) * np.outer(spread, spread))[1]
    return covariance * (group[:, None] == group)


def _decorrelating(sample: Array) -> tuple[Array, Array]:
    """A matrix that makes the sample's covariance the identity, and its inverse. Directions with none are dropped."""
    spread = sample.std(axis=0)
    scale = np.where(spread > _ROUNDING * np.abs(sample).max(axis=0), 1 / spread, 0.0)
    variances, axes = np.linalg.eigh(_covariance(sample * scale))
    axes, roots = axes[:, variances > _ROUNDING], np.sqrt(variances[variances > _ROUNDING])
    return scale[:, None] * axes / roots, (spread[:, None] * axes * roots).T


def _axes(gradients: Array) -> Array:
    """The principal axes of the gradients, if these are clearly sparser there. A linear term favours no axes."""
    covariance = _covariance(gradients)
    variances, axes = np.linalg.eigh(covariance)
    is_sparser = np.sqrt(np.abs(variances)).sum() < _WORTH_TURNING * np.sqrt(np.diag(covariance)).sum()
    return axes if is_sparser else np.eye(len(axes))
