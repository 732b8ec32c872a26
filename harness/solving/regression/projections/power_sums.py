"""The fast path for the commonest case: the projection on 1, u, ..., u^(K−1) for one standardised variable u.

It needs no design matrix. The Gram matrix is G_jk = Σ_i u_i^(j+k), so 2K − 1 power sums give all its K² entries, and
the right-hand side of the normal equations is the K weighted sums Σ_i v_i u_i^k of the values v. For a small K these
sums fit in the processor's registers, and a fit is two passes over the paths: one to sum, and one to evaluate.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np

from harness.arrays import Array
from harness.solving.compiler.cache import compile_kernel, rows_of
from harness.solving.compiler.runner import BLOCK, Call, compiled, doubles, kernel, run
from harness.solving.regression.projections.gram import (
    IllConditioned,
    condition_of_lower_triangle,
    factorise,
    inflation,
    to_hermite,
)
from harness.solving.regression.projections.strips import sum_of_squares

MAX_SIZE = 16
MAX_COLUMNS = 4
# Above this condition number of the scaled power sums, a fit would keep fewer than eight digits.
_CONDITION_LIMIT = 1e9

# The kernels of a projection share one array, its `state`. These are the places at which the parts of that start.
_CONDITION = 0  # 0 before the first fit, and infinite if G could not be inverted
_COEFFICIENTS = 1  # of the latest fit, column after column
_INVERSE_GRAM = _COEFFICIENTS + MAX_SIZE * MAX_COLUMNS


class PowerSumProjection:
    """The projection on the first `size` powers of one variable. `condition` is set by the first fit."""

    def __init__(self, variable: Array, training: int, size: int) -> None:
        self._variable = variable
        self.rank = size
        self.condition = 1.0
        self.squares = 0.0
        # Any centre and scale span the same space, so those of the first block will do.
        scale, shift = _standardisation(variable, min(training, BLOCK))
        if not math.isfinite(scale):
            raise IllConditioned
        self._numbers = [scale, shift, float(training)]
        self._state = np.zeros(_INVERSE_GRAM + size * size)

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write the fit of `values` into `out`, and keep the sum of its `squares`.

        The calls `before` fill `values` in the same pass. Summing, solving and evaluating are one launch, as Python
        between two would leave the other threads idle.
        """
        size = self.rank
        x = self._variable
        state = self._state
        columns = values.size // len(values)
        if columns > MAX_COLUMNS:
            raise IllConditioned

        calls = [*before, Call(weighted_sums(size, columns), (x, values), self._numbers, sums=size * columns)]
        is_first_fit = not state[_CONDITION]
        if is_first_fit:
            calls.append(Call(power_sums(size), (x,), self._numbers, sums=2 * size - 1))
        sums_before = sum([call.sums for call in before])
        calls.append(Call(_solve, (), (size, columns, sums_before), small=(state, _powers_to_hermite(size)), once=True))
        calls.append(Call(polynomial_values(size, columns), (x, out), self._numbers, small=(state,)))
        if out.ndim == 2:  # a Z, which has three axes, is not watched for explosions
            calls.append(Call(sum_of_squares, (out,), (columns,), sums=1))

        self.squares = run(calls, len(x))[-1]
        self.condition = float(state[_CONDITION])
        if not math.isfinite(self.condition):
            raise IllConditioned
        return out


@cache
def _powers_to_hermite(size: int) -> Array:
    """Row k holds the coefficients of the k-th orthonormal Hermite polynomial."""
    exponents = np.arange(size)[:, None].copy()
    return to_hermite(exponents, np.ones(1), np.zeros(1), False)


@compiled
def _standardisation(variable: Array, rows: int) -> tuple[float, float]:
    """The scale and the shift for which u = x · scale + shift has mean 0 and variance 1 on the first `rows`."""
    origin = variable[0, 0]  # measuring from a point of the sample avoids cancellation in the variance
    total = 0.0
    squares = 0.0
    for i in range(rows):
        offset = variable[i, 0] - origin
        total += offset
        squares += offset * offset
    mean_offset = total / rows
    scale = 1 / np.sqrt(squares / rows - mean_offset**2)
    return scale, -(origin + mean_offset) * scale


@compiled
def _invert_gram(power_totals: Array, to_hermite: Array) -> tuple[Array, float]:
    """The inverse Gram matrix of the powers, from their sums, and the condition number of the Hermite design.

    The condition number is infinite where the inverse is not to be trusted.
    """
    size = len(to_hermite)
    gram = np.empty((size, size))
    for j in range(size):
        for k in range(size):
            gram[j, k] = power_totals[j + k]
    lower, root, rank = factorise(gram, np.inf)

    inverse = np.zeros((size, size))
    is_accurate = inflation(gram, root) * size < _CONDITION_LIMIT
    if rank < size or not is_accurate:
        return inverse, np.inf
    hermite_lower = np.zeros((size, size))  # Cholesky's factor of the Gram matrix of the Hermite polynomials
    for j in range(size):
        for k in range(size):
            for i in range(size):
                inverse[j, k] += root[j, i] * root[k, i]
                hermite_lower[j, k] += to_hermite[j, i] * lower[i, k]
    return inverse, condition_of_lower_triangle(hermite_lower)


@kernel
def _solve(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Solve the normal equations, coefficients = G⁻¹ · weighted sums, and store the result in the state.

    It runs once, between the two passes. `sums` holds those of the earlier calls, then the weighted sums, and on the
    first fit the power sums, from which G⁻¹ is found and stored for the later fits.
    """
    size = int(numbers[0])
    columns = int(numbers[1])
    sums_before = int(numbers[2])
    own_sums = numba.carray(sums, sums_before + size * columns + 2 * size - 1)[sums_before:]
    state = numba.carray(doubles(arrays[0]), _INVERSE_GRAM + size * size)

    if state[_CONDITION] == 0:
        power_totals = own_sums[size * columns :]
        inverse, condition = _invert_gram(power_totals, numba.carray(doubles(arrays[1]), (size, size)))
        if math.isnan(condition):
            condition = np.inf
        state[_CONDITION] = condition
        for k in range(size * size):
            state[_INVERSE_GRAM + k] = inverse[k // size, k % size]

    for column in range(columns):
        for j in range(size):
            coefficient = 0.0
            for k in range(size):
                coefficient += state[_INVERSE_GRAM + j * size + k] * own_sums[column * size + k]
            state[_COEFFICIENTS + column * size + j] = coefficient


# The loops over the paths are generated for each size, as sums stay in registers only if each is a plain variable and
# not an entry of an array. Each template is a piece of a kernel whose first array is x and whose numbers are
# (scale, shift, rows fitted).
_START = f"""\
{rows_of("x", 0, 1)}
scale, shift = numbers[0], numbers[1]
training = min(count, int(numbers[2]) - first)
"""

_GEOMETRIC_SUMS = """\
{totals} = 0.0
for i in range(training):
    u = x[i] * scale + shift
    factor = {factor}
    squared = factor * factor
    cubed = squared * factor
    term = {first_term}
    {additions}
{stores}
"""

# p(u) = even(u²) + u · odd(u²). Two short chains of Horner's rule overlap in the processor, and one long one does not.
_POLYNOMIAL = """\
{coefficients}
for i in range(count):
    u = x[i] * scale + shift
    squared = u * u
    out[i * {columns} + {column}] = {even} + u * {odd}
"""

# `out` may be the values themselves, which a more stable projection will need if the solve failed.
_UNLESS_THE_SOLVE_FAILED = f"""\
state = doubles(arrays[2])
if state[{_CONDITION}] == np.inf:
    return
"""


@cache
def power_sums(size: int) -> Any:
    """The kernel that sums u^k over the fitted paths, for k = 0, ..., 2 size − 2."""
    # Odd and even powers have a loop each: together they would need more registers than there are.
    odd = _geometric_sums(range(1, 2 * size - 1, 2), first_term="u", factor="u * u")
    even = _geometric_sums(range(2, 2 * size - 1, 2), first_term="factor", factor="u * u")
    zeroth = "sums[0] = max(training, 0)\n"
    body = _START + zeroth + odd + even
    return compile_kernel(body.splitlines(), "summing_kernel")


@cache
def weighted_sums(size: int, columns: int) -> Any:
    """The kernel that sums v u^k over the fitted paths, for k < size and each column v of its second array."""
    body = f"{_START}{rows_of('values', 1, columns)}\n"
    for column in range(columns):
        slots = range(column * size, (column + 1) * size)
        body += _geometric_sums(slots, first_term=f"values[i * {columns} + {column}]", factor="u")
    return compile_kernel(body.splitlines(), "summing_kernel")


@cache
def polynomial_values(size: int, columns: int) -> Any:
    """The kernel that fills each column of its second array with the polynomial whose coefficients are in the state."""
    body = f"{_START}{rows_of('out', 1, columns)}\n{_UNLESS_THE_SOLVE_FAILED}"
    names = [f"c{k}" for k in range(size)]
    even = _horner(names[::2], "squared")
    odd = _horner(names[1::2], "squared")
    for column in range(columns):
        start = _COEFFICIENTS + column * size
        loads = "\n".join(f"{name} = state[{start + k}]" for k, name in enumerate(names))
        body += _POLYNOMIAL.format(coefficients=loads, columns=columns, column=column, even=even, odd=odd)
    return compile_kernel(body.splitlines())


def _geometric_sums(slots: Sequence[int], first_term: str, factor: str) -> str:
    """The source of a loop that sets sums[slots[k]] to the sum over the paths of first_term · factor^k.

    The running term advances by factor³ at a time. The two powers in between then cost one fused multiply-add each,
    and the chain of products that wait for each other is a third as long.
    """
    three_terms = ("term", "term * factor", "term * squared")
    additions = []
    for k, slot in enumerate(slots):
        if k > 0 and k % 3 == 0:
            additions.append("term *= cubed")
        additions.append(f"total{slot} += {three_terms[k % 3]}")
    return _GEOMETRIC_SUMS.format(
        totals=" = ".join(f"total{slot}" for slot in slots),
        factor=factor,
        first_term=first_term,
        additions="\n    ".join(additions),
        stores="\n".join(f"sums[{slot}] = total{slot}" for slot in slots),
    )


def _horner(coefficients: Sequence[str], variable: str) -> str:
    """The source of a polynomial by Horner's rule, such as ((c2 * u + c1) * u + c0). The constant comes first."""
    lowest, *higher = coefficients
    if not higher:
        return lowest
    return f"({_horner(higher, variable)} * {variable} + {lowest})"
