"""The local truncation error: what one very short step makes of the true solution.

Errors alone cannot tell a wrong limit from a slow approach to the right one. This can: if a step from the
true solution misses f or Z by an amount that does not shrink with h, the scheme solves another equation.
"""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.dry_run import FiniteExpectation
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Scheme
from harness.series import Series
from harness.solving.reference.solution import Reference, find_reference

_OCTAVES = (16, 22, 28)
_FLAT = 0.01  # an exponent of h below this is no decay at all


@dataclass(frozen=True)
class LocalTruncationError:
    """`lasting` says what does not vanish, if anything. The drift is off by about h^`mu`."""

    lasting: str | None = None
    mu: float = math.inf


def local_truncation_error(problem: Problem, scheme: Scheme) -> LocalTruncationError:
    try:
        with np.errstate(all="ignore"):
            found = [(2**k, _errors(problem, scheme, problem.horizon / 2**k)) for k in _OCTAVES]
    except NoUniqueRootError:
        return LocalTruncationError()
    drift, z = (Series.of((steps, errors[part]) for steps, errors in found) for part in (0, 1))
    for name, errors in [("the driver", drift), ("Z", z)]:
        if errors.clear == errors and max(errors.orders) < _FLAT:
            return LocalTruncationError(
                f"the local truncation error in {name} is {errors[-1].error:.3g} on average at "
                f"h = 2^-{_OCTAVES[-1]} T, and {errors[0].error:.3g} at h = 2^-{_OCTAVES[0]} T"
            )
    measurable = drift[0].clear and drift[1].clear
    return LocalTruncationError(mu=max(drift.orders[0], 0.0) if measurable else math.inf)


def _errors(problem: Problem, scheme: Scheme, h: float) -> tuple[float, float]:
    """The mean errors of one step, in the drift and in Z. What rounding could explain counts as zero."""
    half = np.random.default_rng(0).standard_normal((problem.k + 15, problem.k))
    # Outcomes with exactly the mean and covariance of ΔW.
    half = np.linalg.qr(half)[0] * math.sqrt(len(half) * h)
    dw = np.concatenate([half, -half])
    rows = []
    for k in (2, 6, 10, 14):
        t, x = problem.horizon * k / 16, problem.typical_states[k, :32]
        y, z = _on_solution(problem, t, x)
        f = Driver(problem, x)
        expectation = FiniteExpectation(np.full(len(dw), 1 / len(dw)), scheme.weights(dw, h), len(x))
        later = None
        if scheme.takes_later:  # the step that starts a run
            later_f = Driver(problem, problem.euler_step(t, x, h, dw[:, None]))
            later = Later(later_f, np.broadcast_to(z, (len(dw), *z.shape)), {}, np.array([t + h]))
        new_y, new_z = scheme.step(f, t, y + np.einsum("pnd,qd->qpn", z, dw), h, expectation, later)
        rows.append([np.nanmean(np.abs(v)) for v in ((new_y - y) / h - f(t, y, z), new_z - z, y, z)])
    drift, z_error, y_size, z_size = np.mean(rows, axis=0)
    rounding = 1e-14 * (y_size + z_size * math.sqrt(h))
    return drift * (drift > rounding / h), z_error * (z_error > rounding / math.sqrt(h))


def _on_solution(problem: Problem, t: float, x: Array) -> tuple[Array, Array]:
    """Without a reference, the values at the horizon stand in."""
    reference = find_reference(problem)
    if isinstance(reference, Reference):
        return reference.best.y(t, x), reference.best.z(t, x)
    return problem.g(x), problem.noise_gradient(problem.parts.terminal, problem.horizon, x)
