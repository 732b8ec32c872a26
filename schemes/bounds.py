"""What the tamings share: their radius, and the bounds that appendix B of the paper derives from those of f."""

from collections.abc import Callable
from typing import Any

from harness import Array, Declared, Driver, DriverConstants, InputError, norm

Error = Callable[[Driver, float, Array, Array], Array]
_LARGEST_EXPONENT = 8


def radius(h: float, r0: float, exponent: float) -> float:
    """r(h) = r0 h^−exponent."""
    if not r0 > 0:
        raise InputError(f"r0 must be positive, not {r0}: it is the taming radius at h = 1, as rz is for z.")
    if not abs(exponent) <= _LARGEST_EXPONENT:
        limits = f"{-_LARGEST_EXPONENT} and {_LARGEST_EXPONENT}"
        raise InputError(f"the exponent of the taming radius must lie between {limits}, not {exponent}.")
    return float(r0 * h**-exponent)


def declare(f: DriverConstants, error: Error, **own: Any) -> Declared:
    """A taming's declaration: the constants of f that every taming here keeps, unless its `own` claims replace them.

    `error` bounds ‖f − f^h‖. By Cauchy and Schwarz, f^h is then as monotone as f, up to the remainder
    ‖y' − y‖ (error(y) + error(y')).
    """

    def monotonicity_remainder(driver: Driver, t: float, y: Array, y2: Array, z: Array) -> Array:
        return norm(y2 - y) * (error(driver, t, y, z) + error(driver, t, y2, z))

    shared: dict[str, Any] = {"K_z": f.K, "M_bar": f.M_bar, "L_t": f.L_t, "L_z": f.L_z, "M_y": f.M_y}
    constants = shared | own
    return Declared(**constants, monotonicity_remainder=monotonicity_remainder, error=error)


def capped_growth(f: DriverConstants, cap: float) -> float:
    """The K of TGrowth for a tamed driver that is bounded both by ‖f‖ and by `cap`.

    A minimum is at most a weighted geometric mean, so min(cap, K s^m) ≤ K^(1/m) cap^(1−1/m) s, which is linear in s.
    """
    return float(f.K + f.K ** (1 / f.degree) * cap ** (1 - 1 / f.degree))
