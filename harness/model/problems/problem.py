"""A forward-backward SDE:  dX = b dt + σ dW,  −dY = f(t, X, Y, Z) dt − Z dW,  Y_T = g(X_T)."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.differences import central_difference
from harness.errors import InputError, unknown
from harness.model.parsing.unsupported import INFINITE_TERMINAL, refuse_unsupported, refusing_unsupported_keys
from harness.model.problems.coefficients import Coefficients, FunctionOfTime
from harness.model.problems.display import as_latex, as_text, show
from harness.model.problems.drift_flow import outgrows_a_line, split_step
from harness.model.problems.functions import TEST_POINTS, Coefficient, Formula, PythonFunction
from harness.model.problems.growth import infer_degree, largest_slope
from harness.model.problems.instants import lone_instants
from harness.model.problems.keys import read_coefficients, warn_of_a_lone_mean, warn_of_capital_t
from harness.model.problems.published import Published, read_published
from harness.model.problems.scales import Scales, find_scales

Source = str | float | Sequence[Any] | Callable[..., Any]
_SHORT_KEYS = {"d": "dimension", "T": "horizon"}
# The keys that leave Y0 and Z0 as they are.
_INCIDENTAL = ("name", "description", "expected_failures", "features", "degree", "published")
_ROUNDING = 1e-12  # the relative difference between two spellings of one formula
_AT_A_DATE = 4e-13  # of the horizon: more than the rounding of a time, and under half the shortest step of any grid
# The length of a central difference, in units of √T. It is near the cube root of the machine's precision, where the
# errors of rounding and of truncation balance.
_DIFFERENCE = 1e-5
# The fixed samples of X: their paths, the intervals between their times, and the steps of Euler's scheme behind them.
_SAMPLE_PATHS = 128
_SAMPLE_INTERVALS = 16
_SAMPLE_STEPS = 256
_WIDE_NOISE_FACTORS = (0.3, 2.0, 3.0)
_NEGLIGIBLE_SPREAD = 1e-9  # of the size of g, which is then as good as constant
_MOST_DIRECTIONS_IN_Z = 8


@refusing_unsupported_keys
@dataclass(frozen=True, eq=False)
class Problem:
    """A forward-backward SDE: dX = b dt + σ dW and −dY = f(t, X, Y, Z) dt − Z dW, with Y_T = g(X_T).

    The arguments are the keys of a problem file. A coefficient is a formula, or a NumPy function whose arguments are
    named from t, x, y and z. t is one number, x is (..., d), y is (..., n) and z is (..., n, k).

    Parameters
    ----------
    driver, terminal, obstacle
        f(t, x, y, z), where a list makes a system; g(x), by default `solution` at T; and a lower barrier L(t, x).
        A table of names and drivers splits f into parts, of which it is the sum.
    exercise
        The only times at which the obstacle binds, as for a Bermudan option. By default it binds at all times.
    drift, diffusion
        b(t, x) and σ(t, x). σ is a number, a diagonal or a d × k matrix. In a coupled problem, b may also read y and z,
        and σ may read y.
    x0, horizon, dimension
        The start, T and d. By default d is the length of `x0`, `drift` or `diffusion`.
    domain, degree
        The range of each component of y on which f is monotone; and m, by default read off the driver.
    solution, manufacture
        u(t, x) if it is known, and whether to add to f the source term that makes it exact.
    features
        Functions of t and x on which u depends. The regression's basis is in these.
    parameters, expected_failures, published
        Tables: of named numbers; of checks that will fail, with reasons; and of `y0`, `accuracy` and `source`.
    name, description
        Text for results.

    Attributes
    ----------
    n, d, k : int
        The sizes of Y, X and W.

    Examples
    --------
    >>> problem = harness.Problem("a y - y^3", "sin(x)", parameters={"a": 2})
    >>> problem.growth_degree, problem.replace(d=3, terminal="sum(x)").k
    (3, 3)
    """

    driver: Source | Mapping[str, Source]
    terminal: Source | None = None
    _: KW_ONLY
    obstacle: Source | None = None
    exercise: Sequence[float | str] | float | str | None = None
    drift: Source = "0"
    diffusion: Source = "1"
    x0: float | str | Sequence[float | str] = 0.0
    horizon: float = 1.0
    dimension: int | None = None
    domain: Sequence[float] = (-np.inf, np.inf)
    solution: Source | None = None
    manufacture: bool = False
    degree: int | None = None
    features: Source | None = None
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    expected_failures: Mapping[str, str] = field(default_factory=dict)
    name: str = "problem"
    description: str = ""
    published: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for key in ("horizon", "domain", "degree"):  # they may have come as formulas
            object.__setattr__(self, key, getattr(self.parts, key))
        self._try_on_typical_states()
        if self.is_reflected:
            self._require_finite_obstacle()
            self._require_obstacle_below_terminal()
            self._require_lasting_obstacle()
        _ = self.published_values  # read now, so that a mistake in them shows now
        warn_of_capital_t(self.__getstate__(), self.parts)
        warn_of_a_lone_mean(self.__getstate__(), self.parts)

    def __str__(self) -> str:
        return as_text(self.__getstate__(), self.parts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_latex_(self) -> str:
        return as_latex(self.__getstate__(), self.parts)

    def __getstate__(self) -> dict[str, Any]:
        """The keys alone. Compiled formulas do not pickle, and are rebuilt on demand."""
        return {key.name: getattr(self, key.name) for key in dataclasses.fields(self)}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some keys, or some entries of `parameters`, changed. `d` and `T` are short for two keys.

        A change to the equation drops the `published` values, which belong to the old one.
        """
        keys = self.__getstate__()
        parameters = dict(self.parameters)
        settings = {}
        for name, value in changes.items():
            key = _SHORT_KEYS.get(name, name)
            if name in parameters:
                parameters[name] = value
            elif key in keys:
                settings[key] = value
            else:
                refuse_unsupported(name)
                raise unknown(f"parameter of {self.name}", name, [*parameters, *keys])

        a_key_changes = any(_differ(keys[key], settings[key]) for key in settings if key not in _INCIDENTAL)
        a_parameter_changes = any(_differ(self.parameters[name], parameters[name]) for name in parameters)
        if a_key_changes or a_parameter_changes:
            settings.setdefault("published", None)
        settings.setdefault("parameters", parameters)
        return dataclasses.replace(self, **settings)

    def with_driver_part(self, name: str) -> "Problem":
        """The problem with one part of its split driver as its driver, so that the part has a degree and a slope."""
        if name not in self._by_driver_part:
            if not self._by_driver_part:
                raise InputError(
                    f"the scheme asks for the part {name!r} of f, but the driver of {self.name} is not split. "
                    f'Give it as a table, such as driver = {{ {name} = "-y^3", rest = "sin(z)" }}.'
                )
            raise unknown("part of the driver", name, self._by_driver_part, self.name)
        return self._by_driver_part[name]

    @cached_property
    def _by_driver_part(self) -> dict[str, "Problem"]:
        problems = {}
        for name, part in self.parts.driver_parts.items():
            assert isinstance(self.driver, Mapping)
            parts = dataclasses.replace(self.parts, driver=part, driver_parts={})
            degree = self.degree
            with suppress(InputError):  # the stated degree is that of the sum, and serves only if the part shows none
                degree = infer_degree(parts)
            problems[name] = copy.copy(self)  # it is not checked again, as a stated solution would not solve it
            vars(problems[name]).update(driver=self.driver[name], parts=parts, degree=degree)
        return problems

    @cached_property
    def published_values(self) -> Published | None:
        """The key `published`, read."""
        if self.published is None:
            return None
        return read_published(self.published, self.n, self.k)

    @cached_property
    def parts(self) -> Coefficients:
        """The keys, read and compiled."""
        return read_coefficients(self.__getstate__())

    @cached_property
    def n(self) -> int:
        """The size of Y."""
        return self.parts.n

    @cached_property
    def d(self) -> int:
        """The size of X."""
        return len(self.parts.start)

    @cached_property
    def k(self) -> int:
        """The Brownian dimension."""
        return self.parts.k

    @property
    def start(self) -> Array:
        """x0 as d numbers."""
        return self.parts.start

    @property
    def has_constant_coefficients(self) -> bool:
        """Whether X is x0 + b t + σ W, which Euler's scheme gets exactly."""
        return not (self.parts.drift.reads or self.parts.diffusion.reads)

    @property
    def is_reflected(self) -> bool:
        """Whether Y is kept above an obstacle."""
        return self.obstacle is not None

    @cached_property
    def period_ends(self) -> tuple[float, ...]:
        """0, the exercise dates and the horizon. Y may jump at each, and every time grid holds them."""
        return tuple(sorted({0.0, *(self.parts.exercise or ()), self.horizon}))

    def obstacle_binds_at(self, t: float) -> bool:
        """Whether there is an obstacle at time t."""
        dates = self.parts.exercise
        if dates is None:
            return self.is_reflected
        return any(abs(t - date) <= _AT_A_DATE * self.horizon for date in dates)

    @cached_property
    def has_fast_drift(self) -> bool:
        """Whether b grows faster than linearly in x, so that Euler's step for X can explode."""
        if self._frozen is not None:  # X must take the same step in each run of the iteration
            return self.unfrozen.has_fast_drift
        return "x" in self.parts.drift.reads and outgrows_a_line(self.b, self.start, self.horizon)

    @property
    def is_coupled(self) -> bool:
        """Whether b or σ depends on the unknown Y or Z."""
        return self.parts.is_coupled and self._frozen is None

    def frozen(self, y: FunctionOfTime, z: FunctionOfTime | None = None) -> "Problem":
        """The decoupled problem whose b and σ read these functions of t and x in place of Y and Z.

        They get states (points, d) and give (points, n) and (points, n, k). At the horizon, g takes the place of `y`.
        A problem that was never coupled is returned as it is.
        """
        if not self.parts.is_coupled:
            return self
        if z is None and "z" in self.parts.drift.reads:
            raise InputError(f"the drift of {self.name} reads z, so Z is needed as well as Y.")
        decoupled = copy.copy(self)  # of the keys alone
        vars(decoupled).update(parts=self.parts, _frozen=_Frozen(y, z, self.unfrozen))
        return decoupled

    @cached_property
    def _frozen(self) -> "_Frozen | None":
        """Set by `frozen`. It is no key, so `replace` and pickling give the coupled problem back."""
        return None

    @property
    def unfrozen(self) -> "Problem":
        """The coupled problem that this one was `frozen` from, or else this one."""
        if self._frozen is None:
            return self
        return self._frozen.origin

    @cached_property
    def at_first_guess(self) -> "Problem":
        """The problem `frozen` at Y = g(x0) and Z = 0. It stands in for a coupled one wherever X is only probed."""
        if self._frozen is not None:
            return self.unfrozen.at_first_guess
        if not self.is_coupled:
            return self
        return self.frozen(*self.parts.first_guess)

    @cached_property
    def growth_degree(self) -> int:
        """The m of Growth and RegY: `degree` if it is stated, else read off the driver."""
        if self.degree is not None:
            return self.degree
        return infer_degree(self.parts)

    @cached_property
    def largest_slope(self) -> float:
        """An estimate of the monotonicity constant M_y, at x0 and z = 0. Infinite where f has none."""
        return largest_slope(self.parts)

    @cached_property
    def scales(self) -> Scales:
        """The sizes `y` and `z` from which f needs taming, in the units of Y. Infinite where f grows linearly."""
        if self._frozen is not None:  # a scheme must be the same in each run of the iteration
            return self.unfrozen.scales
        return find_scales(self)

    def f(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """The driver, (..., n)."""
        return self.parts.driver(t=t, x=x, y=y, z=z)

    def g(self, x: Array) -> Array:
        """The terminal value, (..., n)."""
        return self.parts.terminal(t=self.horizon, x=x)

    def barrier(self, t: float, x: Array) -> Array:
        """The obstacle L of a reflected problem, (..., 1). Between exercise dates it is −∞."""
        assert self.parts.obstacle is not None
        if not self.obstacle_binds_at(t):
            return np.full((*x.shape[:-1], 1), -np.inf)
        return self.parts.obstacle(t=t, x=x)

    def reflect(self, t: float, x: Array, y: Array) -> Array:
        """max(y, L). Without an obstacle at time t, `y` itself."""
        if not self.obstacle_binds_at(t):
            return y
        return np.maximum(y, self.barrier(t, x))

    def on_domain(self, y: Array) -> Array:
        """The nearest point of the domain. Where that is everything, `y` itself."""
        low, high = self.domain
        if low == -np.inf and high == np.inf:
            return y
        return np.clip(y, low, high)

    def b(self, t: float, x: Array, y: Array | None = None, z: Array | None = None) -> Array:
        """The drift, (..., d). For a coupled problem give `y` and `z`, or it is that of `at_first_guess`."""
        return self._forward_coefficient(self.parts.drift, t, x, y, z)

    def sigma(self, t: float, x: Array, y: Array | None = None) -> Array:
        """The diffusion matrix, (..., d, k). `y` is as for `b`."""
        value = self._forward_coefficient(self.parts.diffusion, t, x, y)
        if value.ndim == x.ndim:  # a diagonal
            return value[..., None] * np.eye(self.d)
        return value

    def diffuse(self, t: float, x: Array, dw: Array) -> Array:
        """σ(t, x) dw, without forming the matrix when it is diagonal."""
        value = self._forward_coefficient(self.parts.diffusion, t, x)
        if value.ndim == x.ndim:  # a diagonal
            return value * dw
        return np.einsum("...jk,...k->...j", value, dw)

    def times_sigma(self, rows: Array, t: float, x: Array, y: Array | None = None) -> Array:
        """rows · σ, for rows of shape (..., m, d)."""
        value = self._forward_coefficient(self.parts.diffusion, t, x, y)
        if value.ndim == x.ndim:  # a diagonal
            return rows * value[..., None, :]
        return rows @ value

    def noise_gradient(
        self, function: Callable[..., Array], t: float, x: Array, difference: float = _DIFFERENCE
    ) -> Array:
        """∇F σ for a function F of t and x, (..., m, k).

        It is exact for a formula. For a callable it is by central differences, of this length in units of √T.
        """
        if isinstance(function, Formula):
            return self.times_sigma(function.gradient(self.d)(t=t, x=x), t, x)
        length = difference * np.sqrt(self.horizon)
        changes = []
        for direction in np.eye(self.k):
            along_column = self.diffuse(t, x, length * direction)
            changes.append(central_difference(lambda states: function(t=t, x=states), x, along_column))
        return np.stack(changes, axis=-1) / (2 * length)

    def euler_step(self, t: float, x: Array, h: float, dw: Array) -> Array:
        """One step of Euler's scheme for X."""
        return x + h * self.b(t, x) + self.diffuse(t, x, dw)

    def stable_step(self, t: float, x: Array, h: float, dw: Array) -> Array:
        """Euler's step, unless b outgrows a line. Then the ODE x' = b is solved before and after the noise is added."""
        if not self.has_fast_drift:
            return self.euler_step(t, x, h, dw)
        return self.split_step(t, x, h, lambda states: states + self.diffuse(t + h / 2, states, dw))

    def split_step(self, t: float, x: Array, h: float, add_noise: Callable[[Array], Array]) -> Array:
        """Solve x' = b for half the step, apply `add_noise` to the states, and solve it for the other half."""
        noise_size = np.sqrt(h) * np.linalg.norm(self.sigma(t, self.start), axis=-1)
        return split_step(self.b, add_noise, t, x, h, noise_size)

    def sample_walk(self, steps: int, noise_factor: float = 1.0, hold_if_lost: bool = False) -> Array:
        """`stable_step` on a fixed small sample, (steps + 1, 128, d), with ΔW multiplied by `noise_factor`.

        With `hold_if_lost`, a path stays put where a step would make it infinite or undefined.
        """
        h = self.horizon / steps
        noise = np.random.default_rng(0)
        states = [np.tile(self.start, (_SAMPLE_PATHS, 1))]
        x = states[0]
        with np.errstate(all="ignore"):
            for i in range(steps):
                dw = np.sqrt(h) * noise_factor * noise.standard_normal((_SAMPLE_PATHS, self.k))
                x = self.stable_step(i * h, x, h, dw)
                if hold_if_lost:
                    states.append(np.where(np.isfinite(x), x, states[-1]))
                else:
                    states.append(x)
                if not self.has_fast_drift:  # under a fast one, a path that has blown up would only do so again
                    x = states[-1]
        return np.stack(states)

    @cached_property
    def typical_states(self) -> Array:
        """A fixed small sample of X at 17 equally spaced times, (17, 128, d), for probing the coefficients."""
        steps = _SAMPLE_STEPS
        if self.has_constant_coefficients:  # Euler's scheme is exact, however long its steps
            steps = _SAMPLE_INTERVALS
        walk = self.sample_walk(steps)
        if self.has_fast_drift:
            _require_no_blow_up(walk, self.horizon)
        for i, x in enumerate(walk[1:]):
            self.require_finite_state(x, self.horizon * i / steps)
        return walk[:: steps // _SAMPLE_INTERVALS].copy()

    def wide_states(self) -> Array:
        """A fixed sample of X at those 17 times that reaches far into its tails, (17, 512, d).

        It begins with the typical states. The other paths have their noise scaled down or up.
        """
        return self._wide_states.copy()

    @cached_property
    def _wide_states(self) -> Array:
        samples = [self.typical_states]
        for factor in _WIDE_NOISE_FACTORS:
            walk = self.sample_walk(_SAMPLE_STEPS, factor, hold_if_lost=True)
            samples.append(walk[:: _SAMPLE_STEPS // _SAMPLE_INTERVALS])
        return np.concatenate(samples, axis=1)

    def z_slope(self, x: Array) -> float:
        """The largest ‖∂f/∂z‖ near z = 0, at typical terminal values and as many states `x`.

        It is the steepest secant from z = 0 along a few axes of z, over a distance of the usual size of Z.
        """
        if "z" not in self.parts.driver.reads:
            return 0.0
        t = self.horizon / 2
        y = self.g(self.typical_states[-1])
        distance = self._usual_size_of_z(y)
        axes = np.eye(self.n * self.k).reshape(-1, self.n, self.k)
        ends = distance * axes[:: len(axes) // _MOST_DIRECTIONS_IN_Z + 1]
        with np.errstate(all="ignore"):
            changes = [self.f(t, x, y, z) - self.f(t, x, y, 0 * z) for z in (*ends, *-ends)]
        return float(np.nan_to_num(np.abs(changes), posinf=0).max()) / distance

    def require_finite_state(self, x: Array, t: float, step_title: str = "Euler's scheme") -> Array:
        """`x`, or an error if the step from time t has carried X to where b or σ is undefined."""
        if np.isfinite(x).all():
            return x
        advice = (
            "The drift and diffusion must be defined for every x, and the diffusion must grow at most linearly: "
            "write sqrt(max(x, 0)) for sqrt(x)."
        )
        if self.has_fast_drift:
            advice = f"The drift grows faster than linearly: use --forward tamed. {advice}"
        raise InputError(f"{step_title} for X is not finite after t = {t:.4g}. {advice}")

    def finite_terminal(self, x: Array) -> Array:
        """g(x), or an error that names a state where it is not a number."""
        with np.errstate(all="ignore"):
            value = self.g(x)
        if not np.isfinite(value).all():
            where = x[~np.isfinite(value).all(axis=-1)][0]
            message = f"the terminal value is not finite at x = {show(where)}, which X can reach"
            if np.isinf(value).any():
                message += f": {INFINITE_TERMINAL}"
            raise InputError(f"{message}.")
        return value

    def _forward_coefficient(
        self, coefficient: Coefficient, t: float, x: Array, y: Array | None = None, z: Array | None = None
    ) -> Array:
        """b or σ. If it reads a y or a z that is not given, that comes from the frozen functions."""
        arguments: dict[str, Any] = {"t": t, "x": x}
        if "y" in coefficient.reads:
            if y is None:
                y = self._frozen_y(t, x)
            arguments["y"] = y
        if "z" in coefficient.reads:
            if z is None:
                z = self._frozen_z(t, x)
            arguments["z"] = z
        return coefficient(**arguments)

    def _frozen_y(self, t: float, x: Array) -> Array:
        if self._frozen is None:
            return self.at_first_guess._frozen_y(t, x)
        if t >= (1 - _ROUNDING) * self.horizon:
            return self.g(x)
        y = self._frozen.y(t, x.reshape(-1, self.d)).reshape(*x.shape[:-1], self.n)
        return self.on_domain(self.reflect(t, x, y))

    def _frozen_z(self, t: float, x: Array) -> Array:
        if self._frozen is None:
            return self.at_first_guess._frozen_z(t, x)
        assert self._frozen.z is not None
        before_horizon = min(t, (1 - _ROUNDING) * self.horizon)
        return self._frozen.z(before_horizon, x.reshape(-1, self.d)).reshape(*x.shape[:-1], self.n, self.k)

    def _usual_size_of_z(self, terminal_values: Array) -> float:
        """The spread of g over √T, since Var g(X_T) ≈ E ∫ |Z|² dt. For a constant g, its size, or 1 if it is 0."""
        from_spread = float(terminal_values.std(axis=0).max() / np.sqrt(self.horizon))
        largest = float(np.abs(terminal_values).max())
        if from_spread > _NEGLIGIBLE_SPREAD * largest:
            return from_spread
        if largest == 0:
            return 1.0
        return largest

    def _try_on_typical_states(self) -> None:
        """Refuse a problem whose coefficients fail at typical values of X_T and of g(X_T)."""
        x = self.typical_states[-1]
        y = self.finite_terminal(x)
        self._require_pointwise_functions(x, y)
        self._require_terminal_in_domain(x, y)
        self._require_defined_driver(x, y)

    def _require_pointwise_functions(self, x: Array, y: Array) -> None:
        z = np.linspace(0, 1, TEST_POINTS * self.n * self.k).reshape(TEST_POINTS, self.n, self.k)
        points = {"x": x[:TEST_POINTS], "y": y[:TEST_POINTS], "z": z}
        for part in (*self.parts.driver_parts.values(), *vars(self.parts).values()):
            if isinstance(part, PythonFunction):
                part.require_pointwise(self.horizon / 2, points)

    def _require_terminal_in_domain(self, x: Array, y: Array) -> None:
        low, high = self.domain
        outside = ((y < low) | (y > high)).any(axis=-1)
        if outside.any():
            raise InputError(
                f"the terminal value is {show(y[outside][0])} at x = {show(x[outside][0])}, "
                f"outside the domain [{low:g}, {high:g}]. Widen the domain or change the terminal value."
            )

    def _require_defined_driver(self, x: Array, y: Array) -> None:
        z = np.zeros((len(x), self.n, self.k))
        with np.errstate(all="ignore"):
            undefined = np.isnan(self.f(self.horizon / 2, x, y, z)).any(axis=-1)
        if not undefined.any():
            return
        message = (
            f"the driver is NaN at y = {show(y[undefined][0])}, z = 0, a terminal value. "
            "A fractional power or a logarithm of a negative number is the usual cause."
        )
        if isinstance(self.parts.driver, PythonFunction):
            message = f"{self.parts.driver.place}: {message}"
        raise InputError(message)

    def _require_finite_obstacle(self) -> None:
        """Refuse an obstacle that is NaN or +∞ anywhere on the wide sample of X."""
        states = self.wide_states()
        times = self.parts.exercise or np.linspace(0, self.horizon, _SAMPLE_INTERVALS + 1).tolist()
        for t in times:
            x = states[round(_SAMPLE_INTERVALS * t / self.horizon)]
            with np.errstate(all="ignore"):
                undefined = ~(self.barrier(t, x)[:, 0] < np.inf)
            if undefined.any():
                raise InputError(f"the obstacle is not finite at t = {t:.4g}, x = {show(x[undefined][0])}.")

    def _require_lasting_obstacle(self) -> None:
        """Refuse an obstacle that binds at an instant, which a time grid meets only by luck and the PDE never."""
        assert self.parts.obstacle is not None
        if self.exercise is not None:
            return
        instants = lone_instants(self.parts.obstacle, self.horizon, self.typical_states[-1])
        if instants:
            raise InputError(
                f"the obstacle binds only for an instant at t = {show(np.array(instants))}, which a time grid would "
                f"miss. List such times in the key `exercise`, as in exercise = [{instants[0]:.6g}], and give the "
                "payoff alone as `obstacle`."
            )

    def _require_obstacle_below_terminal(self) -> None:
        """Refuse an obstacle that is above g at the horizon, anywhere on the wide sample of X."""
        x = self.wide_states()[-1]
        with np.errstate(all="ignore"):
            barrier = self.barrier(self.horizon, x)[:, 0]
            g = self.g(x)[:, 0]
        typical_size = np.abs(g[:_SAMPLE_PATHS]).mean()
        above = barrier > g + _ROUNDING * (np.abs(g) + typical_size)
        if above.any():
            raise InputError(
                f"the obstacle is above the terminal value at the horizon: at x = {show(x[above][0])} it is "
                f"{show(barrier[above][0])}, and g is {show(g[above][0])}. Lower it, or use max(g, L) as `terminal`."
            )


def _require_no_blow_up(walk: Array, horizon: float) -> None:
    """Refuse a fast drift that loses a path of this sample. The tamed step would hide that behind a finite number."""
    is_lost = ~np.isfinite(walk).all(axis=(1, 2))
    if is_lost.any():
        t = horizon * is_lost.argmax() / (len(walk) - 1)
        raise InputError(
            f"X is not finite on some paths by t = {t:.4g}. A drift that grows faster than linearly must point "
            "inwards, as x - x^3 does, or X blows up. The drift and diffusion must also be defined for every x: "
            "write sqrt(max(x, 0)) for sqrt(x)."
        )


class _Frozen(NamedTuple):
    """The functions that stand for Y and Z in b and σ, and the coupled problem that they were put into."""

    y: FunctionOfTime
    z: FunctionOfTime | None
    origin: Problem


def _differ(old: Any, new: Any) -> bool:
    """Whether two values of a key differ as text, so that 1 and "1" are the same."""
    return new is not old and str(new) != str(old)
