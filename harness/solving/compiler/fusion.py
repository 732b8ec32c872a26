"""Write one kernel for a whole trace. Numbers such as h and t are arguments, so it serves every step."""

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


class Tape:
    """The arrays that are `computed` in its block. They wait until they are read, and can be computed again."""

    def __init__(self) -> None:
        self.recipes: list[tuple[Stored, Callable[[], Array]]] = []
        self.kernels: list[Fused] = []

    def __enter__(self) -> "Tape":
        self._token = _tape.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _tape.reset(self._token)

    def rewind(self) -> None:
        for leaf, recipe in self.recipes:
            leaf.rebind(recipe)

    def close(self) -> None:
        """Their memory is about to be reused, so whatever still refers to them must not be evaluated."""
        for leaf, _ in self.recipes:
            leaf.rebind(refuse)

    def formulas(self) -> list[object] | None:
        """Equal for tapes that compute the same. None if a kernel reads anything that `rewind` does not renew."""
        places = {id(leaf): place for place, (leaf, _) in enumerate(self.recipes)}
        flat = [kernel.flat for kernel in self.kernels]
        if any(id(leaf) not in places for _, leaves, _ in flat for leaf in leaves):
            return None
        return [(program, [places[id(leaf)] for leaf in leaves], repr(numbers)) for program, leaves, numbers in flat]


_tape: ContextVar[Tape | None] = ContextVar("tape", default=None)


def computed(recipe: Callable[[], Array], shape: tuple[int, ...]) -> Any:
    """The result of `recipe` as a traced array."""
    if (tape := _tape.get()) is None:
        return Stored(recipe(), shape)
    tape.recipes.append((leaf := Stored(recipe, shape), recipe))
    return leaf


class Fused:
    """A traced value as one kernel, which reads whatever its leaves hold when it is called."""

    def __init__(self, value: Tracer) -> None:
        self._value, self.flat = value, flatten(value)
        self._kernel: Any = None
        if tape := _tape.get():
            tape.kernels.append(self)

    def call(self, out: Array) -> Call:
        """The call that writes the value into `out`."""
        self._kernel = self._kernel or _mapping_kernel(self.flat[0])
        return self._call(out, 0)

    def evaluate(self, out: Array | None = None) -> Array:
        if out is None and isinstance(self._value, Stored):
            return self._value.array()
        out = np.empty(self._value.shape) if out is None else out
        run([self.call(out)], len(out))
        return out

    def iterate(self, unknown: Stored, start: Array, limit: int) -> tuple[int, int]:
        """Repeat unknown ← value from `start`. The value has one more column, which is positive until its row settles.

        Rows that do not settle in `limit` sweeps become NaN. Returns the updates made and the rows that are NaN.
        """
        if not self._kernel:
            slot = next(i for i, leaf in enumerate(self.flat[1]) if leaf is unknown)
            self._kernel = _iterating_kernel(self.flat[0], slot, limit)
        # Short blocks, since a block sweeps until its slowest row settles.
        sums = run([self._call(start, 2)], len(start), block=128)
        return int(sums[0]), int(sums[1])

    def _call(self, last: Array, sums: int) -> Call:
        _, leaves, numbers = self.flat
        return Call(self._kernel, [*[leaf.array() for leaf in leaves], last], numbers, sums + 1, counts_rows=True)


def evaluate(value: Tracer) -> Array:
    """The array that `value` stands for."""
    return Fused(value).evaluate()


def _indented(lines: list[str], levels: int) -> list[str]:
    return ["    " * levels + line for line in lines]


@cache
def _mapping_kernel(program: Program) -> Any:
    listing = Listing(scalarise(program))
    out = listing.array(len(listing.results))
    stores = [f"{cell} = {result}" for cell, result in zip(out, listing.results, strict=True)]
    loop = ["for i in range(count):", *_indented(listing.body + stores, 1)]
    return compile_kernel([*listing.setup, *loop, "sums[0] = count"], "exact_kernel")


@cache
def _iterating_kernel(program: Program, slot: int, limit: int) -> Any:
    listing = Listing(scalarise(program))
    *results, excess = listing.results
    width = len(results)
    listing.array(width)  # the start
    unknown = [f"a{slot}[i * {width} + {k}]" for k in range(width)]
    stores = [f"{old} = {new}" for new, old in zip(results, unknown, strict=True)]
    sweep = [*listing.body, f"unsettled += not {excess} <= 0", *stores]
    return compile_kernel(
        [
            *listing.setup,
            f"for i in range(count * {width}):",
            f"    a{slot}[i] = a{len(listing.widths) - 1}[i]",
            "sweeps, unsettled = 0, 1",
            f"while unsettled and sweeps < {limit}:",
            "    sweeps, unsettled = sweeps + 1, 0",
            "    for i in range(count):",
            *_indented(sweep, 2),
            "sums[0], sums[1] = sweeps * count, unsettled",
            "if unsettled:",
            "    for i in range(count):",
            *_indented(listing.body, 2),
            f"        settled = {excess} <= 0",
            *_indented(stores, 2),
            "        if not settled:",
            f"            {unknown[0]} = np.nan",
            "sums[2] = count",
        ],
        "exact_kernel",
    )
