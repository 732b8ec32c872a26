"""Batches of inputs, and the boxes that they lie in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem

# "x", "y", and any of "z", "dy" and "dz", each with the points along its first axis.
Points = dict[str, Array]
# A pair is a base and a gap: its second point is y + dy, or z + dz.
BASE_OF = {"dy": "y", "dz": "z"}


@dataclass(frozen=True)
class Box:
    """‖y‖ ≤ 2^y and ‖z‖ ≤ 2^z."""

    y: float
    z: float

    def reach(self, name: str) -> float:
        """log2 of the bound on y or dy, or on z or dz."""
        if name.endswith("y"):
            return self.y
        return self.z

    def __str__(self) -> str:
        return f"‖y‖ ≤ {2.0**self.y:.0e}, ‖z‖ ≤ {2.0**self.z:.0e}"


def shape_of(name: str, problem: Problem) -> tuple[int, ...]:
    """The shape of one value of y or dy, or of z or dz."""
    if name.endswith("y"):
        return (problem.n,)
    return (problem.n, problem.k)


def length(v: Array) -> Array:
    """The Euclidean norm of each point. The entries may be exact numbers, or traced."""
    flat = v.reshape(v.shape[0], -1)
    if flat.shape[1] == 1:
        return np.abs(flat[:, 0])
    if not isinstance(flat, np.ndarray) or flat.dtype == object:
        return np.sqrt(np.sum(flat * flat, axis=1))
    norms = np.sqrt(np.einsum("pk,pk->p", flat, flat))
    if np.isinf(norms).any():  # a square overflowed, which the slower hypot avoids
        return np.hypot.reduce(flat, axis=1)
    return norms


def scaled(v: Array, factors: Array) -> Array:
    """Each point times its own factor."""
    return v * factors.reshape(-1, *[1] * (v.ndim - 1))


def pick(points: Points, rows: Array | Sequence[int]) -> Points:
    """A copy of the points in those rows."""
    return {name: values[rows] for name, values in points.items()}


def join(batches: Sequence[Points]) -> Points:
    """The batches one after another, with the inputs that the first has."""
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


@cache
def directions(shape: tuple[int, ...]) -> Array:
    """Unit vectors of that shape, each followed by its negative: the diagonal, the axes, and then random ones."""
    size = math.prod(shape)
    if size == 1:
        return np.array([1.0, -1.0]).reshape(-1, *shape)
    noise = np.random.default_rng(0)
    random = noise.normal(size=(96, size))
    random[:32] *= 2.0 ** noise.uniform(-12, 0, (32, size))  # a third get components of very unequal size
    special = np.concatenate([np.ones((1, size)), np.eye(size)[:127]])
    # The diagonal and the first axis are repeated, so that they are drawn more often.
    favoured = np.repeat(special[:2], 15, axis=0)
    vectors = np.concatenate([special, favoured, random])
    units = scaled(vectors, 1 / length(vectors))
    return np.stack([units, -units], axis=1).reshape(-1, *shape)


def dot(a: Array, b: Array) -> Array:
    """The inner product at each point."""
    return np.sum(a * b, axis=-1)
