"""Run kernels over fixed blocks of rows, on Numba's threads.

Every kernel has one C signature, so a single threaded loop is compiled for all of them and each is cached
on disk by itself. Blocks do not depend on the thread count and their sums are added in order, which makes
results identical on any number of threads.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from harness.model.types import Array

# Small enough that the arrays of one block stay in the first-level cache between kernels.
BLOCK = 1024

_DOUBLES = types.CPointer(types.float64)
# kernel(arrays, numbers, first row, row count, sums)
_SIGNATURE = types.void(types.CPointer(types.int64), _DOUBLES, types.int64, types.int64, _DOUBLES)


class Call(NamedTuple):
    """A kernel with its arguments. The arrays are C-contiguous float64, one row a path."""

    kernel: Any
    arrays: Sequence[Array]
    numbers: Sequence[float] = ()
    sums: int = 0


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
        cast = [
            a if a.type == to else builder.inttoptr(a, to) for a, to in zip(arguments, wanted, strict=True)
        ]
        builder.call(function, cast)
        return target.get_dummy_value()

    return types.void(types.StarArgTuple.from_types([types.int64] * 6)), generate


@compiled
def _run_block(table: Array, calls: int, numbers: Array, first: int, count: int, sums: Array) -> None:
    for c in range(calls):
        _invoke(
            table[4 * c],
            np.int64(table.ctypes.data) + 8 * table[4 * c + 1],
            np.int64(numbers.ctypes.data) + 8 * table[4 * c + 2],
            first,
            count,
            np.int64(sums.ctypes.data) + 8 * table[4 * c + 3],
        )


@compiled
def _add_in_order(partial: Array) -> Array:
    total = np.zeros(partial.shape[1])
    for b in range(partial.shape[0]):
        for k in range(partial.shape[1]):
            total[k] += partial[b, k]
    return total


@compiled
def _run_serial(table: Array, calls: int, numbers: Array, rows: int, block: int, partial: Array) -> Array:
    for b in range(len(partial)):
        _run_block(table, calls, numbers, b * block, min(block, rows - b * block), partial[b])
    return _add_in_order(partial)


@_cached(numba.njit, parallel=True)
def _run_threaded(table: Array, calls: int, numbers: Array, rows: int, block: int, partial: Array) -> Array:
    for b in numba.prange(len(partial)):
        first = np.int64(b) * block
        _run_block(table, calls, numbers, first, min(block, rows - first), partial[b])
    return _add_in_order(partial)


def run(calls: Sequence[Call], rows: int, block: int = BLOCK) -> Array:
    """Apply the calls in turn to each block, and return all their sums, end to end."""
    header: list[int] = []
    addresses: list[int] = []
    numbers: list[float] = []
    sums = 0
    for call in calls:
        header += (call.kernel.address, 4 * len(calls) + len(addresses), len(numbers), sums)
        for array in call.arrays:
            # Kernels use raw pointers, so a wrong layout would corrupt memory instead of raising.
            if len(array) < rows or not array.flags.c_contiguous or array.dtype != np.float64:
                raise TypeError(
                    f"a kernel needs {rows} contiguous float64 rows, not {array.dtype}{array.shape}"
                )
            addresses.append(array.ctypes.data)
        numbers += call.numbers
        sums += call.sums
    partial = np.empty((-(-rows // block), sums))
    loop = _run_threaded if rows > 16 * BLOCK else _run_serial
    return loop(
        np.array(header + addresses), len(calls), np.array(numbers, dtype=float), rows, block, partial
    )
