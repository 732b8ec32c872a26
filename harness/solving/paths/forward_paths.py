"""Paths of X, handed out from the horizon back to time 0 without ever holding them all."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import euler
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.solving.compiler.runner import Call, doubles, kernel, run
from harness.solving.paths.brownian import BrownianPath

# (X_i, W_{i+1} − W_i) for i = N, ..., 0. The increment that comes with X_N means nothing.
# Each pair is valid until the next is drawn.
BackwardPaths = Iterator[tuple[Array, Array]]
Step = Callable[[float, Array, float, Array], Array]  # X at t + h, from t, X, h and ΔW


def backward_paths(problem: Problem, steps: int, brownian: BrownianPath, forward: ForwardStep = euler) -> BackwardPaths:
    """The paths of the `forward` step, in closed form where they are x0 + b t + σ W."""
    if forward.is_brownian_on(problem):
        return _exact(problem, steps, brownian)
    return _checkpointed(problem, steps, brownian, partial(forward.advance, problem))


def arrays_held(problem: Problem, steps: int, forward: ForwardStep) -> int:
    """How many arrays of shape (paths, d) the paths keep at once."""
    held = steps.bit_length() + 8 + (0 if forward.is_brownian_on(problem) else 4 * _stride(steps) + 16)
    return math.ceil(held * max(problem.k / problem.d, 1))


def forward_paths(
    problem: Problem, steps: int, brownian: BrownianPath, step: Step, first: int = 0, x: Array | None = None
) -> BackwardPaths:
    """(X_i, W_{i+1} − W_i) forwards from i = `first`, where X is `x` or else x0, to i = N."""
    x = np.tile(problem.start, (brownian.shape[0], 1)) if x is None else x
    w = brownian.at(first, steps).copy()
    for i in range(first, steps):
        following = brownian.at(i + 1, steps)
        dw = following - w
        w[:] = following
        yield x, dw
        t, h = brownian.grid.step(i, steps)
        with np.errstate(all="ignore"):
            x = problem.require_finite_state(step(t, x, h, dw), t)
        x = np.ascontiguousarray(x)  # kernels read it by its address
    yield x, np.zeros_like(w)


def _stride(steps: int) -> int:
    return math.isqrt(steps // 2) + 1


def _checkpointed(problem: Problem, steps: int, brownian: BrownianPath, step: Step) -> BackwardPaths:
    """Keep X at about √(2N) times on the way out, and redo each stretch on the way back."""
    stride = _stride(steps)
    outward = enumerate(forward_paths(problem, steps, brownian, step))
    checkpoints = [(i, x) for i, (x, _) in outward if i % stride == 0]
    while checkpoints:
        stretch = forward_paths(problem, steps, brownian, step, *checkpoints.pop())
        pairs = list(islice(stretch, stride))
        while pairs:
            yield pairs.pop()


def _exact(problem: Problem, steps: int, brownian: BrownianPath) -> BackwardPaths:
    drift, sigma = problem.b(0.0, problem.start), problem.sigma(0.0, problem.start)
    x, dw, later = np.empty((brownian.shape[0], problem.d)), np.empty(brownian.shape), np.zeros(brownian.shape)
    # The kernel sees one long column, so it serves when every component has the same law.
    alike = np.array_equal(sigma, sigma[0, 0] * np.eye(problem.d)) and not (np.ptp(drift) or np.ptp(problem.start))
    for i in range(steps, -1, -1):
        w = brownian.at(i, steps)
        mean = problem.start + drift * brownian.grid.times(steps)[i]
        if alike:
            columns = [array.reshape(-1) for array in (w, later, dw, x)]
            run([Call(_step_back, columns, (mean[0], sigma[0, 0]))], w.size)
        else:
            np.subtract(later, w, out=dw)
            later[:] = w
            np.add(np.matmul(w, sigma.T, out=x), mean, out=x)
        yield x, dw


@kernel
def _step_back(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    w, later = doubles(arrays[0] + 8 * first), doubles(arrays[1] + 8 * first)
    dw, x = doubles(arrays[2] + 8 * first), doubles(arrays[3] + 8 * first)
    mean, sigma = numbers[0], numbers[1]
    for i in range(count):
        now = w[i]
        dw[i] = later[i] - now
        later[i] = now
        x[i] = mean + sigma * now
