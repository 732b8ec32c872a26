"""The two schemes that the harness runs for its own ends. Both are implicit in Y, and so need no taming."""

from harness.arrays import Array
from harness.model.schemes.decorators import stepper
from harness.model.schemes.driver import Driver
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Expectation
from harness.solving.implicit import solve_implicit


def _implicit_euler(f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
    """Z_i = E_i[Y_{i+1} H], and Y_i solves Y_i = E_i[Y_{i+1}] + h f(t_i, Y_i, Z_i)."""
    z = E.times_increment(y)
    return solve_implicit(f, t, E(y), z, h), z


def _trapezoid(f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later) -> tuple[Array, Array]:
    """Z_i = E_i[(Y_{i+1} + h f_{i+1}) H], and Y_i solves Y_i = E_i[Y_{i+1} + h/2 f_{i+1}] + h/2 f(t_i, Y_i, Z_i).

    It has order 2. Its Z does not build on Z_{i+1}, so its error is smooth in h, and can be extrapolated away.
    """
    later_f = later.f(t + h, y, later.z)
    z = E.times_increment(y + h * later_f)
    explicit_part = E(y + h / 2 * later_f)
    return solve_implicit(f, t, explicit_part, z, h / 2), z


# A proxy or a reference made of the scheme under test would agree with any wrong limit.
IMPLICIT_EULER = stepper(_implicit_euler, name="the proxy")
TRAPEZOID = stepper(_trapezoid, name="the reference")
