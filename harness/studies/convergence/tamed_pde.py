"""The PDE with f^h in place of f. Its solution is what a taming would give if its time step made no error."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harness.arrays import Array, tensor
from harness.checks.statements.arithmetic import examine
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.engines import choose_engine
from harness.solving.reference.pde import PdeSolution
from harness.solving.reference.solution import Field, Reference, find_reference
from harness.solving.reference.time_stepping import PdeFailure
from harness.studies.error.observation import OutOfSamplePaths

# By dimension. The mesh is coarse, since its error is common to the two solutions that are compared.
_QUALITY = {1: 0.15, 2: 0.35}
# Solutions are compared at so many times. X is taken at so many normal deviates an axis, or else on sampled paths.
_TIMES = 20
_NORMALS = {1: 241, 2: 31}
_PATHS = 4096
_PATH_STEPS = 64


class _TimeSlice(NamedTuple):
    """The law of X at one time, and the weight of that time in an integral over [0, T]."""

    t: float
    duration: float
    states: Array
    probabilities: Array


class TamedPde:
    """Solves the PDE of a taming, and measures how far a solution lies from that with f itself.

    `floor` is the error of its solutions, and `resolution` that of a distance between two of them.
    """

    def __init__(self, problem: Problem, reference: Reference) -> None:
        self._problem = problem
        self._slices = list(_time_slices(problem))
        plain = PdeSolution(problem, _QUALITY[problem.d])
        self._plain_values = self._values(plain)
        self.floor = self.distance(reference.best)
        self.resolution = 10 * plain.tolerance * self._norm(self._plain_values)

    def solve(self, scheme: Scheme, steps: int) -> Field | None:
        """The solution with the f^h and terminal value of the scheme at this N, or None if it cannot be computed."""
        problem = self._problem
        h = problem.horizon / steps
        driver = _tamed_driver(problem, scheme, h)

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
        """The distance of `field` from the solution with f itself."""
        pairs = zip(self._values(field), self._plain_values, strict=True)
        return self._norm([(y - plain_y, z - plain_z) for (y, z), (plain_y, plain_z) in pairs])

    def _values(self, field: Field) -> list[tuple[Array, Array]]:
        """Y and Z on each time slice."""
        with np.errstate(all="ignore"):
            return [(field.y(at.t, at.states), field.z(at.t, at.states)) for at in self._slices]

    def _norm(self, values: list[tuple[Array, Array]]) -> float:
        """√(max_t E|Y_t|² + ∫ E|Z_t|² dt), which is the norm that ERR_N tends to."""
        y_squared = 0.0
        z_squared = 0.0
        for at, (y, z) in zip(self._slices, values, strict=True):
            y_squared = max(y_squared, float(np.einsum("p,pn,pn", at.probabilities, y, y)))
            z_squared += at.duration * float(np.einsum("p,pnd,pnd", at.probabilities, z, z))
        return math.sqrt(y_squared + z_squared)


@lru_cache(maxsize=8)
def tamed_pde(problem: Problem) -> TamedPde | None:
    """The problem's `TamedPde`, which all schemes share. None where the PDE cannot be solved."""
    reference = find_reference(problem)
    if problem.d not in _QUALITY or not isinstance(reference, Reference):
        return None
    try:
        pde = TamedPde(problem, reference)
    except PdeFailure:
        return None
    if not math.isfinite(pde.floor):
        return None
    return pde


def _tamed_driver(problem: Problem, scheme: Scheme, h: float) -> Callable[..., Array]:
    """f^h as a problem's driver. It takes t only if it may read it, since a scan for pulses is slower than a solve."""

    def driver(t: float, x: Array, y: Array, z: Array) -> Array:
        return scheme.tamed(Driver(problem, x), t, y, z, h)

    traced = examine(problem, scheme, problem.typical_states[-1]).expression
    if traced is not None and "t" not in traced.reads:
        return lambda x, y, z: driver(0.0, x, y, z)
    return driver


def _time_slices(problem: Problem) -> Iterator[_TimeSlice]:
    """Gauss's rule in √(1 − t/T), whose times crowd at the horizon, where taming bites. Time 0 has no weight."""
    nodes, weights = np.polynomial.legendre.leggauss(_TIMES)
    roots = (nodes + 1) / 2
    times = problem.horizon * (1 - roots**2)
    durations = problem.horizon * roots * weights

    is_gaussian = problem.has_constant_coefficients and problem.k == problem.d
    normals = tensor([np.linspace(-7, 7, _NORMALS[problem.d])] * problem.d)
    density = np.exp(-(normals**2).sum(axis=-1) / 2)
    paths = OutOfSamplePaths.choose(problem, IMPLICIT_EULER, choose_engine(problem, None), _PATH_STEPS)
    for t, duration in zip([*times.tolist(), 0.0], [*durations.tolist(), 0.0], strict=True):
        if is_gaussian:  # one Euler step from time 0 is exact
            start = np.tile(problem.start, (len(normals), 1))
            states = problem.euler_step(0.0, start, t, math.sqrt(t) * normals)
            probabilities = density / density.sum()
        else:
            states = paths.true[round(_PATH_STEPS * t / problem.horizon)][:_PATHS]
            probabilities = np.full(len(states), 1 / len(states))
        yield _TimeSlice(t, duration, states, probabilities)
