"""Finite differences, for derivatives of functions that have no formula.

The caller chooses the length of a difference, since only it knows the scale of the argument.
"""

import math
from collections.abc import Callable

import numpy as np

from harness.arrays import Array

Function = Callable[[Array], Array]


def central_difference(function: Function, x: Array, shift: Array) -> Array:
    """F(x + shift) − F(x − shift), which is 2 ∇F · shift + O(‖shift‖³)."""
    return function(x + shift) - function(x - shift)


def central_jacobian(function: Function, at: Array, length: float) -> Array:
    """The derivative at each point by central differences. `at` is (points, ...), and those further axes come last."""
    shape = at.shape[1:]
    shifts = length * np.eye(math.prod(shape)).reshape(-1, *shape)
    changes = np.stack([central_difference(function, at, shift) for shift in shifts], axis=-1)
    return changes.reshape(*changes.shape[:-1], *shape) / (2 * length)


def forward_quotient(function: Function, x: Array, direction: Array, length: Array | float, at_x: Array) -> Array:
    """(F(x + length · direction) − F(x)) / length, the slope along `direction` to first order. `at_x` is F(x).

    It looks to one side only, so it serves at the edge of a domain. The length may be negative.
    """
    return (function(x + length * direction) - at_x) / length


def five_point_derivatives(line: Callable[[int], Array]) -> tuple[Array, Array]:
    """The first and second derivative at 0, to fourth order, of a function that is read at −2, −1, 0, 1 and 2."""
    far_left, left, middle, right, far_right = map(line, range(-2, 3))
    first = (8 * (right - left) - (far_right - far_left)) / 12
    second = (16 * (right + left) - (far_right + far_left) - 30 * middle) / 12
    return first, second
