"""Outer taming (appendix B.1 and B.4 of the paper)."""

from collections.abc import Callable

from harness import Array, Declared, Driver, DriverConstants, norm, project, taming

from .bounds import capped_growth, declare, radius


def _constants(lost_share: Callable[[Array], Array]) -> Callable[..., Declared]:
    """`lost_share` bounds ‖f − f^h‖/‖f‖, given ‖f‖/r."""

    def constants(f: DriverConstants, h: float, r0: float, beta: float) -> Declared:
        if beta <= 0 or beta * (1 - 1 / f.degree) > 0.5:
            return Declared()
        r = radius(h, r0, beta)

        def error(driver: Driver, t: float, y: Array, z: Array) -> Array:
            size = norm(driver(t, y, z))
            return size * lost_share(size / r)

        return declare(f, error, K=capped_growth(f, r))

    return constants


@taming(constants=_constants(lambda ratio: ratio > 1))
def outer(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.5, beta: float = 0.5) -> Array:
    """P_r(f), with P_r the projection on the ball of radius r0 h^−beta."""
    return project(f(t, y, z), radius(h, r0, beta))


@taming(name="outer-smooth", constants=_constants(lambda ratio: ratio))
def outer_smooth(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, beta: float = 0.5) -> Array:
    """f / (1 + ‖f‖/r), with r = r0 h^−beta."""
    value = f(t, y, z)
    return value / (1 + norm(value) / radius(h, r0, beta))
