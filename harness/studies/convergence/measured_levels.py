"""The levels of one rate study as they are measured, with the split of their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from harness.checks.guarantee import Guarantee
from harness.checks.steps.local_truncation import local_truncation_error
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.series import CLEARANCE, Series
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.engine import Engine
from harness.solving.engines import exact_engine
from harness.solving.reference.solution import Field
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.split import ErrorParts, Split
from harness.studies.convergence.tamed_pde import TamedPde, tamed_pde
from harness.studies.error.accuracy import Level, measure

# The taming part is followed beyond the finest level in strides of this factor in N, this many times at most.
_STRIDE = 16
_STRIDES = 3
# A study of so few levels splits them all.
_FEW_LEVELS = 3


class _TamingPart(NamedTuple):
    """The solution with f^h, and its distance from the true one. If that is not resolved, they are None and 0."""

    solution: Field | None
    error: float


@dataclass
class MeasuredLevels:
    """Measures levels one by one. With `split`, their errors are split."""

    problem: Problem
    scheme: Scheme
    engine: Engine
    planned: Sequence[int]
    guarantee: Guarantee
    split: bool

    def __post_init__(self) -> None:
        self._truncation = local_truncation_error(self.problem, self.scheme)
        # Only a taming within the theorem is split: the PDE of any other need not tend to the true one.
        within_theorem = self.guarantee.mu and self.guarantee.verdict != Verdict.FAIL
        self._pde: TamedPde | None = None
        if self.split and self.scheme.kind == "taming" and within_theorem:
            self._pde = tamed_pde(self.problem)
        self._parts: dict[int, ErrorParts] = {}
        self.levels: list[Level] = []

    def add(self, steps: int) -> None:
        """Measure the next level."""
        taming = None
        if self._next_level_is_split():
            taming = self._taming_part(steps)
        tamed = None
        if taming is not None:
            tamed = taming.solution
        level = measure(self.problem, self.scheme, self.engine, steps, self.planned, tamed=tamed, pointwise=True)
        if taming is not None:
            stepping = self._stepping_part(level, taming)
            level = replace(level, error_taming=taming.error, error_stepping=stepping)
            self._parts[steps] = ErrorParts(steps, taming.error, stepping)
        self.levels.append(level)

    def look_beyond(self) -> None:
        """Follow the taming part alone, which costs the same at any h, until it is the smaller one."""
        steps = self.levels[-1].steps
        for _ in range(_STRIDES):
            split = self._split()
            if split is None:
                return
            # Where the parts never cross, one stride shows the taming's order.
            needs_first_stride = split.taming_dominates and not split.looks_beyond
            if not (split.would_cross or needs_first_stride):
                return
            steps *= _STRIDE
            taming = self._taming_part(steps)
            if taming is None:
                return
            self._parts[steps] = ErrorParts(steps, taming.error)
            if taming.error == 0:
                return

    def evidence(self) -> Evidence:
        """All that has been measured so far."""
        return Evidence(
            levels=list(self.levels),
            guarantee=self.guarantee,
            truncation=self._truncation,
            is_taming=self.scheme.kind == "taming",
            split=self._split(),
            problem=self.problem,
            engine_remedy=self.engine.remedy,
        )

    def _next_level_is_split(self) -> bool:
        """A split costs more than a level, so only every second level has one, the finest planned among them."""
        to_go = len(self.planned) - len(self.levels)
        return len(self.planned) <= _FEW_LEVELS or to_go % 2 == 1

    def _taming_part(self, steps: int) -> _TamingPart | None:
        """The error of f^h alone at this N, or None if it cannot be computed."""
        if self._pde is None:
            return None
        solution = self._pde.solve(self.scheme, steps)
        if solution is None:
            return None
        distance = self._pde.distance(solution)
        if math.isnan(distance):
            return None
        if distance > self._pde.resolution:
            return _TamingPart(solution, distance)
        return _TamingPart(None, 0.0)

    def _stepping_part(self, level: Level, taming: _TamingPart) -> float | None:
        """The error of the time step alone, or None if it does not stand clear of its floors."""
        assert self._pde is not None
        floor = level.floor or 0.0
        if taming.solution is None:
            # Without a taming part the whole error is the step's, and that is known more finely.
            stepping = level.error
        else:
            stepping = level.error_stepping
            floor = max(floor, self._pde.floor)
        if stepping and stepping > CLEARANCE * floor:
            return stepping
        return None

    def _split(self) -> Split | None:
        if not (self._pde and self._parts and self.guarantee.mu):
            return None
        return Split(sorted(self._parts.values()), self.guarantee.mu, _plain_order(self.problem), self._pde.resolution)


@lru_cache(maxsize=8)
def _plain_order(problem: Problem) -> float | None:
    """The order that Euler's step tends to here with no taming. It is below 1 where g or f is rough."""
    engine = exact_engine(problem)
    if engine is None:
        return None
    # Steps cost most in two dimensions, and least on the lattice that constant coefficients allow.
    if problem.d > 1:
        counts = [8, 16, 32]
    elif problem.has_constant_coefficients:
        counts = [64, 128, 256]
    else:
        counts = [16, 32, 64]
    counts = IMPLICIT_EULER.time_grid(problem).levels_like(counts)
    levels = [measure(problem, IMPLICIT_EULER, engine, steps, counts, floors=False) for steps in counts]
    return Series.in_levels(map(vars, levels)).clear.limiting_order
