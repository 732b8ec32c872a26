"""Truncation of z for quadratic drivers, after Chassagneux and Richou, "Numerical simulation of quadratic BSDEs"."""

from harness import Array, Driver, project, taming

from .bounds import radius
from .inner import inner


@taming(name="truncated-z")
def truncated_z(
    f: Driver,
    t: float,
    y: Array,
    z: Array,
    h: float,
    rz: float = 1.0,
    alpha: float = 0.25,
    r0: float = 1.0,
    gamma: float | None = None,
) -> Array:
    """Inner taming in y, with each row of z projected on the ball of radius rz h^−alpha.

    A quadratic f is then Lipschitz in z, with a constant L of order h^−alpha. For alpha < ½, L √h tends to zero, which
    keeps the step stable. `r0` and `gamma` are those of `inner`.
    """
    truncated = project(z, radius(h, rz, alpha))
    tamed: Array = inner(f, t, y, truncated, h, r0=r0, gamma=gamma)
    return tamed
