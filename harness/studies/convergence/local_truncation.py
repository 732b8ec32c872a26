"""The local truncation error: what one very short step makes of the true solution.

Errors alone cannot tell a wrong limit from a slow approach to the right one. This can: if a step from the
true solution misses f or Z by an amount that does not shrink with h, the scheme solves another equation.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.finite_expectation import FiniteExpectation
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Scheme
from harness.series import Series
from harness.solving.reference.solution import Reference, find_reference

# The step is tried at h = T / 2^k for these k.
_OCTAVES = (16, 22, 28)
_FLAT = 0.01  # an exponent of h below this is no decay at all
# It starts at these sixteenths of the horizon, from so many of the typical states there.
_TIMES = (2, 6, 10, 14)
_STATES = 32
_ROUNDING = 1e-14  # relative, of the values in one step


@dataclass(frozen=True)
class Inconsistency:
    """A local truncation error that does not vanish with h: what it is in, and its size on the two extreme steps."""

    quantity: str
    on_longest_step: float
    on_shortest_step: float

    def __str__(self) -> str:
        return (
            f"the local truncation error in {self.quantity} is {self.on_shortest_step:.3g} on average at "
            f"h = 2^-{_OCTAVES[-1]} T, and {self.on_longest_step:.3g} at h = 2^-{_OCTAVES[0]} T"
        )


@dataclass(frozen=True)
class LocalTruncationError:
    """What does not vanish with h, if anything. Otherwise the step misses the driver by about h^`mu`."""

    inconsistency: Inconsistency | None = None
    mu: float = math.inf


class _StepErrors(NamedTuple):
    """By how much, on average, one step misses the driver and Z."""

    driver: float
    z: float


def local_truncation_error(problem: Problem, scheme: Scheme) -> LocalTruncationError:
    """Take one step from the true solution at each of three tiny h, and see how its errors shrink."""
    if scheme.stages or scheme.starting_values is not None:  # its step is more than one call
        return LocalTruncationError()
    try:
        with np.errstate(all="ignore"):
            by_steps = {2**k: _step_errors(problem, scheme, problem.horizon / 2**k) for k in _OCTAVES}
    except NoUniqueRootError:
        return LocalTruncationError()
    in_driver = Series.of((steps, errors.driver) for steps, errors in by_steps.items())
    in_z = Series.of((steps, errors.z) for steps, errors in by_steps.items())

    for quantity, series in [("the driver", in_driver), ("Z", in_z)]:
        if all(point.clear for point in series) and max(series.orders) < _FLAT:
            return LocalTruncationError(Inconsistency(quantity, series[0].error, series[-1].error))
    if in_driver[0].clear and in_driver[1].clear:
        return LocalTruncationError(mu=max(in_driver.orders[0], 0.0))
    return LocalTruncationError()


def _step_errors(problem: Problem, scheme: Scheme, h: float) -> _StepErrors:
    """The means of |(Y_i − y)/h − f(t, y, z)| and |Z_i − z|, for a step from Y_{i+1} = y + z ΔW on the solution.

    What rounding could explain counts as zero.
    """
    dw = _increments(problem.k, h)
    means = []
    for sixteenths in _TIMES:
        t = problem.horizon * sixteenths / 16
        x = problem.typical_states[sixteenths, :_STATES]
        y, z = _on_solution(problem, t, x)
        f = Driver(problem, x)
        expectation = FiniteExpectation(np.full(len(dw), 1 / len(dw)), scheme.weights(dw, h), len(x))
        later = None
        if scheme.takes_later:  # the step that starts a run
            later_f = Driver(problem, problem.stable_step(t, x, h, dw[:, None]))
            later = Later(later_f, np.broadcast_to(z, (len(dw), *z.shape)), {}, np.array([t + h]))
        later_y = y + np.einsum("pnd,qd->qpn", z, dw)
        new_y, new_z = scheme.step(f, t, later_y, h, expectation, later)
        driver_gap = (new_y - y) / h - f(t, y, z)
        means.append([np.nanmean(np.abs(values)) for values in (driver_gap, new_z - z, y, z)])
    driver_error, z_error, y_size, z_size = np.mean(means, axis=0)

    # Rounding in Y_{i+1} is divided by h in the first error, and by about √h in the second.
    rounding = _ROUNDING * (y_size + z_size * math.sqrt(h))
    if not driver_error > rounding / h:
        driver_error = 0.0
    if not z_error > rounding / math.sqrt(h):
        z_error = 0.0
    return _StepErrors(driver_error, z_error)


def _increments(k: int, h: float) -> Array:
    """Equally likely outcomes with exactly the mean and covariance of ΔW: orthogonal columns, and their negatives."""
    normals = np.random.default_rng(0).standard_normal((k + 15, k))
    orthonormal, _ = np.linalg.qr(normals)
    half = orthonormal * math.sqrt(len(normals) * h)
    return np.concatenate([half, -half])


def _on_solution(problem: Problem, t: float, x: Array) -> tuple[Array, Array]:
    """The true Y and Z at these states. Without a reference, the values at the horizon stand in."""
    reference = find_reference(problem)
    if isinstance(reference, Reference):
        return reference.best.y(t, x), reference.best.z(t, x)
    return problem.g(x), problem.noise_gradient(problem.parts.terminal, problem.horizon, x)
