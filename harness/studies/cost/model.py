"""What a case of the regression engine should cost, and what error it should have, before it is run.

The model is ERR² = time(N)² + sampling(K)²/M + basis(K)², for N steps, M paths and K functions. It only chooses
which cases to measure, and extrapolates beyond them. It reads no clock, so it chooses alike on every machine.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.solving.backward import Explosion
from harness.solving.engines import default_paths
from harness.solving.reference.solution import Reference, find_reference
from harness.solving.regression.settings import Regression
from harness.studies.error.accuracy import IMPLICIT_EULER, measure, regression_floors
from harness.studies.error.observation import OutOfSamplePaths

Curve = Sequence[tuple[int, float]]
"""Errors by N, from coarse to fine."""

# With fewer paths no scheme is compiled, which would distort the race.
_SHARES_OF_DEFAULT_PATHS = (0.1, 0.2, 0.5, 1, 2, 5, 10)
_NESTED = (6, 10, 14)  # each is the richer basis of the one before
_SURVEY_STEPS = 16
_TOLERANCES = 6
_MOST_STEPS = 2**30


class Configuration(NamedTuple):
    steps: int
    paths: int
    basis: int


@dataclass(frozen=True)
class CostModel:
    """`floors` holds the sampling and basis errors of each basis size, on the paths of `probe`."""

    probe: Configuration
    paths: Sequence[int]
    floors: Mapping[int, tuple[float, float]]
    tolerances: Sequence[float]
    per_path: float
    per_function: float

    def seconds(self, case: Configuration) -> float:
        """On one core of a laptop, roughly."""
        return case.steps * (2.6e-4 + case.paths * (self.per_path + self.per_function * case.basis))

    def engine_error(self, case: Configuration) -> float:
        sampling, basis = self.floors[case.basis]
        return math.hypot(sampling * math.sqrt(self.probe.paths / case.paths), basis)

    def cheapest(self, time_errors: Curve, tolerance: float) -> Configuration | None:
        """With no limit on the work. None if nothing should reach the tolerance."""
        cases = []
        for steps in np.unique(np.geomspace(4, _MOST_STEPS, 113).round().astype(int)).tolist():
            for basis, (sampling, bias) in self.floors.items():
                room = tolerance**2 - along(time_errors, steps) ** 2 - bias**2
                if room > 0:
                    cases.append(
                        Configuration(
                            steps, max(math.ceil(self.probe.paths * sampling**2 / room), self.paths[0]), basis
                        )
                    )
        return min(cases, key=self.seconds, default=None)


def along(curve: Curve, steps: int) -> float:
    """The error at `steps`, on straight lines in logarithms. Past the end, the order is the last one, at most 1."""
    if steps < curve[0][0]:
        return math.inf
    counts, errors = np.log(np.maximum(curve, 1e-300)).T
    # One noisy level must not make a falling error look like a plateau.
    slopes = (errors[-3:-1] - errors[-1]) / (counts[-1] - counts[-3:-1])
    order = np.clip(slopes.max(), 0, 1) if len(slopes) else 0.5
    at = math.log(steps)
    return math.exp(np.interp(at, counts, errors) - order * max(at - counts[-1], 0))


@lru_cache(maxsize=8)
def survey(problem: Problem, seed: int, sizes: tuple[int, ...] | None) -> CostModel:
    """Measure the engine's floors once for all schemes, with the implicit Euler step."""
    paths = [round(share * default_paths(problem)) for share in _SHARES_OF_DEFAULT_PATHS]
    usual = sizes[0] if sizes else Regression(paths[1]).functions(problem)
    # A proxy cannot see the error of a basis, and in more variables the next size is many times as dear.
    sees_basis = isinstance(find_reference(problem), Reference)
    varied = sizes is None and sees_basis and problem.d == 1 and usual == _NESTED[1]
    sizes = sizes or ((usual, _NESTED[0], _NESTED[2]) if varied else (usual,))
    engines = [Regression(paths[1], size, seed=seed) for size in sizes]
    # Longer than 1/M_y, a step has no unique root.
    slope = problem.largest_slope * problem.horizon
    steps = _SURVEY_STEPS * 2 ** int(np.clip(np.log2(max(slope, 1e-9) / 4), 0, 4))
    held_out = shared(OutOfSamplePaths.choose(problem, steps, (steps,), engines[0]))
    floors = {}
    for size, engine in zip(sizes, engines, strict=True):
        try:
            floors[size] = regression_floors(IMPLICIT_EULER, engine, held_out)
        except (Explosion, NoUniqueRootError):
            continue
    floors = {size: pair for size, pair in floors.items() if math.isfinite(sum(pair))}
    if not sees_basis:  # the proxy is a run too, with noise of its own
        floors = {size: (math.sqrt(2) * noise, 0.0) for size, (noise, _) in floors.items()}
    floors.setdefault(usual, (0.0, 0.0))
    level = measure(IMPLICIT_EULER, engines[0], held_out, floors=False)
    slowness = 1 if problem.has_constant_coefficients else 2
    return CostModel(
        Configuration(steps, paths[1], usual),
        paths,
        floors,
        _round_numbers_below(2.5 * (level.error or 0.05)),
        6.6e-9 * slowness * problem.d * problem.n,
        4.4e-10 if problem.d == 1 else 2e-9,
    )


@lru_cache(maxsize=8)
def shared(held_out: OutOfSamplePaths) -> OutOfSamplePaths:
    """Equal out-of-sample paths as one object, so that the true X along them is followed once for all schemes."""
    return held_out


def _round_numbers_below(error: float) -> list[float]:
    """1, 2 and 5 times the powers of ten."""
    top = math.floor(math.log10(error))
    round_numbers = [float(f"{digit}e{power}") for power in range(top, top - 4, -1) for digit in (5, 2, 1)]
    return [value for value in round_numbers if value <= error][:_TOLERANCES]
