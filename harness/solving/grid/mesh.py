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
        self._centre, self._scale, self._nodes = reach.centre, 2 * reach.spread, nodes
        self._first, last = (np.arcsinh((end - self._centre) / self._scale) for end in (reach.low, reach.high))
        self._spacing = (last - self._first) / (nodes - 1)
        self.points = self._centre + self._scale * np.sinh(tensor(list(np.linspace(self._first, last, nodes).T)))

    def spline(self, values: Array) -> Callable[[Array], Array]:
        """The interpolant of `values`, which has one row a point."""
        from scipy import ndimage

        from harness.solving.grid.splines import evaluate_spline

        d = len(self._centre)
        table = values.reshape(*[self._nodes] * d, -1)
        table = np.pad(table, [(_APRON, _APRON)] * d + [(0, 0)], "reflect", reflect_type="odd")
        for axis in range(d):
            table = ndimage.spline_filter1d(table, axis=axis)
        table = table.reshape(len(table), -1, table.shape[-1])
        frame = np.array([self._centre, 1 / self._scale, self._first - _APRON * self._spacing, 1 / self._spacing])

        def interpolate(x: Array) -> Array:
            flat = np.array(x, dtype=float, order="C").reshape(-1, d)
            return evaluate_spline(table, frame, flat).reshape(*x.shape[:-1], *values.shape[1:])

        return interpolate

    def spline_error(self, values: Array, x: Array) -> tuple[float, float]:
        """The mean error of the spline near the states `x`, from fourth differences, and the mean size of `values`."""
        d = len(self._centre)
        position = (np.arcsinh((x - self._centre) / self._scale) - self._first) / self._spacing
        strides = self._nodes ** np.arange(d)[::-1]
        nearest = np.clip(np.rint(position), 2, self._nodes - 3).astype(int) @ strides
        around = values[nearest + (np.arange(-2, 3)[:, None] * strides)[..., None]]
        # Averaged over a cell, a cubic spline is off by the fourth difference over 720.
        error = np.abs(np.diff(around, 4, axis=0)[0]).sum(axis=0).max(axis=-1).mean() / 720
        return float(error), float(np.abs(values[nearest]).max(axis=-1).mean())
