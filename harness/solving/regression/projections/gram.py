"""The small matrices of a fit: Cholesky's factor of the Gram matrix, and how well the design is conditioned."""

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.machine_code import jitted
from harness.solving.compiler.runner import compiled


class IllConditioned(Exception):
    """A more stable, or more general, projection must take over."""


@jitted(fastmath={"contract", "reassoc"})
def factorise(gram: Array, most_inflation: float) -> tuple[Array, Array, int]:
    """L with L Lᵀ = `gram`, the transpose of its inverse, and the rank.

    A function that depends on the earlier ones, or so nearly that it adds `most_inflation` to the `inflation`, is left
    out: its row of L has only the diagonal, and it has zeros in the inverse.
    """
    size, rank = len(gram), 0
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))
    for j in range(size):
        for k in range(j + 1):
            rest = gram[j, k]
            for i in range(k):
                rest -= lower[j, i] * lower[k, i]
            lower[j, k] = rest * inverse[k, k] if k < j else rest
        lower[j, j] = np.sqrt(lower[j, j])
        inverse[j, j] = 1 / lower[j, j]
        added = inverse[j, j] ** 2 * gram[j, j]
        for k in range(j):
            rest, row, column = 0.0, lower[j, k:j], inverse[k, k:j]
            for i in range(j - k):
                rest -= row[i] * column[i]
            inverse[k, j] = rest * inverse[j, j]
            added += inverse[k, j] ** 2 * gram[k, k]
        if added < most_inflation:
            rank += 1
        else:
            for k in range(j + 1):
                lower[j, k] = inverse[k, j] = 0.0
            lower[j, j] = np.sqrt(gram[0, 0])
    return lower, inverse, rank


@compiled
def inflation(gram: Array, inverse: Array) -> float:
    """The trace of the inverse of `gram` scaled to a unit diagonal, from the second result of `factorise`."""
    trace = 0.0
    for j in range(len(gram)):
        for k in range(j, len(gram)):
            trace += inverse[j, k] ** 2 * gram[j, j]
    return trace


@compiled
def to_hermite(exponents: Array, stretch: Array, offset: Array, chebyshev: bool) -> Array:
    """Row k is the k-th orthonormal Hermite product in the variables stretch · u + offset, in the basis in u."""
    size = len(exponents)
    matrix = np.ones((size, size))
    for variable in range(exponents.shape[1]):
        degree = exponents[:, variable].max()
        single = np.zeros((degree + 1, degree + 2))
        single[0, 0] = 1.0
        for k in range(degree):
            for j in range(k + 1):
                term = single[k, j] / np.sqrt(k + 1)
                single[k + 1, j] += offset[variable] * term - np.sqrt(k / (k + 1)) * single[max(k - 1, 0), j]
                single[k + 1, j + 1] += stretch[variable] * term * (0.5 if chebyshev else 1.0)
                single[k + 1, abs(j - 1)] += stretch[variable] * term * (0.5 if chebyshev else 0.0)
        for j in range(size):
            for k in range(size):
                matrix[j, k] *= single[exponents[j, variable], exponents[k, variable]]
    return matrix


@compiled
def condition_of_lower_triangle(matrix: Array) -> float:
    """A few power iterations on L Lᵀ and on its inverse: an estimate, at a tenth of the cost of an SVD."""
    size = len(matrix)
    large, small, work = np.ones(size), np.ones(size), np.empty(size)
    top = bottom = 1.0
    for _ in range(6):
        for j in range(size):
            work[j] = 0.0
            for k in range(j, size):
                work[j] += matrix[k, j] * large[k]
            for k in range(j):
                small[j] -= matrix[j, k] * small[k]
            small[j] /= matrix[j, j]
        top = bottom = 0.0
        for j in range(size - 1, -1, -1):
            large[j] = 0.0
            for k in range(j + 1):
                large[j] += matrix[j, k] * work[k]
            for k in range(j + 1, size):
                small[j] -= matrix[k, j] * small[k]
            small[j] /= matrix[j, j]
            top, bottom = top + large[j] ** 2, bottom + small[j] ** 2
        top, bottom = np.sqrt(top), np.sqrt(bottom)
        for j in range(size):
            large[j], small[j] = large[j] / top, small[j] / bottom
    return np.sqrt(top * bottom)
