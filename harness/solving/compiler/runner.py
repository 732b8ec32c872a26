"""Run kernels over fixed blocks of rows, on Numba's threads.

Every kernel has one C signature, so a single threaded loop is compiled for all of them and each is cached
on disk by itself. Blocks do not depend on the thread count and their sums are added in order, which makes
results identical on any number of threads.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from harness.model.types import Array
from harness.solving.compiler.threads import governor

# Small enough that the arrays of one block stay in the first-level cache between kernels.
BLOCK = 1024
# A call in the table: its kernel, where its arrays, numbers and sums start, and whether it runs once.
_FIELDS = 5

_DOUBLES = types.CPointer(types.float64)
# kernel(arrays, numbers, first row, row count, sums)
_SIGNATURE = types.void(types.CPointer(types.int64), _DOUBLES, types.int64, types.int64, _DOUBLES)


class Call(NamedTuple):
    """A kernel with its arguments. The arrays are C-contiguous float64, one row a path; `small` ones follow.

    A call marked `once` waits for all blocks, and runs a single time on the sums of all the calls so far.
    """

    kernel: Any
    arrays: Sequence[Array]
    numbers: Sequence[float] = ()
    sums: int = 0
    small: Sequence[Array] = ()
    once: bool = False


def _cached(compiler: Any, *signature: Any, **options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        try:
            return compiler(*signature, cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # no writable folder for the cache
            return compiler(*signature, error_model="numpy", **options)(function)

    return decorate


# Full fastmath would assume away the NaN and infinity by which an explosion shows.
kernel = _cached(numba.cfunc, _SIGNATURE, fastmath={"contract"})
summing_kernel = _cached(numba.cfunc, _SIGNATURE, fastmath={"contract", "reassoc"})
compiled = _cached(numba.njit)


@intrinsic  # type: ignore[untyped-decorator]
def doubles(context: Any, address: Any) -> Any:
    """An address as a pointer to float64."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], target.get_value_type(_DOUBLES))

    return _DOUBLES(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _invoke(context: Any, *five_addresses_and_counts: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, packed: Any) -> Any:
        from llvmlite import ir

        address, *arguments = (builder.extract_value(packed[0], i) for i in range(6))
        wanted = [target.get_value_type(kind) for kind in _SIGNATURE.args]
        function = builder.inttoptr(address, ir.FunctionType(ir.VoidType(), wanted).as_pointer())
        cast = [a if a.type == to else builder.inttoptr(a, to) for a, to in zip(arguments, wanted, strict=True)]
        builder.call(function, cast)
        return target.get_dummy_value()

    return types.void(types.StarArgTuple.from_types([types.int64] * 6)), generate


@compiled
def _run_block(table: Array, start: int, stop: int, numbers: Array, first: int, count: int, sums: Array) -> None:
    for c in range(start, stop):
        _invoke(
            table[_FIELDS * c],
            np.int64(table.ctypes.data) + 8 * table[_FIELDS * c + 1],
            np.int64(numbers.ctypes.data) + 8 * table[_FIELDS * c + 2],
            first,
            count,
            np.int64(sums.ctypes.data) + 8 * table[_FIELDS * c + 3],
        )


@compiled
def _end_of_pass(table: Array, start: int, calls: int) -> int:
    stop = start
    while stop < calls and not table[_FIELDS * stop + 4]:
        stop += 1
    return stop


@compiled
def _between_passes(table: Array, stop: int, calls: int, numbers: Array, partial: Array, total: Array) -> None:
    """Add up the blocks in order, and show the totals to the call that ended the pass."""
    total[:] = 0.0
    for b in range(partial.shape[0]):
        for k in range(partial.shape[1]):
            total[k] += partial[b, k]
    _run_block(table, stop, min(stop + 1, calls), numbers, 0, 0, total)


@compiled
def _unpack(message: bytes) -> tuple[Array, Array, int, int, int, Array, Array]:
    words = np.frombuffer(message, np.int64)
    calls, rows, block, sums, length = words[0], words[1], words[2], words[3], words[4]
    numbers = np.frombuffer(message, np.float64)[5 + length :]
    return words[5:], numbers, calls, rows, block, np.zeros((-(-rows // block), sums)), np.empty(sums)


@compiled
def _run_serial(message: bytes) -> Array:
    table, numbers, calls, rows, block, partial, total = _unpack(message)
    start = 0
    while start < calls:
        stop = _end_of_pass(table, start, calls)
        for b in range(len(partial)):
            _run_block(table, start, stop, numbers, b * block, min(block, rows - b * block), partial[b])
        _between_passes(table, stop, calls, numbers, partial, total)
        start = stop + 1
    return total


@_cached(numba.njit, parallel=True)
def _run_threaded(message: bytes) -> Array:
    table, numbers, calls, rows, block, partial, total = _unpack(message)
    start = 0
    while start < calls:
        stop = _end_of_pass(table, start, calls)
        for b in numba.prange(len(partial)):
            first = np.int64(b) * block
            _run_block(table, start, stop, numbers, first, min(block, rows - first), partial[b])
        _between_passes(table, stop, calls, numbers, partial, total)
        start = stop + 1
    return total


# Kernels use raw pointers, so any other layout would corrupt memory instead of raising.
@_cached(numba.njit, [(types.Array(types.float64, ndim, "C", readonly=True), types.int64) for ndim in (1, 2, 3)])
def _address(array: Array, rows: int) -> int:
    """Several times quicker than NumPy's own `ctypes`, which was a tenth of a step."""
    if len(array) < rows:
        raise ValueError("a kernel was given an array with too few rows")
    return int(np.int64(array.ctypes.data))


def run(calls: Sequence[Call], rows: int, block: int = BLOCK) -> Array:
    """Apply the calls in turn to each block, and return all their sums, end to end."""
    header: list[int] = []
    addresses: list[int] = []
    numbers: list[float] = []
    sums, after_header = 0, _FIELDS * len(calls)
    for kernel, arrays, own_numbers, own_sums, small, once in calls:
        header += (kernel.address, after_header + len(addresses), len(numbers), 0 if once else sums, once)
        for array in arrays:
            addresses.append(_address(array, rows))
        for array in small:
            addresses.append(_address(array, 0))
        numbers += own_numbers
        sums += own_sums
    length = after_header + len(addresses)
    layout = f"{5 + length}q{len(numbers)}d"
    message = struct.pack(layout, len(calls), rows, block, sums, length, *header, *addresses, *numbers)
    if rows > 16 * BLOCK and governor.allowed:
        return governor.launch((rows, *header[::_FIELDS]), _run_serial, _run_threaded, message)
    return _run_serial(message)
