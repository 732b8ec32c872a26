"""The projection on indicators of cells, which is the mean over each cell.

Kernels take only arrays of floats, so arrays of whole numbers are handed to them as `view(float)`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import Call, block_for, compiled, doubles, integers, kernel, run

_WORD = 8  # bytes in a number
_ROUNDING = 1e-9  # so that a whole root which comes out a little too large is not rounded up


class CellProjection:
    """Averages over at most `size` cells of equal population. Its weights are positive, so it preserves order.

    The sample is cut at quantiles of the first variable, each part at quantiles of the second, and so on.
    """

    squares = None

    def __init__(self, variables: Array, training: int, size: int) -> None:
        rows, width = variables.shape
        self._training = training
        self._cell = np.zeros(rows, dtype=np.int64)  # of each path
        self._descents: list[Call] = []  # one for each variable that is cut, without its arrays
        population = np.array([training])
        for axis in range(width):
            # Share the cells that are still to be made evenly among the variables that are left.
            parts = math.ceil((size // len(population)) ** (1 / (width - axis)) - _ROUNDING)
            if parts > 1:
                population = self._cut_cells(variables, axis, parts, population)
        self._population = population[:, None]
        self.rank = len(population)
        # The Gram matrix of the indicators is diagonal, and holds the populations.
        self.condition = math.sqrt(population.max() / population.min())

    def _cut_cells(self, variables: Array, axis: int, parts: int, population: Array) -> Array:
        """Cut each cell into `parts` at quantiles of one variable, and return the populations of the new cells.

        The fitted paths decide the edges. All paths then get the number of their new cell, by a kernel call that is
        also stored, so that `function` can place other points in the same cells.
        """
        ordered = _group_by_cell(variables, axis, self._cell[: self._training], population)
        for stop, count in zip(population.cumsum().tolist(), population.tolist(), strict=True):
            ordered[stop - count : stop].sort()
        room = 1 << (parts - 1).bit_length()  # the next power of two, for bisection
        edges, first_parts, new_population = _cuts(ordered, population, parts, room)

        rows, width = variables.shape
        descent = Call(_descend, (), (width, axis, room), small=(edges, first_parts.view(float)))
        self._descents.append(descent)
        run([descent._replace(arrays=(variables, self._cell.view(float)))], rows)
        return new_population

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write the mean of `values` over each path's cell into `out`."""
        means = self._means(values, before)
        run([Call(_look_up, (self._cell.view(float), out), means.shape[1:], small=(means,))], len(out))
        return out

    def function(self, values: Array) -> Callable[[Sequence[Array], Array], object]:
        """The fit of `values`, as a function that takes other variables and writes its values there into an array."""
        means = self._means(values, ())
        descents = self._descents  # so that the function does not keep `self`, with its array of the sample's size

        def write(parts: Sequence[Array], out: Array) -> None:
            cell = np.zeros(len(out))
            calls = [descent._replace(arrays=(parts[0], cell)) for descent in descents]
            calls.append(Call(_look_up, (cell, out), means.shape[1:], small=(means,)))
            run(calls, len(out))

        return write

    def _means(self, values: Array, before: Sequence[Call]) -> Array:
        """The mean of each column over the fitted paths of each cell, of shape (cells, columns)."""
        columns = values.size // len(values)
        count = self.rank * columns
        summing = Call(_cell_sums, (self._cell.view(float), values), (columns, self._training), sums=count)
        totals = run([*before, summing], len(self._cell), block_for(count))[-count:]
        return totals.reshape(-1, columns) / self._population


@compiled
def _group_by_cell(variables: Array, axis: int, cell: Array, population: Array) -> Array:
    """One variable of the sample, reordered by a counting sort so that the paths of each cell are together."""
    grouped = np.empty(len(cell))
    next_place = np.cumsum(population) - population
    for i in range(len(cell)):
        grouped[next_place[cell[i]]] = variables[i, axis]
        next_place[cell[i]] += 1
    return grouped


@compiled
def _cuts(ordered: Array, population: Array, parts: int, room: int) -> tuple[Array, Array, Array]:
    """Cut each cell at quantiles into at most `parts`. `ordered` holds the sorted values of one cell after another.

    It returns the lower edges of each cell's parts, in rows of length `room`; the number of each cell's first part;
    and the population of every part. Where a row has no edge it holds NaN, which no value is at or above.
    """
    cells = len(population)
    edges = np.full((cells, room), np.nan)
    first_parts = np.empty(cells, np.int64)
    counts = np.empty(cells * parts, np.int64)
    made = 0  # parts so far, in all cells
    start = 0
    for cell in range(cells):
        sample = ordered[start : start + population[cell]]
        first_parts[cell] = made
        last_cut = 0
        for part in range(1, parts):
            cut = part * len(sample) // parts
            # An edge is a value of the sample above the last edge, so that no part is empty even with ties.
            if sample[cut] > sample[last_cut]:
                while sample[cut - 1] == sample[cut]:
                    cut -= 1
                counts[made] = cut - last_cut
                made += 1
                edges[cell, made - first_parts[cell]] = sample[cut]
                last_cut = cut
        counts[made] = len(sample) - last_cut
        made += 1
        start += len(sample)
    return edges, first_parts, counts[:made]


@kernel
def _descend(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Replace each path's cell by the part of that cell in which it lies, found by bisection among the edges.

    All paths bisect in step and without branches, so that none waits for another's load from memory.
    """
    width = int(numbers[0])
    axis = int(numbers[1])
    room = int(numbers[2])
    x = doubles(arrays[0] + _WORD * (first * width + axis))
    cell = integers(arrays[1] + _WORD * first)
    edges = doubles(arrays[2])
    first_parts = integers(arrays[3])

    # During the search, cell[i] is a position in `edges`: the old cell · room + the part within it.
    for i in range(count):
        cell[i] *= room
    step = room >> 1
    bits = 0  # log₂ room, in the end
    while step:
        for i in range(count):
            is_beyond = x[i * width] >= edges[cell[i] + step]
            cell[i] += step & -np.int64(is_beyond)  # `step` if it is, and 0 if not
        step >>= 1
        bits += 1
    for i in range(count):
        old_cell = cell[i] >> bits
        part = cell[i] & (room - 1)
        cell[i] = first_parts[old_cell] + part


@kernel
def _cell_sums(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Add the values of each fitted path to the row of sums of its cell."""
    columns = int(numbers[0])
    fitted = min(count, int(numbers[1]) - first)
    cell = integers(arrays[0] + _WORD * first)
    values = doubles(arrays[1] + _WORD * first * columns)
    for i in range(fitted):
        start = cell[i] * columns
        for j in range(columns):
            sums[start + j] += values[i * columns + j]


@kernel
def _look_up(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Give each path the row of means of its cell. The arrays are (cell of each path, out, means by cell)."""
    columns = int(numbers[0])
    cell = integers(arrays[0] + _WORD * first)
    out = doubles(arrays[1] + _WORD * first * columns)
    means = doubles(arrays[2])
    for i in range(count):
        start = cell[i] * columns
        for j in range(columns):
            out[i * columns + j] = means[start + j]
