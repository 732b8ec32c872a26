"""Truncation of z for quadratic drivers, after Chassagneux and Richou, "Numerical simulation of quadratic BSDEs"."""

import math

from harness import Array, Driver, Problem, project, taming

from .bounds import radius
from .inner import inner


def _radii(problem: Problem, rz: float | None) -> dict[str, float]:
    """The default `rz` and `r0`, in the problem's own units of Y. One that f has no need of is left out.

    Whoever gives `rz` has chosen the units, and gets the `r0` of `inner`.
    """
    if rz is not None:
        return {"r0": 1.0}
    # At the default alpha, the radius in z is then the scale times N^¼, whatever the horizon.
    radii = {"rz": problem.scales.z * problem.horizon**0.25, "r0": problem.scales.y}
    return {name: value for name, value in radii.items() if math.isfinite(value)}


@taming(name="truncated-z", defaults=_radii)
def truncated_z(
    f: Driver,
    t: float,
    y: Array,
    z: Array,
    h: float,
    rz: float | None = None,
    alpha: float = 0.25,
    r0: float | None = None,
    gamma: float | None = None,
) -> Array:
    """Inner taming in y, with each row of z projected on the ball of radius rz h^−alpha.

    A quadratic f is then Lipschitz in z, with a constant L of order h^−alpha. For alpha < ½, L √h tends to zero, which
    keeps the step stable. `r0` and `gamma` are those of `inner`. By default both radii follow the problem's scales.
    """
    defaults = _radii(f.problem, rz)
    if rz is None:
        rz = defaults.get("rz")
    if r0 is None:
        r0 = defaults.get("r0", 1.0)
    if rz is not None:
        z = project(z, radius(h, rz, alpha))
    tamed: Array = inner(f, t, y, z, h, r0=r0, gamma=gamma)
    return tamed
