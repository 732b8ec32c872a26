"""Outer taming (appendix B.1 and B.4 of the paper)."""

from collections.abc import Callable

from harness import Array, Declared, Driver, DriverConstants, norm, project, taming

from .bounds import capped_growth, declare, radius


def _constants(lost_share: Callable[[Array], Array]) -> Callable[..., Declared]:
    """The `constants` of an outer taming. `lost_share` bounds ‖f − f^h‖/‖f‖, given ‖f‖/r."""

    def constants(f: DriverConstants, h: float, r0: float, beta: float) -> Declared:
        # K grows like r^(1−1/m), and TGrowth needs K √h to stay bounded.
        if beta <= 0 or beta * (1 - 1 / f.degree) > 0.5:
            return Declared()
        r = radius(h, r0, beta)

        def error(driver: Driver, t: float, y: Array, z: Array) -> Array:
            size = norm(driver(t, y, z))
            return size * lost_share(size / r)

        return declare(f, error, K=capped_growth(f, r))

    return constants


def _lost_by_projection(ratio: Array) -> Array:
    """Nothing within the ball, and at most all of f outside it."""
    return ratio > 1


def _lost_by_damping(ratio: Array) -> Array:
    """1 − 1/(1 + ratio) ≤ ratio."""
    return ratio


@taming(constants=_constants(_lost_by_projection))
def outer(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.5, beta: float = 0.5) -> Array:
    """P_r(f), with P_r the projection on the ball of radius r0 h^−beta."""
    return project(f(t, y, z), radius(h, r0, beta))


@taming(name="outer-smooth", constants=_constants(_lost_by_damping))
def outer_smooth(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, beta: float = 0.5) -> Array:
    """f / (1 + ‖f‖/r), with r = r0 h^−beta."""
    value = f(t, y, z)
    return value / (1 + norm(value) / radius(h, r0, beta))
