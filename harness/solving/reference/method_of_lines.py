"""The PDE as a system of ordinary differential equations, one for each node of a mesh."""

from typing import Any

import numpy as np

from harness.arrays import Array, tensor
from harness.model.problems.growth import grows_faster_than_z
from harness.model.problems.problem import Problem


class MethodOfLines:
    """The rate of u in the time to go: ½ tr(σσ* ∇²u) + b·∇u + f, with differences for the derivatives."""

    def __init__(self, problem: Problem, axes: list[Array], settling_time: float) -> None:
        self._problem = problem
        self._settling_time = settling_time
        self._x = tensor(axes)
        self._spacing = tensor([np.gradient(nodes) for nodes in axes])
        # The matrices of ∂/∂x_j and ∂²/∂x_j², for each axis j.
        self._first_derivatives = []
        self._second_derivatives = []
        for axis, nodes in enumerate(axes):
            first, second = _difference_matrices(nodes)
            self._first_derivatives.append(_along_axis(first, axis, problem.d))
            self._second_derivatives.append(_along_axis(second, axis, problem.d))
        self._needs_upwinding = problem.n == 1 and grows_faster_than_z(problem.parts)
        self._coefficients_at_start = self._drift_and_covariance(0.0)

    def __call__(self, to_go: float, flat_u: Array) -> Array:
        problem = self._problem
        t = max(problem.horizon - to_go, 0.0)
        u = flat_u.reshape(-1, problem.n)
        y = problem.on_domain(u)
        slopes = [matrix @ u for matrix in self._first_derivatives]
        if problem.parts.reads_z:
            z = problem.times_sigma(np.stack(slopes, axis=-1), t, self._x, y)
        else:
            z = np.zeros((problem.n, problem.k))
        driver = problem.f(t, self._x, y, z)
        drift, covariance = self._coefficients_at_start
        if problem.parts.forward_varies_in_time:
            drift, covariance = self._drift_and_covariance(t, y, z)

        rate = driver
        for j, slope in enumerate(slopes):
            curvature = self._second_derivatives[j] @ u
            rate = rate + drift[:, j, None] * slope + covariance[:, j, j, None] / 2 * curvature
        if self._needs_upwinding:
            rate += self._upwinding(t, u, z, driver, covariance)
        if problem.d == 2:
            mixed_derivative = self._first_derivatives[0] @ slopes[1]
            rate += covariance[:, 0, 1, None] * mixed_derivative
        if problem.is_reflected and problem.exercise is None:
            # u may fall no faster than would take it to L in the settling time. Unlike a penalty, this has no bias.
            obstacle = problem.barrier(max(t - self._settling_time, 0.0), self._x)
            rate = np.maximum(rate, (obstacle - u) / self._settling_time)
        return rate.ravel()

    def _drift_and_covariance(self, t: float, y: Array | None = None, z: Array | None = None) -> tuple[Array, Array]:
        """b and σσ* at the nodes."""
        sigma = self._problem.sigma(t, self._x, y)
        return self._problem.b(t, self._x, y, z), np.einsum("pjk,plk->pjl", sigma, sigma)

    def _upwinding(self, t: float, u: Array, z: Array, driver: Array, covariance: Array) -> Array:
        """The least diffusion to add to the rate so that u does not oscillate. It is 0 where u is resolved.

        ∂f/∂z carries u along as a drift does. Where that outruns the diffusion over one cell, central differences
        oscillate, which a superlinear f amplifies.
        """
        problem = self._problem
        y = problem.on_domain(u)
        sigma = problem.sigma(t, self._x, y)
        added = np.zeros_like(u)
        for j, second_derivative in enumerate(self._second_derivatives):
            curvature = second_derivative @ u
            # How far z changes over half a cell, and how far that moves f.
            z_change = (curvature * self._spacing[:, j, None])[..., None] * sigma[:, None, j] / 2
            ahead = np.abs(problem.f(t, self._x, y, z + z_change) - driver)
            behind = np.abs(problem.f(t, self._x, y, z - z_change) - driver)
            transport = np.maximum(ahead, behind)
            diffusion = np.abs(curvature) * covariance[:, j, j, None] / 2
            added += np.sign(curvature) * np.maximum(transport - diffusion, 0)
        return added


def _along_axis(matrix: Any, axis: int, d: int) -> Any:
    """A matrix for one line of nodes, made to act along that axis of the whole square mesh."""
    from scipy import sparse

    if d == 1:
        return matrix
    identity = sparse.identity(matrix.shape[0])
    if axis == 0:
        return sparse.kron(matrix, identity, format="csr")
    return sparse.kron(identity, matrix, format="csr")


def _difference_matrices(nodes: Array) -> tuple[Any, Any]:
    """Sparse matrices of the first and second derivative on uneven nodes. At an edge u continues as a line.

    Each row differentiates the polynomial through the nodes of its stencil.
    """
    from scipy import sparse

    size = len(nodes)
    first = sparse.lil_array((size, size))
    second = sparse.lil_array((size, size))
    stencils = [
        (np.arange(2, size - 2), [-2, -1, 0, 1, 2]),
        (np.array([1, size - 2]), [-1, 0, 1]),
        (np.array([0]), [0, 1]),
        (np.array([size - 1]), [-1, 0]),
    ]
    for rows, offsets in stencils:
        columns = rows[:, None] + offsets
        width = np.ptp(nodes[columns], axis=-1, keepdims=True)
        distances = (nodes[columns] - nodes[rows, None]) / width
        # The inverse of Vandermonde's matrix turns values into Taylor coefficients.
        taylor = np.linalg.inv(distances[..., None] ** np.arange(len(offsets)))
        first[rows[:, None], columns] = taylor[:, 1] / width
        if len(offsets) > 2:
            second[rows[:, None], columns] = 2 * taylor[:, 2] / width**2
    return first.tocsr(), second.tocsr()
