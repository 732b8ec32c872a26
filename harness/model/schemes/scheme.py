"""The scheme interface: `@taming` for a modified driver, `@stepper` for any other scheme."""

import dataclasses
import inspect
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Protocol, overload

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, PluginError, unknown
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.forward import ForwardLike, choose_forward, read_forward
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem, show
from harness.model.schemes.driver import Driver
from harness.model.schemes.increments import INCREMENTS, Increments
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.time_grid import TimeGrid, read_grading, read_times
from harness.tracing.shims import traceable

Function = Callable[..., Any]
Kind = Literal["taming", "stepper"]
_ARGUMENTS = {"taming": ("f", "t", "y", "z", "h"), "stepper": ("f", "t", "y", "h", "E")}


class Expectation(Protocol):
    """E_i, the conditional expectation of whichever engine runs the scheme.

    Values known at t_{i+1} may have one more leading axis than values known at t_i; the two broadcast.

    Examples
    --------
    >>> def euler(f, t, y, h, E: harness.Expectation):
    ...     return E(y + h * f(t, y, 0)), E.times_increment(y)
    """

    def __call__(self, value: Array) -> Array:
        """E_i[value], for a value of shape (..., n)."""

    def times_increment(self, value: Array) -> Array:
        """E_i[value H*], of shape (..., n, k)."""


@dataclass(frozen=True, eq=False, repr=False)
class Scheme:
    """A time-stepping scheme with its parameters set. Make one with `taming` or `stepper`, which list its options.

    Attributes
    ----------
    name, kind
        Its name in results, and "taming" or "stepper".
    function, parameters
        What was decorated, and the values of its further arguments. Calling the scheme calls it with those.

    Examples
    --------
    >>> harness.load_scheme("outer").replace(r0=2)
    <taming outer:r0=2 with r0=2, beta=0.5>
    """

    kind: Kind
    function: Function
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    theta_prime: float = 1.0
    increments: str | Increments = "gaussian"
    terminal: Function | None = None
    constants: Function | None = None
    expected_failures: Mapping[str, str] | Callable[..., Mapping[str, str]] = field(default_factory=dict)
    terminal_z: Function | None = None
    order: float | tuple[float, float] | None = None  # claimed: for both Y and Z, or for each
    forward: ForwardStep | str | None = None
    grading: float = 1.0
    times: tuple[float, ...] | None = None
    takes_later: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", _read_order(self.order))
        object.__setattr__(self, "grading", read_grading(self.grading))
        if self.times is not None:
            object.__setattr__(self, "times", read_times(self.times))
            if self.grading != 1:
                raise InputError("a time grid is either graded or listed: give grading or times, not both.")
        if self.forward is not None:
            object.__setattr__(self, "forward", read_forward(self.forward))
        if self.terminal_z is not None and not (self.takes_later and callable(self.terminal_z)):
            raise InputError("terminal_z must be a function (f, z, h), on a @stepper that takes `later`.")
        if not (isinstance(self.theta_prime, int | float) and 0 <= self.theta_prime <= 1):
            raise InputError(f"theta_prime must be a number from 0 to 1, not {self.theta_prime!r}.")
        if not callable(self.increments) and self.increments not in INCREMENTS:
            raise unknown("increments", str(self.increments), INCREMENTS)

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={getattr(value, '__name__', value)}" for key, value in self.parameters.items())
        return f"<{self.kind} {self.name}{values and ' with '}{values}>"

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        """The decorated function itself, so that one scheme can be built on another."""
        return traceable(self.function)(*arguments, **{**self.parameters, **parameters})

    @property
    def description(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    def replace(self, **changes: Any) -> "Scheme":
        """A copy with other parameters, or other options among those below. Its name records the change."""
        shared = ["increments", "forward", "grading", "times", *["theta_prime"] * (self.kind == "taming")]
        for key, value in changes.items():
            if key not in (*self.parameters, *shared):
                raise unknown(f"parameter of {self.name}", key, [*self.parameters, *shared])
            if key in self.parameters and isinstance(value, str) and not isinstance(self.parameters[key], str):
                raise InputError(f"parameter {key} of {self.name} must be a number, not {value!r}.")
        own = {key: value for key, value in changes.items() if key in self.parameters}
        return self._changed(changes, own)

    def discretised(
        self, grading: float | None = None, times: Any = None, forward: ForwardLike | None = None
    ) -> "Scheme":
        """A copy on another time grid, or with another step for X. None means as it is."""
        given = {"forward": forward, "grading": grading, "times": times}
        return self._changed({key: value for key, value in given.items() if value is not None}, {})

    def _changed(self, changes: dict[str, Any], own: dict[str, Any]) -> "Scheme":
        if not changes:
            return self
        options = {key: value for key, value in changes.items() if key not in own}
        if "grading" in options or "times" in options:
            options = {"grading": 1.0, "times": None} | options
        changed = dataclasses.replace(self, parameters={**self.parameters, **own}, **options)
        shown = {key: getattr(value, "__name__", value) for key, value in changes.items()}
        if "forward" in shown.keys() - own:
            shown["forward"] = str(changed.forward)
        if "grading" in shown.keys() - own:
            shown["grading"] = f"{changed.grading:.12g}"
        if "times" in shown.keys() - own:  # a list is too long for a name, but two lists must not share one
            shown["times"] = f"list-{zlib.crc32(repr(changed.times).encode()):08x}"
        label = ",".join(f"{key}={value}" for key, value in shown.items())
        return dataclasses.replace(changed, name=f"{self.name}{',' if '=' in self.name else ':'}{label}")

    def time_grid(self, problem: Problem) -> TimeGrid:
        return TimeGrid(problem.horizon, self.grading, self.times)

    def forward_step(self, problem: Problem) -> ForwardStep:
        """Unless it is set, Euler's for a scheme that reads Y_{i+1} alone, and the best there is for any other."""
        return choose_forward(problem, self.forward or ("best" if self.takes_later else "euler"))

    def call_hook(self, hook: Function, *arguments: Any) -> Any:
        """Call `terminal`, `constants` or `expected_failures`, with those scheme parameters that it names."""
        accepted = inspect.signature(hook).parameters
        takes_all = any(p.kind == p.VAR_KEYWORD for p in accepted.values())
        named = {key: value for key, value in self.parameters.items() if takes_all or key in accepted}
        return call_plugin(hook, *arguments, **named)

    def failures_expected_on(self, problem: Problem) -> dict[str, str]:
        """The checks that the scheme or the problem declares will fail, with their reasons."""
        declared = self.expected_failures
        own = self.call_hook(declared, problem) if callable(declared) else declared
        return {**own, **problem.expected_failures}

    def tamed(self, f: Driver, t: float, y: Array, z: Array, h: float) -> Array:
        """f^h(t, y, z), for a taming."""
        if z.shape[:-2] != y.shape[:-1]:
            z = np.broadcast_to(z, y.shape + z.shape[-1:])
        value = real_array(call_plugin(self.function, f, t, y, z, h, **self.parameters), self.function)
        if value.shape != y.shape:
            raise PluginError(
                f"{locate(self.function)}: {self.name} returned shape {value.shape} for y of shape {y.shape}; "
                "they must be equal. Reduce with axis=-1, keepdims=True."
            )
        if isinstance(value, np.ndarray) and np.isnan(value).any():
            self._blame_nan(f, t, y, z, h, value)
        return value

    def weights(self, dw: Array, h: float) -> Array:
        """H for the Brownian increments `dw`, of shape (..., k)."""
        if isinstance(self.increments, str):
            return INCREMENTS[self.increments](dw, h)
        return _shaped(call_plugin(self.increments, dw, h), dw.shape, self.increments, "H")

    def start(self, f: Driver, xi: Array, h: float) -> Array:
        """The numerical terminal value ξ^N, from ξ = g(X_N)."""
        if self.terminal is None:
            return xi
        return _shaped(self.call_hook(self.terminal, f, xi, h), xi.shape, self.terminal, "the terminal value")

    def start_z(self, f: Driver, h: float) -> Array:
        """Z_N at the states of `f`: ∇g σ, unless `terminal_z` changes it."""
        z = f.problem.noise_gradient(f.problem.parts.terminal, f.problem.horizon, f.x)
        if self.terminal_z is None:
            return z
        return _shaped(self.call_hook(self.terminal_z, f, z, h), z.shape, self.terminal_z, "Z_N")

    def step(
        self, f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later | None = None
    ) -> tuple[Array, Array]:
        """(Y_i, Z_i) from y = Y_{i+1}."""
        return self.step_and_keep(f, t, y, h, E, later)[:2]

    def step_and_keep(
        self, f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later | None
    ) -> tuple[Array, Array, Kept]:
        """Y_i, Z_i, and what the step hands on to the next."""
        if self.kind == "stepper":
            return self._own_step(f, t, y, h, E, later)
        carried = y
        if self.theta_prime < 1:
            no_z = np.zeros((f.problem.n, f.problem.k))
            carried = y + (1 - self.theta_prime) * h * self.tamed(f, t, y, no_z, h)
        z = E.times_increment(carried)
        return E(y + h * self.tamed(f, t, y, z, h)), z, {}

    def _own_step(
        self, f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later | None
    ) -> tuple[Array, Array, Kept]:
        if self.takes_later and later is None:
            raise InputError(f"{self.name} reads more than Y_{{i+1}}, so its step needs a `Later`.")
        extra = {"later": later} if self.takes_later else {}
        result = call_plugin(self.function, f, t, y, h, E, **extra, **self.parameters)
        if not (isinstance(result, tuple) and len(result) in (2, 2 + self.takes_later)):
            raise PluginError(
                f"{locate(self.function)}: {self.name} must return the pair (Y_i, Z_i). "
                "A stepper that takes `later` may add a dict of values to keep."
            )
        shape = (*f.x.shape[:-1], f.problem.n)
        return (
            _shaped(result[0], shape, self.function, "Y_i, which must be known at t_i (is an E missing?),"),
            _shaped(result[1], (*shape, f.problem.k), self.function, "Z_i"),
            self._kept(result[2], shape[:-1], y.shape[:-1]) if len(result) == 3 else {},
        )

    def _kept(self, values: object, *leading: tuple[int, ...]) -> Kept:
        if not isinstance(values, Mapping):
            raise PluginError(f"{locate(self.function)}: the third result of {self.name} must be a dict of arrays.")
        kept = {name: real_array(value, self.function) for name, value in values.items()}
        for name, value in kept.items():
            if not any(axes in (value.shape[:-1], value.shape[:-2]) for axes in leading):
                raise PluginError(
                    f"{locate(self.function)}: the kept value {name!r} has shape {value.shape}. It needs a vector "
                    "or a matrix for each point, as Y and Z have. The times are in `later.times`."
                )
        return kept

    def _blame_nan(self, f: Driver, t: float, y: Array, z: Array, h: float, value: Array) -> None:
        """NaN from huge inputs is an overflow, and a result. From ordinary ones it is a bug in the taming."""
        low, high = f.problem.domain
        ordinary = (np.abs(y) < 1e6) & (y >= low) & (y <= high) & (np.abs(z) < 1e6).all(axis=-1)
        ordinary &= np.isfinite(Driver(f.problem, f.x)(t, y, z))
        culprits = ordinary.all(axis=-1) & np.isnan(value).any(axis=-1)
        if culprits.any():
            raise PluginError(
                f"{locate(self.function)}: {self.name} returned NaN at y = {show(y[culprits][0])}, "
                f"z = {show(z[culprits][0])}, h = {h:.6g}, where f is finite. "
                "Look for 0/0, an overflow, or a root or logarithm of a negative number."
            )


def _shaped(result: Any, shape: tuple[int, ...], function: Function, what: str) -> Array:
    value = real_array(result, function)
    if value.shape != shape:
        raise PluginError(f"{locate(function)}: {what} has shape {value.shape} where {shape} was expected.")
    return value


def _read_order(order: Any) -> float | tuple[float, float] | None:
    if order is None:
        return None
    is_pair = isinstance(order, tuple | list) and len(order) == 2
    for value in order if is_pair else [order]:
        if isinstance(value, bool) or not (isinstance(value, int | float) and 0 < value < math.inf):
            raise InputError(f"order must be a positive number, or a pair of them for Y and Z, not {order!r}.")
    return (float(order[0]), float(order[1])) if is_pair else float(order)


def _define(kind: Kind, function: Function, options: dict[str, Any]) -> Scheme:
    derived = ("kind", "function", "parameters", "takes_later")
    known = [key.name for key in dataclasses.fields(Scheme) if key.name not in derived]
    for key in options:
        if key not in known or (key == "theta_prime" and kind == "stepper"):
            raise unknown(f"option of @{kind}", key, [name for name in known if name != key])
    if not callable(function):
        raise InputError(f"@{kind} takes its options by keyword, as in @{kind}(name={function!r}).")
    inherited = function.parameters if isinstance(function, Scheme) else {}
    function = function.function if isinstance(function, Scheme) else function
    signature = list(inspect.signature(function).parameters.values())
    inputs, extras = signature[:5], signature[5:]
    takes_later = kind == "stepper" and any(p.name == "later" and p.default is p.empty for p in extras)
    extras = [p for p in extras if not (takes_later and p.name == "later")]
    names = tuple(p.name for p in inputs if p.kind != p.KEYWORD_ONLY)
    misordered = set(names) == set(_ARGUMENTS[kind]) and names != _ARGUMENTS[kind]
    if len(names) < 5 or misordered or any(p.default is p.empty for p in extras):
        raise PluginError(
            f"{locate(function)}: a @{kind} takes ({', '.join(_ARGUMENTS[kind])}) in that order, "
            f"then only {'`later` and ' * (kind == 'stepper')}parameters with default values."
        )
    name = options.pop("name", None) or getattr(function, "__name__", kind)
    parameters = {p.name: p.default for p in extras} | dict(inherited)
    return Scheme(kind, function, name, parameters, takes_later=takes_later, **options)


@overload
def taming(function: Function, /, **options: Any) -> Scheme: ...
@overload
def taming(**options: Any) -> Callable[[Function], Scheme]: ...
def taming(function: Function | None = None, /, **options: Any) -> Scheme | Callable[[Function], Scheme]:
    """Make the paper's explicit scheme from a modified driver. Use it as a decorator, with or without options.

    Parameters
    ----------
    function
        f^h, as ``function(f, t, y, z, h)``. Further arguments with defaults become the scheme's parameters.
    **options
        `name`; `theta_prime`, θ' in [0, 1]; `increments`, the H for Z: "gaussian", "truncated", "two-point" or a
        function of (ΔW, h); `terminal`, a function (f, ξ, h) that changes the terminal value; `order`, as claimed, a
        number or a pair for Y and Z; `grading`, `times` and `forward`, as in `solve`; and `constants` and
        `expected_failures`, which it declares to the checks.

    Returns
    -------
    Scheme
        What `solve`, `check` and the other commands take. Without `function`, a decorator that makes it.

    Examples
    --------
    >>> @harness.taming
    ... def damped(f, t, y, z, h, alpha=0.5):
    ...     return f(t, y, z) / (1 + h**alpha * harness.norm(y) ** (f.degree - 1))
    >>> harness.solve("quadratic", damped, steps=10).y0.round(4)
    array([0.6042])
    """
    return partial(taming, **options) if function is None else _define("taming", function, options)


@overload
def stepper(function: Function, /, **options: Any) -> Scheme: ...
@overload
def stepper(**options: Any) -> Callable[[Function], Scheme]: ...
def stepper(function: Function | None = None, /, **options: Any) -> Scheme | Callable[[Function], Scheme]:
    """Make a scheme from one backward step. Use it as a decorator, with or without options.

    Parameters
    ----------
    function
        ``function(f, t, y, h, E) -> (Y_i, Z_i)``, where y is Y_{i+1} and E is an `Expectation`. With a sixth argument
        `later` it also gets a `Later`, and may return a dict of values to keep as a third result.
    **options
        Those of `taming` but `theta_prime`; and `terminal_z`, a function (f, ∇g σ, h) that gives Z_N.

    Returns
    -------
    Scheme
        What `solve`, `check` and the other commands take. Without `function`, a decorator that makes it.

    Examples
    --------
    >>> @harness.stepper(order=1)
    ... def backward_euler(f, t, y, h, E):
    ...     z = E.times_increment(y)
    ...     return harness.solve_implicit(f, t, E(y), z, h), z
    >>> harness.solve("quadratic", backward_euler, steps=10).y0.round(4)
    array([0.5656])
    """
    return partial(stepper, **options) if function is None else _define("stepper", function, options)
