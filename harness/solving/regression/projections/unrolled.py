"""The loops of the projection on polynomials in u, the standardised variable.

They are written out for each size, as only sums in plain variables stay in registers. Each template below is the
body of a kernel whose arrays start with x, and whose numbers are (scale, shift, rows that are fitted).
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from harness.solving.compiler.cache import compile_kernel, rows_of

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
