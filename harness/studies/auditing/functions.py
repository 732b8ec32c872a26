"""The functions y(t, x) and z(t, x) that an outside solver returns, made safe to call."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.coefficients import FunctionOfTime
from harness.model.problems.problem import Problem
from harness.solving.residual.approximation import Approximation

# Of a central difference, in units of √T. It is long enough for a network that computes in single precision.
_DIFFERENCE = 1e-3
# As a share of the horizon. Many a z is undefined at the horizon itself, where a network for each step has none either.
_LATEST_TIME = 1 - 1e-6


@dataclass(frozen=True)
class Functions:
    """An approximate solution. `y` gives (points, n) and `z` gives (points, n, k).

    One value of `z` takes `calls_for_z` calls of the solver's functions.
    """

    y: FunctionOfTime
    z: FunctionOfTime
    calls_for_z: int = 1

    @property
    def approximation(self) -> Approximation:
        return Approximation(self.y, self.z)


def read_functions(problem: Problem, y: Callable[..., Any], z: Callable[..., Any] | None) -> Functions:
    """A user's functions, with their results checked. Without `z`, it is ∇y σ."""
    latest = _LATEST_TIME * problem.horizon
    checked_y = partial(_checked_call, y, "y", (problem.n,), latest)
    if z is not None:
        return Functions(checked_y, partial(_checked_call, z, "z", (problem.n, problem.k), latest))

    def reflected_y(t: float, x: Array) -> Array:
        return problem.reflect(t, x, checked_y(t, x))

    def gradient(t: float, x: Array) -> Array:
        return decoupled.noise_gradient(reflected_y, t, x, _DIFFERENCE)

    decoupled = problem.frozen(checked_y, gradient)  # σ may read y
    return Functions(checked_y, gradient, calls_for_z=2 * problem.k)


def _checked_call(
    function: Callable[..., Any], name: str, entries: tuple[int, ...], latest: float, t: float, x: Array
) -> Array:
    """The function's values, of shape (points, *entries). It may leave out axes of length 1, or give one number."""
    wanted = (len(x), *entries)
    returned = call_plugin(function, min(float(t), latest), x)
    if hasattr(returned, "__array__"):  # a tensor of another library
        returned = call_plugin(np.asarray, returned)
    # A copy, since the function may write its next result into the same array.
    values = np.array(real_array(returned, function), dtype=float)
    if values.ndim == 0:
        return np.full(wanted, values)
    if _long_axes(values.shape) != _long_axes(wanted):
        raise PluginError(
            f"{locate(function)}: for x of shape {x.shape}, with a state in each row, {name}(t, x) must have "
            f"the shape {wanted}, not {values.shape}."
        )
    return values.reshape(wanted)


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
