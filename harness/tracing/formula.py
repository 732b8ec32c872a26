"""A trace, scalarised: a list of operations on the single numbers of one path."""

import math
import sys
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.tracing.refusal import NotTraceable
from harness.tracing.tracer import MAX_WIDTH, Stored, Tracer, thaw

# An operation, and the positions of the earlier instructions that it reads (-1 for a number).
Program = tuple[tuple[tuple[Any, ...], tuple[int, ...]], ...]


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
        return () if self.detail is None else (self.detail,)


class ScalarProgram(NamedTuple):
    terms: tuple[Term, ...]
    results: tuple[int, ...]  # the terms that make up the traced value's row
    widths: tuple[int, ...]  # the entries in a row of each array that is read


def flatten(root: Tracer) -> tuple[Program, list[Stored], list[float]]:
    """The trace's structure, apart from the arrays and numbers that it reads."""
    program: list[Any] = []
    leaves: list[Stored] = []
    numbers: list[float] = []
    _visit(root.as_of(sys.maxsize), program, leaves, numbers, {})
    return tuple(program), leaves, numbers


def _visit(node: Tracer, program: list[Any], leaves: list[Stored], numbers: list[float], seen: dict[int, int]) -> int:
    """Not a closure: one that calls itself is a cycle, which would keep a step's arrays until a collection."""
    reads, own_numbers = [], []
    for operand in node.operands:
        if type(operand) is float:
            reads.append(-1)
            own_numbers.append(operand)
        else:
            operand = operand.as_of(node.made) if operand.operation[0] == "changed" else operand
            if operand.is_stale(node.made):
                raise NotTraceable
            position = seen.get(id(operand))
            reads.append(_visit(operand, program, leaves, numbers, seen) if position is None else position)
    numbers += own_numbers
    if type(node) is Stored:
        leaves.append(node)
    seen[id(node)] = len(program)
    program.append((node.operation, tuple(reads)))
    return len(program) - 1


@cache
def scalarise(program: Program) -> ScalarProgram:
    scalariser = _Scalariser()
    values: list[Array] = []
    for operation, reads in program:
        values.append(
            scalariser.apply(operation, [scalariser.number() if read < 0 else values[read] for read in reads])
        )
    return ScalarProgram(tuple(scalariser.terms), tuple(values[-1].ravel().tolist()), tuple(scalariser.widths))


class _Scalariser:
    """A traced array is followed as an integer array that holds the position of each entry's term.

    It has one path. Indexing, reshaping and stacking only move positions about, which NumPy does for us.
    """

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.widths: list[int] = []
        self._numbers = 0

    def number(self) -> Array:
        self._numbers += 1
        return np.array(self._append(Term("number", detail=self._numbers - 1)))

    def apply(self, operation: tuple[Any, ...], operands: list[Array]) -> Array:
        match operation:
            case ("stored", shape):
                return self._entries(math.prod(shape)).reshape(shape)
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
            case ("outer",):
                return self._each("multiply", operands[0][..., None], operands[1][..., None, :])
            case ("concatenate",):
                return np.concatenate(operands, axis=-1)
            case ("integer_power", exponent):
                return self._each("integer_power", operands[0], detail=exponent)
            case ("reduce", name, axes, keepdims):
                moved = np.moveaxis(operands[0], axes, range(len(axes)))
                total = reduce(lambda a, b: self._each(name, a, b), moved.reshape(-1, *moved.shape[len(axes) :]))
                return np.expand_dims(total, axes) if keepdims else total
        return self._each(operation[0], *operands)

    def _append(self, term: Term) -> int:
        self.terms.append(term)
        return len(self.terms) - 1

    def _entries(self, width: int) -> Array:
        if width > MAX_WIDTH:
            raise NotTraceable
        self.widths.append(width)
        return np.array([self._append(Term("entry", detail=(len(self.widths) - 1, k))) for k in range(width)])

    def _each(self, operation: str, *operands: Array, detail: Any = None) -> Array:
        together = np.broadcast(*operands)
        positions = [self._append(Term(operation, tuple(map(int, entries)), detail)) for entries in together]
        return np.reshape(positions, together.shape)
