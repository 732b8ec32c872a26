"""The PDE with f^h in place of f. Its solution is what a taming would give if its time step made no error."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.solving.grid.mesh import tensor
from harness.solving.grid.settings import Grid
from harness.solving.reference.pde import PdeFailure, PdeSolution
from harness.solving.reference.solution import Field, Reference, find_reference
from harness.studies.error.observation import OutOfSamplePaths

# By dimension. The mesh is coarse, since its error is common to the two solutions that are compared.
_QUALITY = {1: 0.15, 2: 0.35}
_NORMALS = {1: 241, 2: 31}
_TIMES = 20
_PATH_STEPS = 64


class TamedPde:
    """`floor` is the error of its solutions, and `resolution` that of a distance between two of them."""

    def __init__(self, problem: Problem, reference: Reference) -> None:
        self._problem = problem
        self._points = list(_points(problem))
        plain = PdeSolution(problem, _QUALITY[problem.d])
        self._plain = self._values(plain)
        self.floor = self.distance(reference.best)
        self.resolution = 10 * plain.tolerance * self._norm(self._plain)

    def solve(self, scheme: Scheme, steps: int) -> Field | None:
        """None if this PDE has no solution that can be computed."""
        problem, h = self._problem, self._problem.horizon / steps

        def driver(t: float, x: Array, y: Array, z: Array) -> Array:
            return scheme.tamed(Driver(problem, x), t, y, z, h)

        def terminal(x: Array) -> Array:
            return scheme.start(Driver(problem, x), problem.g(x), h)

        try:
            tamed = problem.replace(
                driver=driver,
                terminal=terminal if scheme.terminal or problem.terminal is None else problem.terminal,
                solution=None,
                manufacture=False,
                degree=problem.growth_degree,
            )
            return PdeSolution(tamed, _QUALITY[problem.d])
        except (PdeFailure, InputError):
            return None

    def distance(self, field: Field) -> float:
        """From the solution with f itself, in the norm that ERR_N tends to."""
        pairs = zip(self._values(field), self._plain, strict=True)
        return self._norm([(y - plain_y, z - plain_z) for (y, z), (plain_y, plain_z) in pairs])

    def _values(self, field: Field) -> list[tuple[Array, Array]]:
        with np.errstate(all="ignore"):
            return [(field.y(t, x), field.z(t, x)) for t, _, x, _ in self._points]

    def _norm(self, values: list[tuple[Array, Array]]) -> float:
        y_squared = z_squared = 0.0
        for (_, duration, _, weights), (y, z) in zip(self._points, values, strict=True):
            y_squared = max(y_squared, float(np.einsum("p,pn,pn", weights, y, y)))
            z_squared += duration * float(np.einsum("p,pnd,pnd", weights, z, z))
        return math.sqrt(y_squared + z_squared)


@lru_cache(maxsize=8)
def tamed_pde(problem: Problem) -> TamedPde | None:
    """Shared by every scheme. None where the PDE cannot be solved."""
    reference = find_reference(problem)
    if problem.d not in _QUALITY or not isinstance(reference, Reference):
        return None
    try:
        found = TamedPde(problem, reference)
    except PdeFailure:
        return None
    return found if math.isfinite(found.floor) else None


def _points(problem: Problem) -> Iterator[tuple[float, float, Array, Array]]:
    """Times, their weights, and states with their probabilities. Times crowd at the horizon, where taming bites."""
    nodes, weights = np.polynomial.legendre.leggauss(_TIMES)
    roots = (nodes + 1) / 2
    times, durations = problem.horizon * (1 - roots**2), problem.horizon * roots * weights
    normals = tensor([np.linspace(-7, 7, _NORMALS[problem.d])] * problem.d)
    density = np.exp(-(normals**2).sum(axis=-1) / 2)
    fresh = OutOfSamplePaths.choose(problem, _PATH_STEPS, [_PATH_STEPS], Grid())
    for t, duration in zip([*times.tolist(), 0.0], [*durations.tolist(), 0.0], strict=True):
        if problem.has_constant_coefficients and problem.k == problem.d:
            x = np.tile(problem.start, (len(normals), 1))
            yield t, duration, problem.euler_step(0.0, x, t, math.sqrt(t) * normals), density / density.sum()
        else:
            x = fresh.true[round(_PATH_STEPS * t / problem.horizon)][:4096]
            yield t, duration, x, np.full(len(x), 1 / len(x))
