"""The driver and its slopes at the approximate solution."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harness.arrays import Array, finite_or_zero
from harness.differences import Function, central_jacobian
from harness.model.parsing.expressions import symbols
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem
from harness.solving.residual.coupled_terms import CoupledTerms

_DIFFERENCE_LENGTH = 1e-6  # of the size of z


@dataclass(frozen=True)
class Linearisation:
    """f(t, x, y + Δy, z + Δz) ≈ f + a Δy + c · Δz, on each path at one time."""

    t: float
    x: Array  # (paths, d)
    y: Array  # (paths, n)
    z: Array  # (paths, n, k)
    f: Array  # (paths, n)
    a: Array  # ∂f/∂y, (paths, n, n)
    c: Array | None  # ∂f/∂z, (paths, n, n, k), or None if f does not read z
    coupled: CoupledTerms | None  # what `a` and `c` include for a coupled problem


def linearise(problem: Problem, t: float, x: Array, y: Array, z: Array, y_at: Function) -> Linearisation:
    """f and its slopes in y and z on each path. `y_at` gives y at this time and any states, for a coupled problem.

    Beyond the domain f is continued by its value at the edge. An undefined slope counts as 0.
    """
    inside = problem.on_domain(y)
    f = problem.f(t, x, inside, z)
    a = finite_or_zero(problem.parts.jacobian(t, x, inside, z))
    c = None
    if "z" in problem.parts.driver.reads:
        c = finite_or_zero(_slope_in_z(problem, t, x, inside, z))
    if not problem.parts.is_coupled:
        return Linearisation(t, x, y, z, f, a, c, None)
    coupled = CoupledTerms(problem, t, x, inside, z, y_at)
    c = coupled.slope_in_z(c)
    if c is not None:
        c = finite_or_zero(c)
    return Linearisation(t, x, y, z, f, finite_or_zero(coupled.slope_in_y(a, c)), c, coupled)


def curvature(problem: Problem, at: Linearisation, rows: slice, dy: Array | float, dz: Array | float) -> Array:
    """Half the second difference of f across ±(dy, dz), on some of the paths: what a linearisation leaves out."""
    x, y, z = at.x[rows], at.y[rows], at.z[rows]
    ahead = problem.f(at.t, x, problem.on_domain(y + dy), z + dz)
    behind = problem.f(at.t, x, problem.on_domain(y - dy), z - dz)
    of_driver = (ahead + behind) / 2 - at.f[rows]
    if at.coupled is None:
        return of_driver
    return of_driver + at.coupled.curvature(rows, dy, dz)


def _slope_in_z(problem: Problem, t: float, x: Array, y: Array, z: Array) -> Array:
    """∂f/∂z, (paths, n, n, k): exact for a formula, and by central differences for a Python function."""
    n, k = problem.n, problem.k
    driver = problem.parts.driver
    if isinstance(driver, Formula):
        return _derivative_in_z(driver, n, k)(t=t, x=x, y=y, z=z).reshape(len(x), n, n, k)
    length = _DIFFERENCE_LENGTH * (float(np.abs(z).mean()) or 1.0)
    return central_jacobian(lambda moved: problem.f(t, x, y, moved), z, length)


@lru_cache(maxsize=16)
def _derivative_in_z(driver: Formula, n: int, k: int) -> Formula:
    return driver.derivative(symbols("z", n, k).ravel())
