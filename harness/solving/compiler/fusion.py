"""Write one kernel for a whole trace. Numbers such as h and t are arguments, so it serves every step."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.cache import compile_kernel
from harness.solving.compiler.listing import Listing
from harness.solving.compiler.runner import Call, run
from harness.tracing.formula import Program, flatten, scalarise
from harness.tracing.tracer import Stored, Tracer

_noted: ContextVar[list[Call] | None] = ContextVar("noted", default=None)


@contextmanager
def calls_made() -> Iterator[list[Call]]:
    """Collects the calls of fused kernels."""
    calls: list[Call] = []
    token = _noted.set(calls)
    try:
        yield calls
    finally:
        _noted.reset(token)


def _call(kernel: Any, leaves: list[Stored], last: Array, numbers: list[float], sums: int) -> Call:
    call = Call(kernel, [*(leaf.array() for leaf in leaves), last], numbers, sums + 1, counts_rows=True)
    if (calls := _noted.get()) is not None:
        calls.append(call)
    return call


def evaluation(value: Tracer, out: Array) -> Call:
    """The call that writes `value` into `out`."""
    program, leaves, numbers = flatten(value)
    return _call(_mapping_kernel(program), leaves, out, numbers, 0)


def mapping(value: Tracer) -> Call:
    """The same call for any arrays. It must still be given those that `value` reads, and then the one to write."""
    program, _, numbers = flatten(value)
    return Call(_mapping_kernel(program), (), numbers, 1, counts_rows=True)


def evaluate(value: Tracer, out: Array | None = None) -> Array:
    """The array that `value` stands for."""
    if isinstance(value, Stored):
        return value.array()
    out = np.empty(value.shape) if out is None else out
    run([evaluation(value, out)], len(out))
    return out


def iterate(update: Tracer, unknown: Stored, start: Array, limit: int) -> tuple[int, int]:
    """Repeat unknown ← update from `start`. `update` has one more column, which is positive until its row settles.

    Rows that do not settle in `limit` sweeps become NaN. Returns the updates made and the rows that are NaN.
    """
    program, leaves, numbers = flatten(update)
    slot = next(i for i, leaf in enumerate(leaves) if leaf is unknown)
    kernel = _iterating_kernel(program, slot, limit)
    # Short blocks, since a block sweeps until its slowest row settles.
    sums = run([_call(kernel, leaves, start, numbers, 2)], len(start), block=128)
    return int(sums[0]), int(sums[1])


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
