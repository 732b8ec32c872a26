"""Y and Z̄ of a reference at given states. Z̄ is the conditional mean of Z over one step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from harness.arrays import Array, tensor
from harness.model.problems.problem import Problem
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.reference.solution import Field

_TABLE = 1024
# By the Brownian dimension, the quadrature nodes in time and along each axis: in the last step, in the four before it,
# and earlier. Near the horizon Z is close to g', which may jump.
_NODES = {1: [(5, 60), (3, 10), (2, 4)], 2: [(3, 13), (2, 4), (1, 2)]}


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
    """At t_index, by default of an even grid. `rough` takes fewer quadrature nodes, so that their error shows."""
    if index == steps:
        return Values(problem.g(x))
    t, h = (grid or TimeGrid(problem.horizon)).step(index, steps)
    with np.errstate(all="ignore"):
        if max(problem.d, problem.k) > 2:
            noise = np.random.default_rng([index, steps])
            first, second = (_by_sampling(problem, field, t, h, x, noise, max(16 // steps, 1)) for _ in range(2))
            y = field.y(t, x)
            return Values(y, first, Values(y, second))
        to_go = (problem.horizon - t) / h
        rule = _rule(problem.k, 0 if to_go < 1.5 else 1 if to_go < 5.5 else 2, rough)
        z = _through_table(lambda points: _by_quadrature(problem, field, t, h, points, rule), x)
        return Values(true_y(problem, field, t, x), z)


def true_y(problem: Problem, field: Field, t: float, x: Array) -> Array:
    """u(t, x), at the horizon too."""
    return problem.g(x) if t >= problem.horizon else _through_table(lambda points: field.y(t, points), x)


def _later_z(problem: Problem, field: Field, t: float, delay: float, x: Array, normals: Array) -> Array:
    """Z after `delay`, for each entry of the first axis of `normals`."""
    later = problem.euler_step(t, x, delay, math.sqrt(delay) * normals)
    z = field.z(t + delay, later)
    # Euler's step can leave the states on which a closed form is defined, though X cannot.
    return z if np.isfinite(z).all() else np.where(np.isfinite(z), z, field.z(t + delay, x))


@cache
def _rule(k: int, stage: int, rough: bool) -> tuple[Array, Array, Array, Array]:
    """Delays in units of h and normal deviates, each with their weights."""
    times, normals = _NODES[k][stage]
    if rough:
        times, normals = times - (times > 2), max(normals * 3 // 4, 2)
    nodes, weights = np.polynomial.legendre.leggauss(times)
    delays, weights = (nodes + 1) / 2, weights / 2
    if stage == 0:  # even in √(T − t); the trapezoid rule minds a steep front less than Gauss's
        delays, weights = 1 - delays**2, 2 * delays * weights
        states = np.linspace(-5.5, 5.5, normals)
        density = np.exp(-(states**2) / 2)
    else:
        states, density = np.polynomial.hermite_e.hermegauss(normals)
    return delays, weights, tensor([states] * k)[:, None], tensor([density] * k).prod(axis=-1) / density.sum() ** k


def _by_quadrature(problem: Problem, field: Field, t: float, h: float, x: Array, rule: tuple[Array, ...]) -> Array:
    delays, weights, normals, density = rule
    later = [_later_z(problem, field, t, float(delay * h), x, normals) for delay in delays]
    return np.einsum("s,q,sqpnd->pnd", weights, density, later)


def _by_sampling(
    problem: Problem, field: Field, t: float, h: float, x: Array, noise: np.random.Generator, repeats: int
) -> Array:
    """Antithetic pairs of random signs, at the midpoints of equal parts of the step. Their cost is linear in d."""
    terms = []
    for part in range(repeats):
        normals = noise.choice([-1.0, 1.0], (len(x), problem.k))
        terms.append(_later_z(problem, field, t, h * (part + 0.5) / repeats, x, np.stack([normals, -normals])))
    return np.mean(terms, axis=(0, 1))


def _through_table(function: Callable[[Array], Array], x: Array) -> Array:
    """For many states on a line, the cubic through the four nearest of far fewer, evenly spaced ones."""
    low, high = x.min(), x.max()
    if x.shape[1] > 1 or len(x) <= 4 * _TABLE:
        return function(x)
    if low == high:
        return np.repeat(function(x[:1]), len(x), axis=0)
    table = function(np.linspace(low, high, _TABLE)[:, None])
    position = (x[:, 0] - low) * ((_TABLE - 1) / (high - low))
    first = np.clip(position.astype(np.intp) - 1, 0, _TABLE - 4)
    offset = (position - first).reshape(-1, *[1] * (table.ndim - 1))
    value = (np.diff(table, 3, axis=0) / 6).take(first, axis=0)
    for order in (2, 1, 0):
        value *= offset - order
        value += (np.diff(table, order, axis=0) / max(order, 1)).take(first, axis=0)
    return value
