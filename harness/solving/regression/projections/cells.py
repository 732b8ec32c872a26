"""The projection on indicators of cells."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import Call, block_for, compiled, doubles, integers, kernel, run


class CellProjection:
    """Averages over at most `size` cells of equal population. Its weights are positive, so it preserves order.

    The sample is cut at quantiles of the first variable, each part at quantiles of the second, and so on.
    """

    squares = None

    def __init__(self, variables: Array, training: int, size: int) -> None:
        rows, width = variables.shape
        self._training, self._cell = training, np.zeros(rows, dtype=np.int64)
        self._descents: list[Call] = []  # each lacks its arrays
        population = np.array([training])
        for axis in range(width):
            parts = math.ceil((size // len(population)) ** (1 / (width - axis)) - 1e-9)
            if parts == 1:
                continue
            ordered = _by_cell(variables, axis, self._cell[:training], population)
            for stop, count in zip(population.cumsum().tolist(), population.tolist(), strict=True):
                ordered[stop - count : stop].sort()
            edges, firsts, population = _cuts(ordered, population, parts, 1 << (parts - 1).bit_length())
            self._descents.append(Call(_descend, (), (width, axis, edges.shape[1]), 0, (edges, firsts.view(float))))
            run([self._descents[-1]._replace(arrays=(variables, self._cell.view(float)))], rows)
        self._population = population[:, None]
        self.rank, self.condition = len(population), math.sqrt(population.max() / population.min())

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        means = self._means(values, before)
        run([Call(_look_up, (self._cell.view(float), out), means.shape[1:], 0, (means,))], len(out))
        return out

    def function(self, values: Array) -> Callable[[Sequence[Array], Array], object]:
        """The fit of `values`, to be written out at other variables."""
        means, descents = self._means(values, ()), self._descents

        def write(parts: Sequence[Array], out: Array) -> None:
            cell = np.zeros(len(out))
            calls = [descent._replace(arrays=(parts[0], cell)) for descent in descents]
            run([*calls, Call(_look_up, (cell, out), means.shape[1:], 0, (means,))], len(out))

        return write

    def _means(self, values: Array, before: Sequence[Call]) -> Array:
        cell, columns = self._cell.view(float), values.size // len(values)
        sums = self.rank * columns
        call = Call(_cell_sums, (cell, values), (columns, self._training), sums)
        return run([*before, call], len(cell), block_for(sums))[-sums:].reshape(-1, columns) / self._population


@compiled
def _by_cell(variables: Array, axis: int, cell: Array, population: Array) -> Array:
    """One variable of the sample, with the paths of each cell together."""
    ordered = np.empty(len(cell))
    free = np.cumsum(population) - population
    for i in range(len(cell)):
        ordered[free[cell[i]]] = variables[i, axis]
        free[cell[i]] += 1
    return ordered


@compiled
def _cuts(ordered: Array, population: Array, parts: int, room: int) -> tuple[Array, Array, Array]:
    """For each cell the lower edges of its parts and the number of its first part; and the parts' populations."""
    edges, firsts = np.full((len(population), room), np.nan), np.empty(len(population), np.int64)
    counts, made, start = np.empty(len(population) * parts, np.int64), 0, 0
    for cell in range(len(population)):
        sample, taken, firsts[cell] = ordered[start : start + population[cell]], 0, made
        for part in range(1, parts):
            below = part * len(sample) // parts
            # An edge is a value of the sample above the last edge, so that no cell is empty even with ties.
            if sample[below] > sample[taken]:
                while sample[below - 1] == sample[below]:
                    below -= 1
                counts[made], taken, made = below - taken, below, made + 1
                edges[cell, made - firsts[cell]] = sample[below]
        counts[made], made, start = len(sample) - taken, made + 1, start + len(sample)
    return edges, firsts, counts[:made]


@kernel
def _descend(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Move each path to its part of its cell. All bisect in step and without branches, so none waits for a load."""
    width, axis, room = int(numbers[0]), int(numbers[1]), int(numbers[2])
    x, cell = doubles(arrays[0] + 8 * (first * width + axis)), integers(arrays[1] + 8 * first)
    edges, firsts = doubles(arrays[2]), integers(arrays[3])
    for i in range(count):
        cell[i] *= room
    step, bits = room >> 1, 0
    while step:
        for i in range(count):
            cell[i] += step & -np.int64(x[i * width] >= edges[cell[i] + step])
        step, bits = step >> 1, bits + 1
    for i in range(count):
        cell[i] = firsts[cell[i] >> bits] + (cell[i] & (room - 1))


@kernel
def _cell_sums(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    columns, fitted = int(numbers[0]), min(count, int(numbers[1]) - first)
    cell, values = integers(arrays[0] + 8 * first), doubles(arrays[1] + 8 * first * columns)
    for i in range(fitted):
        start = cell[i] * columns
        for j in range(columns):
            sums[start + j] += values[i * columns + j]


@kernel
def _look_up(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    columns, means = int(numbers[0]), doubles(arrays[2])
    cell, out = integers(arrays[0] + 8 * first), doubles(arrays[1] + 8 * first * columns)
    for i in range(count):
        start = cell[i] * columns
        for j in range(columns):
            out[i * columns + j] = means[start + j]
