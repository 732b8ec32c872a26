"""Write one kernel for a whole record. Numbers such as h and t are arguments, so it serves every step."""

import math
from functools import cache, reduce
from typing import Any

import numpy as np

from harness.model.types import Array
from harness.solving.compiler.cache import compile_kernel, rows_of
from harness.solving.compiler.deferred import ENTRYWISE, MAX_WIDTH, Deferred, NotFusable, Stored, thaw
from harness.solving.compiler.runner import Call, run

# An operation, and the positions of the earlier instructions that it reads (-1 for a number).
Program = tuple[tuple[tuple[Any, ...], tuple[int, ...]], ...]


def evaluation(value: Deferred, out: Array) -> Call:
    """The call that writes `value` into `out`."""
    program, leaves, numbers = _flatten(value)
    return Call(_mapping_kernel(program), [*(leaf.array() for leaf in leaves), out], numbers)


def evaluate(value: Deferred, out: Array | None = None) -> Array:
    """The array that `value` stands for."""
    if isinstance(value, Stored):
        return value.array()
    out = np.empty(value.shape) if out is None else out
    run([evaluation(value, out)], len(out))
    return out


def iterate(update: Deferred, unknown: Stored, start: Array, tolerance: float, limit: int) -> tuple[int, int]:
    """Repeat unknown ← update from `start` until the change is below tolerance · (|unknown| + |start|).

    Rows that do not settle in `limit` sweeps become NaN. Returns the updates made and the rows that are NaN.
    """
    program, leaves, numbers = _flatten(update)
    slot = next(i for i, leaf in enumerate(leaves) if leaf is unknown)
    kernel = _iterating_kernel(program, slot, tolerance, limit)
    # Short blocks, since a block sweeps until its slowest row settles.
    sums = run([Call(kernel, [*(leaf.array() for leaf in leaves), start], numbers, 2)], len(start), block=128)
    return int(sums[0]), int(sums[1])


def _flatten(root: Deferred) -> tuple[Program, list[Stored], list[float]]:
    program: list[Any] = []
    leaves: list[Stored] = []
    numbers: list[float] = []
    _visit(root, program, leaves, numbers, {})
    return tuple(program), leaves, numbers


def _visit(node: Deferred, program: list[Any], leaves: list[Stored], numbers: list[float], seen: dict[int, int]) -> int:
    """Not a closure: one that calls itself is a cycle, which would keep a step's arrays until a collection."""
    reads, own_numbers = [], []
    for operand in node.operands:
        if type(operand) is float:
            reads.append(-1)
            own_numbers.append(operand)
        else:
            position = seen.get(id(operand))
            reads.append(_visit(operand, program, leaves, numbers, seen) if position is None else position)
    numbers += own_numbers
    if type(node) is Stored:
        leaves.append(node)
    seen[id(node)] = len(program)
    program.append((node.operation, tuple(reads)))
    return len(program) - 1


class _Listing:
    """A program unrolled for one row `i`: its set-up lines, its loop body, and the names of its results."""

    def __init__(self, program: Program) -> None:
        self.setup: list[str] = []
        self.body: list[str] = []
        self.arrays = self.numbers = 0
        values: list[Array] = []
        for operation, reads in program:
            operands = [self.number() if read < 0 else values[read] for read in reads]
            values.append(self.apply(operation, operands))
        self.results: list[str] = list(values[-1].flat)

    def number(self) -> Array:
        self.setup.append(f"c{self.numbers} = numbers[{self.numbers}]")
        self.numbers += 1
        return np.array(f"c{self.numbers - 1}", dtype=object)

    def array(self, width: int) -> list[str]:
        if width > MAX_WIDTH:
            raise NotFusable
        self.setup.append(rows_of(f"a{self.arrays}", self.arrays, width))
        self.arrays += 1
        return [f"a{self.arrays - 1}[i * {width} + {k}]" for k in range(width)]

    def assign(self, template: str, *operands: str) -> str:
        self.body.append(f"v{len(self.body)} = {template.format(*operands)}")
        return f"v{len(self.body) - 1}"

    def each(self, template: str, *operands: Array) -> Array:
        return np.frompyfunc(lambda *entries: self.assign(template, *entries), len(operands), 1)(*operands)

    def apply(self, operation: tuple[Any, ...], operands: list[Array]) -> Array:
        """Arrays of names stand for values, with an axis of length 1 for the paths."""
        match operation:
            case ("stored", shape):
                return self.each("{0}", np.array(self.array(math.prod(shape)), dtype=object).reshape(1, *shape))
            case ("constant", shape):
                return np.stack(operands).reshape(shape)
            case ("index", index):
                return operands[0][thaw(index)]
            case ("reshape", shape):
                return operands[0].reshape(1, *shape)
            case ("broadcast", shape):
                return np.broadcast_to(operands[0], (1, *shape))
            case ("outer",):
                return self.each(ENTRYWISE["multiply"], operands[0][..., None], operands[1][..., None, :])
            case ("stack",):
                return np.stack(operands, axis=-1)
            case ("whole_power", exponent):
                return self.each(f"{{0}} ** {exponent}", operands[0])
            case ("reduce", name, axes, keepdims):
                moved = np.moveaxis(operands[0], axes, range(len(axes)))
                terms = moved.reshape(-1, *moved.shape[len(axes) :])
                total = reduce(lambda a, b: self.each(ENTRYWISE[name], a, b), terms)
                return np.expand_dims(total, axes) if keepdims else total
        return self.each(ENTRYWISE[operation[0]], *operands)


def _indented(lines: list[str], levels: int) -> list[str]:
    return ["    " * levels + line for line in lines]


@cache
def _mapping_kernel(program: Program) -> Any:
    listing = _Listing(program)
    out = listing.array(len(listing.results))
    stores = [f"{cell} = {result}" for cell, result in zip(out, listing.results, strict=True)]
    return compile_kernel([*listing.setup, "for i in range(count):", *_indented(listing.body + stores, 1)])


@cache
def _iterating_kernel(program: Program, slot: int, tolerance: float, limit: int) -> Any:
    listing = _Listing(program)
    width = len(listing.results)
    start = listing.array(width)
    unknown = [f"a{slot}[i * {width} + {k}]" for k in range(width)]
    change = " + ".join(f"abs({new} - {old})" for new, old in zip(listing.results, unknown, strict=True))
    size = " + ".join(f"abs({value})" for value in listing.results + start)
    sweep = [
        *listing.body,
        f"unsettled += not {change} <= {tolerance!r} * ({size})",
        *(f"{old} = {new}" for new, old in zip(listing.results, unknown, strict=True)),
    ]
    return compile_kernel(
        [
            *listing.setup,
            f"for i in range(count * {width}):",
            f"    a{slot}[i] = a{listing.arrays - 1}[i]",
            "sweeps, unsettled = 0, 1",
            f"while unsettled and sweeps < {limit}:",
            "    sweeps, unsettled = sweeps + 1, 0",
            "    for i in range(count):",
            *_indented(sweep, 2),
            "sums[0], sums[1] = sweeps * count, unsettled",
            "if unsettled:",
            "    for i in range(count):",
            *_indented(listing.body, 2),
            f"        if not {change} <= {tolerance!r} * ({size}):",
            f"            {unknown[0]} = np.nan",
        ]
    )
