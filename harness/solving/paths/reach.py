"""Where X goes: its bulk, and the box that it leaves with negligible probability."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import stable
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem

# The usual width of a grid has this many standard deviations to spare.
_SPARE_DEVIATIONS = 2
# The most that is added to that width, in one dimension and in two, where width costs far more points.
_MOST_FURTHER_DEVIATIONS = {1: 40.0, 2: 8.0}
# A prime, so that the times do not all fall on the zeros of a periodic σ.
_STEPS = 251
# The farthest of this many paths strays by about this many standard deviations.
_INFLATED_PATHS = 256
_MOST_DEVIATIONS = 3.3
_ROUNDING = 1e-13
_PADDING = 1e-3  # of a component's length, so that no box is empty


@dataclass(frozen=True)
class Reach:
    """The box from `low` to `high`, and the `centre` and `spread` of the bulk. Each has an entry for each component."""

    low: Array
    high: Array
    centre: Array
    spread: Array


def further_deviations(problem: Problem) -> float:
    """How many standard deviations of W a grid must cover beyond its usual width.

    The paths that matter lie further out if g grows quickly, or if f has a slope L in z, which acts on W as a drift L.
    """
    z_slope = problem.z_slope(problem.typical_states[-1])
    shift = z_slope * math.sqrt(problem.horizon) + tilt(problem)
    dimensions = max(problem.d, min(problem.k, 2))
    return min(max(shift - _SPARE_DEVIATIONS, 0.0), _MOST_FURTHER_DEVIATIONS[dimensions])


@lru_cache(maxsize=64)
def tilt(problem: Problem) -> float:
    """How far out the paths lie that contribute most to E|g(X_T)|, in standard deviations of W_T.

    X is driven by straight paths of W that end p = 0, 1, 2, ... deviations out, in a few directions. Such an end has
    a density like exp(−p²/2), so the answer is the p for which |g(X_T)| exp(−p²/2) is greatest. For g = exp(a W_1)
    that is p = a. A p that the usual width of a grid covers anyway is returned as 0.
    """
    pushes = np.arange(0.0, 36)
    steps = 16
    h = problem.horizon / steps
    axes = np.eye(problem.k)[:2]
    diagonal = np.ones((1, problem.k)) / math.sqrt(problem.k)
    directions = np.concatenate([axes, -axes, diagonal])
    dw = np.multiply.outer(pushes, directions) * math.sqrt(problem.horizon) / steps
    x = np.broadcast_to(problem.start, (len(pushes), len(directions), problem.d))
    with np.errstate(all="ignore"):
        for i in range(steps):
            x = problem.stable_step(i * h, x, h, dw)
        sizes = np.nan_to_num(np.abs(problem.g(x)), posinf=0).max(axis=(1, 2))
        log_weights = np.log(sizes) - pushes**2 / 2
    heaviest = float(pushes[np.argmax(log_weights)])
    if heaviest > _SPARE_DEVIATIONS:
        return heaviest
    return 0.0


def reach(problem: Problem, deviations: float, steps: int | None = None, forward: ForwardStep = stable) -> Reach:
    """The range of X when W is pushed, at any time and in any direction, by `deviations` standard deviations.

    With `steps`, it also covers that many of the stable step and of `forward`, which can go where X cannot.
    """
    step_counts = [_STEPS]
    if steps is not None and (problem.parts.forward_varies_in_time or steps < _STEPS):
        step_counts.append(steps)

    walks = problem.sample_walk(_STEPS, hold_if_lost=True)
    # Quantiles over time as well, so that a path which mostly drifts counts as spread out.
    first_decile, centre, last_decile = np.quantile(walks.reshape(-1, problem.d), [0.1, 0.5, 0.9], axis=0)
    bulk = last_decile - first_decile
    ranges = np.ptp(walks, axis=(0, 1))
    units = np.where(ranges > 0, ranges, 1)

    ends = [_extremes(problem, stable, deviations, count, units) for count in step_counts]
    if steps is not None and not forward.like_euler:
        ends.append(_extremes(problem, forward, deviations, steps, units))
    low = np.min(ends, axis=(0, 1))
    high = np.max(ends, axis=(0, 1))
    padding = _PADDING * _length(bulk, high - low, centre)
    low = low - padding
    high = high + padding

    # A little over half of the bulk, but never a tiny share of the box.
    to_nearer_edge = np.minimum(centre - low, high - centre)
    spread = np.maximum(0.55 * bulk, to_nearer_edge / 50)
    return Reach(low, high, centre, spread)


def _length(bulk: Array, box: Array, centre: Array) -> Array:
    """A positive length for each component: the width of its bulk, or else of its box, or else its size, or else 1."""
    rounding = _ROUNDING * np.abs(centre)
    length = np.select([bulk > rounding, box > rounding], [bulk, box], np.abs(centre))
    return np.where(length > 0, length, 1)


class _Steering(NamedTuple):
    """For each steered path: the window of steps in which it is pushed, and the direction of X at which it aims."""

    first_step: Array
    length: Array
    aim: Array  # (paths, 1, d)


def _steering(dimension: int, steps: int, units: Array) -> _Steering:
    """The plan of the paths that are pushed to find how far X can go: one for each direction and each window of time.

    Windows halve in length, and each length has five starts. The directions are ±1 on a line, or 16 round the circle
    in the plane, with each component of X measured in its own one of the `units`.
    """
    windows = []
    for length in sorted({max(steps // 2**halvings, 1) for halvings in range(9)}):
        starts = np.unique(np.linspace(0, steps - length, 5).astype(int))
        windows += [(int(start), length) for start in starts]

    direction_count = 2 if dimension == 1 else 16
    angles = np.linspace(0, 2 * np.pi, direction_count, endpoint=False)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, :dimension] / units

    first_steps, lengths = np.repeat(windows, direction_count, axis=0).T
    aims = np.tile(directions, (len(windows), 1))[:, None]
    return _Steering(first_steps, lengths, aims)


def _extremes(problem: Problem, forward: ForwardStep, deviations: float, steps: int, units: Array) -> Array:
    """A row with the least and a row with the greatest value of each component of X, over two kinds of path.

    Steered ones spend their push, within a window of time, on moving X one way, whatever the sign or the frame
    of σ. Random ones of inflated variance find what no steady push does, such as the resonance of a rotating drift.
    """
    h = problem.horizon / steps
    noise = np.random.default_rng(0)
    steering = _steering(problem.d, steps, units)
    steered_paths = len(steering.aim)
    # Over a window of m steps W has the standard deviation √(m h), so each step's share of one is √(h / m).
    push = (deviations + further_deviations(problem)) * np.sqrt(h / steering.length)
    inflated_spread = deviations / _MOST_DEVIATIONS * h**0.5

    x = np.tile(problem.start, (steered_paths + _INFLATED_PATHS, 1))
    low = x.copy()
    high = x.copy()
    with np.errstate(all="ignore"):
        for i in range(steps):
            # aim · σ is the direction of ΔW that moves X furthest along the aim.
            steepest = problem.times_sigma(steering.aim, i * h, x[:steered_paths])[:, 0]
            norm = np.linalg.norm(steepest, axis=-1)
            is_in_window = (steering.first_step <= i) & (i < steering.first_step + steering.length)
            steered_dw = steepest * np.where(is_in_window & (norm > 0), push / norm, 0.0)[:, None]

            shocks = noise.standard_normal((_INFLATED_PATHS, problem.k)).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            x = forward(problem, i * h, x, h, np.concatenate([steered_dw, shocks * inflated_spread]))
            is_finite = np.isfinite(x).all(axis=-1, keepdims=True)
            x = np.where(is_finite, x, np.nan)  # a path that overflowed is ignored from here on
            low = np.fmin(low, x)
            high = np.fmax(high, x)
    return np.array([low.min(axis=0), high.max(axis=0)])
