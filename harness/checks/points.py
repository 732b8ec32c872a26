"""Batches of inputs over hundreds of orders of magnitude: how they are drawn, and how they are varied."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from harness.checks.subject import Subject
from harness.model.types import Array

# "x", "y", and any of "z", "dy" and "dz", each with the points along its first axis.
Points = dict[str, Array]
Noise = np.random.Generator

BASE_OF = {"dy": "y", "dz": "z"}
FINEST_GAP = 2.0**-40


@dataclass(frozen=True)
class Box:
    """‖y‖ ≤ 2^y and ‖z‖ ≤ 2^z."""

    y: float
    z: float

    @classmethod
    def up_to(cls, subject: Subject, reach: float) -> "Box":
        """z goes as far as f does, so that it can cancel the term in y."""
        return cls(reach, 0 if subject.small_z else reach * subject.degree)

    def reach(self, name: str) -> float:
        return self.y if name.endswith("y") else self.z

    def __str__(self) -> str:
        return f"‖y‖ ≤ {2.0**self.y:.0e}, ‖z‖ ≤ {2.0**self.z:.0e}"


def length(v: Array) -> Array:
    """The Euclidean norm of each point."""
    flat = v.reshape(len(v), -1)
    return np.abs(flat[:, 0]) if flat.shape[1] == 1 else np.sqrt(np.einsum("pk,pk->p", flat, flat))


def scaled(v: Array, factors: Array) -> Array:
    return v * factors.reshape(-1, *[1] * (v.ndim - 1))


def pick(points: Points, rows: Array | Sequence[int]) -> Points:
    return {name: values[rows] for name, values in points.items()}


def join(batches: Sequence[Points]) -> Points:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def gap_unit(base: Array) -> Array:
    """What the gap within a pair is measured against."""
    return length(base) + 2.0**-10


@cache
def directions(shape: tuple[int, ...]) -> Array:
    """Unit vectors: the diagonal, the axes, and random ones, some with components of very unequal size."""
    size, noise = math.prod(shape), np.random.default_rng(0)
    random = noise.normal(size=(96, size))
    random[:32] *= 2.0 ** noise.uniform(-12, 0, (32, size))
    special = np.concatenate([np.ones((1, size)), np.eye(size)[:127]])
    half = np.concatenate([special, np.repeat(special[:2], 15, axis=0), random]) if size > 1 else special[:1]
    half = scaled(half, 1 / length(half))
    return np.stack([half, -half], axis=1).reshape(-1, *shape)


def draw(subject: Subject, names: Iterable[str], box: Box, count: int, noise: Noise) -> Points:
    """Points of every size in the box. Pairs run from nearly equal to unrelated."""
    n, d = subject.problem.n, subject.problem.d
    points = {"x": subject.states[noise.integers(len(subject.states), size=count)]}
    for name in ("y", *names):
        sizes = _sizes(box.reach(name), 0.3 if name == "z" else 0.02, count, noise)
        if name in BASE_OF:
            close = gap_unit(points[BASE_OF[name]]) * 2.0 ** noise.uniform(-16, 2, count)
            sizes = np.where((noise.random(count) < 0.8) | (sizes == 0), close, sizes)
        pool = directions((n,) if name.endswith("y") else (n, d))
        points[name] = scaled(pool[noise.integers(len(pool), size=count)], sizes)
    return confine(subject, points, box)


def _sizes(reach: float, zeros: float, count: int, noise: Noise) -> Array:
    ranges = np.minimum([(-5, 5), (-30, 0), (0, 24), (0, reach), (reach, reach)], reach)
    low, high = ranges[np.searchsorted([0.35, 0.43, 0.6, 0.97], noise.random(count))].T
    return np.where(noise.random(count) < zeros, 0.0, 2.0 ** (low + (high - low) * noise.random(count)))


def vary(subject: Subject, parents: Points, pool: Points, box: Box, count: int, noise: Noise) -> Points:
    """Neighbours of `parents` at every distance, with now and then one input taken from `pool`."""
    children = pick(parents, noise.integers(len(parents["y"]), size=count))
    factors: dict[str, Array] = {}
    for name, values in children.items():
        if name != "x":
            chance = noise.random((4, count))
            stride = 2.0 ** noise.uniform(-3 if name in BASE_OF else -10, 3, count)
            if f"d{name}" in children:  # a pair closes in on a kink by steps as long as its gap
                stride *= np.where(chance[0] < 0.4, length(children[f"d{name}"]) / gap_unit(values), 1)
            stride = np.minimum(stride, 8) * (chance[1] < 0.6)
            factors[name] = 2.0 ** (stride * noise.normal(size=count))
            if name in BASE_OF:
                factors[name] *= np.where(chance[0] < 0.7, factors[BASE_OF[name]], 1)
            if values[0].size > 1:
                turn = length(values) * np.minimum(stride, 1) * (chance[2] < 0.5) / values[0].size ** 0.5
                values = values + scaled(noise.normal(size=values.shape), turn)
            values = scaled(values, factors[name])
        swapped = np.flatnonzero(noise.random(count) < 0.08)
        values[swapped] = pool[name][noise.integers(len(pool[name]), size=len(swapped))]
        children[name] = values
    return confine(subject, children, box)


def stretch(subject: Subject, point: Points, octaves: float, box: Box, count: int, noise: Noise) -> Points:
    """One point, and copies moved outwards: the worst place follows the radius as h shrinks."""
    copies = pick(point, np.zeros(count, dtype=int))
    outwards = noise.uniform(0, octaves, count) * noise.choice([0.3, 1.1], count)
    outwards[0] = 0
    for name in sorted(copies.keys() - {"x"}):
        power = {"y": [1], "dy": [1, 1, 0, -1]}.get(name, [0, 1, subject.degree])
        moved = np.minimum(outwards * noise.choice(power, count), 30)
        copies[name] = scaled(copies[name], 2.0**moved)
    return confine(subject, copies, box)


def confine(subject: Subject, points: Points, box: Box) -> Points:
    """Bring points into the box and the domain, and keep the two halves of a pair apart."""
    confined = {"x": points["x"]}
    low, high = subject.problem.domain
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
