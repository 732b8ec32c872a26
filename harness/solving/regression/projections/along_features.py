"""Between vectors of length k and their coordinates along m directions, which differ from path to path.

If u is a function of m features F, then Z = c(F) ∇F σ is not, but it lies along the m directions ∇F σ. Its coordinates
c are a function of F, so it is they that are fitted.
"""

from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import Call, doubles, kernel, run, summing_kernel

_WORD = 8  # bytes in a number
# As a share of a direction's mean squared length. Where it nearly vanishes its coordinate is all noise, which the
# ridge keeps bounded.
_RIDGE = 1e-4
_TINY = 1e-300  # for a direction that vanishes on every path


def coordinates_along(directions: Array, values: Array, training: int) -> Array:
    """The coordinates (paths, m, n) of the vectors `values` (paths, n, k) along the `directions` (paths, m, k).

    On each path they solve (D Dᵀ + ridge) c = D vᵀ, the normal equations for the directions D.
    """
    paths, m, k = directions.shape
    n = values.shape[1]
    gram = np.empty((paths, m, m))
    overlaps = np.empty((paths, m, n))
    calls = [
        Call(_dot_products, (directions, directions, gram), (m, m, k)),
        Call(_dot_products, (directions, values, overlaps), (m, n, k)),
    ]
    run(calls, paths, block=256)
    squared_lengths = np.einsum("pjj->j", gram[:training])
    gram += np.diag(_RIDGE * squared_lengths / training + _TINY)
    if m == 1:
        return np.ascontiguousarray(overlaps / gram)
    return np.ascontiguousarray(np.linalg.solve(gram, overlaps))


def spread_along(directions: Array, coordinates: Array, out: Array) -> Array:
    """Write the vectors that have these coordinates into `out`. It is the reverse of `coordinates_along`."""
    paths, n, k = out.shape
    m = coordinates.shape[1]
    run([Call(_combinations, (directions, coordinates, out), (m, n, k))], paths)
    return out


@summing_kernel
def _dot_products(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """On each path, out[a, b] = left[a] · right[b], for the arrays left (m, k), right (n, k) and out (m, n)."""
    m = int(numbers[0])
    n = int(numbers[1])
    k = int(numbers[2])
    out = doubles(arrays[2])
    for path in range(first, first + count):
        for a in range(path * m, (path + 1) * m):  # counted from the first path
            for b in range(n):
                left = doubles(arrays[0] + _WORD * k * a)
                right = doubles(arrays[1] + _WORD * k * (path * n + b))
                total = 0.0
                for j in range(k):
                    total += left[j] * right[j]
                out[a * n + b] = total


@kernel
def _combinations(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """On each path, out[b] = Σ_a coordinates[a, b] · directions[a], for directions (m, k) and coordinates (m, n)."""
    m = int(numbers[0])
    n = int(numbers[1])
    k = int(numbers[2])
    coordinates = doubles(arrays[1])
    for path in range(first, first + count):
        for b in range(n):
            out = doubles(arrays[2] + _WORD * k * (path * n + b))
            for j in range(k):
                out[j] = 0.0
            for a in range(path * m, (path + 1) * m):  # counted from the first path
                direction = doubles(arrays[0] + _WORD * k * a)
                weight = coordinates[a * n + b]
                for j in range(k):
                    out[j] += weight * direction[j]
