"""Evaluate the mesh's cubic splines. SciPy's general routine took five times as long as the rest of a step."""

import math

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import compiled


@compiled
def _locate(x: float, frame: Array, axis: int, size: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four B-splines that cover x, and their values there."""
    u = (x - frame[0, axis]) * frame[1, axis]
    position = (math.copysign(math.log(abs(u) + math.sqrt(u * u + 1)), u) - frame[2, axis]) * frame[3, axis]
    position = min(position, size - 3.0) if position > 2.0 else 2.0
    cell = int(position)
    a = position - cell
    b = 1 - a
    return cell - 1, (b * b * b / 6, 2 / 3 - a * a * (1 + b) / 2, 2 / 3 - b * b * (1 + a) / 2, a * a * a / 6)


@compiled
def evaluate_spline(table: Array, frame: Array, x: Array) -> Array:
    """The spline with coefficients `table` at the rows of `x`. In one dimension the table has one column.

    The rows of `frame` are the mesh's centre, 1/scale, first ξ and 1/spacing.
    """
    size = len(table)
    out = np.zeros((len(x), table.shape[2]))
    for p in range(len(x)):
        i, (w0, w1, w2, w3) = _locate(x[p, 0], frame, 0, size)
        first, weights, count = 0, (1.0, 0.0, 0.0, 0.0), 1
        if x.shape[1] == 2:
            (first, weights), count = _locate(x[p, 1], frame, 1, size), 4
        for k in range(count):
            j = first + k
            for c in range(table.shape[2]):
                down = w0 * table[i, j, c] + w1 * table[i + 1, j, c]
                out[p, c] += weights[k] * (down + w2 * table[i + 2, j, c] + w3 * table[i + 3, j, c])
    return out
