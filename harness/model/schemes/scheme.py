"""A scheme: its options, and its step from Y_{i+1} to Y_i and Z_i."""

import dataclasses
import inspect
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, PluginError, unknown
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.display import show
from harness.model.problems.forward import ForwardLike, choose_forward, default_forward, read_forward
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver, TamedDriver
from harness.model.schemes.increments import INCREMENTS, Increments
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.step_options import SELF, read_stages, read_start_substeps, read_starting_values
from harness.model.schemes.time_grid import TimeGrid, read_grading, read_times
from harness.tracing.shims import traceable

Function = Callable[..., Any]
Kind = Literal["taming", "stepper"]
# The option `start` is held in a field of another name, since `start` is a method.
FIELD_OF_OPTION = {"start": "starter"}
_LARGEST_ORDINARY_INPUT = 1e6  # from larger ones, NaN may be an honest overflow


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
    defaults: Function | None = None
    stages: tuple[float, ...] = ()
    starting_values: int | None = None
    starter: "Scheme | str | None" = None  # or "exact", or "self". `load_scheme` finds a scheme that is given by name.
    start_substeps: int | Callable[[float], int] = 1
    taming: "Scheme | str | None" = None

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
        self._read_options_of_a_stepper()

    def _read_options_of_a_stepper(self) -> None:
        object.__setattr__(self, "stages", read_stages(self.stages))
        object.__setattr__(self, "starting_values", read_starting_values(self.starting_values))
        object.__setattr__(self, "start_substeps", read_start_substeps(self.start_substeps))
        if self.is_composite and not self.takes_later:
            raise InputError(f"{self.name} has stages or a start only if it takes a sixth argument named `later`.")
        if self.starting_values and self.starter is None:
            raise InputError(
                f"{self.name} needs {self.starting_values} starting value(s), so say how they are made: "
                'start="exact", start=another scheme, or start="self" if it takes its first steps itself.'
            )
        if not isinstance(self.starter, Scheme | str | None):
            raise InputError(f'start must be "exact", "self" or a scheme, not {self.starter!r}.')
        is_a_taming = isinstance(self.taming, Scheme) and self.taming.kind == "taming"
        if not (is_a_taming or isinstance(self.taming, str | None)):
            raise InputError(f"taming must be a @taming or the name of one, such as inner, not {self.taming!r}.")

    @property
    def stage_shares(self) -> list[float]:
        """The distinct times of a step as shares c of it, going back from t_{i+1}: 0, those of its stages, and 1."""
        return sorted({0.0, *self.stages, 1.0})

    @property
    def substeps(self) -> int:
        """Into how many parts its stage times divide a step."""
        return len(self.stage_shares) - 1

    @property
    def starts_itself(self) -> bool:
        """Whether its own function takes the first steps."""
        return self.starter in (None, SELF)

    @property
    def is_composite(self) -> bool:
        """Whether it has stages, starting values or a start, so that a run is more than one call for each step."""
        has_a_start = self.starter is not None or self.start_substeps != 1
        return bool(self.stages) or self.starting_values is not None or has_a_start

    def __repr__(self) -> str:
        if not self.parameters:
            return f"<{self.kind} {self.name}>"
        values = ", ".join(f"{key}={_shown(value)}" for key, value in self.parameters.items())
        return f"<{self.kind} {self.name} with {values}>"

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        """The decorated function itself, so that one scheme can be built on another."""
        return traceable(self.function)(*arguments, **{**self.parameters, **parameters})

    @property
    def description(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    def replace(self, **changes: Any) -> "Scheme":
        """A copy with other parameters, or other options among those below. Its name records the change."""
        known = [*self.parameters, "increments", "forward", "grading", "times"]
        if self.kind == "taming":
            known.append("theta_prime")
        else:
            known.append("taming")
        if self.takes_later:
            known += ["start", "start_substeps", "starting_values"]
        for key, value in changes.items():
            if key not in known:
                raise unknown(f"parameter of {self.name}", key, known)
            if key in self.parameters and isinstance(value, str) and not isinstance(self.parameters[key], str):
                raise InputError(f"parameter {key} of {self.name} must be a number, not {value!r}.")
        parameters = {key: value for key, value in changes.items() if key in self.parameters}
        return self._changed(changes, parameters)

    def discretised(
        self, grading: float | None = None, times: Any = None, forward: ForwardLike | None = None
    ) -> "Scheme":
        """A copy on another time grid, or with another step for X. None means as it is."""
        given = {"forward": forward, "grading": grading, "times": times}
        changes = {key: value for key, value in given.items() if value is not None}
        return self._changed(changes, parameters={})

    def _changed(self, changes: dict[str, Any], parameters: dict[str, Any]) -> "Scheme":
        """A copy with the `changes`, whose name lists them. Those that are not among `parameters` are options."""
        if not changes:
            return self
        options = {FIELD_OF_OPTION.get(key, key): value for key, value in changes.items() if key not in parameters}
        if "grading" in options or "times" in options:  # a new time grid replaces the old one, of either kind
            options = {"grading": 1.0, "times": None} | options
        changed = dataclasses.replace(self, parameters={**self.parameters, **parameters}, **options)

        settings = []
        for key, value in changes.items():
            text = _shown(value) if key in parameters else changed._shown_option(key)
            settings.append(f"{key}={text}")
        lists_settings_already = "=" in self.name
        separator = "," if lists_settings_already else ":"
        return dataclasses.replace(changed, name=self.name + separator + ",".join(settings))

    def _shown_option(self, key: str) -> str:
        """The value of an option as it appears in the scheme's name."""
        if key == "grading":
            return f"{self.grading:.12g}"
        if key == "times":  # a list is too long for a name, but two lists must not share one
            return f"list-{zlib.crc32(repr(self.times).encode()):08x}"
        return _shown(getattr(self, FIELD_OF_OPTION.get(key, key)))

    def time_grid(self, problem: Problem) -> TimeGrid:
        """Where the scheme's steps fall on the problem's horizon. They hold its exercise dates."""
        return TimeGrid(problem.horizon, self.grading, self.times, dates=problem.period_ends[1:-1])

    def forward_step(self, problem: Problem) -> ForwardStep:
        """The step for X on this problem, which compares equal to its name.

        Unless it is set, a scheme that takes `later` gets the best there is, since Euler's would hide an order above 1.
        Any other scheme gets Euler's, which is tamed if b outgrows a line.
        """
        if self.forward is not None:
            return choose_forward(problem, self.forward)
        step, _ = default_forward(problem, needs_high_order=self.takes_later)
        return step

    def forward_reason(self, problem: Problem) -> str:
        """A sentence that says which step X takes and why. It is empty if that was chosen, or is Euler's."""
        if self.forward is not None:
            return ""
        _, reason = default_forward(problem, needs_high_order=self.takes_later)
        return reason

    def call_hook(self, hook: Function, *arguments: Any) -> Any:
        """Call an option such as `terminal` or `constants`, with those scheme parameters that it names."""
        accepted = inspect.signature(hook).parameters
        takes_all = any(argument.kind == argument.VAR_KEYWORD for argument in accepted.values())
        named = {key: value for key, value in self.parameters.items() if takes_all or key in accepted}
        return call_plugin(hook, *arguments, **named)

    def defaults_on(self, problem: Problem) -> dict[str, Any]:
        """The values that the parameters left at None take on this problem, as far as the option `defaults` tells."""
        if self.defaults is None:
            return {}
        values = self.call_hook(self.defaults, problem)
        return {name: values[name] for name, given in self.parameters.items() if given is None and name in values}

    def failures_expected_on(self, problem: Problem) -> dict[str, str]:
        """The checks that the scheme or the problem declares will fail, with their reasons."""
        if callable(self.expected_failures):
            declared = self.call_hook(self.expected_failures, problem)
        else:
            declared = self.expected_failures
        return {**declared, **problem.expected_failures}

    def tamed(self, f: Driver, t: float, y: Array, z: Array, h: float) -> Array:
        """f^h(t, y, z), for a taming."""
        if z.shape[:-2] != y.shape[:-1]:  # the user's function gets one z for each y
            z = np.broadcast_to(z, y.shape + z.shape[-1:])
        result = call_plugin(self.function, f, t, y, z, h, **self.parameters)
        value = real_array(result, self.function)
        if value.shape != y.shape:
            raise PluginError(
                f"{locate(self.function)}: {self.name} returned shape {value.shape} for y of shape {y.shape}; "
                "they must be equal. Reduce with axis=-1, keepdims=True."
            )
        if isinstance(value, np.ndarray) and np.isnan(value).any():
            self._blame_nan(f, t, y, z, h, value)
        return value

    def with_taming(self, f: Driver, h: float) -> Driver:
        """The driver as a stepper's function gets it on a step of length h: f^h if it has a `taming`, and else f."""
        if self.taming is None:
            return f
        if isinstance(self.taming, str):
            raise InputError(f"the taming of {self.name} is only a name so far: pass the scheme through load_scheme.")
        return TamedDriver(f.problem, f.x, f.counts, tame=partial(self.taming.tamed, h=h))

    def weights(self, dw: Array, h: float) -> Array:
        """H for the Brownian increments `dw`, of shape (..., k)."""
        if isinstance(self.increments, str):
            return INCREMENTS[self.increments](dw, h)
        return _shaped(call_plugin(self.increments, dw, h), dw.shape, self.increments, "H")

    def start(self, f: Driver, xi: Array, h: float) -> Array:
        """The numerical terminal value ξ^N, from ξ = g(X_N)."""
        if self.terminal is None and isinstance(self.taming, Scheme):
            return self.taming.start(f, xi, h)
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
        if self.kind == "taming":
            return self._tamed_step(f, t, y, h, E)
        if self.stages or self.starting_values is not None:
            raise InputError(f"a step of {self.name} is more than one call of its function: run it with `solve`.")
        if later is not None and self.taming is not None:
            later = dataclasses.replace(later, f=self.with_taming(later.f, h))
        return self.call_step(self.with_taming(f, h), t, y, h, E, later, y.shape[:-1])

    def _tamed_step(self, f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array, Kept]:
        """The paper's explicit scheme, which keeps nothing.

        Z_i = E_i[(Y_{i+1} + (1 − θ') h f^h(t, Y_{i+1}, 0)) H*], and then Y_i = E_i[Y_{i+1} + h f^h(t, Y_{i+1}, Z_i)].
        """
        integrand = y
        if self.theta_prime < 1:
            no_z = np.zeros((f.problem.n, f.problem.k))
            integrand = y + (1 - self.theta_prime) * h * self.tamed(f, t, y, no_z, h)
        z = E.times_increment(integrand)
        return E(y + h * self.tamed(f, t, y, z, h)), z, {}

    def call_step(
        self, f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later | None, outcomes: tuple[int, ...]
    ) -> tuple[Array, Array, Kept]:
        """Call a stepper's function once, and check its results. `outcomes` is the leading shape of later values."""
        keywords = dict(self.parameters)
        most_results = 2
        if self.takes_later:
            if later is None:
                raise InputError(f"{self.name} reads more than Y_{{i+1}}, so its step needs a `Later`.")
            keywords["later"] = later
            most_results = 3
        results = call_plugin(self.function, f, t, y, h, E, **keywords)
        if not (isinstance(results, tuple) and 2 <= len(results) <= most_results):
            raise PluginError(
                f"{locate(self.function)}: {self.name} must return the pair (Y_i, Z_i). "
                "A stepper that takes `later` may add a dict of values to keep."
            )

        points = f.x.shape[:-1]
        y_shape = (*points, f.problem.n)
        new_y = _shaped(results[0], y_shape, self.function, "Y_i, which must be known at t_i (is an E missing?),")
        new_z = _shaped(results[1], (*y_shape, f.problem.k), self.function, "Z_i")
        if len(results) == 2:
            return new_y, new_z, {}
        return new_y, new_z, self._checked_kept(results[2], leading_shapes=(points, outcomes))

    def _checked_kept(self, values: object, leading_shapes: tuple[tuple[int, ...], ...]) -> Kept:
        """The values that a step keeps, as arrays. Each needs a vector or a matrix after one of `leading_shapes`."""
        if not isinstance(values, Mapping):
            raise PluginError(f"{locate(self.function)}: the third result of {self.name} must be a dict of arrays.")
        kept = {name: real_array(value, self.function) for name, value in values.items()}
        for name, value in kept.items():
            holds_vectors = value.shape[:-1] in leading_shapes
            holds_matrices = value.shape[:-2] in leading_shapes
            if not (holds_vectors or holds_matrices):
                raise PluginError(
                    f"{locate(self.function)}: the kept value {name!r} has shape {value.shape}. It needs a vector "
                    "or a matrix for each point, as Y and Z have. The times are in `later.times`."
                )
        return kept

    def _blame_nan(self, f: Driver, t: float, y: Array, z: Array, h: float, value: Array) -> None:
        """Raise a `PluginError` if the taming's `value` is NaN at an ordinary input, where that is a bug in it.

        NaN from huge inputs is an overflow, and a result.
        """
        low, high = f.problem.domain
        uncounted_f = Driver(f.problem, f.x)
        is_ordinary = (np.abs(y) < _LARGEST_ORDINARY_INPUT) & (y >= low) & (y <= high)
        is_ordinary &= (np.abs(z) < _LARGEST_ORDINARY_INPUT).all(axis=-1)
        is_ordinary &= np.isfinite(uncounted_f(t, y, z))
        culprits = is_ordinary.all(axis=-1) & np.isnan(value).any(axis=-1)
        if culprits.any():
            raise PluginError(
                f"{locate(self.function)}: {self.name} returned NaN at y = {show(y[culprits][0])}, "
                f"z = {show(z[culprits][0])}, h = {h:.6g}, where f is finite. "
                "Look for 0/0, an overflow, or a root or logarithm of a negative number."
            )


def _shaped(result: Any, shape: tuple[int, ...], function: Function, what: str) -> Array:
    """The `result` of a user's `function` as a real array of this shape, or an error that calls it `what`."""
    value = real_array(result, function)
    if value.shape != shape:
        raise PluginError(f"{locate(function)}: {what} has shape {value.shape} where {shape} was expected.")
    return value


def _shown(value: Any) -> str:
    """The value of a setting as text. A function or a scheme is shown by its name."""
    if isinstance(value, Scheme):
        return value.name
    return f"{getattr(value, '__name__', value)}"


def _read_order(order: Any) -> float | tuple[float, float] | None:
    """The option `order`: none, one number for both Y and Z, or a pair."""
    if order is None:
        return None
    if is_positive_number(order):
        return float(order)
    if isinstance(order, tuple | list) and len(order) == 2 and all(map(is_positive_number, order)):
        return float(order[0]), float(order[1])
    raise InputError(f"order must be a positive number, or a pair of them for Y and Z, not {order!r}.")


def is_positive_number(value: Any) -> bool:
    """Whether the value is a finite number above 0, as an order must be. A bool is not."""
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf
