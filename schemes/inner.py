"""Inner taming (appendix B.2 of the paper)."""

from harness import Array, Declared, Driver, DriverConstants, norm, project, taming

from .bounds import declare, radius


def _largest_gamma(degree: int) -> float:
    """The largest exponent of the radius r for which r^(m−1) √h stays bounded, as TGrowth needs."""
    return 1 / (2 * (degree - 1))


def _constants(f: DriverConstants, h: float, r0: float, gamma: float | None) -> Declared:
    """The constants of appendix B.2. Where its conditions do not hold, nothing is declared."""
    low, high = f.problem.domain
    # Unless the domain holds 0, the projection can leave it, and the constants of f say nothing there.
    if f.degree == 1 or not low <= 0 <= high:
        return Declared()
    if gamma is None:
        gamma = _largest_gamma(f.degree)
    if not 0 < gamma <= _largest_gamma(f.degree):
        return Declared()
    r = radius(h, r0, gamma)
    power = f.degree - 1

    def error(driver: Driver, t: float, y: Array, z: Array) -> Array:
        """RegY between y and its projection, which differ by at most ‖y‖, and only outside the ball."""
        is_outside = norm(y) > r
        return f.L_y * (1 + 2 * norm(y) ** power) * norm(y) * is_outside

    # The projection is 1-Lipschitz, which halves the appendix's L_y.
    return declare(f, error, K=f.K * max(1, r**power), M_bar=f.M_y + 2 * f.K, L_y=f.L_y * (1 + 2 * r**power))


@taming(constants=_constants)
def inner(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, gamma: float | None = None) -> Array:
    """f(t, P_r(y), z), with P_r the projection on the ball of radius r0 h^−gamma.

    gamma defaults to 1/(2(m−1)), the largest that TGrowth allows. A driver with m = 1 needs no taming.
    """
    if gamma is None:
        if f.degree == 1:
            return f(t, y, z)
        gamma = _largest_gamma(f.degree)
    return f(t, project(y, radius(h, r0, gamma)), z)
