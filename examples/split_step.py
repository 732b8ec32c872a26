"""A scheme that is not a taming: an implicit step along each path, and only then the expectation.

bsde-harness rates --scheme examples/split_step.py:split_step --problem cubic-z --steps 8,16,32,64
"""

from harness import solve_implicit, stepper


@stepper
def split_step(f, t, y, h, E):
    """Y_i = E_i[Y*], where Y* = Y_{i+1} + h f(t_i, Y*, Z_i)."""
    z = E.times_increment(y)
    return E(solve_implicit(f, t, y, z, h)), z
