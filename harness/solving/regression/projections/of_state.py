"""The functions of X that a basis needs: the features F, their directions ∇F σ, and g.

NumPy reads a wide X once for each of its columns. A kernel reads it once in all, so formulas are compiled if X is wide.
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
from harness.tracing.shapes import MAX_WIDTH
from harness.tracing.tracer import Stored, Tracer

Quantity = Literal["features", "directions", "terminal"]

_WORD = 8  # bytes in a number
# Below these, compiling would take longer than it saves.
_FUSE_FROM_WIDTH = 8
_FUSE_FROM_PATHS = 10_000


def of_state(
    problem: Problem, quantity: Quantity, t: float, x: Array, allocate: Callable[[tuple[int, ...]], Array]
) -> Array:
    """The `quantity` on every path, as a contiguous array. `allocate` gives a kernel an array of a shape to fill."""
    if _is_worth_compiling(problem, quantity, x):
        with suppress(NotTraceable, KernelFailed):
            traced = _compute(problem, quantity, t, Stored(x, x.shape))
            if isinstance(traced, Tracer) and math.prod(traced.shape[1:]) <= MAX_WIDTH:
                return Fused(traced).evaluate(allocate(traced.shape))
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(_compute(problem, quantity, t, x), dtype=float)


def _compute(problem: Problem, quantity: Quantity, t: float, x: Any) -> Any:
    """The `quantity` at states that are plain or traced."""
    if quantity == "terminal":
        return problem.g(x)
    features = problem.parts.features
    assert features is not None
    if quantity == "directions":
        return problem.noise_gradient(features, t, x)
    return features(t=t, x=x)


def _is_worth_compiling(problem: Problem, quantity: Quantity, x: Array) -> bool:
    """Whether X is large enough, and the quantity is made of formulas and not of a user's Python functions."""
    is_large = _FUSE_FROM_WIDTH <= problem.d <= MAX_WIDTH and len(x) >= _FUSE_FROM_PATHS
    if not (is_large and x.flags.c_contiguous):
        return False
    parts = problem.parts
    if quantity == "directions" and "y" in parts.diffusion.reads:  # the frozen Y is no formula
        return False
    sources: dict[Quantity, list[object]] = {
        "terminal": [parts.terminal],
        "features": [parts.features],
        "directions": [parts.features, parts.diffusion],
    }
    return all(isinstance(source, Formula) for source in sources[quantity])


def extreme_components(x: Array) -> Array:
    """The greatest and the least component on each path, of shape (paths, 2)."""
    out = np.empty((len(x), 2))
    run([Call(_extreme_components, (x, out), (x.shape[1],))], len(x))
    return out


@kernel
def _extreme_components(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Write the greatest and the least entry of each row of x. The arrays are (x, out), and the number is d."""
    width = int(numbers[0])
    out = doubles(arrays[1])
    for path in range(first, first + count):
        row = doubles(arrays[0] + _WORD * width * path)
        greatest = row[0]
        least = row[0]
        for j in range(width):
            greatest = max(greatest, row[j])
            least = min(least, row[j])
        out[2 * path] = greatest
        out[2 * path + 1] = least
