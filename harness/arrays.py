"""The array type of the whole package, and a few operations on it that several layers use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array of any shape and type."""


def integer_power(base: Any, exponent: int) -> Any:
    """base^exponent by repeated squaring. np.power is tens of times slower for a cube."""
    if exponent == 1:
        return base
    if exponent == 0:
        return np.ones_like(base)
    if exponent < 0:
        return 1 / integer_power(base, -exponent)
    half = integer_power(base, exponent // 2)
    if exponent % 2 == 0:
        return half * half
    return half * half * base


def finite_or_zero(values: Array) -> Array:
    """The values, with 0 in place of NaN and of either infinity. They are not copied if all are finite."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    return np.where(is_finite, values, 0.0)


def tensor(axes: Sequence[Array]) -> Array:
    """All combinations of the axes' entries, (points, d), the last axis varying fastest."""
    if len(axes) == 1:
        return axes[0][:, None]
    coordinates = np.meshgrid(*axes, indexing="ij")
    return np.stack(coordinates, axis=-1).reshape(-1, len(axes))
