"""The kernels of the projection on any polynomials. The design matrix exists for one strip of paths at a time.

A strip is a small table that stays in the cache: a row for each function, then a row for each column of the values,
and `STRIP` paths along each row. So the whole design matrix is never written to memory. Everything here is passed by
its address, in bytes, and rows are `PITCH` bytes apart.
"""

from typing import Any

import numpy as np

from harness.solving.compiler.runner import address, compiled, doubles, integers, kernel, summing_kernel
from harness.solving.compiler.tiles import LANES, PITCH, STRIP, add_dots, combine, multiply, transpose
from harness.solving.regression.projections.tiling import SUMS_PER_TILE, TILE_COLUMNS, TILE_ROWS

_WORD = 8  # bytes in a number

# The arrays of `weighted_sums` and `fitted_values`. The variables are the columns of two parts, side by side. The frame
# holds their centres and then their scales. The recipe is that of the `Monomials`.
_FIRST_PART, _SECOND_PART, _VALUES, _FRAME, _RECIPE = range(5)
_TILES = 5  # the last array of `weighted_sums`
_COEFFICIENTS = 5  # the last array of `fitted_values`
# Their numbers.
_FIRST_WIDTH, _SECOND_WIDTH, _VARIABLES, _SIZE, _COLUMNS, _TRAINING, _CHEBYSHEV, _TILE_COUNT = range(8)

# How many paths one call of `combine` covers.
_PATHS_FOR_THREE_COLUMNS = 16
_PATHS_FOR_ONE_COLUMN = 32
# Rows are read up to eight at a time, so the last group may overhang.
_SPARE_ROWS = 8


def padded(size: int) -> int:
    """The length of a row of sums: `size`, rounded up to a multiple of 8."""
    return (size + 7) // 8 * 8


@compiled
def _gather(source: int, width: int, used: int, count: int, rows: int, centres: int, scales: int) -> None:
    """Copy the first `used` columns of `count` paths, from an array of that `width`, into the `rows` of a strip.

    Each becomes (column − centre) · scale, unless `centres` is 0. The rest of each row is set to zero.
    """
    # Whole blocks of 4 paths by 4 columns are transposed in registers.
    block_columns = used - used % LANES
    block_paths = count - count % LANES
    if block_columns:
        for i in range(0, block_paths, LANES):
            for j in range(0, block_columns, LANES):
                corner = source + _WORD * (i * width + j)
                out = rows + j * PITCH + _WORD * i
                if centres:
                    transpose(corner, _WORD * width, out, PITCH, centres + _WORD * j, scales + _WORD * j)
                else:
                    transpose(corner, _WORD * width, out, PITCH)
    # The other columns go one by one. So do all those of a last, short strip, whose rows must end in zeros.
    finished = 0
    if count == STRIP:
        finished = block_columns
    for j in range(finished, used):
        centre = 0.0
        scale = 1.0
        if centres:
            centre = doubles(centres)[j]
            scale = doubles(scales)[j]
        _gather_column(source + _WORD * j, width, count, rows + j * PITCH, centre, scale)


@compiled
def _gather_column(source: int, width: int, count: int, out: int, centre: float, scale: float) -> None:
    """Fill one row of a strip with (column − centre) · scale on `count` paths, and with zeros after them."""
    column = doubles(source)
    row = doubles(out)
    if width == 2:  # a stride that the compiler knows, it turns into shuffles, as it does a stride of 1
        for i in range(count):
            row[i] = (column[2 * i] - centre) * scale
    else:
        for i in range(count):
            row[i] = (column[i * width] - centre) * scale
    for i in range(count, STRIP):
        row[i] = 0.0


@compiled
def _scatter(rows: int, count: int, out: int, width: int) -> None:
    """Copy `width` rows of a strip into the columns of `count` paths of `out`. It is the reverse of `_gather`."""
    block_columns = width - width % LANES
    block_paths = count - count % LANES
    if block_columns:
        for i in range(0, block_paths, LANES):
            for j in range(0, block_columns, LANES):
                transpose(rows + j * PITCH + _WORD * i, PITCH, out + _WORD * (i * width + j), _WORD * width)
    finished = 0
    if count == block_paths:
        finished = block_columns
    for j in range(finished, width):
        column = doubles(out + _WORD * j)
        row = doubles(rows + j * PITCH)
        for i in range(count):
            column[i * width] = row[i]


@compiled
def _fill_design(arrays: Any, numbers: Any, first: int, count: int, rows: int) -> None:
    """Write every function of the basis on `count` paths into its row, and zero on the rest of the strip."""
    ones = doubles(rows)
    is_new_strip = ones[0] == 0
    if is_new_strip or count < STRIP:
        for i in range(count):
            ones[i] = 1.0
        for i in range(count, STRIP):
            ones[i] = 0.0

    # The functions of degree 1 are the standardised variables.
    variables = int(numbers[_VARIABLES])
    centres = arrays[_FRAME]
    scales = centres + _WORD * variables
    width = int(numbers[_FIRST_WIDTH])
    used = min(width, variables)
    _gather(arrays[_FIRST_PART] + _WORD * first * width, width, used, count, rows + PITCH, centres, scales)
    if used < variables:
        width = int(numbers[_SECOND_WIDTH])
        source = arrays[_SECOND_PART] + _WORD * first * width
        next_rows = rows + (1 + used) * PITCH
        _gather(source, width, variables - used, count, next_rows, centres + _WORD * used, scales + _WORD * used)

    # The others follow by u^k = u · u^(k−1), or by T_k = 2 u T_{k−1} − T_{k−2}.
    for k in range(1 + variables, int(numbers[_SIZE])):
        recipe = integers(arrays[_RECIPE] + 3 * _WORD * (k - 1))
        out = rows + k * PITCH
        variable = rows + (1 + recipe[0]) * PITCH
        one_less = rows + recipe[1] * PITCH
        if numbers[_CHEBYSHEV] and recipe[2] >= 0:
            two_less = rows + recipe[2] * PITCH
            multiply(out, variable, one_less, two_less)
        else:
            multiply(out, variable, one_less)


@compiled
def _three(first: int, spacing: int) -> tuple[int, int, int]:
    """Three evenly spaced addresses."""
    return first, first + spacing, first + 2 * spacing


@compiled
def _four_rows(row: int) -> tuple[int, int, int, int]:
    """The addresses of this row of a strip and the next three."""
    return row, row + PITCH, row + 2 * PITCH, row + 3 * PITCH


@compiled
def _add_sums(arrays: Any, numbers: Any, first: int, count: int, sums: int, strip: Any) -> None:
    """Add up both sides of the normal equations over `count` paths, strip by strip. See `weighted_sums`."""
    size = int(numbers[_SIZE])
    columns = int(numbers[_COLUMNS])
    padded_size = (size + 7) // 8 * 8
    functions = np.int64(strip.ctypes.data)
    values = functions + padded_size * PITCH
    line = _WORD * padded_size  # from one column's sums to the next one's
    tile_sums = sums + (columns + 1) * line
    for start in range(first, first + count, STRIP):
        paths = min(STRIP, first + count - start)
        _fill_design(arrays, numbers, start, paths, functions)
        _gather(arrays[_VALUES] + _WORD * start * columns, columns, columns, paths, values, 0, 0)

        # Three columns against four functions at a time. If two columns are left, the third goes to the spare row.
        for column in range(0, columns - 1, 3):
            for k in range(0, size, 4):
                outs = _three(sums + column * line + _WORD * k, line)
                add_dots(_three(values + column * PITCH, PITCH), _four_rows(functions + k * PITCH), outs)
        # A single column that is left goes against eight functions at a time.
        if columns % 3 == 1:
            last = columns - 1
            for k in range(0, size, 8):
                eight_functions = _four_rows(functions + k * PITCH) + _four_rows(functions + (k + 4) * PITCH)
                add_dots((values + last * PITCH,), eight_functions, (sums + last * line + _WORD * k,))

        for tile in range(int(numbers[_TILE_COUNT])):
            members = integers(arrays[_TILES] + _WORD * (TILE_ROWS + TILE_COLUMNS) * tile)
            tile_rows = (functions + members[0] * PITCH, functions + members[1] * PITCH, functions + members[2] * PITCH)
            tile_columns = (
                functions + members[3] * PITCH,
                functions + members[4] * PITCH,
                functions + members[5] * PITCH,
                functions + members[6] * PITCH,
            )
            add_dots(tile_rows, tile_columns, _three(tile_sums + _WORD * SUMS_PER_TILE * tile, _WORD * TILE_COLUMNS))


@compiled
def _write_values(arrays: Any, numbers: Any, first: int, count: int, strip: Any) -> None:
    """Write Σ_k coefficient_k · function_k for each column on `count` paths, strip by strip. See `fitted_values`."""
    size = int(numbers[_SIZE])
    columns = int(numbers[_COLUMNS])
    coefficients = arrays[_COEFFICIENTS]
    functions = np.int64(strip.ctypes.data)
    values = functions + size * PITCH
    line = _WORD * size  # from one column's coefficients to the next one's
    for start in range(first, first + count, STRIP):
        paths = min(STRIP, first + count - start)
        _fill_design(arrays, numbers, start, paths, functions)
        # Three columns at a time, and then a single one if that is left. `at` is the offset along the rows.
        for at in range(0, _WORD * paths, _WORD * _PATHS_FOR_THREE_COLUMNS):
            for column in range(0, columns - 1, 3):
                outs = _three(values + column * PITCH + at, PITCH)
                combine(functions + at, size, _three(coefficients + column * line, line), outs)
        if columns % 3 == 1:
            last = columns - 1
            for at in range(0, _WORD * paths, _WORD * _PATHS_FOR_ONE_COLUMN):
                combine(functions + at, size, (coefficients + last * line,), (values + last * PITCH + at,))
        _scatter(values, paths, arrays[_VALUES] + _WORD * start * columns, columns)


@compiled
def _new_strip(numbers: Any) -> Any:
    """Zeros, with a row for each function and each column of the values, and the spare rows."""
    rows = int(numbers[_SIZE]) + int(numbers[_COLUMNS]) + _SPARE_ROWS
    return np.zeros((rows, PITCH // _WORD))


@kernel
def weighted_sums(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Sum both sides of the normal equations over those paths of a block that are fitted.

    The sums are a `padded` row of Σ value · function for each column of the values, then a spare row, and then the
    twelve entries of the Gram matrix for each tile.
    """
    fitted = min(count, int(numbers[_TRAINING]) - first)
    _add_sums(arrays, numbers, first, fitted, address(sums), _new_strip(numbers))


@kernel
def fitted_values(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Overwrite the values of a block with the fit. The coefficients have a row for each column, and a spare one."""
    _write_values(arrays, numbers, first, count, _new_strip(numbers))


@summing_kernel
def sum_of_squares(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Sum the squares of the entries of one array, whose number of columns is the one number."""
    columns = int(numbers[0])
    values = doubles(arrays[0] + _WORD * columns * first)
    total = 0.0
    for i in range(count * columns):
        total += values[i] * values[i]
    sums[0] = total
