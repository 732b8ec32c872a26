"""Small matrix products in vector registers, for strips of paths that stay in cache.

They are written in LLVM's own vectors, as its vectoriser neither keeps a tile of sums in registers nor transposes.
Every argument is an address or a count, and a tuple of addresses gives the tile its shape. A row holds `STRIP` paths.
The Python here runs once, at compile time: its loops are unrolled, and only `for_range` is a loop in the machine code.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
STRIP = 128  # a multiple of 32
# Bytes from one row to the next. The spare cache line keeps the rows out of each other's cache sets.
PITCH = 8 * STRIP + 64

_WORD = ir.IntType(64)
_LANE_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_VECTOR_BYTES = 8 * LANES


class _Vectors:
    """Emits instructions on vectors of four doubles. Offsets are in bytes."""

    def __init__(self, builder: Any) -> None:
        self.emit = builder

    def _pointer(self, kind: Any, address: Any, offsets: Sequence[Any]) -> Any:
        """A pointer to a value of that kind, at the address plus all the offsets."""
        pointer = self.emit.inttoptr(address, ir.IntType(8).as_pointer())
        for offset in offsets:
            if isinstance(offset, int):
                offset = _WORD(offset)
            pointer = self.emit.gep(pointer, [offset])
        return self.emit.bitcast(pointer, kind.as_pointer())

    def load(self, address: Any, *offsets: Any) -> Any:
        return self.emit.load(self._pointer(_VECTOR, address, offsets), align=8)

    def store(self, value: Any, address: Any, *offsets: Any) -> None:
        self.emit.store(value, self._pointer(_VECTOR, address, offsets), align=8)

    def broadcast(self, address: Any, *offsets: Any) -> Any:
        """A vector with the double at that address in every lane."""
        number = self.emit.load(self._pointer(ir.DoubleType(), address, offsets))
        in_first_lane = self.emit.insert_element(_VECTOR(None), number, _LANE_INDEX(0))
        return self._shuffle(in_first_lane, in_first_lane, [0] * LANES)

    def offset(self, index: Any, step: int) -> Any:
        """index × step, for an index that is known only at run time."""
        return self.emit.mul(index, _WORD(step))

    def totals(self, count: int) -> list[Any]:
        """That many vector variables, which start at zero. LLVM holds them in registers."""
        return [cgutils.alloca_once_value(self.emit, _VECTOR(None)) for _ in range(count)]

    def accumulate(self, total: Any, a: Any, b: Any) -> None:
        """total += a b, which may be one fused multiply-add."""
        so_far = self.emit.load(total)
        product = self.emit.fmul(a, b, flags=["contract"])
        self.emit.store(self.emit.fadd(product, so_far, flags=["contract"]), total)

    def _shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        """The vector of these lanes, where 0 to 3 are those of a, and 4 to 7 those of b."""
        return self.emit.shuffle_vector(a, b, ir.VectorType(_LANE_INDEX, LANES)(lanes))

    def _interleaved(self, a: Any, b: Any) -> tuple[Any, Any]:
        """(a0, b0, a2, b2) and (a1, b1, a3, b3)."""
        return self._shuffle(a, b, [0, 4, 2, 6]), self._shuffle(a, b, [1, 5, 3, 7])

    def _halves(self, a: Any, b: Any) -> tuple[Any, Any]:
        """(a0, a1, b0, b1) and (a2, a3, b2, b3)."""
        return self._shuffle(a, b, [0, 1, 4, 5]), self._shuffle(a, b, [2, 3, 6, 7])

    def transposed(self, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
        """The columns of the matrix whose rows are a, b, c and d."""
        ab_even, ab_odd = self._interleaved(a, b)
        cd_even, cd_odd = self._interleaved(c, d)
        column0, column2 = self._halves(ab_even, cd_even)
        column1, column3 = self._halves(ab_odd, cd_odd)
        return [column0, column1, column2, column3]

    def lane_sums(self, a: Any, b: Any, c: Any, d: Any) -> Any:
        """The vector (Σ a, Σ b, Σ c, Σ d), each summed over its lanes."""
        ab = self.emit.fadd(*self._interleaved(a, b))  # (a0 + a1, b0 + b1, a2 + a3, b2 + b3)
        cd = self.emit.fadd(*self._interleaved(c, d))
        return self.emit.fadd(*self._halves(ab, cd))


def _instructions(write: Callable[..., None]) -> Any:
    """Turn a function that emits instructions into one that compiled code can call, as a Numba intrinsic.

    The caller leaves out the first argument, which is the `_Vectors`. A tuple that it passes arrives as a list.
    """

    def typed(context: Any, *kinds: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, packed: Any) -> Any:
            arguments = []
            for kind, value in zip(kinds, cgutils.unpack_tuple(builder, packed[0]), strict=True):
                if isinstance(kind, types.BaseTuple):
                    value = cgutils.unpack_tuple(builder, value)
                arguments.append(value)
            write(_Vectors(builder), *arguments)
            return target.get_dummy_value()

        argument_types = [types.unliteral(kind) for kind in kinds]
        return types.void(types.StarArgTuple.from_types(argument_types)), generate

    typed.__name__ = write.__name__
    return intrinsic(typed)


@_instructions
def add_dots(v: _Vectors, lefts: list[Any], rights: list[Any], outs: list[Any]) -> None:
    """outs[i][j] += lefts[i] · rights[j], the dot product over a strip. The rights come in fours.

    Each pair of rows has a vector of partial sums in a register, so a row is loaded once for all its products.
    """
    totals = [v.totals(len(rights)) for _ in lefts]
    with cgutils.for_range(v.emit, _WORD(STRIP // LANES)) as loop:
        offset = v.offset(loop.index, _VECTOR_BYTES)
        left_vectors = [v.load(left, offset) for left in lefts]
        for j, right in enumerate(rights):
            right_vector = v.load(right, offset)
            for i, left_vector in enumerate(left_vectors):
                v.accumulate(totals[i][j], left_vector, right_vector)
    for row_of_totals, out in zip(totals, outs, strict=True):
        for j in range(0, len(rights), LANES):
            partial_sums = [v.emit.load(total) for total in row_of_totals[j : j + LANES]]
            dots = v.lane_sums(*partial_sums)
            v.store(v.emit.fadd(dots, v.load(out, 8 * j)), out, 8 * j)


@_instructions
def combine(v: _Vectors, rows: Any, count: Any, weights: list[Any], outs: list[Any]) -> None:
    """outs[i] = Σ_k weights[i][k] · row k, over `count` rows.

    It covers 32 paths for one sum and 16 for several, so that the running sums fit in the registers.
    """
    vectors_per_sum = 4
    if len(outs) == 1:
        vectors_per_sum = 8
    totals = [v.totals(vectors_per_sum) for _ in outs]
    with cgutils.for_range(v.emit, count) as loop:
        weights_of_row = [v.broadcast(weight, v.offset(loop.index, 8)) for weight in weights]
        for j in range(vectors_per_sum):
            entries = v.load(rows, v.offset(loop.index, PITCH), j * _VECTOR_BYTES)
            for row_of_totals, weight in zip(totals, weights_of_row, strict=True):
                v.accumulate(row_of_totals[j], weight, entries)
    for row_of_totals, out in zip(totals, outs, strict=True):
        for j, total in enumerate(row_of_totals):
            v.store(v.emit.load(total), out, j * _VECTOR_BYTES)


@_instructions
def multiply(v: _Vectors, out: Any, a: Any, b: Any, *less: Any) -> None:
    """out = a b, entry by entry over a strip. With one more row, it is Chebyshev's recurrence out = 2 a b − less."""
    for offset in range(0, 8 * STRIP, _VECTOR_BYTES):
        product = v.emit.fmul(v.load(a, offset), v.load(b, offset))
        if less:
            doubled = v.emit.fadd(product, product)
            product = v.emit.fsub(doubled, v.load(less[0], offset))
        v.store(product, out, offset)


@_instructions
def transpose(v: _Vectors, source: Any, source_pitch: Any, out: Any, out_pitch: Any, *frame: Any) -> None:
    """Write the transpose of four by four numbers. A pitch is the bytes from one row to the next.

    With a `frame` (centres, scales), each column of the source is first standardised to (x − centre) × scale.
    """
    rows = [v.load(source, v.offset(source_pitch, i)) for i in range(LANES)]
    if frame:
        centres, scales = map(v.load, frame)
        rows = [v.emit.fmul(v.emit.fsub(row, centres), scales) for row in rows]
    for i, column in enumerate(v.transposed(*rows)):
        v.store(column, out, v.offset(out_pitch, i))
