"""Finite differences, for derivatives of functions that have no formula.

The caller chooses the length of a difference, since only it knows the scale of the argument.
"""

from collections.abc import Callable

from harness.arrays import Array

Function = Callable[[Array], Array]


def central_difference(function: Function, x: Array, shift: Array) -> Array:
    """F(x + shift) − F(x − shift), which is 2 ∇F · shift + O(‖shift‖³)."""
    return function(x + shift) - function(x - shift)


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
