"""The weights H ≈ ΔW/h that turn an expectation into Z. Each is a function of (ΔW, h), with ΔW of shape (..., k).

X always moves by the true ΔW; only H changes.
"""

import math
from collections.abc import Callable

import numpy as np

from harness.arrays import Array

Increments = Callable[[Array, float], Array]


def gaussian(dw: Array, h: float) -> Array:
    """H = ΔW/h."""
    return dw * (1 / h)


def truncated(dw: Array, h: float) -> Array:
    """Each coordinate of ΔW capped at R = 2 √(h log(1/h)). The floor R ≥ √h keeps Λ above ½ for long steps."""
    radius = math.sqrt(h * max(4 * math.log(1 / h), 1))
    return np.clip(dw, -radius, radius) * (1 / h)


def two_point(dw: Array, h: float) -> Array:
    """H = sign(ΔW)/√h. It is bounded, but too far from ΔW/h for part 3 of AH."""
    return np.sign(dw) * (1 / math.sqrt(h))


INCREMENTS: dict[str, Increments] = {"gaussian": gaussian, "truncated": truncated, "two-point": two_point}
