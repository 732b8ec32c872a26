"""Signs that a run which ends normally is far from the solution."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.forward import Forward, advance
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.dry_run import inherits_z
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid

_NOTABLE_GROWTH = 1.3


def overtamed(problem: Problem, scheme: Scheme, steps: int) -> str | None:
    """While Y is far beyond the taming's radius, finer steps change nothing, and the run looks converged."""
    if scheme.kind != "taming":
        return None
    x, h = problem.typical_states[-1], scheme.time_grid(problem).largest_step(steps)
    f, y, z = Driver(problem, x), problem.g(x), np.zeros((problem.n, problem.k))
    t = problem.horizon - h
    with np.errstate(all="ignore"):
        true = f(t, y, z)
        lost = np.linalg.norm(true - scheme.tamed(f, t, y, z, h), axis=-1) > 0.75 * np.linalg.norm(true, axis=-1)
    if lost.mean() <= 0.5:
        return None
    return (
        f"At N = {steps} the taming removes most of f at typical terminal values, where |Y| is about "
        f"{np.median(np.abs(y)):.3g}. Enlarge its radius, or rescale Y."
    )


def missed_jump(problem: Problem, scheme: Scheme) -> str | None:
    """∇g σ has no trace of a jump in g, and a scheme that hands Z on undamped never makes up for that."""
    if not scheme.takes_later or scheme.terminal_z or not (terminal_jumps(problem) and inherits_z(problem, scheme)):
        return None
    return (
        "g has a jump, which Z_N = ∇g σ misses, and this scheme carries that error back to Z0 at any N. "
        "Smooth g, or use a scheme that does not build Z_i from Z_{i+1}."
    )


def growing_z(z0: Array, steps: int, at_horizon: float, z0_with: Callable[[int], Array | None]) -> str | None:
    """Z may rightly grow on its way back from the horizon, and with N, but then by less at each doubling of N."""

    def size_with(count: int) -> float:
        try:
            found = z0_with(count)
        except InputError:  # the longer step is refused
            return math.nan
        return math.nan if found is None else math.hypot(*found.flat)

    size, half = math.hypot(*z0.flat), steps // 2
    if half < 2 or not size > 2 * at_horizon > 0:
        return None
    coarse = size_with(half)
    if not (size > _NOTABLE_GROWTH * coarse and size * size_with(half // 2) > coarse * coarse):
        return None
    sizes = f"|Z0| is {coarse:.3g} at N = {half} and {size:.3g} at N = {steps}"
    return f"The error in Z feeds back, and grows with N: {sizes}."


def terminal_jumps(problem: Problem) -> bool:
    """Halve segments between states of X, towards where g bends most. Only across a jump does the change last."""
    typical = problem.typical_states[-1]
    states = np.concatenate([typical, 2 * typical - np.median(typical, axis=0)])
    ends = np.stack([states, np.roll(states, 1, axis=0)])
    with np.errstate(all="ignore"):
        spread = np.ptp(np.nan_to_num(problem.g(states)), axis=0)
        for _ in range(40):
            points = ends[0] + np.linspace(0, 1, 5)[:, None, None] * (ends[1] - ends[0])
            bends = np.abs(np.diff(problem.g(points), 2, axis=0)).sum(axis=-1)
            ends = np.where((bends[0] >= bends[2])[:, None], points[[0, 2]], points[[2, 4]])
        values = problem.g(ends)
        return bool((np.abs(values[1] - values[0]) > 1e-4 * spread + 1e-12 * np.abs(values[0])).any())


@lru_cache(maxsize=64)
def unstable_forward_step(problem: Problem, forward: Forward, grid: TimeGrid, steps: int) -> str | None:
    """A stiff drift makes an explicit step for X blow up on long steps, whatever the backward scheme."""
    if problem.has_constant_coefficients or forward == "exact" or grid.largest_step(steps) <= problem.horizon / 256:
        return None
    x, noise = problem.typical_states[0], np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for t, h in (grid.step(i, steps) for i in range(steps)):
            x = advance(problem, forward, t, x, h, np.sqrt(h) * noise.standard_normal((len(x), problem.k)))
    usual = np.abs(problem.typical_states).max()
    if not np.median(np.abs(x).max(axis=-1)) > 10 * usual > 0:
        return None
    name = "Euler's scheme" if forward == "euler" else "the second-order step"
    return f"{name} for X is unstable: it reaches {np.abs(x).max():.3g} where X stays within {usual:.3g}"
