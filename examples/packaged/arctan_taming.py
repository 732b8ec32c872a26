"""A scheme that a package registers by entry point."""

import numpy as np

from harness import norm, taming


@taming
def arctan(f, t, y, z, h, r0=2.0):
    """f, with its length bent below π r / 2, where r = r0 / √h."""
    value = f(t, y, z)
    share = np.maximum(norm(value) * h**0.5 / r0, 1e-100)
    return value * np.arctan(share) / share
