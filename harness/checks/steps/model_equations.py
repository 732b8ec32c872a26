"""The two equations on which a step is tried besides the user's. In both, X is one Brownian motion.

They have the degree, the parameters and the named parts of the user's problem, since a scheme may read those.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.differences import central_jacobian
from harness.model.problems.functions import Coefficient
from harness.model.problems.problem import Problem

# The solution u of the nonlinear model, ∂u/∂x, and ∂u/∂t + ½ ∂²u/∂x². It stays between 0.2 and 0.8, where no taming
# and no cut at zero acts. The whole model travels as a wave in x + 2 t. So its errors are as large at one time as at
# another, and a long history, which reaches to other times, does not bend the observed order.
_U = "(1/2 + sin(x1 + 2*t)/5 + cos(2*x1 + 4*t + 1)/20)"
_GRADIENT = "(cos(x1 + 2*t)/5 - sin(2*x1 + 4*t + 1)/10)"
_GENERATOR = "(2*cos(x1 + 2*t)/5 - sin(x1 + 2*t)/10 - sin(2*x1 + 4*t + 1)/5 - cos(2*x1 + 4*t + 1)/10)"
# No derivative of this vanishes, so no condition on a scheme's weights is met by accident.
_NONLINEAR = "cos(x1 + 2*t + 2*{y} + {shift})/2 + sin({y} - 2*{z} + {shift})/2"
_HORIZON = 4.0  # beyond the longest history
REST = 0.5  # the y at which the linear model's driver vanishes. It is not 0, since a scheme may cut y off there.

_TIMES = (0.0, 0.5, 1.0)  # the shares of the horizon at which the user's driver is linearised
_STATES = 64
_DIFFERENCE = 1e-6  # relative


class Slopes(NamedTuple):
    """The range of a = ∂f/∂y and the largest b = ‖∂f/∂z‖ at typical terminal values. An a above 0 counts as 0."""

    least_a: float
    largest_a: float
    b: float

    @property
    def corners(self) -> tuple[Array, Array]:
        """The a and the b of the three extreme cases."""
        return np.array([self.least_a, self.least_a, self.largest_a]), np.array([0.0, self.b, self.b])


def model_solution(t: float, x: Array) -> tuple[Array, Array]:
    """Y and Z of the nonlinear model at the states x, (points, 1)."""
    y = 1 / 2 + np.sin(x + 2 * t) / 5 + np.cos(2 * x + 4 * t + 1) / 20
    z = np.cos(x + 2 * t) / 5 - np.sin(2 * x + 4 * t + 1) / 10
    return y, z[..., None]


def narrower_class(problem: Problem, by_parts: bool) -> str:
    """How the user's driver is special in a way that published schemes rely on, or "" if it is not.

    Its named parts count only for a scheme that takes it `by_parts`.
    """
    features = []
    if by_parts:
        for name, part in problem.parts.driver_parts.items():
            if part.reads <= {"y"}:
                features.append(f"its part {name} is a function of y alone")
            elif "z" not in part.reads:
                features.append(f"its part {name} does not read z")
    if not features and "z" not in problem.parts.driver.reads:
        return "it does not read z"
    return " and ".join(features)


@lru_cache(maxsize=16)
def nonlinear_model(problem: Problem, is_narrow: bool) -> Problem:
    """An equation whose driver depends on t, x, y and z, with `model_solution` as its solution.

    If it `is_narrow`, it is special in the ways that `narrower_class` lists. A part that reads y alone is then linear.
    """
    parts = problem.parts.driver_parts
    if not parts:
        reads_z = "z" in problem.parts.driver.reads or not is_narrow
        return _like(problem, f"{_vanishing_on_solution(0, reads_z)} - {_GENERATOR}", terminal=_U, horizon=_HORIZON)

    # `source` collects the terms in t and x that make u the solution. The last part takes it, so it is never linear.
    formulas: dict[str, str] = {}
    source = f"-{_GENERATOR}"
    for shift, (name, part) in enumerate(parts.items()):
        if is_narrow and part.reads <= {"y"} and len(formulas) < len(parts) - 1:
            formulas[name] = "-y"
            source += f" + {_U}"
        else:
            # Each part is of size 1 along the solution, so that an error in how one alone is treated shows.
            offset = f"sin(x1 + 2*t + {shift})"
            reads_z = "z" in part.reads or not is_narrow
            formulas[name] = f"({_vanishing_on_solution(shift, reads_z)})/{len(parts)} + {offset}"
            source += f" - {offset}"
    last = list(formulas)[-1]
    formulas[last] += f" + ({source})"
    return _like(problem, formulas, terminal=_U, horizon=_HORIZON)


def _vanishing_on_solution(shift: int, reads_z: bool) -> str:
    """φ(t, x, y, z) − φ(t, x, u, ∂u/∂x), for the φ of `_NONLINEAR`."""
    z, gradient = "0", "0"
    if reads_z:
        z, gradient = "z", _GRADIENT
    return f"{_NONLINEAR.format(y='y', z=z, shift=shift)} - ({_NONLINEAR.format(y=_U, z=gradient, shift=shift)})"


@lru_cache(maxsize=16)
def linear_model(problem: Problem) -> Problem:
    """f = a (y − ½) + b z, where a and b are coordinates of X that stand still. So one step tries many of them.

    Named parts share a and b as the user's do where f is steepest.
    """
    driver: Any = f"x2*(y - {REST}) + x3*z"
    parts = problem.parts.driver_parts
    if parts:
        a_shares, b_shares = _shares(problem, list(parts.values()))
        driver = {
            name: f"({a_share!r})*x2*(y - {REST}) + ({b_share!r})*x3*z"
            for name, a_share, b_share in zip(parts, a_shares, b_shares, strict=True)
        }
    return _like(problem, driver, terminal=REST, horizon=problem.horizon, diffusion=[[1], [0], [0]], dimension=3)


@lru_cache(maxsize=16)
def driverless_model(problem: Problem) -> Problem:
    """f = 0."""
    driver: Any = dict.fromkeys(problem.parts.driver_parts, "0") or "0"
    return _like(problem, driver, terminal=REST, horizon=problem.horizon)


def unsplit_model(problem: Problem) -> Problem:
    """f = 0, with no named parts even if the user's driver has them."""
    return _like(problem, "0", terminal=REST, horizon=problem.horizon)


def linear_states(model: Problem, a: Array, b: Array) -> Array:
    """The states of the linear or the driverless `model` at which it has these a and b."""
    return np.stack([np.zeros_like(a), a, b], axis=-1)[:, : model.d]


def _like(problem: Problem, driver: Any, **keys: Any) -> Problem:
    """A problem with this driver, and with the degrees and the numeric parameters of the user's."""
    if isinstance(driver, dict):
        # A part's degree is read off its values, so each gets a term of the right degree that is 0 wherever Y goes.
        degrees = {name: problem.with_driver_part(name).growth_degree for name in driver}
        driver = {name: f"{formula} - max(y - 2, 0)^{degrees[name]}" for name, formula in driver.items()}
    numbers = {name: value for name, value in problem.parameters.items() if not isinstance(value, str)}
    return Problem(driver, degree=problem.growth_degree, parameters=numbers, name="the model equation", **keys)


def terminal_values(problem: Problem, x: Array) -> tuple[Array, Array]:
    """g and ∇g σ, which stand for typical Y and Z. The gradient is by differences: that of a long formula is slow."""
    return problem.g(x), problem.noise_gradient(lambda t, x: problem.g(x), problem.horizon, x)


def slopes(problem: Problem) -> Slopes:
    """Linearise the user's driver. For a system, a runs over the real parts of the eigenvalues of ∂f/∂y."""
    a, b = _slopes_of(problem, problem.parts.driver)
    a = np.minimum(a[np.isfinite(a)], 0.0)
    b = b[np.isfinite(b)]
    least_a = float(a.min(initial=0.0))
    return Slopes(least_a, float(a.max(initial=least_a)), float(b.max(initial=0.0)))


def _shares(problem: Problem, parts: list[Coefficient]) -> tuple[list[float], list[float]]:
    """Each part's share of the least a and of the largest b. The shares are equal if there is nothing to share."""
    by_part = [_slopes_of(problem, part) for part in parts]
    a = np.nan_to_num([a.min(axis=-1) for a, _ in by_part])
    b = np.nan_to_num([b for _, b in by_part])
    shares = []
    for values in (-a, b):
        at_steepest = values[:, values.sum(axis=0).argmax()]
        if not at_steepest.sum() > 0:
            at_steepest = np.ones(len(parts))
        shares.append((at_steepest / at_steepest.sum()).tolist())
    return shares[0], shares[1]


def _slopes_of(problem: Problem, driver: Coefficient) -> tuple[Array, Array]:
    """The real parts of the eigenvalues of ∂f/∂y, (points, n), and ‖∂f/∂z‖ for the steepest row of f, (points,)."""
    x = problem.typical_states[-1, :_STATES]
    y, z = terminal_values(problem, x)
    a = []
    b = []
    for share in _TIMES:
        t = share * problem.horizon
        in_y = _jacobian(lambda y, t=t: driver(t=t, x=x, y=y, z=z), y)
        is_known = np.asarray(np.isfinite(in_y).all(axis=(-2, -1)))
        eigenvalues = np.linalg.eigvals(np.where(is_known[:, None, None], in_y, 0.0))
        a.append(np.where(is_known[:, None], eigenvalues.real, np.nan))
        in_z = np.zeros((len(x), 1, 1))
        if "z" in driver.reads:
            in_z = _jacobian(lambda z, t=t: driver(t=t, x=x, y=y, z=z), z)
        b.append(np.linalg.norm(in_z, axis=-1).max(axis=-1))
    return np.concatenate(a), np.concatenate(b)


def _jacobian(function: Any, at: Array) -> Array:
    """By central differences, (points, n, entries), for a function of one vector or matrix at each point."""
    length = _DIFFERENCE * (float(np.nan_to_num(np.abs(at), posinf=0).mean()) or 1.0)
    slopes = central_jacobian(function, at, length)
    return slopes.reshape(*slopes.shape[:2], -1)
