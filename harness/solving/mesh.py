"""A mesh that is fine where X spends its time, and cubic splines on it."""

from collections.abc import Callable, Sequence

import numpy as np

from harness.model.types import Array
from harness.solving.reach import Reach

# Nodes of linear continuation past each edge, over which the spline's end condition dies out.
_APRON = 12


def tensor(axes: Sequence[Array]) -> Array:
    """All combinations of the axes' entries, (points, d), the last axis varying fastest."""
    if len(axes) == 1:
        return axes[0][:, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


class Mesh:
    """Along each axis x = centre + scale · sinh(ξ) with ξ evenly spaced, which also suits heavy tails."""

    def __init__(self, reach: Reach, nodes: int) -> None:
        self._centre, self._scale, self._nodes = reach.centre, 2 * reach.spread, nodes
        self._first, last = (
            np.arcsinh((end - self._centre) / self._scale) for end in (reach.low, reach.high)
        )
        self._spacing = (last - self._first) / (nodes - 1)
        self.points = self._centre + self._scale * np.sinh(
            tensor(list(np.linspace(self._first, last, nodes).T))
        )

    def spline(self, values: Array) -> Callable[[Array], Array]:
        """The interpolant of `values`, which has one row a point."""
        from scipy import ndimage

        d = len(self._centre)
        tables = [
            ndimage.spline_filter(
                np.pad(column.reshape([self._nodes] * d), _APRON, "reflect", reflect_type="odd")
            )
            for column in values.reshape(len(values), -1).T
        ]

        def interpolate(x: Array) -> Array:
            position = (
                np.arcsinh((x.reshape(-1, d) - self._centre) / self._scale) - self._first
            ) / self._spacing
            position = np.clip(position.T + _APRON, 2, self._nodes + 2 * _APRON - 3)
            columns = [ndimage.map_coordinates(table, position, prefilter=False) for table in tables]
            return np.stack(columns, axis=-1).reshape(*x.shape[:-1], *values.shape[1:])

        return interpolate
