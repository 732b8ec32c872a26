"""The points at which a step is taken, and the polynomial through its results by weighted least squares."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from harness.arrays import Array
from harness.errors import InputError
from harness.solving.cubature.coordinates import Coordinates
from harness.solving.cubature.evaluation import hermite_sum
from harness.solving.regression.projections.monomials import Monomials
from harness.solving.regression.projections.orthonormal import hermite_design

# States of simulated paths, which are not fitted. They show what the design has missed.
PROBES = 128
_POINTS_PER_FUNCTION, _FEWEST_POINTS = 4, 384
_FARTHEST = 8.5  # standard deviations: the normal law has no weight beyond them that doubles can show
# For features: the share of the points that is pushed beyond each side of the sample, and by how many deviations.
_PUSHED, _PUSH = 0.125, 5.0
# Tikhonov's term. It tames combinations that no point sees, and biases a fit by its square.
_DAMPING = 1e-7
# A value is trusted if the polynomial's likely error at its point is under this share of the spread of the values,
# or under this share of its own distance from their mean.
_TRUSTED, _TRUSTED_FAR_OUT = 0.3, 0.03
# The polynomial is wild far out, so it is held within the trusted values' range and this share of it on each side.
_OVERSHOOT = 0.25
_ROUNDING = 1e-9


def normal_points(count: int, dimension: int, seed: int) -> Array:
    """Sobol's points under the standard normal law."""
    uniform = qmc.Sobol(dimension, seed=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return ndtri(uniform.clip(1e-12, None))


def point_count(monomials: Monomials) -> int:
    return max(_POINTS_PER_FUNCTION * monomials.size, _FEWEST_POINTS)


class LeastSquares:
    """The fit on fixed standardised points, whose `weights` sum to 1 and stand for the law of X."""

    def __init__(self, monomials: Monomials, standard: Array, weights: Array) -> None:
        self.monomials, self.standard, self.weights = monomials, standard, weights
        self._design, roots = hermite_design(np.ascontiguousarray(standard.T), monomials).T, np.sqrt(weights)
        damped = np.vstack([roots[:, None] * self._design, _DAMPING * np.eye(monomials.size)])
        orthogonal, triangle = qr(damped, mode="economic", check_finite=False)
        orthogonal = orthogonal[: len(weights)]
        self._solution = solve_triangular(triangle, orthogonal.T * roots, check_finite=False)
        self._unexplained = np.maximum(1 - (orthogonal**2).sum(axis=1), _ROUNDING)[:, None]

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The coefficients, and at each point what a fit without that point would give."""
        mean = self.weights @ values
        coefficients = self._solution @ (values - mean)
        coefficients[0] += mean
        return coefficients, values - (values - self._design @ coefficients) / self._unexplained


@lru_cache(maxsize=4)
def _on_normal_law(monomials: Monomials, seed: int) -> LeastSquares:
    """Each function gets points that are spread as widely as its square is, which keeps the fit stable."""
    count, variances = point_count(monomials), monomials.exponents + 1.2
    own = variances[np.random.default_rng(seed).permutation(count) % monomials.size]
    standard = (normal_points(count, monomials.variables, seed) * np.sqrt(own)).clip(-_FARTHEST, _FARTHEST)
    mixture = logsumexp(standard**2 @ (-0.5 / variances.T) - np.log(variances).sum(axis=1) / 2, axis=1)
    weights = np.exp(-(standard**2).sum(axis=1) / 2 - mixture)
    return LeastSquares(monomials, standard, weights / weights.sum())


def _thinned(standard: Array, count: int) -> tuple[Array, Array]:
    """All the outermost rows of a sample, ever fewer towards its centre, and how many rows each stands for."""
    order = np.argsort(-(standard**2).sum(axis=1))
    edges = np.arange(count + 1) + np.rint((len(order) - count) * np.linspace(0, 1, count + 1) ** 3).astype(int)
    return order[(edges[:-1] + edges[1:]) // 2], np.diff(edges)


def size(values: Array, weights: Array) -> float:
    """The weighted root mean square over the points. As a NumPy number, it overflows without an error."""
    return cast(float, np.sqrt(weights @ (values**2).reshape(len(values), -1).sum(axis=1)))


class Design:
    """The points `x` at one time, from a `sample` of X. The last of them are the probes."""

    def __init__(self, coordinates: Coordinates, monomials: Monomials, seed: int, t: float, sample: Array) -> None:
        self.coordinates, self.t = coordinates, t
        variables = coordinates.of(t, sample)
        if not np.isfinite(variables).all():
            raise InputError(f"the features are not finite on every path at t = {t:.4g}.")
        self.centre, spread = variables.mean(axis=0), variables.std(axis=0)
        varies = spread > _ROUNDING * np.abs(self.centre)
        self.scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        fitted, probed = np.array_split(sample, 2)
        rows, shares = _thinned(self._standardised(probed), PROBES)
        self.probe_weights = shares / shares.sum()
        if coordinates.features:
            x, weights = self._from_sample(fitted, min(point_count(monomials), len(fitted)))
            self.least_squares = LeastSquares(monomials, self._standardised(x), weights)
        else:
            self.least_squares = _on_normal_law(monomials, seed)
            x = coordinates.states(self.least_squares.standard * (spread * varies), sample)
        self.x = np.concatenate([x, probed[rows]])

    def _standardised(self, x: Array) -> Array:
        return (self.coordinates.of(self.t, x) - self.centre) * self.scale

    def _from_sample(self, sample: Array, count: int) -> tuple[Array, Array]:
        """Points and weights. Outcomes land beyond the sample, so some states are pushed out along its tails."""
        standard = self._standardised(sample)
        (rows, shares), each = _thinned(standard, count), int(_PUSHED * count / standard.shape[1])
        sides = np.hstack([standard, -standard])
        outer, tails = np.argsort(sides, axis=0)[:each].ravel(), np.sort(sides, axis=0)[:each]
        decay = np.tile((tails[-1] - tails).mean(axis=0), each).clip(_ROUNDING)  # the mean excess of each tail
        lengths = np.linspace(_PUSH, 0, len(outer), endpoint=False)
        aims = standard[outer] * (lengths / np.linalg.norm(standard[outer], axis=1).clip(1))[:, None]
        pushed = self.coordinates.moved(self.t, sample[outer], aims / np.where(self.scale, self.scale, np.inf))
        beyond = np.linalg.norm(self._standardised(pushed), axis=1) - np.linalg.norm(standard[outer], axis=1)
        useful = (beyond > 0) & (beyond < 2 * _PUSH)
        weights = np.concatenate([shares, np.exp(-(beyond / decay)[useful]) / 4])
        return np.concatenate([sample[rows], pushed[useful]]), weights / weights.sum()

    def fit(self, values: Array, known_error: float = 0.0) -> "Fit":
        """`values` has a row for each point. `known_error` is the share of their spread by which they may be off."""
        weights, shape, targets = self.least_squares.weights, values.shape[1:], values
        # If u is a function of the features F, then Z = c(F) ∇F σ is not: it is c that is fitted.
        along = self.coordinates.features is not None and shape[1:] == (self.coordinates.brownian_dimension,)
        if along:
            directions = self.coordinates.directions(self.t, self.x)
            targets = values @ np.linalg.pinv(directions)
        table = targets.reshape(len(values), -1)[: len(weights)]
        coefficients, left_out = self.least_squares(table)
        spread = np.sqrt(weights @ (table - weights @ table) ** 2)
        error = np.maximum(np.sqrt(weights @ (table - left_out) ** 2), known_error * spread)
        # Least squares spreads the weighted error evenly, so it is largest where the weight is least.
        likely = error / np.sqrt(len(weights) * weights)[:, None]
        trusted = likely <= np.maximum(_TRUSTED * spread, _TRUSTED_FAR_OUT * np.abs(table - weights @ table))
        trusted |= (weights >= np.median(weights))[:, None]
        low, high = table.min(axis=0, where=trusted, initial=np.inf), table.max(axis=0, where=trusted, initial=-np.inf)
        bounds = low - _OVERSHOOT * (high - low), high + _OVERSHOOT * (high - low)
        fit = Fit(self, coefficients, bounds, targets.shape[1:], along)
        misses = (left_out.clip(*bounds) - table).reshape(len(weights), *targets.shape[1:])
        misses = misses @ directions[: len(weights)] if along else misses
        on_probes = fit(self.x[-PROBES:]) - values[-PROBES:]
        fit.error = max(size(misses, weights), size(on_probes, self.probe_weights))
        fit.spread = float(np.linalg.norm(spread))
        return fit


@dataclass
class Fit:
    """A function of x. `error` is its root mean square distance from what was fitted, out of sample."""

    design: Design
    coefficients: Array
    bounds: tuple[Array, Array]
    shape: tuple[int, ...]
    along_features: bool
    error: float = 0.0
    spread: float = 0.0

    def __call__(self, x: Array) -> Array:
        return self.carried(self.design.t, x, 0.0)

    def carried(self, t: float, x: Array, velocity: Array | float) -> Array:
        """The value where states at time t would be at the fit's own time, if their variables had that velocity."""
        design = self.design
        centre = design.centre - velocity * (design.t - t)
        standard = ((design.coordinates.of(t, x) - centre) * design.scale).reshape(math.prod(x.shape[:-1]), -1)
        values = hermite_sum(design.least_squares.monomials, self.coefficients, standard)
        values = values.clip(*self.bounds, out=values).reshape(*x.shape[:-1], *self.shape)
        return values @ design.coordinates.directions(t, x) if self.along_features else values
