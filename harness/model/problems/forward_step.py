"""The interface of a step for X: `@forward_step`, and the trial that finds the mistakes in one."""

import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any, overload

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, PluginError, unknown
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.problem import Problem

StepFunction = Callable[[Problem, float, Array, float, Array], Array]
_ARGUMENTS = ("problem", "t", "x", "h", "dw")
_FLAGS = ("gaussian", "through_sigma", "like_euler")
# The trial's sizes differ from each other and from the usual d and k, so that a wrong axis shows.
_TRIAL_POINTS = 7
_TRIAL_OUTCOMES = 11
_TRIAL_STEPS = 64
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class ForwardStep:
    """One step of X from ΔW. Make one with `forward_step`, which lists its options.

    Calling it takes the step. It compares equal to its name.

    Examples
    --------
    >>> problem = harness.load_problem("cubic")
    >>> step = harness.load_scheme("inner").forward_step(problem)
    >>> step == "euler", step.weak_order, step.is_exact_on(problem)
    (True, 1, True)
    """

    function: StepFunction
    name: str
    _: KW_ONLY
    title: str
    informal_title: str
    weak_order: float = 1
    gaussian: bool = False
    through_sigma: bool = False
    like_euler: bool = False
    refusal: Callable[[Problem], str | None] | None = None

    def __call__(self, problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
        """X at t + h. The leading axes of `x`, (..., d), and `dw`, (..., k), broadcast."""
        result = call_plugin(self.function, problem, t, x, h, dw)
        later_x = np.asarray(real_array(result, self.function), dtype=float)
        expected = (*np.broadcast_shapes(x.shape[:-1], dw.shape[:-1]), problem.d)
        if later_x.shape == expected:
            return later_x
        if later_x.shape == x.shape:  # a step that does not read ΔW
            return np.broadcast_to(later_x, expected).copy()
        raise self._mistake(
            f"returned shape {later_x.shape} where {expected} was expected, for x of shape {x.shape} and dw of "
            f"shape {dw.shape}. Their leading axes broadcast: pick a component with x[..., :1]."
        )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            return self.name == other
        return self is other  # two steps may share a name

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<forward step {self.name}>"

    def advance(self, problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
        """X at t + h, or an error if it is not finite."""
        return problem.require_finite_state(self(problem, t, x, h, dw), t, self.title)

    def is_brownian_on(self, problem: Problem) -> bool:
        """Whether the steps add up to x0 + b t + σ W, so that an engine may use that formula in their place."""
        return self.like_euler and problem.has_constant_coefficients

    def is_exact_on(self, problem: Problem) -> bool:
        """Whether the step adds no error to a run on this problem."""
        return self.weak_order == math.inf or self.is_brownian_on(problem)

    def refusal_of(self, problem: Problem) -> str | None:
        """Why the step does not apply to this problem, or None if it does."""
        if self.refusal is None:
            return None
        return call_plugin(self.refusal, problem)

    def _mistake(self, what: str) -> PluginError:
        return PluginError(f"{locate(self.function)}: the forward step {self.name} {what}")


def try_out(step: ForwardStep, problem: Problem) -> None:
    """Take the step from typical states. Raise a `PluginError` if it breaks, or is not what it declares."""
    h = problem.horizon / _TRIAL_STEPS
    t = problem.horizon / 2
    x = problem.typical_states[len(problem.typical_states) // 2, :_TRIAL_POINTS]
    normals = np.random.default_rng(0).standard_normal((_TRIAL_OUTCOMES, 1, problem.k))
    dw = math.sqrt(h) * normals

    def take(states: Array, increments: Array) -> Array:
        with np.errstate(all="ignore"):
            return step(problem, t, states, h, increments)

    def agree(one: Array, other: Array) -> bool:
        return np.allclose(one, other, rtol=_ROUNDING, atol=_ROUNDING * np.abs(other).max())

    # A quadrature takes each outcome from each state, and a simulation takes one outcome from each.
    every_outcome = take(x, dw)
    if not np.isfinite(every_outcome).all():
        raise step._mistake("returned NaN or infinity for ordinary inputs.")
    some = np.array([4, 0, 2])
    if not agree(take(x[some], dw[some, 0]), every_outcome[some, some]):
        raise step._mistake(
            "is random, or its result at one point depends on the other points in the array. "
            "Take all noise from dw, and reduce with axis=-1, keepdims=True."
        )
    if step.gaussian:
        mean = take(x, np.zeros(problem.k))
        if not agree(mean + problem.diffuse(t, x, dw), every_outcome):
            raise step._mistake("is declared gaussian, but is not its value at dw = 0 plus σ(t, x) dw.")
    if step.through_sigma:
        sigma = problem.sigma(t, x)
        projection = np.linalg.pinv(sigma) @ sigma  # removes the part of ΔW that σ sends to 0
        if not agree(take(x, (projection @ dw[..., None])[..., 0]), every_outcome):
            raise step._mistake("is declared through_sigma, but reads more of dw than σ(t, x) dw.")


@overload
def forward_step(function: StepFunction, /, **options: Any) -> ForwardStep: ...
@overload
def forward_step(**options: Any) -> Callable[[StepFunction], ForwardStep]: ...
def forward_step(
    function: StepFunction | None = None, /, **options: Any
) -> ForwardStep | Callable[[StepFunction], ForwardStep]:
    """Make a step for X, to pass as `forward`. Use it as a decorator, with or without options.

    Parameters
    ----------
    function
        ``function(problem, t, x, h, dw)``, which returns X at t + h. x is (..., d) and dw is (..., k), and their
        leading axes broadcast.
    **options
        None is needed. `name`, in results; `title`, in errors, and `informal_title`, in warnings; `weak_order`, which
        is 1 by default and `math.inf` for an exact step; `refusal`, a function of the problem that returns why the
        step does not apply, or None; and three promises that let the engines save work. `through_sigma`: it reads dw
        only as σ(t, x) dw. `gaussian`: it is its value at dw = 0, plus σ(t, x) dw. `like_euler`: Euler's step may
        stand in for it where b and σ are constant, and in finding how far X goes.

    Returns
    -------
    ForwardStep
        What `solve`, `rates` and the scheme decorators take as `forward`. Without `function`, a decorator.

    Examples
    --------
    >>> @harness.forward_step
    ... def mid_time(problem, t, x, h, dw):
    ...     return x + h * problem.b(t + h / 2, x) + problem.diffuse(t + h / 2, x, dw)
    >>> harness.solve(harness.Problem("0", "x", drift="2 t"), "explicit", 2, forward=mid_time).y0.round(6)
    array([1.])
    """
    if function is None:
        return partial(forward_step, **options)
    _require_signature(function)
    _require_valid(options)
    name = options.pop("name", None) or getattr(function, "__name__", "forward_step")
    options.setdefault("title", f"the step {name}")
    options.setdefault("informal_title", options["title"])
    if options.get("gaussian"):
        options["through_sigma"] = True
    return ForwardStep(function, name, **options)


def _require_signature(function: Any) -> None:
    if not callable(function):
        raise InputError(f"@forward_step takes its options by keyword, as in @forward_step(name={function!r}).")
    wrong = PluginError(f"{locate(function)}: a @forward_step takes ({', '.join(_ARGUMENTS)}) in that order.")
    try:
        names = tuple(inspect.signature(function).bind(*_ARGUMENTS).arguments)
    except TypeError:
        raise wrong from None
    if set(names) == set(_ARGUMENTS) and names != _ARGUMENTS:
        raise wrong


def _require_valid(options: dict[str, Any]) -> None:
    known = [option.name for option in fields(ForwardStep) if option.name != "function"]
    for key, value in options.items():
        if key not in known:
            raise unknown("option of @forward_step", key, known)
        if key in _FLAGS and not isinstance(value, bool):
            raise InputError(f"{key} must be True or False, not {value!r}.")
    order = options.get("weak_order", 1)
    if isinstance(order, bool) or not (isinstance(order, int | float) and order > 0):
        raise InputError(f"weak_order must be a positive number, or math.inf for an exact step, not {order!r}.")
