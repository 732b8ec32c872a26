"""Multiplicative taming, f / (1 + F(y)/r) with r = r0 h^−alpha (appendix B.1 and B.3 of the paper)."""

from collections.abc import Callable

import numpy as np

from harness import Array, Declared, Driver, DriverConstants, Scheme, norm, taming

from .bounds import capped_growth, declare, radius


def _damped_by(
    size: Callable[[Driver, Array], Array],
    name: str,
    formula: str,
    growth_and_slope: Callable[[DriverConstants, float], tuple[float, float]] | None = None,
) -> Scheme:
    """The scheme f / (1 + F(y)/r), where `size` computes F and `formula` spells it.

    `growth_and_slope` gives K and L_y at a radius, in the cases that the appendix works out.
    """

    def damped(f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, alpha: float = 0.5) -> Array:
        return f(t, y, z) / (1 + size(f, y) / radius(h, r0, alpha))

    def constants(f: DriverConstants, h: float, r0: float, alpha: float) -> Declared:
        if not 0 < alpha <= 0.5:  # TGrowth needs r √h to stay bounded
            return Declared()
        r = radius(h, r0, alpha)

        def error(driver: Driver, t: float, y: Array, z: Array) -> Array:
            """‖f − f^h‖ = ‖f‖ F/(r + F) ≤ ‖f‖ F/r."""
            return size(driver, y) * norm(driver(t, y, z)) / r

        def remainder(driver: Driver, t: float, y: Array, y2: Array, z: Array) -> Array:
            """R of TRegY, which comes from the two different denominators at y and y2."""
            return (size(driver, y) * norm(driver(t, y2, z)) + size(driver, y2) * norm(driver(t, y, z))) / r

        if growth_and_slope is None:
            return declare(f, error)
        K, L_y = growth_and_slope(f, r)
        return declare(f, error, K=K, L_y=L_y, regularity_remainder=remainder)

    damped.__doc__ = f"f / (1 + F(y)/r), with F = {formula} and r = r0 h^−alpha."
    return taming(damped, name=name, constants=constants)


def _size_of_driver(f: Driver, y: Array) -> Array:
    return norm(f(0.0, y, 0))


def _secant_slope(f: Driver, y: Array) -> Array:
    """‖f(0, y, 0) − f(0, 0, 0)‖/‖y‖. It is 0 at y = 0, where the numerator vanishes."""
    length = norm(y)
    return norm(f(0.0, y, 0) - f(0.0, 0, 0)) / np.where(length > 0, length, 1.0)


def _power_m(f: Driver, y: Array) -> Array:
    return norm(y) ** f.degree


def _power_m_minus_1(f: Driver, y: Array) -> Array:
    return norm(y) ** (f.degree - 1)


def _growth_and_slope_c(f: DriverConstants, r: float) -> tuple[float, float]:
    """K and L_y for F = ‖y‖^m, under which the term K ‖y‖^m of Growth stays below K r."""
    return capped_growth(f, f.K * r), f.L_y * (3 + 2 * r)


def _growth_and_slope_d(f: DriverConstants, r: float) -> tuple[float, float]:
    """K and L_y for F = ‖y‖^(m−1), under which the term K ‖y‖^m of Growth stays below K r ‖y‖."""
    return f.K * max(1, r), f.L_y * (1 + 2 * r)


multiplicative_a = _damped_by(_size_of_driver, "multiplicative-a", "‖f(0,y,0)‖")
multiplicative_b = _damped_by(_secant_slope, "multiplicative-b", "‖f(0,y,0) − f(0,0,0)‖/‖y‖")
multiplicative_c = _damped_by(_power_m, "multiplicative-c", "‖y‖^m", _growth_and_slope_c)
multiplicative_d = _damped_by(_power_m_minus_1, "multiplicative-d", "‖y‖^(m−1)", _growth_and_slope_d)
