"""The levels of one rate study as they are measured, with the split of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from harness.checks.guarantee import Guarantee
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.series import CLEARANCE, Series
from harness.solving.engines import Engine, exact_engine
from harness.solving.reference.solution import Field
from harness.studies.convergence.judgement import Evidence
from harness.studies.convergence.local_truncation import local_truncation_error
from harness.studies.convergence.split import ErrorParts, Split, tamed_pde
from harness.studies.error.accuracy import IMPLICIT_EULER, Level, measure

# The taming part is followed beyond the finest level in strides of this factor in N, this many times at most.
_STRIDE, _STRIDES = 16, 3


@dataclass
class MeasuredLevels:
    """Only a taming within the theorem is split: the PDE of any other need not tend to the true one."""

    problem: Problem
    scheme: Scheme
    engine: Engine
    planned: Sequence[int]
    guarantee: Guarantee
    split: bool
    pointwise: bool

    def __post_init__(self) -> None:
        self._truncation = local_truncation_error(self.problem, self.scheme)
        within = self.scheme.kind == "taming" and self.guarantee.mu and self.guarantee.verdict != Verdict.FAIL
        self._pde = tamed_pde(self.problem) if self.split and within else None
        self._parts: dict[int, ErrorParts] = {}
        self.levels: list[Level] = []

    def add(self, steps: int) -> None:
        """Measure the next level. Every second one is split, since a split costs more than a level."""
        due = len(self.planned) <= 3 or (len(self.planned) - len(self.levels)) % 2
        tamed, taming = self._taming_part(steps) if due else (None, None)
        level = measure(
            self.problem, self.scheme, self.engine, steps, self.planned, tamed=tamed, pointwise=self.pointwise
        )
        if self._pde and taming is not None:
            # Without a taming part the whole error is the step's, and that is known more finely.
            stepping = level.error_stepping if taming else level.error
            floor = max(level.floor or 0.0, self._pde.floor if taming else 0.0)
            stepping = stepping if stepping and stepping > CLEARANCE * floor else None
            level = replace(level, error_taming=taming, error_stepping=stepping)
            self._parts[steps] = ErrorParts(steps, taming, stepping)
        self.levels.append(level)

    def look_beyond(self) -> None:
        """Follow the taming part alone, which costs the same at any h, until it is the smaller one."""
        steps = self.levels[-1].steps
        for _ in range(_STRIDES):
            split, steps = self._split(), steps * _STRIDE
            # Where the parts never cross, one stride shows the taming's order.
            wanted = split and (split.would_cross or (split.taming_dominates and not split.looks_beyond))
            if not wanted or (taming := self._taming_part(steps)[1]) is None:
                return
            self._parts[steps] = ErrorParts(steps, taming)
            if not taming:
                return

    def evidence(self) -> Evidence:
        is_taming = self.scheme.kind == "taming"
        levels = list(self.levels)
        return Evidence(
            levels, self.guarantee, self._truncation, is_taming, self._split(), self.problem, self.engine.remedy
        )

    def _taming_part(self, steps: int) -> tuple[Field | None, float | None]:
        tamed = self._pde.solve(self.scheme, steps) if self._pde else None
        if self._pde is None or tamed is None:
            return None, None
        distance = self._pde.distance(tamed)
        return (tamed, distance) if distance > self._pde.resolution else (None, 0.0 if distance >= 0 else None)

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
    finest = 32 if problem.d > 1 else 256 if problem.has_constant_coefficients else 64
    counts = [finest // 4, finest // 2, finest]
    levels = (measure(problem, IMPLICIT_EULER, engine, steps, counts, floors=False) for steps in counts)
    return Series.in_levels(map(vars, levels)).clear.limiting_order
