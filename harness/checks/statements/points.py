"""Batches of inputs, and the boxes that they lie in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from harness.arrays import Array

# "x", "y", and any of "z", "dy" and "dz", each with the points along its first axis.
Points = dict[str, Array]
BASE_OF = {"dy": "y", "dz": "z"}


@dataclass(frozen=True)
class Box:
    """‖y‖ ≤ 2^y and ‖z‖ ≤ 2^z."""

    y: float
    z: float

    def reach(self, name: str) -> float:
        return self.y if name.endswith("y") else self.z

    def __str__(self) -> str:
        return f"‖y‖ ≤ {2.0**self.y:.0e}, ‖z‖ ≤ {2.0**self.z:.0e}"


def length(v: Array) -> Array:
    """The Euclidean norm of each point. The entries may be exact numbers, or traced."""
    flat = v.reshape(v.shape[0], -1)
    if flat.shape[1] == 1:
        return np.abs(flat[:, 0])
    if not isinstance(flat, np.ndarray) or flat.dtype == object:
        return np.sqrt(np.sum(flat * flat, axis=1))
    norms = np.sqrt(np.einsum("pk,pk->p", flat, flat))
    return np.hypot.reduce(flat, axis=1) if np.isinf(norms).any() else norms


def scaled(v: Array, factors: Array) -> Array:
    return v * factors.reshape(-1, *[1] * (v.ndim - 1))


def pick(points: Points, rows: Array | Sequence[int]) -> Points:
    return {name: values[rows] for name, values in points.items()}


def join(batches: Sequence[Points]) -> Points:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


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


def dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-1)
