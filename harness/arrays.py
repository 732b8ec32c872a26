"""The array type of the whole package, and two operations on it that every layer uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array of any shape and type."""


def integer_power(base: Any, exponent: int) -> Any:
    """By repeated squaring: np.power is tens of times slower for a cube."""
    if exponent < 1:
        return 1 / integer_power(base, -exponent) if exponent else np.ones_like(base)
    if exponent == 1:
        return base
    half = integer_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def tensor(axes: Sequence[Array]) -> Array:
    """All combinations of the axes' entries, (points, d), the last axis varying fastest."""
    if len(axes) == 1:
        return axes[0][:, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
