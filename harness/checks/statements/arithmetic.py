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

# h ≈ 2^−k. The gaps are uneven so that a radius that grows in steps is met at every phase.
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
# The relative error at which f^h counts as lost.
_USELESS = 1e-6
_PROBES = 48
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
    """t_i = i T/N and h = T/N, where that is what the doubles were rounded from."""
    if h is None:
        return Fraction(t), Fraction(0)
    step = as_meant(horizon) / max(round(horizon / h), 1)
    step = step if math.isclose(step, h, rel_tol=ROUNDING) else Fraction(h)
    on_grid = round(Fraction(t) / step) * step
    return on_grid if isinstance(t, float) and math.isclose(on_grid, t, rel_tol=ROUNDING) else Fraction(t), step


class ExaminedDriver(ABC):
    """f^h, or f where there is no `scheme`. Its methods take one t and h, and batches of x, y and z."""

    expression: Expression | None = None
    untraced = ""  # why there is no expression

    def __init__(self, problem: Problem, scheme: Scheme | None, states: Array) -> None:
        self.problem, self.scheme, self._states = problem, scheme, states

    @property
    def reads(self) -> frozenset[str]:
        """The inputs of its formula. Empty if there is none."""
        return self.expression.reads if self.expression else frozenset()

    def overflows(self, t: Time, x: Array, y: Array, z: Array) -> Array:
        """Where ‖f‖² is too large for a double, so that the code's own norm of f is wrong."""
        return ~(length(Driver(self.problem, x)(float(t), y, z)) < _ROOT_OF_LARGEST)

    def as_written(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Array:
        """What the user's own code returns."""
        f, now = Driver(self.problem, x), float(t)
        return f(now, y, z) if self.scheme is None or h is None else self.scheme.tamed(f, now, y, z, h)

    @abstractmethod
    def bounded(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Rounded:
        """In doubles."""

    @abstractmethod
    def _relative_error(self, h: float, largest: float) -> float:
        """For ‖y‖ up to about `largest`."""

    def probe(self, largest: float = 8.0) -> tuple[Array, Array, Array]:
        """A fixed batch of x, y and z."""
        problem, noise = self.problem, np.random.default_rng(0)
        y = problem.on_domain(np.geomspace(0.1, largest, _PROBES)[:, None] * noise.normal(size=(_PROBES, problem.n)))
        z = noise.normal(size=(_PROBES, problem.n, problem.k))
        return self._states[np.arange(_PROBES) % len(self._states)], y, z

    @cached_property
    def has_few_digits(self) -> bool:
        with np.errstate(all="ignore"):
            return self.as_written(0.0, step_at(self.problem, 4), *self.probe()).itemsize < 8

    @cached_property
    def cancels(self) -> bool:
        """Whether f^h is a small difference of terms as large as f, as in f(y, z) − f(y, 0) + ..."""
        far = 2.0 ** (_SWAMPING_DRIVER / self.problem.growth_degree)
        with np.errstate(all="ignore"):
            return self.scheme is not None and self._relative_error(step_at(self.problem, 4), far) > 1e-9

    @cached_property
    def error_by_octave(self) -> dict[int, float]:
        """The relative error at each step, down to where the digits run out, as they do in (φ(y) − y)/h."""
        found: dict[int, float] = {}
        for octave in OCTAVES:
            try:
                with np.errstate(all="ignore"):
                    error = self._relative_error(step_at(self.problem, octave), 8.0)
                    if self._is_lost(octave) or (error > _USELESS and octave > PRACTICAL_OCTAVE):
                        break
            except PluginError:
                if octave <= PRACTICAL_OCTAVE:
                    raise
                break
            found[octave] = min(error, _USELESS)
        return found

    def _is_lost(self, octave: int) -> bool:
        return False


class _Traced(ExaminedDriver):
    def __init__(self, problem: Problem, scheme: Scheme | None, states: Array, expression: Expression) -> None:
        super().__init__(problem, scheme, states)
        self.expression, self._evaluate = expression, WithErrors(expression)

    def bounded(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Rounded:
        arrays = {"x": x, "y": y, "z": z.reshape(len(z), -1)}
        value, error = np.empty(y.shape), np.zeros(len(y))
        for k, (entry, bound) in enumerate(self._evaluate(*exact_times(self.problem.horizon, t, h), arrays)):
            value[:, k] = entry
            error += ROUNDING * np.abs(entry) if bound is None else ROUNDING * np.abs(entry) + 2 * bound
        return Rounded(value, error)

    def _relative_error(self, h: float, largest: float) -> float:
        value, error = self.bounded(0.0, h, *self.probe(largest))
        return _typical_worst(error / (1 + length(value)))

    def is_faithful(self) -> bool:
        """Whether the formula gives what the code gives, which state or chance in the code would prevent."""
        for steps, index, largest in [(3, 2, 8), (16, 0, 1e4), (16, 15, 8), (1000, 371, 1e6), (1024, 1, 30)]:
            h = self.problem.horizon / (steps * math.ceil(self.problem.horizon))
            inputs = self.probe(largest)
            written, (value, error) = self.as_written(index * h, h, *inputs), self.bounded(index * h, h, *inputs)
            close = length(written - value) <= 1e-9 * (1 + length(value)) + 1e3 * np.nan_to_num(error, nan=np.inf)
            if not (close | ~np.isfinite(length(written)) | self.overflows(index * h, *inputs)).all():
                return False
        return True


class _Measured(ExaminedDriver):
    def bounded(self, t: Time, h: float | None, x: Array, y: Array, z: Array) -> Rounded:
        value = np.asarray(self.as_written(t, h, x, y, z), dtype=float)
        terms = 1 + length(value) + length(z)
        if self.cancels:
            terms = terms + length(Driver(self.problem, x)(float(t), y, z))
        if self._outgrows_doubles:
            terms = np.where(self.overflows(t, x, y, z), np.nan, terms)
        return Rounded(value, self._rounding(h) * terms)

    @cached_property
    def _outgrows_doubles(self) -> bool:
        """Whether f grows faster than its degree says, and so overflows within the range searched."""
        x, y, z = self.probe(2.0 ** (LARGEST_DRIVER / self.problem.growth_degree))
        return self.scheme is not None and bool(self.overflows(0.0, x, y, z * 2.0**LARGEST_DRIVER / 8).any())

    def _rounding(self, h: float | None) -> float:
        if self.has_few_digits:
            return _LAST_PLACES * float(np.finfo(np.float32).eps)
        if h is None:
            return ROUNDING
        nearby = (error for k, error in self.error_by_octave.items() if 2.0**-k >= h / 256)
        return max(ROUNDING, 4 * max(nearby, default=0.0))

    def _relative_error(self, h: float, largest: float) -> float:
        x, y, z = self.probe(largest)

        def noise(nudge: float) -> float:
            return _noise(
                [self.as_written(0.0, h, x, self.problem.on_domain(y * (1 + j * nudge)), z) for j in range(5)]
            )

        # A large error stays the same over tiny nudges. Over larger ones, curvature looks like a small error.
        coarse = noise(3e-4) if largest <= 8 else 0.0
        return max(noise(1.1e-9), coarse if coarse > 1e-10 else 0.0)

    def _is_lost(self, octave: int) -> bool:
        """Whether arithmetic on h has lost its digits, as in 1 − exp(−h). It shows as noise from one N to the next."""
        if octave < 14 or self.scheme is None or self.has_few_digits:
            return False
        inputs = self.probe(8.0 if self.cancels else 2.0 ** min(octave, 400 / self.problem.growth_degree))
        # A multiple of 30, so that a scheme that looks at the factors of N sees the same each time.
        first, stride = round(1.1 * 2.0**octave), 30 * math.ceil(2.0 ** (octave - 21))
        values = [self.as_written(0.0, self.problem.horizon / (first + j * stride), *inputs) for j in range(5)]
        return _noise(values) > _USELESS


def _noise(values: list[Array]) -> float:
    """The relative noise in five values that would lie on a smooth curve: their fourth difference."""
    return _typical_worst(length(np.diff(np.array(values, dtype=float), 4, axis=0)[0]) / 4 / (1 + length(values[0])))


def _typical_worst(errors: Array) -> float:
    """A point or two may sit on a kink, or overflow."""
    known = np.sort(errors[~np.isnan(errors)])
    return float(known[-3]) if len(known) > 2 else math.inf


def examine(problem: Problem, scheme: Scheme | None, states: Array) -> ExaminedDriver:
    def driver(t: Any, h: Any, x: Any, y: Any, z: Any) -> Any:
        f = Driver(problem, x)
        return np.broadcast_to(f(t, y, z) if scheme is None else scheme.tamed(f, t, y, z, h), y.shape)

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
