"""Turn a trace into a list of operations on the single numbers of one path.

`flatten` lists the trace's operations on whole arrays, and `scalarise` breaks each into its entries.
"""

import math
import sys
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.tracing.refusal import NotTraceable
from harness.tracing.shapes import MAX_WIDTH, thaw
from harness.tracing.tracer import Stored, Tracer

# Instructions on whole arrays. Each is an operation, and the positions of the earlier instructions that it reads.
Program = tuple[tuple[tuple[Any, ...], tuple[int, ...]], ...]
_NEXT_NUMBER = -1  # in place of a position: the instruction reads the next of the trace's numbers


class FlatTrace(NamedTuple):
    """A trace, with its structure apart from its data, so that steps with other data share one compiled `program`."""

    program: Program
    leaves: list[Stored]
    numbers: list[float]


class Term(NamedTuple):
    """One number of a formula. Its `operands` are the positions of earlier terms.

    Beside the entrywise operations there are three with a `detail`: "entry" (which array, and where in its
    row), "number" (which one) and "integer_power" (the exponent).
    """

    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None

    @property
    def fixed(self) -> tuple[Any, ...]:
        """The arguments that follow the operands."""
        if self.detail is None:
            return ()
        return (self.detail,)


class ScalarProgram(NamedTuple):
    """The formula for one path, in an order in which it can be evaluated."""

    terms: tuple[Term, ...]
    results: tuple[int, ...]  # the terms that make up the traced value's row
    widths: tuple[int, ...]  # the entries in a row of each array that is read


def flatten(root: Tracer) -> FlatTrace:
    """The instructions that compute the latest value of `root`, and the arrays and numbers that they read."""
    program: list[Any] = []
    leaves: list[Stored] = []
    numbers: list[float] = []
    _visit(root.as_of(sys.maxsize), program, leaves, numbers, {})
    return FlatTrace(tuple(program), leaves, numbers)


def _visit(node: Tracer, program: list[Any], leaves: list[Stored], numbers: list[float], seen: dict[int, int]) -> int:
    """Append the instructions for the node's operands and then its own, and return the position of its own.

    `seen` has the position of each node so far, by id. This is not a closure in `flatten`: one that calls itself is a
    reference cycle, which would hold a step's arrays until the next garbage collection.
    """
    reads = []
    own_numbers = []
    for operand in node.operands:
        if type(operand) is float:
            reads.append(_NEXT_NUMBER)
            own_numbers.append(operand)
            continue
        if operand.operation[0] == "changed":
            operand = operand.as_of(node.made)
        if operand.is_stale(node.made):
            raise NotTraceable
        position = seen.get(id(operand))
        if position is None:
            position = _visit(operand, program, leaves, numbers, seen)
        reads.append(position)
    numbers += own_numbers  # after those of its operands, which is the order in which they are read
    if type(node) is Stored:
        leaves.append(node)
    seen[id(node)] = len(program)
    program.append((node.operation, tuple(reads)))
    return len(program) - 1


@cache
def scalarise(program: Program) -> ScalarProgram:
    """Break a program on arrays into terms on the single numbers of one path."""
    scalariser = _Scalariser()
    values: list[Array] = []
    for operation, reads in program:
        operands = []
        for position in reads:
            if position == _NEXT_NUMBER:
                operands.append(scalariser.next_number())
            else:
                operands.append(values[position])
        values.append(scalariser.apply(operation, operands))
    results = values[-1].ravel().tolist()
    return ScalarProgram(tuple(scalariser.terms), tuple(results), tuple(scalariser.widths))


class _Scalariser:
    """Collects terms. It follows each traced array as an integer array of the positions of its entries' terms."""

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.widths: list[int] = []
        self._numbers_read = 0

    def next_number(self) -> Array:
        """Add the term that reads the trace's next number."""
        position = self._append(Term("number", detail=self._numbers_read))
        self._numbers_read += 1
        return np.array(position)

    def apply(self, operation: tuple[Any, ...], operands: list[Array]) -> Array:
        """Add the terms for one instruction, and return the positions of its result's entries."""
        moved = _rearranged(operation, operands)
        if moved is not None:
            return moved
        match operation:
            case ("stored", shape):
                return self._entries(math.prod(shape)).reshape(shape)
            case ("outer",):
                return self._entrywise("multiply", operands[0][..., None], operands[1][..., None, :])
            case ("integer_power", exponent):
                return self._entrywise("integer_power", operands[0], detail=exponent)
            case ("reduce", name, axes, keepdims):
                return self._reduce(name, operands[0], axes, keepdims)
        return self._entrywise(operation[0], *operands)

    def _append(self, term: Term) -> int:
        self.terms.append(term)
        return len(self.terms) - 1

    def _entries(self, width: int) -> Array:
        """Add a term for each entry in a row of the next stored array."""
        if width > MAX_WIDTH:
            raise NotTraceable
        slot = len(self.widths)
        self.widths.append(width)
        return np.array([self._append(Term("entry", detail=(slot, place))) for place in range(width)])

    def _entrywise(self, operation: str, *operands: Array, detail: Any = None) -> Array:
        """Add a term for each entry of the result, with the operands broadcast against each other."""
        together = np.broadcast(*operands)
        positions = []
        for entries in together:
            term = Term(operation, tuple(map(int, entries)), detail)
            positions.append(self._append(term))
        return np.reshape(positions, together.shape)

    def _reduce(self, operation: str, operand: Array, axes: tuple[int, ...], keepdims: bool) -> Array:
        """Add the terms that fold these axes away, one slice at a time, as in ((a + b) + c) + d."""
        axes_first = np.moveaxis(operand, axes, range(len(axes)))
        slices = axes_first.reshape(-1, *axes_first.shape[len(axes) :])
        total = reduce(partial(self._entrywise, operation), slices)
        if keepdims:
            return np.expand_dims(total, axes)
        return total


def _rearranged(operation: tuple[Any, ...], operands: list[Array]) -> Array | None:
    """The result of an operation that only moves entries about, which NumPy does for us. None for any other."""
    match operation:
        case ("constant", shape):
            return np.stack(operands).reshape(shape)
        case ("copy",):
            return operands[0]
        case ("index", index):
            return np.asarray(operands[0][thaw(index)])
        case ("assign", index):
            changed = operands[0].copy()
            changed[thaw(index)] = operands[1]
            return changed
        case ("reshape", shape):
            return operands[0].reshape(shape)
        case ("broadcast", shape):
            return np.broadcast_to(operands[0], shape)
        case ("concatenate",):
            return np.concatenate(operands, axis=-1)
    return None
