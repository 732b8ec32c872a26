"""The two operations that most tamings are made of."""

import numpy as np

from harness.arrays import Array


def norm(v: Array) -> Array:
    """The Euclidean norm over the last axis, which is kept so that the result broadcasts against `v`."""
    if v.shape[-1] == 1:
        return np.abs(v)
    return np.sqrt(np.sum(v * v, axis=-1, keepdims=True))


def project(v: Array, radius: float) -> Array:
    """The projection of `v`, of shape (..., n), on the centred ball of that radius."""
    if v.shape[-1] == 1:
        return np.clip(v, -radius, radius)
    return v / np.maximum(norm(v) / radius, 1.0)
