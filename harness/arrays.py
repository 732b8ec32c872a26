"""The array type of the whole package, and the one operation on it that NumPy is slow at."""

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
