"""Draw and vary inputs over hundreds of orders of magnitude.

A pair of points is held as a base and a gap, such as "y" and "dy". The shares and ranges here only steer the search.
"""

import math
from collections.abc import Iterable

import numpy as np

from harness.arrays import Array
from harness.checks.statements.points import BASE_OF, Box, Points, directions, length, pick, scaled, shape_of
from harness.checks.statements.scheme_on_problem import SchemeOnProblem

Noise = np.random.Generator
# The least gap within a pair, in units of `gap_unit`. It leaves a difference quotient in doubles about 12 bits.
FINEST_GAP = 2.0**-40


def gap_unit(base: Array) -> Array:
    """What the gap within a pair is measured against: the size of its base, plus a little for a base at zero."""
    return length(base) + 2.0**-10


def _chance(share: float, shape: int | tuple[int, ...], noise: Noise) -> Array:
    """A random mask that is true in about that share of its entries."""
    return noise.random(shape) < share


def draw(case: SchemeOnProblem, names: Iterable[str], box: Box, count: int, noise: Noise) -> Points:
    """Random points of every size in the box, with x, y and the inputs in `names`.

    Each input is a size times a direction. Pairs run from nearly equal to unrelated.
    """
    points = {"x": case.states[noise.integers(len(case.states), size=count)]}
    for name in ("y", *names):
        zero_share = 0.3 if name == "z" else 0.02
        sizes = _sizes(box.reach(name), zero_share, count, noise)
        if name in BASE_OF:
            close_gaps = gap_unit(points[BASE_OF[name]]) * 2.0 ** noise.uniform(-16, 2, count)
            is_close = _chance(0.8, count, noise) | (sizes == 0)
            sizes = np.where(is_close, close_gaps, sizes)
        pool = directions(shape_of(name, case.problem))
        points[name] = scaled(pool[noise.integers(len(pool), size=count)], sizes)
        if name == "y" and case.problem.n > 1:
            points["y"] = _with_unequal_components(points["y"], box, noise)
    return confine(case, points, box)


def _with_unequal_components(y: Array, box: Box, noise: Noise) -> Array:
    """The points y, with a fifth of them drawn again so that each component has a size of its own."""
    sizes = _sizes(box.y, 0.1, y.size, noise).reshape(y.shape)
    signs = noise.choice([-1, 1], y.shape)
    is_replaced = _chance(0.2, (len(y), 1), noise)
    return np.where(is_replaced, sizes * signs, y)


def _sizes(reach: float, zero_share: float, count: int, noise: Noise) -> Array:
    """Random sizes up to 2^reach, each log-uniform in one of five ranges. A share of them is zero instead."""
    # In octaves: moderate (35%), tiny (8%), large (17%), any (37%), and on the edge of the box (3%).
    ranges = np.minimum([(-5, 5), (-30, 0), (0, 24), (0, reach), (reach, reach)], reach)
    chosen = np.searchsorted([0.35, 0.43, 0.6, 0.97], noise.random(count))
    low, high = ranges[chosen].T
    is_zero = _chance(zero_share, count, noise)
    octaves = low + (high - low) * noise.random(count)
    return np.where(is_zero, 0.0, 2.0**octaves)


def vary(case: SchemeOnProblem, parents: Points, pool: Points, box: Box, count: int, noise: Noise) -> Points:
    """Random neighbours of `parents` at every distance, with now and then one input taken from `pool`.

    An input moves by a factor 2^(stride × a standard normal), and a vector may also change its direction.
    """
    children = pick(parents, noise.integers(len(parents["y"]), size=count))
    factors: dict[str, Array] = {}
    for name, values in children.items():
        if name != "x":
            pair_dice, move_dice, turn_dice, _ = noise.random((4, count))
            strides = _strides(children, name, pair_dice, noise) * (move_dice < 0.6)
            factors[name] = 2.0 ** (strides * noise.normal(size=count))
            if name in BASE_OF:  # a gap mostly grows with its base
                factors[name] *= np.where(pair_dice < 0.7, factors[BASE_OF[name]], 1)
            if values[0].size > 1:
                values = _turned(values, strides, turn_dice, noise)
            values = scaled(values, factors[name])
        swapped = np.flatnonzero(_chance(0.08, count, noise))
        values[swapped] = pool[name][noise.integers(len(pool[name]), size=len(swapped))]
        children[name] = values
    return confine(case, children, box)


def _strides(points: Points, name: str, dice: Array, noise: Noise) -> Array:
    """How many octaves one input of each point moves, at most 8. `dice` are uniform on (0, 1)."""
    finest = -3 if name in BASE_OF else -10
    strides = 2.0 ** noise.uniform(finest, 3, len(dice))
    if f"d{name}" in points:  # a pair closes in on a kink by steps as long as its gap
        relative_gaps = length(points[f"d{name}"]) / gap_unit(points[name])
        strides *= np.where(dice < 0.4, relative_gaps, 1)
    return np.minimum(strides, 8)


def _turned(vectors: Array, strides: Array, dice: Array, noise: Noise) -> Array:
    """The vectors in slightly other directions. `dice`, uniform on (0, 1), choose how each one turns."""
    components = vectors[0].size
    # Some get a random vector added, in proportion to their length.
    nudges = length(vectors) * np.minimum(strides, 1) * (dice < 0.3) / components**0.5
    vectors = vectors + scaled(noise.normal(size=vectors.shape), nudges)
    # That would swamp a small component, so in others each component moves by a factor of its own.
    own_octaves = scaled(noise.normal(size=vectors.shape), strides * (dice > 0.6))
    vectors = vectors * 2.0**own_octaves
    is_flipped = _chance(0.1 / components, vectors.shape, noise)
    return np.where(is_flipped, -vectors, vectors)


def stretch(case: SchemeOnProblem, point: Points, octaves: float, box: Box, count: int, noise: Noise) -> Points:
    """One point, and copies up to about `octaves` further out: the worst place follows the radius as h shrinks."""
    copies = pick(point, np.zeros(count, dtype=int))
    outwards = noise.uniform(0, octaves, count) * noise.choice([0.3, 1.1], count)
    outwards[0] = 0
    # As y grows by a factor s, each other input grows by one of these powers of s. So z may keep up with f.
    powers_in_y = {"y": [1], "dy": [1, 1, 0, -1]}
    powers_in_z = [0, 1, case.degree]
    for name in sorted(copies.keys() - {"x"}):
        powers = noise.choice(powers_in_y.get(name, powers_in_z), count)
        octaves_moved = np.minimum(outwards * powers, 30)
        copies[name] = scaled(copies[name], 2.0**octaves_moved)
    return confine(case, copies, box)


def confine(case: SchemeOnProblem, points: Points, box: Box) -> Points:
    """Bring points into the box and the domain, and keep the two halves of a pair apart."""
    confined = {"x": points["x"]}
    for name, values in points.items():
        if name == "x":
            continue
        size = length(values)
        wanted = size
        if name in BASE_OF:
            wanted = np.maximum(wanted, FINEST_GAP * gap_unit(confined[BASE_OF[name]]))
        wanted = np.minimum(wanted, 2.0 ** box.reach(name))
        confined[name] = scaled(values, np.where(size > 0, wanted / size, 1))
        if name == "y":
            confined["y"] = _mirrored_into(confined["y"], *case.problem.domain)
    return confined


def _mirrored_into(y: Array, low: float, high: float) -> Array:
    """y in [low, high], by reflection at the ends. Clipping alone would pile the points up there."""
    if (low, high) == (-math.inf, math.inf):
        return y
    mirrored = np.where(y < low, 2 * low - y, np.minimum(y, 2 * high - y))
    return np.clip(mirrored, low, high)


def extrapolated(case: SchemeOnProblem, earlier: Points, later: Points, share: float, box: Box, noise: Noise) -> Points:
    """A cloud of points round later × |later/earlier|^share, the first of them exactly there.

    That is where the worst point goes next if each component keeps following its own power of h.
    """
    count = 8 if later["y"].size == 1 else 96
    cloud = pick(later, np.zeros(count, dtype=int))
    spread = noise.choice([0.1, 0.5, 1.5], count)
    spread[0] = 0
    for name in later:
        if name == "x" or name in BASE_OF:
            continue
        growth = np.nan_to_num(np.abs(later[name] / earlier[name]), nan=1.0, posinf=1.0)
        growth = np.clip(growth, 2.0**-40, 2.0**40)
        scatter = 2.0 ** scaled(noise.normal(size=cloud[name].shape), spread)
        factors = growth**share * scatter
        cloud[name] = cloud[name] * factors
        if f"d{name}" in cloud:  # the gap keeps its direction, and its size against the least-grown component
            least_factors = factors.reshape(count, -1).min(axis=1)
            cloud[f"d{name}"] = scaled(cloud[f"d{name}"], least_factors)
    return confine(case, cloud, box)
