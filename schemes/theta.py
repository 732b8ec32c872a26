"""The θ-scheme (equation 1.3 of the paper), and the implicit scheme as its case θ = 1."""

import math

from harness import Array, Driver, Expectation, InputError, Problem, solve_implicit, stepper

from .explicit import OVERSHOOT


def _failures(problem: Problem, theta: float) -> dict[str, str]:
    """The checks that the θ-scheme fails, since any explicit part overshoots on a superlinear driver.

    From θ = ½ the implicit part undoes that in the long run, unless the overshoot leaves the domain.
    """
    if theta == 1 or problem.growth_degree == 1:
        return {}
    checks = ["SizeEstimate", "Comparison", "Positivity"]
    domain_has_an_edge = any(map(math.isfinite, problem.domain))
    if theta < 0.5 or domain_has_an_edge:
        checks += ["Moments", "Rate"]
    return dict.fromkeys(checks, OVERSHOOT)


@stepper(expected_failures=_failures)
def theta(f: Driver, t: float, y: Array, h: float, E: Expectation, theta: float = 0.5) -> tuple[Array, Array]:
    """Y_i = E_i[Y_{i+1} + (1 − θ) h f(Y_{i+1}, Z_i)] + θ h f(Y_i, Z_i), with Z_i = E_i[Y_{i+1} H*]."""
    if not 0 <= theta <= 1:
        raise InputError(f"theta must lie between 0 and 1, not {theta}.")
    z = E.times_increment(y)
    if theta == 1:  # f is not evaluated, as 0 times an overflow would be NaN
        known = E(y)
    else:
        known = E(y + (1 - theta) * h * f(t, y, z))
    return solve_implicit(f, t, known, z, theta * h), z


@stepper
def implicit(f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
    """Y_i = E_i[Y_{i+1}] + h f(Y_i, Z_i), solved by safeguarded Newton iteration."""
    return theta(f, t, y, h, E, theta=1.0)
