"""Between vectors of length k and their coordinates along m directions, which differ from path to path."""

from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import Call, doubles, kernel, run, summing_kernel


def coordinates_along(directions: Array, values: Array, training: int) -> Array:
    """(paths, m, n), from directions (paths, m, k) and values (paths, n, k)."""
    (rows, m, k), n = directions.shape, values.shape[1]
    gram, overlaps = np.empty((rows, m, m)), np.empty((rows, m, n))
    calls = [
        Call(_dots, (directions, directions, gram), (m, m, k)),
        Call(_dots, (directions, values, overlaps), (m, n, k)),
    ]
    run(calls, rows, block=256)
    # Where a direction nearly vanishes its coordinate is all noise, which the ridge keeps bounded.
    gram += np.diag(1e-4 * np.einsum("pjj->j", gram[:training]) / training + 1e-300)
    return np.ascontiguousarray(overlaps / gram if m == 1 else np.linalg.solve(gram, overlaps))


def spread_along(directions: Array, coordinates: Array, out: Array) -> Array:
    """The vectors with these coordinates, in `out`."""
    run([Call(_combinations, (directions, coordinates, out), (*coordinates.shape[1:], out.shape[2]))], len(out))
    return out


@summing_kernel
def _dots(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    m, n, k, out = int(numbers[0]), int(numbers[1]), int(numbers[2]), doubles(arrays[2])
    for path in range(first, first + count):
        for a in range(path * m, (path + 1) * m):
            for b in range(n):
                left, right, total = doubles(arrays[0] + 8 * k * a), doubles(arrays[1] + 8 * k * (path * n + b)), 0.0
                for j in range(k):
                    total += left[j] * right[j]
                out[a * n + b] = total


@kernel
def _combinations(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    m, n, k, coordinates = int(numbers[0]), int(numbers[1]), int(numbers[2]), doubles(arrays[1])
    for path in range(first, first + count):
        for b in range(n):
            out = doubles(arrays[2] + 8 * k * (path * n + b))
            for j in range(k):
                out[j] = 0.0
            for a in range(path * m, (path + 1) * m):
                direction, weight = doubles(arrays[0] + 8 * k * a), coordinates[a * n + b]
                for j in range(k):
                    out[j] += weight * direction[j]
