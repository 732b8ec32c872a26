"""The small matrices of a fit: Cholesky's factor of the Gram matrix, and how well the design is conditioned.

The Gram matrix of a design matrix A, which has a row for each path and a column for each function, is G = AᵀA.
These run at every step on matrices so small that calling LAPACK would cost more than the arithmetic.
"""

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.machine_code import jitted
from harness.solving.compiler.runner import compiled

_POWER_ITERATIONS = 6


class IllConditioned(Exception):
    """A more stable, or more general, projection must take over."""


@jitted(fastmath={"contract", "reassoc"})
def factorise(gram: Array, most_inflation: float) -> tuple[Array, Array, int]:
    """Cholesky's L with L Lᵀ = `gram`, the upper triangle R = L⁻ᵀ, and the rank. So G⁻¹ = R Rᵀ.

    A function that depends on the earlier ones, or so nearly that it adds `most_inflation` to the `inflation`, is left
    out: its row of L has only the diagonal, and its column of R is zero, so that its coefficient is zero in any fit.
    """
    size = len(gram)
    rank = 0
    lower = np.zeros((size, size))
    root = np.zeros((size, size))
    for j in range(size):
        # Row j of L: L_jk = (G_jk − Σ_{i<k} L_ji L_ki) / L_kk, and L_jj² is that numerator at k = j.
        for k in range(j + 1):
            rest = gram[j, k]
            for i in range(k):
                rest -= lower[j, i] * lower[k, i]
            if k < j:
                rest *= root[k, k]
            lower[j, k] = rest
        lower[j, j] = np.sqrt(lower[j, j])

        # Column j of R: R_kj = −Σ_{k≤i<j} L_ji R_ki / L_jj.
        root[j, j] = 1 / lower[j, j]
        added_inflation = root[j, j] ** 2 * gram[j, j]
        for k in range(j):
            row_of_lower = lower[j, k:j]
            row_of_root = root[k, k:j]
            rest = 0.0
            for i in range(j - k):
                rest -= row_of_lower[i] * row_of_root[i]
            root[k, j] = rest * root[j, j]
            added_inflation += root[k, j] ** 2 * gram[k, k]

        if added_inflation < most_inflation:  # false for the NaN that a negative pivot gives
            rank += 1
        else:
            for k in range(j + 1):
                lower[j, k] = 0.0
                root[k, j] = 0.0
            lower[j, j] = np.sqrt(gram[0, 0])
    return lower, root, rank


@compiled
def inflation(gram: Array, root: Array) -> float:
    """Σ_j G_jj (G⁻¹)_jj, the sum of the variance inflation factors, from the `root` R that `factorise` gives.

    Within a factor of the size, it is the condition number of G scaled to a unit diagonal. So it says how many digits
    the normal equations lose.
    """
    total = 0.0
    for j in range(len(gram)):
        for k in range(j, len(gram)):
            total += root[j, k] ** 2 * gram[j, j]
    return total


@compiled
def to_hermite(exponents: Array, stretch: Array, offset: Array, chebyshev: bool) -> Array:
    """The change of basis whose row k is the k-th product of orthonormal Hermite polynomials of stretch · u + offset.

    The row holds its coefficients in the products of powers of u, or of Chebyshev's polynomials of u. `exponents` is
    (functions, variables). Every projection reports the condition number of the Hermite design, whichever basis it
    computes in, so that the figures can be compared.
    """
    size, variables = exponents.shape
    matrix = np.ones((size, size))
    for variable in range(variables):
        degree = exponents[:, variable].max()
        single = _hermite_in_one_variable(degree, stretch[variable], offset[variable], chebyshev)
        # A coefficient of a product over the variables is the product of the coefficients in each.
        for j in range(size):
            for k in range(size):
                matrix[j, k] *= single[exponents[j, variable], exponents[k, variable]]
    return matrix


@compiled
def _hermite_in_one_variable(degree: int, stretch: float, offset: float, chebyshev: bool) -> Array:
    """Row k holds the coefficients of H_k(v), for v = stretch · u + offset, in the powers u^j or Chebyshev's T_j(u).

    The recurrence is H_{k+1} = (v H_k − √k H_{k−1}) / √(k + 1).
    """
    # u · u^j = u^(j+1), while u · T_j = (T_{j+1} + T_{|j−1|}) / 2.
    share_up = 1.0
    share_down = 0.0
    if chebyshev:
        share_up = 0.5
        share_down = 0.5
    table = np.zeros((degree + 1, degree + 2))
    table[0, 0] = 1.0
    for k in range(degree):
        for j in range(k + 1):
            term = table[k, j] / np.sqrt(k + 1)
            table[k + 1, j] += offset * term - np.sqrt(k / (k + 1)) * table[max(k - 1, 0), j]
            table[k + 1, j + 1] += stretch * term * share_up
            table[k + 1, abs(j - 1)] += stretch * term * share_down
    return table


@compiled
def condition_of_lower_triangle(lower: Array) -> float:
    """An estimate of the condition number of L, at a tenth of the cost of an SVD.

    Power iteration finds the largest eigenvalue of L Lᵀ and that of its inverse. Their product is cond(L)².
    """
    size = len(lower)
    top_vector = np.ones(size)
    bottom_vector = np.ones(size)
    work = np.empty(size)
    top = 1.0
    bottom = 1.0
    for _ in range(_POWER_ITERATIONS):
        # work = Lᵀ top_vector, and bottom_vector becomes L⁻¹ bottom_vector by forward substitution.
        for j in range(size):
            work[j] = 0.0
            for k in range(j, size):
                work[j] += lower[k, j] * top_vector[k]
            for k in range(j):
                bottom_vector[j] -= lower[j, k] * bottom_vector[k]
            bottom_vector[j] /= lower[j, j]
        # top_vector = L work, and bottom_vector becomes L⁻ᵀ bottom_vector by back substitution.
        for j in range(size - 1, -1, -1):
            top_vector[j] = 0.0
            for k in range(j + 1):
                top_vector[j] += lower[j, k] * work[k]
            for k in range(j + 1, size):
                bottom_vector[j] -= lower[k, j] * bottom_vector[k]
            bottom_vector[j] /= lower[j, j]
        top = _normalise(top_vector)
        bottom = _normalise(bottom_vector)
    return np.sqrt(top * bottom)


@compiled
def _normalise(vector: Array) -> float:
    """Scale the vector to length 1 in place, and return the length that it had."""
    squares = 0.0
    for j in range(len(vector) - 1, -1, -1):
        squares += vector[j] ** 2
    length = np.sqrt(squares)
    for j in range(len(vector)):
        vector[j] /= length
    return length
