"""The default fit of a short engine: a cubic spline through its values."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.errors import InputError

# One system for all the points costs their number cubed, so beyond this many each state uses its nearest.
_MOST_POINTS_AT_ONCE, _NEIGHBOURS = 1500, 50


def interpolant(x: Array, values: Array) -> Callable[[Array], Array]:
    """The function that has the `values`, (points, m), at the states `x`, (points, d)."""
    x, first_rows = np.unique(x, axis=0, return_index=True)
    values = values[first_rows]
    if len(x) == 1:
        return lambda states: np.broadcast_to(values, (len(states), values.shape[1]))
    if x.shape[1] == 1:
        return _on_a_line(x[:, 0], values)
    return _scattered(x, values)


def _on_a_line(knots: Array, values: Array) -> Callable[[Array], Array]:
    """Beyond the last knot it follows the tangent, since a cubic would run away."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, values)

    def evaluate(states: Array) -> Array:
        inside = np.clip(states[:, 0], knots[0], knots[-1])
        beyond = states - inside[:, None]
        return spline(inside) + beyond * spline(inside, 1)

    return evaluate


def _scattered(x: Array, values: Array) -> Callable[[Array], Array]:
    """The polyharmonic spline with kernel r³, which is the cubic spline of several variables."""
    from scipy.interpolate import RBFInterpolator

    neighbours = None
    if len(x) > _MOST_POINTS_AT_ONCE:
        neighbours = _NEIGHBOURS
    try:
        return RBFInterpolator(x, values, neighbors=neighbours, kernel="cubic")
    except (ValueError, np.linalg.LinAlgError):
        raise InputError(
            f"the default fit needs points that span all {x.shape[1]} dimensions. Give the engine a `fit` of its own."
        ) from None
