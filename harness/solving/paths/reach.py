"""Where X goes: its bulk, and the box that it leaves with negligible probability."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import euler
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem

_MOST_DRIFT = {1: 40.0, 2: 8.0}
# A prime, so that the times do not all fall on the zeros of a periodic σ.
_STEPS = 251
# The farthest of this many paths strays by about this many standard deviations.
_INFLATED_PATHS, _MOST_DEVIATIONS = 256, 3.3
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Reach:
    """Each field has one entry per component of X."""

    low: Array
    high: Array
    centre: Array
    spread: Array


def further_deviations(problem: Problem) -> float:
    """To cover beyond the usual width, which has two to spare. A slope L in z acts on W as a drift L."""
    shift = problem.z_slope(problem.typical_states[-1]) * math.sqrt(problem.horizon) + tilt(problem)
    return min(max(shift - 2, 0.0), _MOST_DRIFT[max(problem.d, min(problem.k, 2))])


@lru_cache(maxsize=64)
def tilt(problem: Problem) -> float:
    """How many standard deviations out the paths lie that carry E|g|, if that is far: a for g = e^(a W)."""
    pushes, steps = np.arange(0.0, 36), 16
    axes = np.eye(problem.k)[:2]
    directions = np.concatenate([axes, -axes, np.ones((1, problem.k)) / math.sqrt(problem.k)])
    dw = np.multiply.outer(pushes, directions) * math.sqrt(problem.horizon) / steps
    x, h = np.broadcast_to(problem.start, (*dw.shape[:2], problem.d)), problem.horizon / steps
    with np.errstate(all="ignore"):
        for i in range(steps):
            x = problem.euler_step(i * h, x, h, dw)
        sizes = np.nan_to_num(np.abs(problem.g(x)), posinf=0).max(axis=(1, 2))
        farthest = pushes[np.argmax(np.log(sizes) - pushes**2 / 2)]
    return float(farthest) if farthest > 2 else 0.0


def reach(problem: Problem, deviations: float, steps: int | None = None, forward: ForwardStep = euler) -> Reach:
    """The range of X when W is pushed, at any time and in any direction, by `deviations` standard deviations.

    With `steps`, it also covers that many steps of Euler's scheme and of `forward`, which can go where X cannot.
    """
    steady = "t" not in problem.parts.drift.reads | problem.parts.diffusion.reads
    counts = [_STEPS] if steps is None or (steady and steps >= _STEPS) else [_STEPS, steps]
    walks = problem.sample_walk(_STEPS, hold_if_lost=True)
    # Quantiles over time as well, so that a path which mostly drifts counts as spread out.
    first, centre, third = np.quantile(walks.reshape(-1, problem.d), [0.1, 0.5, 0.9], axis=0)
    units = np.ptp(walks, axis=(0, 1))
    units = np.where(units > 0, units, 1)
    ends = [_extremes(problem, euler, deviations, count, units) for count in counts]
    if steps is not None and not forward.like_euler:
        ends.append(_extremes(problem, forward, deviations, steps, units))
    low, high = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
    # Only a component that never moves has no length of its own.
    rounding = _ROUNDING * np.abs(centre)
    length = np.select([third - first > rounding, high - low > rounding], [third - first, high - low], np.abs(centre))
    padding = 1e-3 * np.where(length > 0, length, 1)
    low, high = low - padding, high + padding
    return Reach(low, high, centre, np.maximum(0.55 * (third - first), np.minimum(centre - low, high - centre) / 50))


def _extremes(problem: Problem, forward: ForwardStep, deviations: float, steps: int, units: Array) -> Array:
    """The least and greatest X over two kinds of path.

    Steered ones spend their push, within a window of time, on moving X one way, whatever the sign or the frame
    of σ. Random ones of inflated variance find what no steady push does, such as the resonance of a rotating drift.
    """
    h, noise = problem.horizon / steps, np.random.default_rng(0)
    lengths = sorted({max(steps // 2**k, 1) for k in range(9)})
    windows = [
        (int(start), size) for size in lengths for start in np.unique(np.linspace(0, steps - size, 5).astype(int))
    ]
    angles = np.linspace(0, 2 * np.pi, 2 if problem.d == 1 else 16, endpoint=False)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, : problem.d] / units
    start, size = np.repeat(windows, len(directions), axis=0).T
    aims = np.tile(directions, (len(windows), 1))[:, None]
    push = (deviations + further_deviations(problem)) * np.sqrt(h / size)
    x = np.tile(problem.start, (len(aims) + _INFLATED_PATHS, 1))
    low, high = x.copy(), x.copy()
    with np.errstate(all="ignore"):
        for i in range(steps):
            best = problem.times_sigma(aims, i * h, x[: len(aims)])[:, 0]
            length = np.linalg.norm(best, axis=-1)
            steered = best * np.where((start <= i) & (i < start + size) & (length > 0), push / length, 0.0)[:, None]
            shocks = noise.standard_normal((_INFLATED_PATHS, problem.k)).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            inflated = shocks * (deviations / _MOST_DEVIATIONS * h**0.5)
            x = forward(problem, i * h, x, h, np.concatenate([steered, inflated]))
            x = np.where(np.isfinite(x).all(axis=-1, keepdims=True), x, np.nan)
            low, high = np.fmin(low, x), np.fmax(high, x)
    return np.array([low.min(axis=0), high.max(axis=0)])
