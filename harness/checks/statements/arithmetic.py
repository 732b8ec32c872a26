"""The driver under examination, f or f^h, and how far its arithmetic can be trusted.

Where the user's code can be traced, the search evaluates its formula with a bound on the rounding at each point,
and ball arithmetic decides. Where it cannot, the code itself is called and its rounding is measured.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.statements.points import length
from harness.errors import PluginError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.tracing.doubles import WithErrors
from harness.tracing.expression import Expression, as_meant
from harness.tracing.trace import Untraceable, trace

Time = float | Fraction

# The octaves k of the steps h ≈ 2^−k. The gaps are uneven so that a radius that grows in steps is met at every phase.
_LONG = (1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 36, 44, 53)
OCTAVES = (*_LONG, 62, 73, 87, 101, 113, 127, 141, 158, 173, 191, 206, 223, 240)
# A scheme that breaks at a longer step than this has a bug; below it, it has met the limits of floats.
PRACTICAL_OCTAVE = 23
# Up to here a double still tells N from N + 1, and the last steps from the horizon.
COUNTABLE_OCTAVE = 44
# log2 of the largest ‖f‖ searched. Its square, with room for a few factors, still fits in a double.
LARGEST_DRIVER = 480
# A formula of a few dozen operations is right to this many units in the last place.
_LAST_PLACES = 32
ROUNDING = _LAST_PLACES * float(np.finfo(float).eps)
# At ‖f‖ = 2^70 a double has no digit left for a term of order 1, so a cancellation shows.
_SWAMPING_DRIVER = 70
# A relative error above this is more than plain rounding.
_BEYOND_ROUNDING = 1e-9
# The relative error at which f^h counts as lost.
_USELESS = 1e-6
# The number of points in a probe, and the usual size of its largest y.
_PROBES = 48
_MODERATE = 8.0
_ROOT_OF_LARGEST = float(np.finfo(float).max) ** 0.5


class Rounded(NamedTuple):
    """A driver's values, (points, n), and a bound on the norm of each one's error."""

    value: Array
    error: Array


def step_at(problem: Problem, octave: float) -> float:
    """h = T/N, with N such that h is about 2^−octave, or that share of a shorter horizon."""
    return problem.horizon / round(math.ceil(problem.horizon) * 2.0**octave)


@lru_cache(maxsize=4096)
def exact_times(horizon: float, t: Time, h: float | None) -> tuple[Fraction, Fraction]:
    """t and h as fractions: t_i = i T/N and T/N, where that is what the doubles were rounded from.

    Without a step, h is given as 0.
    """
    if h is None:
        return Fraction(t), Fraction(0)
    step = as_meant(horizon) / max(round(horizon / h), 1)
    if not math.isclose(step, h, rel_tol=ROUNDING):
        step = Fraction(h)
    nearest_grid_time = round(Fraction(t) / step) * step
    if isinstance(t, float) and math.isclose(nearest_grid_time, t, rel_tol=ROUNDING):
        return nearest_grid_time, step
    return Fraction(t), step


class ExaminedDriver(ABC):
    """f^h, or f where there is no `scheme`. Its methods take one t and h, and batches of x, y and z."""

    expression: Expression | None = None  # its formula, if it could be traced
    untraced = ""  # why there is no expression

    def __init__(self, problem: Problem, scheme: Scheme | None, states: Array) -> None:
        self.problem = problem
        self.scheme = scheme
        self._states = states

    @property
    def reads(self) -> frozenset[str]:
        """The inputs of its formula. Empty if there is none."""
        if self.expression is None:
            return frozenset()
        return self.expression.reads

    def overflows(self, t: Time, x: Array, y: Array, z: Array) -> Array:
        """Where ‖f‖² is too large for a double, so that the code's own norm of f is wrong. NaN counts too."""
        size = length(Driver(self.problem, x)(float(t), y, z))
        return ~(size < _ROOT_OF_LARGEST)

    def as_written(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Array:
        """What the user's own code returns."""
        f = Driver(self.problem, x)
        if self.scheme is None or h is None:
            return f(float(t), y, z)
        return self.scheme.tamed(f, float(t), y, z, h)

    @abstractmethod
    def bounded(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Rounded:
        """The values in doubles, with a bound on their rounding."""

    @abstractmethod
    def _relative_error(self, h: float, largest: float) -> float:
        """The rounding error over 1 + ‖value‖, for ‖y‖ up to about `largest`."""

    def probe(self, largest: float = _MODERATE) -> tuple[Array, Array, Array]:
        """A fixed batch of x, y and z, with ‖y‖ from about 0.1 to about `largest`."""
        problem = self.problem
        noise = np.random.default_rng(0)
        x = self._states[np.arange(_PROBES) % len(self._states)]
        sizes = np.geomspace(0.1, largest, _PROBES)[:, None]
        y = problem.on_domain(sizes * noise.normal(size=(_PROBES, problem.n)))
        z = noise.normal(size=(_PROBES, problem.n, problem.k))
        return x, y, z

    @cached_property
    def has_few_digits(self) -> bool:
        """Whether the code returns floats that are shorter than doubles."""
        with np.errstate(all="ignore"):
            values = self.as_written(0.0, step_at(self.problem, 4), *self.probe())
        return values.itemsize < np.dtype(float).itemsize

    @cached_property
    def cancels(self) -> bool:
        """Whether f^h is a small difference of terms as large as f, as in f(y, z) − f(y, 0) + ..."""
        if self.scheme is None:
            return False
        swamping_y = 2.0 ** (_SWAMPING_DRIVER / self.problem.growth_degree)
        with np.errstate(all="ignore"):
            return self._relative_error(step_at(self.problem, 4), swamping_y) > _BEYOND_ROUNDING

    @cached_property
    def error_by_octave(self) -> dict[int, float]:
        """The relative error at each step, down to where the digits run out, as they do in (φ(y) − y)/h."""
        errors: dict[int, float] = {}
        for octave in OCTAVES:
            is_practical = octave <= PRACTICAL_OCTAVE
            try:
                with np.errstate(all="ignore"):
                    error = self._relative_error(step_at(self.problem, octave), _MODERATE)
                    is_lost = self._is_lost(octave)
            except PluginError:
                if is_practical:
                    raise
                break
            if is_lost or (error > _USELESS and not is_practical):
                break
            errors[octave] = min(error, _USELESS)
        return errors

    def _is_lost(self, octave: int) -> bool:
        """Whether arithmetic on h alone has lost its digits. A traced formula does that part exactly."""
        return False


class _Traced(ExaminedDriver):
    """A driver that is evaluated by its formula, with a running bound on the rounding."""

    def __init__(self, problem: Problem, scheme: Scheme | None, states: Array, expression: Expression) -> None:
        super().__init__(problem, scheme, states)
        self.expression = expression
        self._evaluate = WithErrors(expression)

    def bounded(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Rounded:
        exact_t, exact_h = exact_times(self.problem.horizon, t, h)
        components = self._evaluate(exact_t, exact_h, {"x": x, "y": y, "z": z.reshape(len(z), -1)})
        value = np.empty(y.shape)
        error = np.zeros(len(y))
        for k, (component, running_bound) in enumerate(components):
            value[:, k] = component
            if running_bound is None:
                error += ROUNDING * np.abs(component)
            else:
                error += ROUNDING * np.abs(component) + 2 * running_bound
        return Rounded(value, error)

    def _relative_error(self, h: float, largest: float) -> float:
        value, error = self.bounded(0.0, h, *self.probe(largest))
        return _typical_worst(error / (1 + length(value)))

    def is_faithful(self) -> bool:
        """Whether the formula gives what the code gives, which state or chance in the code would prevent."""
        # N for a horizon of 1, the index i of the time, and the size of y.
        trials = [(3, 2, 8), (16, 0, 1e4), (16, 15, 8), (1000, 371, 1e6), (1024, 1, 30)]
        for steps, index, largest in trials:
            h = self.problem.horizon / (steps * math.ceil(self.problem.horizon))
            if not self._agrees_with_code(index * h, h, *self.probe(largest)):
                return False
        return True

    def _agrees_with_code(self, t: float, h: float, x: Array, y: Array, z: Array) -> bool:
        """Whether the traced formula and the user's code differ only by rounding, wherever the code does not overflow.

        The bound on the rounding is widened a thousandfold, and where it is NaN any difference is allowed.
        """
        written = self.as_written(t, h, x, y, z)
        value, error = self.bounded(t, h, x, y, z)
        allowed = _BEYOND_ROUNDING * (1 + length(value)) + 1e3 * np.nan_to_num(error, nan=np.inf)
        is_close = length(written - value) <= allowed
        is_excused = ~np.isfinite(length(written)) | self.overflows(t, x, y, z)
        return bool((is_close | is_excused).all())


class _Measured(ExaminedDriver):
    """A driver that could not be traced. Its code is called, and its rounding is measured as noise in its values."""

    def bounded(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Rounded:
        value = np.asarray(self.as_written(t, h, x, y, z), dtype=float)
        # The error is relative to the largest terms that the code is likely to have added up.
        size_of_terms = 1 + length(value) + length(z)
        if self.cancels:
            size_of_terms = size_of_terms + length(Driver(self.problem, x)(float(t), y, z))
        if self._outgrows_doubles:
            size_of_terms = np.where(self.overflows(t, x, y, z), np.nan, size_of_terms)
        return Rounded(value, self._rounding(h) * size_of_terms)

    @cached_property
    def _outgrows_doubles(self) -> bool:
        """Whether f grows faster than its degree says, and so overflows in a taming within the range searched."""
        if self.scheme is None:
            return False
        x, y, z = self.probe(2.0 ** (LARGEST_DRIVER / self.problem.growth_degree))
        return bool(self.overflows(0.0, x, y, z * 2.0**LARGEST_DRIVER / 8).any())

    def _rounding(self, h: float | None) -> float:
        """The relative error to allow at one step: four times the most that was measured at steps down to h/256."""
        if self.has_few_digits:
            return _LAST_PLACES * float(np.finfo(np.float32).eps)
        if h is None:
            return ROUNDING
        measured = [error for octave, error in self.error_by_octave.items() if 2.0**-octave >= h / 256]
        return max(ROUNDING, 4 * max(measured, default=0.0))

    def _relative_error(self, h: float, largest: float) -> float:
        x, y, z = self.probe(largest)

        def noise_over(nudge: float) -> float:
            nudged = [self.problem.on_domain(y * (1 + j * nudge)) for j in range(5)]
            return _noise([self.as_written(0.0, h, x, nudged_y, z) for nudged_y in nudged])

        # A value with few digits stays the same over tiny nudges, so moderate points get larger ones too.
        coarse = 0.0
        if largest <= _MODERATE:
            coarse = noise_over(3e-4)
        fine = noise_over(1.1e-9)
        curvature = 1e-10  # over the larger nudges, even a smooth function may show this much
        if coarse > curvature:
            return max(fine, coarse)
        return fine

    def _is_lost(self, octave: int) -> bool:
        """Whether arithmetic on h has lost its digits, as in 1 − exp(−h). It shows as noise from one N to the next."""
        has_close_steps = octave >= 14  # before that, neighbouring h are too far apart to lie on a smooth curve
        if not has_close_steps or self.scheme is None or self.has_few_digits:
            return False
        if self.cancels:
            inputs = self.probe()
        else:  # out to 1/h, to reach beyond the radius of the taming
            inputs = self.probe(2.0 ** min(octave, 400 / self.problem.growth_degree))
        first_count = round(1.1 * 2.0**octave)
        # A multiple of 30, so that a scheme that looks at the factors of N sees the same each time.
        stride = 30 * math.ceil(2.0 ** (octave - 21))
        steps = [self.problem.horizon / (first_count + j * stride) for j in range(5)]
        return _noise([self.as_written(0.0, h, *inputs) for h in steps]) > _USELESS


def _noise(values: list[Array]) -> float:
    """The relative noise in five evenly spaced values of a smooth function.

    Their fourth difference cancels any cubic, which leaves a few times the noise.
    """
    (fourth_difference,) = np.diff(np.array(values, dtype=float), 4, axis=0)
    return _typical_worst(length(fourth_difference) / 4 / (1 + length(values[0])))


def _typical_worst(errors: Array) -> float:
    """The third largest error, since a point or two may sit on a kink, or overflow."""
    known = np.sort(errors[~np.isnan(errors)])
    if len(known) < 3:
        return math.inf
    return float(known[-3])


def examine(problem: Problem, scheme: Scheme | None, states: Array) -> ExaminedDriver:
    """f^h, or f if there is no `scheme`: by its formula if that can be traced faithfully, and otherwise by its code."""

    def driver(t: Any, h: Any, x: Any, y: Any, z: Any) -> Any:
        f = Driver(problem, x)
        if scheme is None:
            return np.broadcast_to(f(t, y, z), y.shape)
        return np.broadcast_to(scheme.tamed(f, t, y, z, h), y.shape)

    shapes = {"t": (), "h": (), "x": (problem.d,), "y": (problem.n,), "z": (problem.n, problem.k)}
    measured = _Measured(problem, scheme, states)
    try:
        traced = _Traced(problem, scheme, states, trace(driver, shapes))
        with np.errstate(all="ignore"):
            if traced.is_faithful():
                return traced
        measured.untraced = "its traced formula differs from what the code returns"
    except Untraceable as reason:
        measured.untraced = str(reason)
    return measured
