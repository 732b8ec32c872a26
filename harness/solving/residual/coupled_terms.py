"""What the coupling adds to Newton's step.

The paths follow b̄ = b(y, z) and σ̄ = σ(y), frozen at the approximate solution. Along them, the true solution u solves
a decoupled equation whose driver is

    f(Y, Z) + (b(Y, Z) − b̄)·∇u + ½ tr((σσ*(Y) − σ̄σ̄*) ∇²u),        with Z = ∇u σ(Y).

The two new terms vanish at (y, z), so they change only the slopes, in which y may stand for u:

    c = f_z + b_z·∇y,        a = f_y + b_y·∇y + tr(σ_y σ̄* ∇²y) + c·(∇y σ_y).
"""

import math
from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.differences import central_difference, central_jacobian
from harness.model.problems.problem import Problem

_SHORT = 1e-6  # a difference of b or σ, as a share of the size of y or z
# Differences of y span this share of a standard deviation of X, so that they see past the roughness of a fit.
_LONG = 0.05


class CoupledTerms:
    """The slopes of the terms above on some paths at one time. `y_at` gives the approximate y there at any states."""

    def __init__(
        self, problem: Problem, t: float, x: Array, y: Array, z: Array, y_at: Callable[[Array], Array]
    ) -> None:
        self._problem = problem
        self._t = t
        self._x = x
        self._y = y
        self._z = z
        self._y_at = y_at
        self._sigma = problem.sigma(t, x, y)
        self._gradient = self._gradient_of_y()
        if "z" in problem.parts.drift.reads:
            # z is a second estimate of ∇u σ̄. With it, the error of this gradient is Z − z, whose size is measured.
            self._inverse_sigma = np.linalg.pinv(np.nan_to_num(self._sigma, posinf=0, neginf=0))
            self._gradient = self._gradient + (z - self._gradient @ self._sigma) @ self._inverse_sigma

    def slope_in_z(self, f_z: Array | None) -> Array | None:
        """c, (paths, n, n, k), or None if neither f nor b reads z."""
        problem = self._problem
        if "z" not in problem.parts.drift.reads:
            return f_z
        b_z = _slopes(lambda z: problem.b(self._t, self._x, self._y, z), self._z)
        added = np.einsum("pid,pdjk->pijk", self._gradient, b_z)
        if f_z is None:
            return added
        return f_z + added

    def slope_in_y(self, f_y: Array, c: Array | None) -> Array:
        """a, (paths, n, n)."""
        problem = self._problem
        b_y = _slopes(lambda y: problem.b(self._t, self._x, problem.on_domain(y), self._z), self._y)
        a = f_y + self._gradient @ b_y
        if "y" not in problem.parts.diffusion.reads:
            return a
        sigma_y = _slopes(lambda y: problem.sigma(self._t, self._x, problem.on_domain(y)), self._y)
        for j in range(problem.n):
            a[:, :, j] += self._trace_of_curvature(sigma_y[..., j])
        if c is not None:
            z_y = np.einsum("pld,pdkj->plkj", self._gradient, sigma_y)
            a += np.einsum("pilk,plkj->pij", c, z_y)
        return a

    def curvature(self, rows: slice, dy: Array | float, dz: Array | float) -> Array:
        """Half the second difference of (b − b̄)·∇u across ±(dy, dz), on some of the paths.

        ∇u moves with z, by dz σ̄⁺. How it moves with y is not known, and is left out.
        """
        problem = self._problem
        x, y, z = self._x[rows], self._y[rows], self._z[rows]
        frozen = problem.b(self._t, x, y, z)
        ahead = problem.b(self._t, x, problem.on_domain(y + dy), z + dz)
        behind = problem.b(self._t, x, problem.on_domain(y - dy), z - dz)
        total = self._gradient[rows] @ ((ahead + behind) / 2 - frozen)[..., None]
        if "z" in problem.parts.drift.reads:
            change_of_gradient = np.broadcast_to(dz, z.shape) @ self._inverse_sigma[rows]
            total = total + change_of_gradient @ ((ahead - behind) / 2)[..., None]
        return total[..., 0]

    def _gradient_of_y(self) -> Array:
        """∇y, (paths, n, d)."""
        states = self._problem.typical_states
        spread = states.std(axis=(0, 1))
        size = np.maximum(np.abs(states).max(axis=(0, 1)), 1.0)
        lengths = np.maximum(_LONG * spread, _SHORT * size)
        shifts = np.diag(lengths)[:, None]  # (d, 1, d)
        changes = central_difference(self._y_on_any_axes, self._x, shifts)
        return np.moveaxis(changes, 0, -1) / (2 * lengths)

    def _trace_of_curvature(self, slope: Array) -> Array:
        """tr(`slope` σ̄* ∇²y), (paths, n): the sum of the mixed second differences of y along their columns."""
        largest_slope = float(np.abs(slope).max())
        if largest_slope == 0:
            return np.zeros_like(self._y)
        noise_length = _LONG * math.sqrt(self._problem.horizon)
        # The difference along the slope is made as long as that along σ̄.
        slope_length = noise_length * (float(np.abs(self._sigma).max()) or 1.0) / largest_slope
        along_sigma = noise_length * np.moveaxis(self._sigma, -1, 0)
        along_slope = slope_length * np.moveaxis(slope, -1, 0)
        ahead = central_difference(self._y_on_any_axes, self._x + along_slope, along_sigma)
        behind = central_difference(self._y_on_any_axes, self._x - along_slope, along_sigma)
        return (ahead - behind).sum(axis=0) / (4 * noise_length * slope_length)

    def _y_on_any_axes(self, states: Array) -> Array:
        values = self._y_at(states.reshape(-1, self._problem.d))
        return values.reshape(*states.shape[:-1], self._problem.n)


def _slopes(function: Callable[[Array], Array], at: Array) -> Array:
    """The derivative of the function on each path. The axes of its argument come last."""
    length = _SHORT * (float(np.abs(at).mean()) or 1.0)
    return central_jacobian(function, at, length)
