"""A mesh that is fine where X spends its time, and cubic splines on it."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array, tensor
from harness.solving.paths.reach import Reach

# Nodes of linear continuation past each edge, over which the spline's end condition dies out.
_APRON = 12


class Mesh:
    """Along each axis x = centre + scale · sinh(ξ) with ξ evenly spaced, which also suits heavy tails."""

    def __init__(self, reach: Reach, nodes: int) -> None:
        self._centre = reach.centre
        self._scale = 2 * reach.spread
        self._nodes = nodes  # along each axis
        self._first_xi = self._xi(reach.low)
        last_xi = self._xi(reach.high)
        self._spacing = (last_xi - self._first_xi) / (nodes - 1)
        axes = np.linspace(self._first_xi, last_xi, nodes).T
        self.points = self._centre + self._scale * np.sinh(tensor(list(axes)))

    def _xi(self, x: Array) -> Array:
        """The coordinates ξ of states x."""
        return np.arcsinh((x - self._centre) / self._scale)

    def spline(self, values: Array) -> Callable[[Array], Array]:
        """The function of x that interpolates `values`, one row a point, by a cubic spline in ξ."""
        from scipy import ndimage

        from harness.solving.grid.splines import evaluate_spline

        d = len(self._centre)
        on_axes = values.reshape(*[self._nodes] * d, -1)
        # An odd reflection in the edge continues the values with their slope.
        coefficients = np.pad(on_axes, [(_APRON, _APRON)] * d + [(0, 0)], "reflect", reflect_type="odd")
        for axis in range(d):
            coefficients = ndimage.spline_filter1d(coefficients, axis=axis)
        coefficients = coefficients.reshape(len(coefficients), -1, coefficients.shape[-1])
        first_xi_of_apron = self._first_xi - _APRON * self._spacing
        frame = np.array([self._centre, 1 / self._scale, first_xi_of_apron, 1 / self._spacing])

        def interpolate(x: Array) -> Array:
            states = np.array(x, dtype=float, order="C").reshape(-1, d)
            return evaluate_spline(coefficients, frame, states).reshape(*x.shape[:-1], *values.shape[1:])

        return interpolate

    def spline_error(self, values: Array, x: Array) -> tuple[float, float]:
        """The mean error of the spline of `values` near the states `x`, and the mean size of the values there.

        Averaged over a cell, a cubic spline is off by the fourth difference over 720, along each axis.
        """
        d = len(self._centre)
        position = (self._xi(x) - self._first_xi) / self._spacing
        # The nearest node that has two neighbours on each side, as a row of `values`.
        strides = self._nodes ** np.arange(d)[::-1]
        nearest = np.clip(np.rint(position), 2, self._nodes - 3).astype(int) @ strides
        shifts = np.arange(-2, 3)[:, None] * strides
        around = values[nearest + shifts[..., None]]  # (five nodes, axes, states, components)
        (fourth_differences,) = np.diff(around, 4, axis=0)
        error = np.abs(fourth_differences).sum(axis=0).max(axis=-1).mean() / 720
        size = np.abs(values[nearest]).max(axis=-1).mean()
        return float(error), float(size)
