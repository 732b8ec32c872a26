"""Draw and vary inputs over hundreds of orders of magnitude."""

import math
from collections.abc import Iterable

import numpy as np

from harness.arrays import Array
from harness.checks.statements.points import BASE_OF, Box, Points, directions, length, pick, scaled
from harness.checks.statements.scheme_on_problem import SchemeOnProblem

Noise = np.random.Generator
FINEST_GAP = 2.0**-40


def gap_unit(base: Array) -> Array:
    """What the gap within a pair is measured against."""
    return length(base) + 2.0**-10


def draw(case: SchemeOnProblem, names: Iterable[str], box: Box, count: int, noise: Noise) -> Points:
    """Points of every size in the box. Pairs run from nearly equal to unrelated."""
    n, d = case.problem.n, case.problem.k
    points = {"x": case.states[noise.integers(len(case.states), size=count)]}
    for name in ("y", *names):
        sizes = _sizes(box.reach(name), 0.3 if name == "z" else 0.02, count, noise)
        if name in BASE_OF:
            close = gap_unit(points[BASE_OF[name]]) * 2.0 ** noise.uniform(-16, 2, count)
            sizes = np.where((noise.random(count) < 0.8) | (sizes == 0), close, sizes)
        pool = directions((n,) if name.endswith("y") else (n, d))
        points[name] = scaled(pool[noise.integers(len(pool), size=count)], sizes)
        if name == "y" and n > 1:  # in a fifth of the points, each component has a size of its own
            own = _sizes(box.y, 0.1, count * n, noise).reshape(count, n) * noise.choice([-1, 1], (count, n))
            points[name] = np.where(noise.random((count, 1)) < 0.2, own, points[name])
    return confine(case, points, box)


def _sizes(reach: float, zeros: float, count: int, noise: Noise) -> Array:
    ranges = np.minimum([(-5, 5), (-30, 0), (0, 24), (0, reach), (reach, reach)], reach)
    low, high = ranges[np.searchsorted([0.35, 0.43, 0.6, 0.97], noise.random(count))].T
    return np.where(noise.random(count) < zeros, 0.0, 2.0 ** (low + (high - low) * noise.random(count)))


def vary(case: SchemeOnProblem, parents: Points, pool: Points, box: Box, count: int, noise: Noise) -> Points:
    """Neighbours of `parents` at every distance, with now and then one input taken from `pool`."""
    children = pick(parents, noise.integers(len(parents["y"]), size=count))
    factors: dict[str, Array] = {}
    for name, values in children.items():
        if name != "x":
            coins = noise.random((4, count))
            stride = 2.0 ** noise.uniform(-3 if name in BASE_OF else -10, 3, count)
            if f"d{name}" in children:  # a pair closes in on a kink by steps as long as its gap
                stride *= np.where(coins[0] < 0.4, length(children[f"d{name}"]) / gap_unit(values), 1)
            stride = np.minimum(stride, 8) * (coins[1] < 0.6)
            factors[name] = 2.0 ** (stride * noise.normal(size=count))
            if name in BASE_OF:
                factors[name] *= np.where(coins[0] < 0.7, factors[BASE_OF[name]], 1)
            if values[0].size > 1:
                turn = length(values) * np.minimum(stride, 1) * (coins[2] < 0.3) / values[0].size ** 0.5
                values = values + scaled(noise.normal(size=values.shape), turn)
                # A turn would swamp a small component, so each also moves by a factor of its own.
                values = values * 2.0 ** scaled(noise.normal(size=values.shape), stride * (coins[2] > 0.6))
                values = np.where(noise.random(values.shape) < 0.1 / values[0].size, -values, values)
            values = scaled(values, factors[name])
        swapped = np.flatnonzero(noise.random(count) < 0.08)
        values[swapped] = pool[name][noise.integers(len(pool[name]), size=len(swapped))]
        children[name] = values
    return confine(case, children, box)


def stretch(case: SchemeOnProblem, point: Points, octaves: float, box: Box, count: int, noise: Noise) -> Points:
    """One point, and copies moved outwards: the worst place follows the radius as h shrinks."""
    copies = pick(point, np.zeros(count, dtype=int))
    outwards = noise.uniform(0, octaves, count) * noise.choice([0.3, 1.1], count)
    outwards[0] = 0
    for name in sorted(copies.keys() - {"x"}):
        power = {"y": [1], "dy": [1, 1, 0, -1]}.get(name, [0, 1, case.degree])
        moved = np.minimum(outwards * noise.choice(power, count), 30)
        copies[name] = scaled(copies[name], 2.0**moved)
    return confine(case, copies, box)


def confine(case: SchemeOnProblem, points: Points, box: Box) -> Points:
    """Bring points into the box and the domain, and keep the two halves of a pair apart."""
    confined = {"x": points["x"]}
    low, high = case.problem.domain
    for name in [name for name in points if name != "x"]:
        values = points[name]
        size = length(values)
        least = FINEST_GAP * gap_unit(confined[BASE_OF[name]]) if name in BASE_OF else 0
        wanted = np.minimum(np.maximum(size, least), 2.0 ** box.reach(name))
        values = scaled(values, np.where(size > 0, wanted / size, 1))
        if name == "y" and (low, high) != (-math.inf, math.inf):
            mirrored = np.where(values < low, 2 * low - values, np.minimum(values, 2 * high - values))
            values = np.clip(mirrored, low, high)
        confined[name] = values
    return confined


def extrapolated(case: SchemeOnProblem, earlier: Points, later: Points, share: float, box: Box, noise: Noise) -> Points:
    """A cloud round where the worst point goes next if each component keeps following its own power of h."""
    count = 8 if later["y"].size == 1 else 96
    cloud = pick(later, np.zeros(count, dtype=int))
    spread = noise.choice([0.1, 0.5, 1.5], count) * (np.arange(count) > 0)
    for name in [name for name in later if name != "x" and name not in BASE_OF]:
        growth = np.clip(np.nan_to_num(np.abs(later[name] / earlier[name]), nan=1.0, posinf=1.0), 2.0**-40, 2.0**40)
        factors = growth**share * 2.0 ** scaled(noise.normal(size=cloud[name].shape), spread)
        cloud[name] = cloud[name] * factors
        if f"d{name}" in cloud:  # the gap keeps its direction, and its size against the least-grown component
            cloud[f"d{name}"] = scaled(cloud[f"d{name}"], factors.reshape(count, -1).min(axis=1))
    return confine(case, cloud, box)
