"""Run kernels over fixed blocks of rows, on Numba's threads.

Every kernel has one C signature, so a single threaded loop is compiled for all of them and each is cached
on disk by itself. Blocks do not depend on the thread count and their sums are added in order, which makes
results identical on any number of threads.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from harness.arrays import Array
from harness.solving.compiler.machine_code import c_function, jitted
from harness.solving.compiler.threads import governor

# Small enough that the arrays of one block stay in the first-level cache between kernels.
BLOCK = 1024
_MOST_SERIAL_ROWS = 16 * BLOCK  # only a longer launch is offered to threads

# A launch reaches compiled code as one bytes object, since Numba is slow to take lists apart. In 8-byte words:
#   a header | a table with one row for each call | the addresses of all arrays | all numbers
_CALLS, _ROWS, _BLOCK, _SUMS, _HEADER_WORDS = range(5)
# The columns of the table. Arrays and numbers are found by their word in the message, sums by their slot.
_KERNEL, _FIRST_ARRAY, _FIRST_NUMBER, _FIRST_SUM, _RUNS_ONCE, _COLUMNS = range(6)

_DOUBLES = types.CPointer(types.float64)
# kernel(arrays, numbers, first row, row count, sums)
_SIGNATURE = types.void(types.CPointer(types.int64), _DOUBLES, types.int64, types.int64, _DOUBLES)


class Call(NamedTuple):
    """A kernel with its arguments. The arrays are C-contiguous float64, one row a path; `small` ones follow.

    A call marked `once` waits for all blocks, and runs a single time on the sums of all the calls so far.
    One that `counts_rows` ends by writing its row count to its last sum, which shows that it got that far.
    """

    kernel: Any
    arrays: Sequence[Array]
    numbers: Sequence[float] = ()
    sums: int = 0
    small: Sequence[Array] = ()
    once: bool = False
    counts_rows: bool = False


class KernelFailed(RuntimeError):
    """A kernel raised, which compiled code cannot pass on, and left its output unwritten."""


# A scheme's lines round as NumPy's do: a fused multiply-add would make r·r − r·r negative.
exact_kernel = c_function(_SIGNATURE)
# Full fastmath would assume away the NaN and infinity by which an explosion shows.
kernel = c_function(_SIGNATURE, fastmath={"contract"})
summing_kernel = c_function(_SIGNATURE, fastmath={"contract", "reassoc"})
compiled = jitted()


@intrinsic  # type: ignore[untyped-decorator]
def doubles(context: Any, address: Any) -> Any:
    """An address as a pointer to float64."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], target.get_value_type(_DOUBLES))

    return _DOUBLES(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def integers(context: Any, address: Any) -> Any:
    """An address as a pointer to int64."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], target.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def address(context: Any, pointer: Any) -> Any:
    """A pointer as an address."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], target.get_value_type(types.int64))

    return types.int64(pointer), generate


@intrinsic  # type: ignore[untyped-decorator]
def _invoke(context: Any, *kernel_and_its_arguments: Any) -> Any:
    """Call the kernel at an address. Its pointer arguments are given as addresses too."""
    word_count = 1 + len(_SIGNATURE.args)

    def generate(target: Any, builder: Any, signature: Any, packed: Any) -> Any:
        from llvmlite import ir

        address, *arguments = (builder.extract_value(packed[0], i) for i in range(word_count))
        wanted_types = [target.get_value_type(kind) for kind in _SIGNATURE.args]
        function_type = ir.FunctionType(ir.VoidType(), wanted_types)
        function = builder.inttoptr(address, function_type.as_pointer())
        cast_arguments = []
        for argument, wanted in zip(arguments, wanted_types, strict=True):
            if argument.type != wanted:
                argument = builder.inttoptr(argument, wanted)
            cast_arguments.append(argument)
        builder.call(function, cast_arguments)
        return target.get_dummy_value()

    return types.void(types.StarArgTuple.from_types([types.int64] * word_count)), generate


@compiled
def either(condition: bool, chosen: float, otherwise: float) -> float:
    """`chosen` if the condition holds, and else `otherwise`.

    Kernels call this in place of a branch, since Numba takes ten seconds over a hundred branches in one function.
    """
    if condition:
        return chosen
    return otherwise


@compiled
def _address_of(array: Array, word: int) -> int:
    """The address of that entry of an array of 8-byte words."""
    return int(np.int64(array.ctypes.data) + 8 * word)


@compiled
def _run_block(words: Array, calls: Array, first: int, count: int, sums: Array) -> None:
    """Apply each call, which is a row of the message's table, to `count` rows from `first` on."""
    for call in calls:
        arrays = _address_of(words, call[_FIRST_ARRAY])
        numbers = _address_of(words, call[_FIRST_NUMBER])
        own_sums = _address_of(sums, call[_FIRST_SUM])
        _invoke(call[_KERNEL], arrays, numbers, first, count, own_sums)


@compiled
def _pass_from(table: Array, start: int) -> tuple[Array, Array, int]:
    """The pass over the rows that begins at that call, and ends at the next call that runs once.

    Returns the calls that run block by block, the one (or none) that then runs once, and where the next pass starts.
    """
    stop = start
    while stop < len(table) and not table[stop, _RUNS_ONCE]:
        stop += 1
    return table[start:stop], table[stop : stop + 1], stop + 1


@compiled
def _end_pass(words: Array, once: Array, by_block: Array, total: Array) -> None:
    """Add up the blocks in order, and show the totals to the call that ended the pass."""
    total[:] = 0.0
    for b in range(by_block.shape[0]):
        for k in range(by_block.shape[1]):
            total[k] += by_block[b, k]
    _run_block(words, once, 0, 0, total)


@compiled
def _unpack(message: bytes) -> tuple[Array, Array, Array, Array]:
    """The message's words and its table, and room for the sums of each block and for their totals."""
    words = np.frombuffer(message, np.int64)
    table_end = _HEADER_WORDS + words[_CALLS] * _COLUMNS
    table = words[_HEADER_WORDS:table_end].reshape(-1, _COLUMNS)
    blocks = (words[_ROWS] + words[_BLOCK] - 1) // words[_BLOCK]
    by_block = np.zeros((blocks, words[_SUMS]))
    total = np.empty(words[_SUMS])
    return words, table, by_block, total


@compiled
def _run_serial(message: bytes) -> Array:
    """Carry out a launch on this thread, pass by pass and block by block, and return the totals of its sums."""
    words, table, by_block, total = _unpack(message)
    rows = words[_ROWS]
    block = words[_BLOCK]
    start = 0
    while start < words[_CALLS]:
        calls, once, start = _pass_from(table, start)
        for b in range(len(by_block)):
            first = b * block
            _run_block(words, calls, first, min(block, rows - first), by_block[b])
        _end_pass(words, once, by_block, total)
    return total


@jitted(parallel=True)
def _run_threaded(message: bytes) -> Array:
    """The same as `_run_serial`, with the blocks of each pass shared out among Numba's threads."""
    words, table, by_block, total = _unpack(message)
    rows = words[_ROWS]
    block = words[_BLOCK]
    start = 0
    while start < words[_CALLS]:
        calls, once, start = _pass_from(table, start)
        for b in numba.prange(len(by_block)):
            first = np.int64(b) * block  # the index of a prange is unsigned
            _run_block(words, calls, first, min(block, rows - first), by_block[b])
        _end_pass(words, once, by_block, total)
    return total


# Kernels use raw pointers, so any other layout would corrupt memory instead of raising.
@jitted(*[(types.Array(types.float64, ndim, "C", readonly=True), types.int64) for ndim in (1, 2, 3)])
def _address(array: Array, rows: int) -> int:
    """The address of a C-contiguous array of doubles that has at least that many rows.

    This is several times quicker than NumPy's own `ctypes`, which would take a tenth of a step.
    """
    if len(array) < rows:
        raise ValueError("a kernel was given an array with too few rows")
    return int(np.int64(array.ctypes.data))


def block_for(sums: int) -> int:
    """The rows in a block for a call with that many sums. Each block has its own, so many sums get longer blocks."""
    return BLOCK * (1 + sums // (32 * BLOCK))


def run(calls: Sequence[Call], rows: int, block: int = BLOCK) -> Array:
    """Apply the calls in turn to each block, and return all their sums, end to end.

    This writes the message that is laid out at the top of this file. It runs several times a step, so it uses plain
    loops: each helper or comprehension would cost a call.
    """
    addresses_start = _HEADER_WORDS + _COLUMNS * len(calls)
    numbers_start = addresses_start
    for call in calls:
        numbers_start += len(call.arrays) + len(call.small)

    table: list[int] = []
    addresses: list[int] = []
    numbers: list[float] = []
    sum_count = 0
    row_count_slots = []
    for function, arrays, own_numbers, own_sums, small_arrays, runs_once, counts_rows in calls:
        first_array = addresses_start + len(addresses)
        first_number = numbers_start + len(numbers)
        first_sum = 0 if runs_once else sum_count  # a call that runs once sees all the sums so far
        table += (function.address, first_array, first_number, first_sum, runs_once)
        for array in arrays:
            addresses.append(_address(array, rows))
        for array in small_arrays:
            addresses.append(_address(array, 0))
        numbers += own_numbers
        sum_count += own_sums
        if counts_rows:
            row_count_slots.append(sum_count - 1)
    header = (len(calls), rows, block, sum_count)
    message = struct.pack(f"{numbers_start}q{len(numbers)}d", *header, *table, *addresses, *numbers)

    if rows > _MOST_SERIAL_ROWS:
        work = (rows, *table[_KERNEL::_COLUMNS])
        totals = governor.launch(work, _run_serial, _run_threaded, message)
    else:
        totals = _run_serial(message)
    for slot in row_count_slots:
        if totals[slot] != rows:
            raise KernelFailed(f"a kernel stopped early on {rows - totals[slot]:.0f} of {rows} rows")
    return totals
