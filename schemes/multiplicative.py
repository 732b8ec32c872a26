"""Multiplicative taming, f / (1 + F(y)/r) with r = r0 h^−alpha (appendix B.1 and B.3 of the paper)."""

from collections.abc import Callable

import numpy as np

from harness import Array, Driver, Scheme, norm, taming
from schemes.radius import radius


def _damped_by(size: Callable[[Driver, Array], Array], name: str, formula: str) -> Scheme:
    def damped(
        f: Driver, t: float, y: Array, z: Array, h: float, r0: float = 1.0, alpha: float = 0.5
    ) -> Array:
        return f(t, y, z) / (1 + size(f, y) / radius(h, r0, alpha))

    damped.__doc__ = f"f / (1 + F(y)/r), with F = {formula} and r = r0 h^−alpha."
    return taming(damped, name=name)


def _secant_slope(f: Driver, y: Array) -> Array:
    """Zero at y = 0, where the numerator vanishes."""
    length = norm(y)
    return norm(f(0.0, y, 0) - f(0.0, 0, 0)) / np.where(length > 0, length, 1.0)


multiplicative_a = _damped_by(lambda f, y: norm(f(0.0, y, 0)), "multiplicative-a", "‖f(0,y,0)‖")
multiplicative_b = _damped_by(_secant_slope, "multiplicative-b", "‖f(0,y,0) − f(0,0,0)‖/‖y‖")
multiplicative_c = _damped_by(lambda f, y: norm(y) ** f.degree, "multiplicative-c", "‖y‖^m")
multiplicative_d = _damped_by(lambda f, y: norm(y) ** (f.degree - 1), "multiplicative-d", "‖y‖^(m−1)")
