"""Weighted least squares in Hermite polynomials, on points that stand for the law of X."""

import math
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from harness.arrays import Array
from harness.solving.regression.projections.monomials import Monomials
from harness.solving.regression.projections.orthonormal import hermite_design

_POINTS_PER_FUNCTION = 4
_FEWEST_POINTS = 384
_FARTHEST = 8.5  # standard deviations: the normal law has no weight beyond them that doubles can show
# Tikhonov's term. It tames combinations that no point sees, and biases a fit by its square.
_DAMPING = 1e-7
_ROUNDING = 1e-9


def normal_points(count: int, dimension: int, seed: int) -> Array:
    """Sobol's points under the standard normal law, of shape (count, dimension)."""
    exponent = math.ceil(math.log2(count))
    uniform = qmc.Sobol(dimension, seed=seed).random_base2(exponent)[:count]
    return ndtri(uniform.clip(1e-12, None))  # 0 would map to −∞


def point_count(monomials: Monomials) -> int:
    """On how many points a basis is fitted."""
    return max(_POINTS_PER_FUNCTION * monomials.size, _FEWEST_POINTS)


def root_mean_square(values: Array, weights: Array) -> float:
    """√(Σ_i weight_i |value_i|²) over the points. As a NumPy number, it overflows without an error."""
    squared_norms = (values**2).reshape(len(values), -1).sum(axis=1)
    return cast(float, np.sqrt(weights @ squared_norms))


class LeastSquares:
    """The fit on fixed standardised points, whose `weights` sum to 1. It is factorised once, for any values."""

    def __init__(self, monomials: Monomials, standard: Array, weights: Array) -> None:
        self.monomials = monomials
        self.standard = standard
        self.weights = weights
        self._design = hermite_design(np.ascontiguousarray(standard.T), monomials).T
        roots = np.sqrt(weights)
        damped = np.vstack([roots[:, None] * self._design, _DAMPING * np.eye(monomials.size)])
        orthogonal, triangle = qr(damped, mode="economic", check_finite=False)
        orthogonal = orthogonal[: len(weights)]
        self._values_to_coefficients = solve_triangular(triangle, orthogonal.T * roots, check_finite=False)
        leverage = (orthogonal**2).sum(axis=1)
        self._one_minus_leverage = np.maximum(1 - leverage, _ROUNDING)[:, None]

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The coefficients, and at each point what a fit without that point would give.

        That needs no further fits: the leave-one-out residual is the residual over 1 − the point's leverage.
        """
        mean = self.weights @ values  # taken out first, so that the damping does not bias it
        coefficients = self._values_to_coefficients @ (values - mean)
        coefficients[0] += mean
        residuals = values - self._design @ coefficients
        return coefficients, values - residuals / self._one_minus_leverage


@lru_cache(maxsize=4)
def on_normal_law(monomials: Monomials, seed: int) -> LeastSquares:
    """The fit under the standard normal law, by importance sampling.

    A Hermite polynomial of high degree lives far out, where normal points are rare and a fit on them is unstable. So
    each function gets its share of the points from a normal law as wide as its square is. The weights are the standard
    normal density over that of this mixture.
    """
    count = point_count(monomials)
    variances = monomials.exponents + 1.2  # (functions, variables)
    function_of_point = np.random.default_rng(seed).permutation(count) % monomials.size
    points = normal_points(count, monomials.variables, seed) * np.sqrt(variances[function_of_point])
    points = points.clip(-_FARTHEST, _FARTHEST)

    log_densities = points**2 @ (-0.5 / variances.T) - np.log(variances).sum(axis=1) / 2  # (points, functions)
    log_mixture = logsumexp(log_densities, axis=1)
    log_normal = -(points**2).sum(axis=1) / 2
    weights = np.exp(log_normal - log_mixture)
    return LeastSquares(monomials, points, weights / weights.sum())
