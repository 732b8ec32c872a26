"""The projection on a few polynomials in one variable, which fit in registers.

It needs no design matrix, not even for a strip: the Gram matrix of K polynomials is made of 2K − 1 power sums.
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
_GRAM = 1 + MAX_SIZE * MAX_COLUMNS
# Above this condition number of the scaled power sums, a fit would keep fewer than eight digits.
_CONDITION_LIMIT = 1e9


class PowerSumProjection:
    """`rank` and `condition` are set by the first fit."""

    def __init__(self, variable: Array, training: int, size: int) -> None:
        self._variable, self.rank, self.condition = variable, size, 1.0
        # Any centre and scale span the same space, so those of the first block will do.
        scale, shift = _standardisation(variable, min(training, BLOCK))
        if not math.isfinite(scale):
            raise IllConditioned
        self._frame = [scale, shift, float(training)]
        # The condition number, then the coefficients of a fit, then the inverse Gram matrix.
        self._state = np.zeros(_GRAM + size * size)
        self.squares = 0.0

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write the fit of `values` into `out`, and keep the sum of its `squares`.

        The calls `before` fill `values` in the same pass. It is all one launch, as Python between two would
        leave the other threads idle.
        """
        size, x, columns, state = self.rank, self._variable, values.size // len(values), self._state
        if columns > MAX_COLUMNS:
            raise IllConditioned
        calls = [*before, Call(weighted_sums(size, columns), (x, values), self._frame, size * columns)]
        if not state[0]:
            calls.append(Call(power_sums(size), (x,), self._frame, 2 * size - 1))
        skipped = sum([call.sums for call in before])
        calls += [
            Call(_solve, (), (size, columns, skipped), 0, (state, _powers_to_hermite(size)), once=True),
            Call(polynomial_values(size, columns), (x, out), self._frame, 0, (state,)),
        ]
        if out.ndim == 2:  # a Z is not watched for explosions
            calls.append(Call(sum_of_squares, (out,), (columns,), 1))
        self.squares = run(calls, len(x))[-1]
        self.condition = float(state[0])
        if not math.isfinite(self.condition):
            raise IllConditioned
        return out


@cache
def _powers_to_hermite(size: int) -> Array:
    """Row k holds the coefficients of the k-th orthonormal Hermite polynomial."""
    return to_hermite(np.arange(size)[:, None].copy(), np.ones(1), np.zeros(1), False)


@compiled
def _standardisation(variable: Array, rows: int) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(rows):
        offset = variable[i, 0] - variable[0, 0]
        total += offset
        squares += offset * offset
    scale = 1 / np.sqrt(squares / rows - (total / rows) ** 2)
    return scale, -(variable[0, 0] + total / rows) * scale


@compiled
def _invert_gram(totals: Array, hermite: Array) -> tuple[Array, float]:
    """The inverse Gram matrix of the powers, and the condition number of the Hermite design.

    The condition number is infinite where the inverse is not to be trusted.
    """
    size = len(hermite)
    gram, inverse, design = np.empty((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for j in range(size):
        for k in range(size):
            gram[j, k] = totals[j + k]
    lower, root, rank = factorise(gram, np.inf)
    if rank < size or not inflation(gram, root) * size < _CONDITION_LIMIT:
        return inverse, np.inf
    for j in range(size):
        for k in range(size):
            for i in range(size):
                inverse[j, k] += root[j, i] * root[k, i]
                design[j, k] += hermite[j, i] * lower[i, k]
    return inverse, condition_of_lower_triangle(design)


@kernel
def _solve(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """From the weighted sums, and on the first fit the power sums after them, to the coefficients."""
    size, columns, skipped = int(numbers[0]), int(numbers[1]), int(numbers[2])
    own = numba.carray(sums, skipped + size * columns + 2 * size - 1)[skipped:]
    state = numba.carray(doubles(arrays[0]), _GRAM + size * size)
    if state[0] == 0:
        totals = own[size * columns :]
        inverse, condition = _invert_gram(totals, numba.carray(doubles(arrays[1]), (size, size)))
        state[0] = condition if condition < np.inf else np.inf
        for k in range(size * size):
            state[_GRAM + k] = inverse[k // size, k % size]
    for column in range(columns):
        for j in range(size):
            coefficient = 0.0
            for k in range(size):
                coefficient += state[_GRAM + j * size + k] * own[column * size + k]
            state[1 + column * size + j] = coefficient


# The loops over the paths are written out for each size, as only sums in plain variables stay in registers. Each
# template is the body of a kernel whose arrays start with x and whose numbers are (scale, shift, rows fitted).
_START = f"""\
{rows_of("x", 0, 1)}
scale, shift = numbers[0], numbers[1]
training = min(count, int(numbers[2]) - first)
"""

# sums[slot k] = Σ_i first_term · factor^k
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

# Even and odd parts apart: two short chains overlap in the processor, and one long chain does not.
_POLYNOMIAL = """\
{coefficients}
for i in range(count):
    u = x[i] * scale + shift
    squared = u * u
    out[i * {columns} + {column}] = {even} + u * {odd}
"""

# After a failed solve the values must survive, for the stable projection.
_UNLESS_THE_SOLVE_FAILED = """\
state = doubles(arrays[2])
if state[0] == np.inf:
    return
"""


@cache
def power_sums(size: int) -> Any:
    """Σ u^k for k = 0, ..., 2 size − 2."""
    # Odd and even powers apart: together they would need more registers than there are.
    odd = _geometric_sums(range(1, 2 * size - 1, 2), first_term="u", factor="u * u")
    even = _geometric_sums(range(2, 2 * size - 1, 2), first_term="factor", factor="u * u")
    return compile_kernel(f"{_START}sums[0] = max(training, 0)\n{odd}{even}".splitlines(), "summing_kernel")


@cache
def weighted_sums(size: int, columns: int) -> Any:
    """Σ v u^k for k < size, for each column v of the second array."""
    body = f"{_START}{rows_of('values', 1, columns)}\n"
    for column in range(columns):
        slots = range(column * size, (column + 1) * size)
        body += _geometric_sums(slots, first_term=f"values[i * {columns} + {column}]", factor="u")
    return compile_kernel(body.splitlines(), "summing_kernel")


@cache
def polynomial_values(size: int, columns: int) -> Any:
    """Fill each column of the second array with the polynomial whose coefficients are in the third."""
    body = f"{_START}{rows_of('out', 1, columns)}\n{_UNLESS_THE_SOLVE_FAILED}"
    names = [f"c{k}" for k in range(size)]
    for column in range(columns):
        loads = "\n".join(f"{name} = state[{1 + column * size + k}]" for k, name in enumerate(names))
        even, odd = _horner(names[::2], "squared"), _horner(names[1::2], "squared")
        body += _POLYNOMIAL.format(coefficients=loads, columns=columns, column=column, even=even, odd=odd)
    return compile_kernel(body.splitlines())


def _geometric_sums(slots: Sequence[int], first_term: str, factor: str) -> str:
    """Two of every three terms are a single fused multiply-add, and the chain of products stays short."""
    additions = []
    for k, slot in enumerate(slots):
        if k and k % 3 == 0:
            additions.append("term *= cubed")
        additions.append(f"total{slot} += " + ("term", "term * factor", "term * squared")[k % 3])
    return _GEOMETRIC_SUMS.format(
        totals=" = ".join(f"total{slot}" for slot in slots),
        factor=factor,
        first_term=first_term,
        additions="\n    ".join(additions),
        stores="\n".join(f"sums[{slot}] = total{slot}" for slot in slots),
    )


def _horner(coefficients: Sequence[str], variable: str) -> str:
    lowest, *higher = coefficients
    return f"({_horner(higher, variable)} * {variable} + {lowest})" if higher else lowest
