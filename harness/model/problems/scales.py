"""The sizes of y and z that are natural to a problem. They change with the units of Y, so a radius can follow them."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from harness.arrays import Array
from harness.bisection import last_holding
from harness.model.problems.coefficients import Coefficients

# How far f may bend in z within its scale, in units of 1/√T. On a ball that grows like N^¼, this keeps
# |∂f/∂z| √h below 1 from N = 16 on.
_MOST_BEND_IN_Z = 2.0
# A driver that is still straight at the largest size is as good as Lipschitz.
_LARGEST = 2.0**60
_SMALLEST = 2.0**-60
_BISECTIONS = 48
_PROBED_STATES = 16
_MOST_AXES = 4


class Scales(NamedTuple):
    """For y and for z, the size at which f turns superlinear, or that of the solution if it is larger.

    Either is infinite if f grows at most linearly in that argument.
    """

    y: float
    z: float


class _Problem(Protocol):
    """What is read of a `Problem`, which imports this module."""

    @property
    def horizon(self) -> float: ...
    @property
    def n(self) -> int: ...
    @property
    def k(self) -> int: ...
    @property
    def growth_degree(self) -> int: ...
    @property
    def parts(self) -> Coefficients: ...
    @property
    def typical_states(self) -> Array: ...

    def f(self, t: float, x: Array, y: Array, z: Array) -> Array: ...
    def g(self, x: Array) -> Array: ...
    def on_domain(self, y: Array) -> Array: ...
    def reflect(self, t: float, x: Array, y: Array) -> Array: ...


def find_scales(problem: _Problem) -> Scales:
    """Read the scales off the problem's fixed sample of paths."""
    horizon = problem.horizon
    with np.errstate(all="ignore"):
        values = _values_along_paths(problem)
        size_of_y = float(np.linalg.norm(values[0], axis=-1).max())
        size_of_z = float(values.std(axis=1).max()) / math.sqrt(horizon)  # as Var Y ≈ E ∫ |Z|² dt

        middle = len(values) // 2
        x = problem.typical_states[middle, :_PROBED_STATES]
        y = values[middle, :_PROBED_STATES]

        def along_y(point: Array) -> Array:
            no_z = np.zeros((len(x), problem.n, problem.k))
            return problem.f(horizon / 2, x, problem.on_domain(np.tile(point, (len(x), 1))), no_z)

        def along_z(row: Array) -> Array:
            return problem.f(horizon / 2, x, y, np.tile(row, (len(x), problem.n, 1)))

        scale_of_y = math.inf
        if problem.growth_degree > 1:
            # This is the bend of −y^m at y = 1, so that driver has the scale 1, the paper's radius for it.
            scale_of_y = _straight_up_to(along_y, problem.n, (2**problem.growth_degree - 2) / horizon)
        scale_of_z = _straight_up_to(along_z, problem.k, _MOST_BEND_IN_Z / math.sqrt(horizon))
    return Scales(max(scale_of_y, size_of_y), max(scale_of_z, size_of_z))


def _values_along_paths(problem: _Problem) -> Array:
    """A rough Y, (times, paths, n): the solution of −y' = f(t, X_t, y, 0) with y(T) = g(X_T) on each typical path.

    The step h f / (1 + h ‖∂f/∂y‖) is stable however stiff f is, and does not depend on the units of Y.
    """
    states = problem.typical_states
    h = problem.horizon / (len(states) - 1)
    y = problem.g(states[-1])
    no_z = np.zeros((*y.shape, problem.k))
    values = [y]
    for i in reversed(range(len(states) - 1)):
        t = i * h
        stiffness = np.linalg.norm(problem.parts.jacobian(t, states[i], y, no_z), axis=(-2, -1))
        moved = y + h * problem.f(t, states[i], y, no_z) / (1 + h * stiffness[..., None])
        y = np.where(np.isfinite(moved), moved, y)
        y = problem.reflect(t, states[i], problem.on_domain(y))
        values.append(y)
    return np.stack(values[::-1])


def _straight_up_to(function: Callable[[Array], Array], size: int, most_bend: float) -> float:
    """The largest r at which the bend |F(2v) − 2 F(v) + F(0)| / r, for |v| = r, is at most `most_bend`.

    The bend is what F adds to its slope: 0 for a linear F, and a r for a |v|²/2. `size` is the length of v.
    """
    directions = _directions(size)
    at_zero = function(np.zeros(size))

    def is_straight(r: float) -> bool:
        for direction in directions:
            second_difference = function(2 * r * direction) - 2 * function(r * direction) + at_zero
            if not np.abs(second_difference).max(axis=-1).mean() <= most_bend * r:
                return False
        return True

    if is_straight(_LARGEST):
        return math.inf
    low = _LARGEST / 2
    while low > _SMALLEST and not is_straight(low):
        low /= 2
    return last_holding(is_straight, low, 2 * low, _BISECTIONS)


def _directions(size: int) -> Array:
    """Unit vectors, each with its opposite: the diagonal and a few of the axes."""
    diagonal = np.full((1, size), size**-0.5)
    axes = np.eye(size)[:: size // _MOST_AXES + 1]
    vectors = np.concatenate([diagonal, axes])
    return np.unique(np.concatenate([vectors, -vectors]), axis=0)
