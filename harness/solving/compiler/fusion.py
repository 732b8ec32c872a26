"""Fusion: run a whole trace as one kernel.

NumPy makes a pass over memory, and a temporary array, for each operation. A fused kernel takes one path at a time
through all the operations, so what lies between them stays in registers. It rounds as NumPy does. Numbers such as h
and t are arguments of the kernel, so it is compiled once and serves every step.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.cache import compile_kernel
from harness.solving.compiler.listing import Listing
from harness.solving.compiler.runner import Call, run
from harness.tracing.formula import Program, flatten, scalarise
from harness.tracing.refusal import refuse
from harness.tracing.tracer import Stored, Tracer

_ITERATION_BLOCK = 128  # rows; short, since a block sweeps until its slowest row settles


class Tape:
    """Records the arrays that are `computed`, and the kernels that are made, inside its `with` block.

    The arrays wait until they are read, and can be computed again. So a step is traced once, and then replayed.
    """

    def __init__(self) -> None:
        self.recipes: list[tuple[Stored, Callable[[], Array]]] = []
        self.kernels: list[Fused] = []

    def __enter__(self) -> "Tape":
        self._token = _tape.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _tape.reset(self._token)

    def rewind(self) -> None:
        """Forget the arrays, so that each is computed afresh when it is next read."""
        for leaf, recipe in self.recipes:
            leaf.rebind(recipe)

    def close(self) -> None:
        """Make any further reading of the arrays raise `NotTraceable`, since their memory is about to be reused."""
        for leaf, _ in self.recipes:
            leaf.rebind(refuse)

    def formulas(self) -> list[object] | None:
        """A description of the kernels that is equal for tapes that compute the same.

        It is None if a kernel reads an array that is not on the tape, which `rewind` would not renew.
        """
        place_on_tape = {id(leaf): place for place, (leaf, _) in enumerate(self.recipes)}
        formulas: list[object] = []
        for kernel in self.kernels:
            places = [place_on_tape.get(id(leaf)) for leaf in kernel.flat.leaves]
            if None in places:
                return None
            # As text, a NaN equals itself, and −0 differs from 0.
            formulas.append((kernel.flat.program, places, repr(kernel.flat.numbers)))
        return formulas


_tape: ContextVar[Tape | None] = ContextVar("tape", default=None)


def computed(recipe: Callable[[], Array], shape: tuple[int, ...]) -> Any:
    """The result of `recipe` as a traced array. It is computed at once, unless a `Tape` is recording."""
    tape = _tape.get()
    if tape is None:
        return Stored(recipe(), shape)
    leaf = Stored(recipe, shape)
    tape.recipes.append((leaf, recipe))
    return leaf


class Fused:
    """A traced value as one kernel, which reads whatever its leaves hold when it is called."""

    def __init__(self, value: Tracer) -> None:
        self.flat = flatten(value)
        self._value = value
        self._kernel: Any = None  # compiled at its first use
        tape = _tape.get()
        if tape is not None:
            tape.kernels.append(self)

    def call(self, out: Array) -> Call:
        """The call that writes the value into `out`, for `run` to launch."""
        if self._kernel is None:
            self._kernel = _mapping_kernel(self.flat.program)
        return self._call(out, sums=0)

    def evaluate(self, out: Array | None = None) -> Array:
        """The value as an array, in `out` if that is given."""
        if out is None:
            if isinstance(self._value, Stored):
                return self._value.array()
            out = np.empty(self._value.shape)
        run([self.call(out)], len(out))
        return out

    def iterate(self, unknown: Stored, start: Array, limit: int) -> tuple[int, int]:
        """Repeat unknown ← value from `start`. The value has one more column, which is positive until its row settles.

        Rows that do not settle in `limit` sweeps become NaN. Returns the updates made and the rows that are NaN.
        """
        if self._kernel is None:
            slot = next(slot for slot, leaf in enumerate(self.flat.leaves) if leaf is unknown)
            self._kernel = _iterating_kernel(self.flat.program, slot, limit)
        sums = run([self._call(start, sums=2)], len(start), block=_ITERATION_BLOCK)
        return int(sums[0]), int(sums[1])

    def _call(self, last: Array, sums: int) -> Call:
        """The kernel's call on its leaves and one `last` array. Beside its own `sums`, it has one to count its rows."""
        arrays = [leaf.array() for leaf in self.flat.leaves]
        arrays.append(last)
        return Call(self._kernel, arrays, self.flat.numbers, sums + 1, counts_rows=True)


def evaluate(value: Tracer) -> Array:
    """The array that `value` stands for."""
    return Fused(value).evaluate()


def _indented(lines: list[str], levels: int) -> list[str]:
    return ["    " * levels + line for line in lines]


def _assignments(targets: list[str], values: list[str]) -> list[str]:
    return [f"{target} = {value}" for target, value in zip(targets, values, strict=True)]


@cache
def _mapping_kernel(program: Program) -> Any:
    """The kernel that evaluates the program on each row of a block, and writes the results into its last array."""
    listing = Listing(scalarise(program))
    out = listing.array(len(listing.results))
    lines = [
        *listing.setup,
        "for i in range(count):",
        *_indented(listing.body, 1),
        *_indented(_assignments(out, listing.results), 1),
        "sums[0] = count",
    ]
    return compile_kernel(lines, "exact_kernel")


@cache
def _iterating_kernel(program: Program, slot: int, limit: int) -> Any:
    """The kernel for `Fused.iterate`. The unknown is array number `slot`, and the start is the last array.

    Its sums are the updates made, the rows that did not settle, and the rows in all.
    """
    listing = Listing(scalarise(program))
    *new_values, excess = listing.results
    width = len(new_values)
    start_slot = len(listing.widths)
    listing.array(width)
    unknown = [f"a{slot}[i * {width} + {k}]" for k in range(width)]
    update = _assignments(unknown, new_values)

    copy_the_start = [
        f"for i in range(count * {width}):",
        f"    a{slot}[i] = a{start_slot}[i]",
    ]
    sweep_until_settled = [
        "sweeps, unsettled = 0, 1",
        f"while unsettled and sweeps < {limit}:",
        "    sweeps, unsettled = sweeps + 1, 0",
        "    for i in range(count):",
        *_indented(listing.body, 2),
        f"        unsettled += not {excess} <= 0",  # a NaN is unsettled too
        *_indented(update, 2),
        "sums[0], sums[1] = sweeps * count, unsettled",
    ]
    # The sweeps only count such rows, so it takes one more to find them.
    mark_the_unsettled = [
        "if unsettled:",
        "    for i in range(count):",
        *_indented(listing.body, 2),
        f"        settled = {excess} <= 0",
        *_indented(update, 2),
        "        if not settled:",
        f"            {unknown[0]} = np.nan",
    ]
    lines = [*listing.setup, *copy_the_start, *sweep_until_settled, *mark_the_unsettled, "sums[2] = count"]
    return compile_kernel(lines, "exact_kernel")
