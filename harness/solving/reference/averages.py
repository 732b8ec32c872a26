"""Y and Z̄ of a reference at given states. Z̄ is the conditional mean of Z over one step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np

from harness.arrays import Array, tensor
from harness.model.problems.problem import Problem
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.reference.solution import Field

_TABLE_SIZE = 1024
# Quadrature takes a tensor rule, so above this dimension Z̄ is sampled.
_MOST_DIMENSIONS = 2
# A run samples Z at about this many times at least, however few its steps.
_SAMPLED_TIMES = 16


class _Stage(Enum):
    """How near a step is to the horizon or an exercise date. There Z may jump in x, so its mean needs more nodes."""

    LAST_STEP = auto()
    FOUR_STEPS_BEFORE = auto()
    EARLIER = auto()


# By the Brownian dimension and the stage: the number of nodes in time, and along each axis of the noise.
_NODES = {
    1: {_Stage.LAST_STEP: (5, 60), _Stage.FOUR_STEPS_BEFORE: (3, 10), _Stage.EARLIER: (2, 4)},
    2: {_Stage.LAST_STEP: (3, 13), _Stage.FOUR_STEPS_BEFORE: (2, 4), _Stage.EARLIER: (1, 2)},
}


class _Rule(NamedTuple):
    """A quadrature over one step: delays in units of h, and normal deviates, each with their weights."""

    delays: Array
    delay_weights: Array
    normals: Array
    normal_weights: Array


@dataclass(frozen=True)
class Values:
    """Y and Z at some states. Where they carry noise, `again` is an independent estimate of the same:
    the product of their two deviations then has no bias, as the square of one would."""

    y: Array
    z: Array | None = None
    again: "Values | None" = None


def true_values(
    problem: Problem, field: Field, index: int, steps: int, x: Array, rough: bool = False, grid: TimeGrid | None = None
) -> Values:
    """Y and Z̄ at step `index` of the grid, by default an even one.

    `rough` takes fewer quadrature nodes, so that their error shows.
    """
    if index == steps:
        return Values(problem.g(x))
    t, h = (grid or TimeGrid(problem.horizon)).step(index, steps)
    problem = problem.frozen(field.y, field.z)
    with np.errstate(all="ignore"):
        if max(problem.d, problem.k) > _MOST_DIMENSIONS:
            noise = np.random.default_rng([index, steps])
            parts = max(_SAMPLED_TIMES // steps, 1)
            z = _mean_z_by_sampling(problem, field, t, h, x, noise, parts)
            z_again = _mean_z_by_sampling(problem, field, t, h, x, noise, parts)
            y = field.y(t, x)
            return Values(y, z, again=Values(y, z_again))
        end_of_period = next(end for end in problem.period_ends if end > t + h / 2)
        rule = _rule(problem.k, _stage(steps_to_go=(end_of_period - t) / h), rough)
        z = _through_table(lambda points: _mean_z_by_quadrature(problem, field, t, h, points, rule), x)
        return Values(true_y(problem, field, t, x), z)


def true_y(problem: Problem, field: Field, t: float, x: Array) -> Array:
    """u(t, x), at the horizon too."""
    if t >= problem.horizon:
        return problem.g(x)
    return _through_table(lambda points: field.y(t, points), x)


def _later_z(problem: Problem, field: Field, t: float, delay: float, x: Array, normals: Array) -> Array:
    """Z at t + `delay`, after an Euler step from x, for each entry of the first axis of `normals`."""
    later_x = problem.stable_step(t, x, delay, math.sqrt(delay) * normals)
    z = field.z(t + delay, later_x)
    if np.isfinite(z).all():
        return z
    # Euler's step can leave the states on which a closed form is defined, though X cannot.
    return np.where(np.isfinite(z), z, field.z(t + delay, x))


def _stage(steps_to_go: float) -> _Stage:
    """The stage of a step that starts so many of its own lengths before the horizon. The halves allow for rounding."""
    if steps_to_go < 1.5:
        return _Stage.LAST_STEP
    if steps_to_go < 5.5:
        return _Stage.FOUR_STEPS_BEFORE
    return _Stage.EARLIER


@cache
def _rule(k: int, stage: _Stage, rough: bool) -> _Rule:
    """Gauss–Legendre in time, and a tensor rule for the k normal deviates."""
    time_nodes, normal_nodes = _NODES[k][stage]
    if rough:
        normal_nodes = max(normal_nodes * 3 // 4, 2)
        if time_nodes > 2:
            time_nodes -= 1

    nodes, weights = np.polynomial.legendre.leggauss(time_nodes)
    delays = (nodes + 1) / 2
    delay_weights = weights / 2
    if stage is _Stage.LAST_STEP:
        # Substitute delay = 1 − s², since Z is smooth in s ∝ √(T − t).
        delay_weights = 2 * delays * delay_weights
        delays = 1 - delays**2
        # The trapezoid rule minds a steep front less than Gauss's.
        deviates = np.linspace(-5.5, 5.5, normal_nodes)
        density = np.exp(-(deviates**2) / 2)
    else:
        deviates, density = np.polynomial.hermite_e.hermegauss(normal_nodes)
    normals = tensor([deviates] * k)[:, None]
    normal_weights = tensor([density] * k).prod(axis=-1) / density.sum() ** k
    return _Rule(delays, delay_weights, normals, normal_weights)


def _mean_z_by_quadrature(problem: Problem, field: Field, t: float, h: float, x: Array, rule: _Rule) -> Array:
    """Z̄ = (1/h) ∫₀ʰ E[Z_{t+s} | X_t = x] ds, by the rule."""
    later = [_later_z(problem, field, t, float(delay * h), x, rule.normals) for delay in rule.delays]
    return np.einsum("s,q,sqpnd->pnd", rule.delay_weights, rule.normal_weights, later)


def _mean_z_by_sampling(
    problem: Problem, field: Field, t: float, h: float, x: Array, noise: np.random.Generator, parts: int
) -> Array:
    """Z̄ from antithetic pairs of random signs, at the midpoints of equal parts of the step. The cost is linear in d."""
    samples = []
    for part in range(parts):
        signs = noise.choice([-1.0, 1.0], (len(x), problem.k))
        delay = h * (part + 0.5) / parts
        samples.append(_later_z(problem, field, t, delay, x, np.stack([signs, -signs])))
    return np.mean(samples, axis=(0, 1))


def _through_table(function: Callable[[Array], Array], x: Array) -> Array:
    """`function` at the states x. For many states on a line, it is faster to interpolate in an even table."""
    if x.shape[1] > 1 or len(x) <= 4 * _TABLE_SIZE:
        return function(x)
    low, high = x.min(), x.max()
    if low == high:
        return np.repeat(function(x[:1]), len(x), axis=0)
    table = function(np.linspace(low, high, _TABLE_SIZE)[:, None])
    positions = (x[:, 0] - low) * ((_TABLE_SIZE - 1) / (high - low))
    return _interpolate(table, positions)


def _interpolate(table: Array, positions: Array) -> Array:
    """The table at fractional row numbers, by the cubic through the four nearest rows.

    At a distance s from the first of the four, Newton's form is f + s (Δf + (s − 1) (Δ²f/2 + (s − 2) Δ³f/6)).
    """
    first_row = np.clip(positions.astype(np.intp) - 1, 0, len(table) - 4)
    s = (positions - first_row).reshape(-1, *[1] * (table.ndim - 1))
    value = (np.diff(table, 3, axis=0) / 6).take(first_row, axis=0)
    for order in (2, 1, 0):
        coefficients = np.diff(table, order, axis=0) / math.factorial(order)
        value *= s - order
        value += coefficients.take(first_row, axis=0)
    return value
