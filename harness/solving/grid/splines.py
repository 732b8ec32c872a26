"""Evaluate the mesh's cubic splines. SciPy's general routine took five times as long as the rest of a step."""

import math

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import compiled


@compiled
def _locate(x: float, frame: Array, axis: int, size: int) -> tuple[int, tuple[float, float, float, float]]:
    """The index of the first of the four cubic B-splines that cover x along one axis, and their values at x.

    The axis has `size` coefficients. An x beyond them is moved to the edge.
    """
    u = (x - frame[0, axis]) * frame[1, axis]
    xi = math.copysign(math.log(abs(u) + math.sqrt(u * u + 1)), u)  # arcsinh u
    position = (xi - frame[2, axis]) * frame[3, axis]
    if position > 2.0:
        position = min(position, size - 3.0)
    else:  # NaN comes here too, so that it never becomes an index
        position = 2.0
    cell = int(position)
    a = position - cell  # the shares of the cell to the left and to the right of x
    b = 1 - a
    return cell - 1, (b * b * b / 6, 2 / 3 - a * a * (1 + b) / 2, 2 / 3 - b * b * (1 + a) / 2, a * a * a / 6)


@compiled
def evaluate_spline(table: Array, frame: Array, x: Array) -> Array:
    """The spline Σ_ij table[i, j] B_i(ξ_1) B_j(ξ_2) at the rows of `x`, for each component on the table's last axis.

    In one dimension the table has only j = 0. The rows of `frame` are the mesh's centre, 1/scale, first ξ and
    1/spacing.
    """
    size = len(table)
    out = np.zeros((len(x), table.shape[2]))
    for p in range(len(x)):
        i, (w0, w1, w2, w3) = _locate(x[p, 0], frame, 0, size)
        if x.shape[1] == 2:
            first_column, column_weights = _locate(x[p, 1], frame, 1, size)
            columns = 4
        else:
            first_column = 0
            column_weights = (1.0, 0.0, 0.0, 0.0)
            columns = 1
        for k in range(columns):
            j = first_column + k
            for c in range(table.shape[2]):
                first_two = w0 * table[i, j, c] + w1 * table[i + 1, j, c]
                out[p, c] += column_weights[k] * (first_two + w2 * table[i + 2, j, c] + w3 * table[i + 3, j, c])
    return out


def multilinear(table: Array, positions: Array) -> Array:
    """Read a `table` at fractional indices, (points, axes), along its leading axes. Beyond its edge it is constant."""
    axes = positions.shape[1]
    last = table.shape[0] - 1
    inside = np.fmin(np.fmax(positions, 0), last)  # unlike clip, these also replace a NaN
    lower = np.minimum(inside.astype(int), last - 1)
    shares = (inside - lower).reshape(*positions.shape, *(1,) * (table.ndim - axes))

    def along(axis: int, corner: tuple[Array, ...]) -> Array:
        if axis == axes:
            return table[corner]
        below = along(axis + 1, (*corner, lower[:, axis]))
        above = along(axis + 1, (*corner, lower[:, axis] + 1))
        return below + shares[:, axis] * (above - below)

    return along(0, ())
