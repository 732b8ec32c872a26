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

# (X_i, W_{i+1} − W_i) for one i after another. The increment that comes with X_N means nothing.
# Each pair is valid until the next is drawn.
Paths = Iterator[tuple[Array, Array]]
BackwardPaths = Paths  # for i = N, ..., 0
Step = Callable[[float, Array, float, Array], Array]  # X at t + h, from t, X, h and ΔW

_WORD = 8  # bytes in a number


def backward_paths(problem: Problem, steps: int, brownian: BrownianPath, forward: ForwardStep = euler) -> BackwardPaths:
    """The paths of the `forward` step, in closed form where they are x0 + b t + σ W."""
    if forward.is_brownian_on(problem):
        return _exact(problem, steps, brownian)
    return _checkpointed(problem, steps, brownian, partial(forward.advance, problem))


def arrays_held(problem: Problem, steps: int, forward: ForwardStep) -> int:
    """A bound on how many arrays of shape (paths, d) the paths keep at once."""
    held = steps.bit_length() + 8  # one for each depth of the Brownian tree, and some to work in
    if not forward.is_brownian_on(problem):
        held += 4 * _stride(steps) + 16  # the checkpoints, X and ΔW on one stretch, and a step's own arrays
    return math.ceil(held * max(problem.k / problem.d, 1))


def forward_paths(
    problem: Problem, steps: int, brownian: BrownianPath, step: Step, first: int = 0, x: Array | None = None
) -> Paths:
    """(X_i, W_{i+1} − W_i) forwards from i = `first`, where X is `x` or else x0, to i = N."""
    if x is None:
        x = np.tile(problem.start, (brownian.shape[0], 1))
    w = brownian.at(first, steps).copy()
    for i in range(first, steps):
        next_w = brownian.at(i + 1, steps)
        dw = next_w - w
        w[:] = next_w
        yield x, dw
        t, h = brownian.grid.step(i, steps)
        with np.errstate(all="ignore"):
            x = problem.require_finite_state(step(t, x, h, dw), t)
        x = np.ascontiguousarray(x)  # kernels read it by its address
    yield x, np.zeros_like(w)


def _stride(steps: int) -> int:
    """The steps s between checkpoints. N / s checkpoints and a stretch of 2 s arrays are fewest at s = √(N / 2)."""
    return math.isqrt(steps // 2) + 1


def _checkpointed(problem: Problem, steps: int, brownian: BrownianPath, step: Step) -> BackwardPaths:
    """Backward paths from a step that runs only forwards. It takes twice the work, and memory that grows like √N.

    X is stored at checkpoints on the way out. On the way back, each stretch is simulated again from its checkpoint.
    """
    stride = _stride(steps)
    outward = enumerate(forward_paths(problem, steps, brownian, step))
    checkpoints = [(i, x) for i, (x, _) in outward if i % stride == 0]
    while checkpoints:
        first, x = checkpoints.pop()
        stretch = list(islice(forward_paths(problem, steps, brownian, step, first, x), stride))
        while stretch:
            yield stretch.pop()


def _exact(problem: Problem, steps: int, brownian: BrownianPath) -> BackwardPaths:
    """X_t = x0 + b t + σ W_t, which needs no earlier X, for constant b and σ."""
    drift = problem.b(0.0, problem.start)
    sigma = problem.sigma(0.0, problem.start)
    x = np.empty((brownian.shape[0], problem.d))
    dw = np.empty(brownian.shape)
    later_w = np.zeros(brownian.shape)
    # The kernel sees all components as one long column, so it serves only when they have the same law.
    is_isotropic = np.array_equal(sigma, sigma[0, 0] * np.eye(problem.d))
    components_are_alike = is_isotropic and np.ptp(drift) == 0 and np.ptp(problem.start) == 0
    for i in range(steps, -1, -1):
        w = brownian.at(i, steps)
        mean = problem.start + drift * brownian.grid.times(steps)[i]
        if components_are_alike:
            columns = [array.reshape(-1) for array in (w, later_w, dw, x)]
            run([Call(_step_back, columns, (mean[0], sigma[0, 0]))], w.size)
        else:
            np.subtract(later_w, w, out=dw)
            later_w[:] = w
            np.matmul(w, sigma.T, out=x)
            x += mean
        yield x, dw


@kernel
def _step_back(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """In one pass: ΔW = W_{i+1} − W_i, X_i = mean + σ W_i, and W_i is stored as the later W of the next call."""
    w = doubles(arrays[0] + _WORD * first)
    later_w = doubles(arrays[1] + _WORD * first)
    dw = doubles(arrays[2] + _WORD * first)
    x = doubles(arrays[3] + _WORD * first)
    mean = numbers[0]
    sigma = numbers[1]
    for i in range(count):
        now = w[i]
        dw[i] = later_w[i] - now
        later_w[i] = now
        x[i] = mean + sigma * now
