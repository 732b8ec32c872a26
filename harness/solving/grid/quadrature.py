"""Rules for ΔW/√h on the grid. All their weights are positive."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harness.arrays import Array, tensor


@dataclass(frozen=True)
class Rule:
    """Nodes (Q, dimension) and their probabilities (Q,). A rule that varies by point has the points on axis 1."""

    nodes: Array
    probabilities: Array


@lru_cache(maxsize=16)
def trapezoid(spacing: float, deviations: float, dimension: int) -> Rule:
    """The trapezoid rule: the points of a lattice within the radius `deviations`, weighted by the Gaussian density.

    For an analytic integrand its error falls faster than any power of the spacing.
    """
    half_width = int(deviations / spacing)
    nodes = spacing * tensor([np.arange(-half_width, half_width + 1)] * dimension)
    squares = (nodes**2).sum(axis=-1)
    inside = squares <= deviations**2 * (1 + 1e-12)  # a node on the sphere stays, however it is rounded
    density = np.exp(-squares[inside] / 2)
    return Rule(nodes[inside], density / density.sum())


@lru_cache(maxsize=16)
def gauss(count: int, dimension: int) -> Rule:
    """Gauss and Hermite's rule with `count` nodes along each axis."""
    axis, weights = np.polynomial.hermite_e.hermegauss(count)
    nodes = tensor([axis] * dimension)
    probabilities_by_axis = tensor([weights / weights.sum()] * dimension)
    return Rule(nodes, probabilities_by_axis.prod(axis=-1))


@dataclass(frozen=True)
class PointwiseExpectation:
    """E_i where each point has outcomes of its own."""

    probabilities: Array  # (Q, points)
    increments: Array  # H, (Q, points, k)

    def __call__(self, value: Array) -> Array:
        """E_i[value], for values (Q, points, ...)."""
        if value.ndim < 3:  # already known at t_i
            return np.broadcast_to(value, (self.probabilities.shape[1], value.shape[-1]))
        return np.einsum("qp,qp...->p...", self.probabilities, value)

    def times_increment(self, value: Array) -> Array:
        """E_i[value H], (points, n, k)."""
        return np.einsum("qpn,qpk->pnk", self.probabilities[..., None] * value, self.increments)
