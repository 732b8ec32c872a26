"""The kernels of the projection on any polynomials. The design matrix exists for one strip of paths at a time.

Both take the arrays (variables, more variables, values, frame, recipe, tiles or coefficients), and the numbers below.
A strip has a row for each function and then one for each column of the values.
"""

from typing import Any

import numpy as np

from harness.solving.compiler.runner import address, compiled, doubles, integers, kernel, summing_kernel
from harness.solving.compiler.tiles import LANES, PITCH, STRIP, add_dots, combine, multiply, transpose

_WIDTH, _MORE_WIDTH, _VARIABLES, _SIZE, _COLUMNS, _TRAINING, _CHEBYSHEV, _TILES = range(8)


def padded(size: int) -> int:
    """The length of a row of sums."""
    return -(-size // 8) * 8


@compiled
def _gather(source: int, width: int, used: int, count: int, rows: int, centres: int, scales: int) -> None:
    """The first `used` columns of `count` paths into rows, standardised unless `centres` is 0. The rest is zero."""
    wide, long = used - used % LANES, count - count % LANES
    for i in range(0, long if wide else 0, LANES):
        for j in range(0, wide, LANES):
            corner, out = source + 8 * (i * width + j), rows + j * PITCH + 8 * i
            if centres:
                transpose(corner, 8 * width, out, PITCH, centres + 8 * j, scales + 8 * j)
            else:
                transpose(corner, 8 * width, out, PITCH)
    for j in range(wide if count == STRIP else 0, used):
        column, row = doubles(source + 8 * j), doubles(rows + j * PITCH)
        centre, scale = (doubles(centres)[j], doubles(scales)[j]) if centres else (0.0, 1.0)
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
    wide, long = width - width % LANES, count - count % LANES
    for i in range(0, long if wide else 0, LANES):
        for j in range(0, wide, LANES):
            transpose(rows + j * PITCH + 8 * i, PITCH, out + 8 * (i * width + j), 8 * width)
    for j in range(wide if count == long else 0, width):
        column, row = doubles(out + 8 * j), doubles(rows + j * PITCH)
        for i in range(count):
            column[i * width] = row[i]


@compiled
def _design(arrays: Any, numbers: Any, first: int, count: int, rows: int) -> None:
    """Every function on `count` paths, and zero on the rest of the strip."""
    width, more_width, variables = int(numbers[_WIDTH]), int(numbers[_MORE_WIDTH]), int(numbers[_VARIABLES])
    ones = doubles(rows)
    if count < STRIP or ones[0] == 0:
        for i in range(STRIP):
            ones[i] = 1.0 if i < count else 0.0
    used, centres, scales = min(width, variables), arrays[3], arrays[3] + 8 * variables
    _gather(arrays[0] + 8 * first * width, width, used, count, rows + PITCH, centres, scales)
    if used < variables:
        source, below = arrays[1] + 8 * first * more_width, rows + (1 + used) * PITCH
        _gather(source, more_width, variables - used, count, below, centres + 8 * used, scales + 8 * used)
    for k in range(1 + variables, int(numbers[_SIZE])):
        step = integers(arrays[4] + 24 * (k - 1))
        out, variable, lower = rows + k * PITCH, rows + (1 + step[0]) * PITCH, rows + step[1] * PITCH
        if numbers[_CHEBYSHEV] and step[2] >= 0:
            multiply(out, variable, lower, rows + step[2] * PITCH)
        else:
            multiply(out, variable, lower)


@compiled
def _four(row: int) -> tuple[int, int, int, int]:
    return row, row + PITCH, row + 2 * PITCH, row + 3 * PITCH


@compiled
def _add_sums(arrays: Any, numbers: Any, first: int, count: int, sums: int, strip: Any) -> None:
    size, columns, rows = int(numbers[_SIZE]), int(numbers[_COLUMNS]), np.int64(strip.ctypes.data)
    length = (size + 7) // 8 * 8
    values, line = rows + length * PITCH, 8 * length
    for start in range(first, first + count, STRIP):
        paths = min(STRIP, first + count - start)
        _design(arrays, numbers, start, paths, rows)
        _gather(arrays[2] + 8 * start * columns, columns, columns, paths, values, 0, 0)
        for c in range(0, columns - 1, 3):
            for k in range(0, size, 4):
                out = sums + c * line + 8 * k
                add_dots(_four(values + c * PITCH)[:3], _four(rows + k * PITCH), (out, out + line, out + 2 * line))
        if columns % 3 == 1:
            for k in range(0, size, 8):
                eight = _four(rows + k * PITCH) + _four(rows + (k + 4) * PITCH)
                add_dots((values + (columns - 1) * PITCH,), eight, (sums + (columns - 1) * line + 8 * k,))
        for tile in range(int(numbers[_TILES])):
            m, out = integers(arrays[5] + 56 * tile), sums + (columns + 1) * line + 96 * tile
            add_dots(
                (rows + m[0] * PITCH, rows + m[1] * PITCH, rows + m[2] * PITCH),
                (rows + m[3] * PITCH, rows + m[4] * PITCH, rows + m[5] * PITCH, rows + m[6] * PITCH),
                (out, out + 32, out + 64),
            )


@compiled
def _write_values(arrays: Any, numbers: Any, first: int, count: int, strip: Any) -> None:
    size, columns, rows = int(numbers[_SIZE]), int(numbers[_COLUMNS]), np.int64(strip.ctypes.data)
    values, line = rows + size * PITCH, 8 * size
    for start in range(first, first + count, STRIP):
        paths = min(STRIP, first + count - start)
        _design(arrays, numbers, start, paths, rows)
        for at in range(0, 8 * paths, 8 * 16):
            for c in range(0, columns - 1, 3):
                weights = arrays[5] + c * line
                three = (weights, weights + line, weights + 2 * line)
                combine(rows + at, size, three, _four(values + c * PITCH + at)[:3])
        if columns % 3 == 1:
            for at in range(0, 8 * paths, 8 * 32):
                combine(rows + at, size, (arrays[5] + (columns - 1) * line,), (values + (columns - 1) * PITCH + at,))
        _scatter(values, paths, arrays[2] + 8 * start * columns, columns)


@compiled
def _new_strip(numbers: Any) -> Any:
    """With spare rows, since tiles overhang."""
    return np.zeros((int(numbers[_SIZE]) + int(numbers[_COLUMNS]) + 8, PITCH // 8))


@kernel
def weighted_sums(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """A `padded` row of Σ value · function for each column, a spare row, and then 12 products for each tile."""
    fitted = min(count, int(numbers[_TRAINING]) - first)
    _add_sums(arrays, numbers, first, fitted, address(sums), _new_strip(numbers))


@kernel
def fitted_values(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Overwrite the values. The coefficients have a row for each column, and a spare one."""
    _write_values(arrays, numbers, first, count, _new_strip(numbers))


@summing_kernel
def sum_of_squares(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Of one array, whose width is the one number."""
    columns = int(numbers[0])
    values, total = doubles(arrays[0] + 8 * columns * first), 0.0
    for i in range(count * columns):
        total += values[i] * values[i]
    sums[0] = total
