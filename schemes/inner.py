"""Inner taming (appendix B.2 of the paper)."""

from harness import Array, Driver, project, taming
from schemes.radius import radius


@taming
def inner(
    f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, gamma: float | None = None
) -> Array:
    """f(t, P_r(y), z), with P_r the projection on the ball of radius r0 h^−gamma.

    gamma defaults to 1/(2(m−1)), the largest that TGrowth allows. A driver with m = 1 needs no taming.
    """
    if gamma is None:
        if f.degree == 1:
            return f(t, y, z)
        gamma = 1 / (2 * (f.degree - 1))
    return f(t, project(y, radius(h, r0, gamma)), z)
