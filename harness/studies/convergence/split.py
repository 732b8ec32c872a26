"""The error of a taming in two parts: from f^h in place of f, and from the time step.

Their sum bounds ERR_N. They fall at different rates, which explains a slow start and an order above 1.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harness.arrays import Array, tensor
from harness.checks.statements.arithmetic import examine
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.series import Series
from harness.solving.engines import choose_engine
from harness.solving.reference.pde import PdeFailure, PdeSolution
from harness.solving.reference.solution import Field, Reference, find_reference
from harness.studies.error.accuracy import IMPLICIT_EULER
from harness.studies.error.observation import OutOfSamplePaths

# By dimension. The mesh is coarse, since its error is common to the two solutions that are compared.
_QUALITY = {1: 0.15, 2: 0.35}
_NORMALS = {1: 241, 2: 31}
_TIMES = 20
_PATH_STEPS = 64


class ErrorParts(NamedTuple):
    """`taming` is 0 where it is too small to resolve. `stepping` is None beyond the levels run, and on a floor."""

    steps: int
    taming: float
    stepping: float | None = None


@dataclass(frozen=True)
class Split:
    """`parts` run from coarse to fine. `mu` is that of the checks, and `plain_order` that of an untamed step.

    A taming part below `resolution` shows as 0.
    """

    parts: Sequence[ErrorParts]
    mu: float
    plain_order: float | None
    resolution: float = 0.0

    @property
    def taming(self) -> Series:
        return Series.of((part.steps, part.taming) for part in self.parts).clear

    @property
    def stepping(self) -> Series:
        return Series.of((part.steps, part.stepping or 0.0) for part in self.parts).clear

    @property
    def stepping_limit(self) -> float | None:
        """While the taming still bites, the step's own order moves too, and that of an untamed step stands in."""
        own = None if self.taming_dominates else self.stepping.limiting_order
        order = self.plain_order if own is None else min(own, 1.0)  # a taming takes Euler's step
        return None if order is None or order < 0.1 else round(20 * order) / 20

    @property
    def limit(self) -> float | None:
        """The order that ERR_N tends to: that of the slower part."""
        return self.stepping_limit and round(min(self.stepping_limit, self.mu), 2)

    @property
    def taming_dominates(self) -> bool:
        """At the finest level that has both parts."""
        return self.dominates_at(self.parts[-1].steps)

    def dominates_at(self, steps: int) -> bool:
        part = self.nearest(steps)
        return part.stepping is not None and part.taming > part.stepping

    def nearest(self, steps: int) -> ErrorParts:
        """Among the levels that have both parts, if any has."""
        return min(self.parts, key=lambda part: (not part.stepping, abs(math.log(part.steps / steps))))

    @property
    def crossing(self) -> int | None:
        """The N from which the time step makes the larger part, if that happens in the range covered."""
        gaps = [
            (part.steps, (part.taming or self.resolution) / stepping)
            for part in self.parts
            if (stepping := self._stepping_at(part))
        ]
        if not self.taming or not gaps or gaps[-1][1] > 1:
            return None
        for (coarse, above), (fine, below) in reversed(list(itertools.pairwise(gaps))):
            if above > 1:
                share = math.log(above) / math.log(above / max(below, 1e-6))
                return int(float(f"{coarse * (fine / coarse) ** share:.2g}"))
        return None

    @property
    def would_cross(self) -> bool:
        """Whether the taming part is still the larger one at the finest h, and will not stay so."""
        stepping = self._stepping_at(self.parts[-1])
        return bool(stepping and self.parts[-1].taming > stepping and self.mu > (self.stepping_limit or math.inf))

    @property
    def looks_beyond(self) -> bool:
        """Whether the taming part is known beyond the levels run, and the other can be extrapolated there."""
        return bool(self.stepping and self.stepping_limit and self.parts[-1].steps > self.stepping[-1].steps)

    def _stepping_at(self, part: ErrorParts) -> float | None:
        known = [other for other in self.parts if other.stepping and other.steps <= part.steps]
        if part.stepping or not known or not self.stepping_limit:
            return part.stepping
        return float((known[-1].stepping or 0) * (known[-1].steps / part.steps) ** self.stepping_limit)


class TamedPde:
    """The PDE with f^h in place of f. Its solution is what a taming would give if its time step made no error.

    `floor` is the error of its solutions, and `resolution` that of a distance between two of them.
    """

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

        # A driver that may read t is scanned for pulses, which takes longer than the solve.
        traced = examine(problem, scheme, problem.typical_states[-1]).expression
        autonomous = traced is not None and "t" not in traced.reads

        def terminal(x: Array) -> Array:
            return scheme.start(Driver(problem, x), problem.g(x), h)

        try:
            tamed = problem.replace(
                driver=(lambda x, y, z: driver(0.0, x, y, z)) if autonomous else driver,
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
    paths = OutOfSamplePaths.choose(problem, IMPLICIT_EULER, choose_engine(problem, None), _PATH_STEPS)
    for t, duration in zip([*times.tolist(), 0.0], [*durations.tolist(), 0.0], strict=True):
        if problem.has_constant_coefficients and problem.k == problem.d:
            x = np.tile(problem.start, (len(normals), 1))
            yield t, duration, problem.euler_step(0.0, x, t, math.sqrt(t) * normals), density / density.sum()
        else:
            x = paths.true[round(_PATH_STEPS * t / problem.horizon)][:4096]
            yield t, duration, x, np.full(len(x), 1 / len(x))
