"""Three schemes of order 2 on smooth problems. F is f(t_{i+1}, X_{i+1}, Y_{i+1}, Z_{i+1})."""

from harness import Array, Driver, Expectation, Later, solve_implicit, stepper


@stepper(name="crank-nicolson")
def crank_nicolson(f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later) -> tuple[Array, Array]:
    """The trapezoid rule for Y and for Z. It is implicit in Y.

    (Z_i + E_i[Z_{i+1}])/2 = E_i[(Y_{i+1} + h F/2) H*], and Y_i = E_i[Y_{i+1} + h F/2] + h f(t, Y_i, Z_i)/2.
    """
    F = later.f(t + h, y, later.z)
    z = E.times_increment(2 * y + h * F) - E(later.z)
    known = E(y + h / 2 * F)
    return solve_implicit(f, t, known, z, h / 2), z


@stepper
def heun(f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later) -> tuple[Array, Array]:
    """The trapezoid rule, with an explicit Euler step in place of the unknown Y_i."""
    F = later.f(t + h, y, later.z)
    z = E.times_increment(y + h * F)
    known = E(y + h / 2 * F)
    predicted = E(y + h * F)
    return known + h / 2 * f(t, predicted, z), z


@stepper(name="adams-bashforth")
def adams_bashforth(
    f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later
) -> tuple[Array, Array, dict[str, Array]]:
    """The explicit two-step rule, started by one step of Heun's."""
    F = later.f(t + h, y, later.z)
    if not later.kept:
        first_y, first_z = heun(f, t, y, h, E, later)
        return first_y, first_z, {"F": F}
    # The line through the driver's values at t_{i+2} and t_{i+1}, read at the middle of this step.
    at_midpoint = F + h / (2 * later.h) * (F - later.kept["F"])
    integrand = y + h * at_midpoint
    return E(integrand), E.times_increment(integrand), {"F": F}
