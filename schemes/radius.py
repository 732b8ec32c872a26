"""The radius that every taming of the paper grows as the step shrinks."""

from harness import InputError


def radius(h: float, r0: float, exponent: float) -> float:
    """r(h) = r0 h^−exponent."""
    if not r0 > 0:
        raise InputError(f"r0 must be positive, not {r0}: it is the taming radius at h = 1.")
    if not abs(exponent) <= 8:
        raise InputError(f"the exponent of the taming radius must lie between -8 and 8, not {exponent}.")
    return float(r0 * h**-exponent)
