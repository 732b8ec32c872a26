"""The functions of X that a basis needs: the features, their directions, and g.

NumPy reads a wide X once for each of its columns. A kernel reads it once in all.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from harness.arrays import Array
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem
from harness.solving.compiler.fusion import Fused
from harness.solving.compiler.runner import Call, KernelFailed, doubles, kernel, run
from harness.tracing.refusal import NotTraceable
from harness.tracing.tracer import MAX_WIDTH, Stored, Tracer

Quantity = Literal["features", "directions", "terminal"]

# Below these, compiling would take longer than it saves.
_FUSE_FROM_WIDTH, _FUSE_FROM_PATHS = 8, 10_000


def of_state(
    problem: Problem, quantity: Quantity, t: float, x: Array, room: Callable[[tuple[int, ...]], Array]
) -> Array:
    """The `quantity` on every path, contiguous. `room` gives an array of a shape."""
    parts = problem.parts
    function = parts.terminal if quantity == "terminal" else parts.features
    assert function is not None
    sources = [function, parts.diffusion] if quantity == "directions" else [function]

    def compute(x: Any) -> Any:
        if quantity == "directions":
            return problem.noise_gradient(function, t, x)
        return problem.g(x) if quantity == "terminal" else function(t=t, x=x)

    wide = _FUSE_FROM_WIDTH <= problem.d <= MAX_WIDTH and len(x) >= _FUSE_FROM_PATHS and x.flags.c_contiguous
    if wide and all(isinstance(source, Formula) for source in sources):
        with suppress(NotTraceable, KernelFailed):
            value = compute(Stored(x, x.shape))
            if isinstance(value, Tracer) and math.prod(value.shape[1:]) <= MAX_WIDTH:
                return Fused(value).evaluate(room(value.shape))
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(compute(x), dtype=float)


def extreme_components(x: Array) -> Array:
    """The greatest and the least on each path."""
    out = np.empty((len(x), 2))
    run([Call(_extremes, (x, out), (x.shape[1],))], len(x))
    return out


@kernel
def _extremes(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    width, out = int(numbers[0]), doubles(arrays[1])
    for path in range(first, first + count):
        row = doubles(arrays[0] + 8 * width * path)
        greatest = least = row[0]
        for j in range(width):
            greatest, least = max(greatest, row[j]), min(least, row[j])
        out[2 * path], out[2 * path + 1] = greatest, least
