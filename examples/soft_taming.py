"""A taming: y is squeezed smoothly into a ball that grows as h shrinks.

bsde-harness check --scheme examples/soft_taming.py:soft --problem examples/wave.toml
"""

import numpy as np

from harness import taming


@taming
def soft(f, t, y, z, h):
    r = h**-0.25
    return f(t, r * np.tanh(y / r), z)
