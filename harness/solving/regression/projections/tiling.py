"""Which sums over the paths give the Gram matrix of a polynomial basis.

An entry of the Gram matrix is the sum of a product of two functions. The kernels take such sums a tile at a time:
three functions against four, whose twelve sums stay in registers. The fewer tiles cover the matrix, the quicker a fit.
"""

from typing import NamedTuple

import numpy as np

from harness.arrays import Array

TILE_ROWS = 3
TILE_COLUMNS = 4
SUMS_PER_TILE = TILE_ROWS * TILE_COLUMNS


class Tiling(NamedTuple):
    """Tiles that cover a Gram matrix."""

    tiles: Array  # (tiles, 7): the numbers of the three row functions, and then of the four column functions
    places: Array  # (functions, functions): where each entry is among the sums of all the tiles, end to end


def tile_upper_triangle(size: int) -> Tiling:
    """Regular tiles that hold every pair of `size` functions in at least one order."""
    corners = []
    for column in range(0, size, TILE_COLUMNS):
        for row in range(0, min(column + TILE_COLUMNS, size), TILE_ROWS):
            corners.append((row, column))
    first_rows, first_columns = np.hsplit(np.array(corners), 2)
    tiles = np.hstack([first_rows + np.arange(TILE_ROWS), first_columns + np.arange(TILE_COLUMNS)])
    tiles = np.minimum(tiles, size - 1)  # a tile that overhangs repeats the last function
    index = np.arange(size)
    labels = np.minimum.outer(index, index) * size + np.maximum.outer(index, index)  # the same for (j, k) and (k, j)
    return Tiling(tiles, _places(tiles, labels))


def tile_distinct_products(labels: Array) -> Tiling:
    """Few tiles that hold each distinct product once at least. Pairs with equal `labels` have the same product.

    The search is greedy. A tile starts at the missing product that the fewest pairs give, since that is the hardest
    to pick up by chance. It then gains columns and rows in turn, each time the one that adds most that is missing.
    """
    worth = 1 + 1 / np.bincount(labels.reshape(-1))  # of each product, until a tile has it
    first_pair = np.unique(labels, return_index=True)[1]
    tiles = []
    while worth.any():
        row, column = np.unravel_index(first_pair[worth.argmax()], labels.shape)
        rows = [int(row)]
        columns = [int(column)]
        worth[labels[row, column]] = 0
        while len(columns) < TILE_COLUMNS:
            columns.append(_take_best_partner(rows, labels, worth))
            if len(rows) < TILE_ROWS:
                rows.append(_take_best_partner(columns, labels, worth))
        tiles.append(rows + columns)
    return Tiling(np.array(tiles), _places(np.array(tiles), labels))


def _take_best_partner(functions: list[int], labels: Array, worth: Array) -> int:
    """The function whose products with `functions` are worth most. Their `worth` is then set to zero."""
    partner = int(worth[labels[functions]].sum(axis=0).argmax())
    worth[labels[functions, partner]] = 0
    return partner


def _places(tiles: Array, labels: Array) -> Array:
    """For each pair of functions, the position among the tiles' sums of one that has the pair's label."""
    rows = tiles[:, :TILE_ROWS, None]
    columns = tiles[:, None, TILE_ROWS:]
    computed_labels = labels[rows, columns].reshape(-1)
    place_of_label = np.zeros(labels.max() + 1, dtype=np.intp)
    place_of_label[computed_labels] = np.arange(len(computed_labels))
    return place_of_label[labels]
