"""Outer taming (appendix B.1 and B.4 of the paper)."""

from harness import Array, Driver, norm, project, taming
from schemes.radius import radius


@taming
def outer(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.5, beta: float = 0.5) -> Array:
    """P_r(f), with P_r the projection on the ball of radius r0 h^−beta."""
    return project(f(t, y, z), radius(h, r0, beta))


@taming(name="outer-smooth")
def outer_smooth(
    f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, beta: float = 0.5
) -> Array:
    """f / (1 + ‖f‖/r), with r = r0 h^−beta."""
    value = f(t, y, z)
    return value / (1 + norm(value) / radius(h, r0, beta))
