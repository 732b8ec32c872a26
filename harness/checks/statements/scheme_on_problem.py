"""The scheme and problem under test, and the range of inputs on which they are examined."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from harness.arrays import Array
from harness.checks.statements.arithmetic import LARGEST_DRIVER, ExaminedDriver, examine, step_at
from harness.checks.statements.points import Box
from harness.errors import require_integer
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme

P = ParamSpec("P")
T = TypeVar("T")
# Where f^h cancels, full steps keep ‖f‖/‖y‖ below 2^18, which leaves them ten digits.
_STEEPEST_WHEN_CANCELLING = 18


@dataclass(frozen=True, eq=False)
class SchemeOnProblem:
    """One case: a scheme on a problem, with the findings so far."""

    problem: Problem
    scheme: Scheme
    seed: int = 0
    thorough: bool = False
    given: tuple[object, object] = (None, None)  # what the user typed, for snippets
    small_z: bool = False  # keep ‖z‖ ≤ 1, to see whether a failure comes from large z alone
    spread: float | None = None  # multiplies the noise in X, to see whether a constant serves every x
    least_steps: int = 1  # leave out smaller N, to see whether a failure comes from long steps alone
    findings: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def load(cls, problem: ProblemLike, scheme: SchemeLike, seed: int, thorough: bool = False) -> "SchemeOnProblem":
        """The case for a problem and a scheme as the user gave them. A dry run refuses a scheme that is broken."""
        seed = require_integer("seed", seed, 0, 2**63 - 1)
        case = cls(load_problem(problem), load_scheme(scheme), seed, thorough, (problem, scheme))
        dry_run(case.problem, case.scheme)
        return case

    def __repr__(self) -> str:
        return f"{self.scheme.name}-{self.problem.name}"

    def but(self, **changes: Any) -> "SchemeOnProblem":
        """The same case with some fields changed, and findings of its own."""
        return self.findings.setdefault(tuple(changes.items()), replace(self, **changes))

    def noise(self, label: str) -> np.random.Generator:
        """The random numbers of one search. Each has its own, so that no check depends on which others ran."""
        return np.random.default_rng([self.seed, zlib.crc32(label.encode())])

    def step(self, octave: float) -> float:
        """The step h = T/N of about 2^−octave, with N at least `least_steps`."""
        return min(step_at(self.problem, octave), self.problem.horizon / self.least_steps)

    def octave(self, h: float) -> float:
        """The inverse of `step`."""
        return math.log2(step_at(self.problem, 0) / h)

    def steps(self, h: float) -> int:
        """N = T/h."""
        return max(round(self.problem.horizon / h), 1)

    @cached_property
    def plain(self) -> ExaminedDriver:
        """The untamed driver f."""
        return examine(self.problem, None, self.states)

    @cached_property
    def tamed(self) -> ExaminedDriver:
        """f^h, or f if the scheme is not a taming."""
        if not self.is_taming:
            return self.plain
        return examine(self.problem, self.scheme, self.states)

    def driver(self, h: float | None) -> ExaminedDriver:
        """f^h, or f if there is no step."""
        if h is None:
            return self.plain
        return self.tamed

    @property
    def is_taming(self) -> bool:
        return self.scheme.kind == "taming"

    @property
    def degree(self) -> int:
        """The m for which f grows like ‖y‖^m."""
        return self.problem.growth_degree

    @property
    def domain(self) -> tuple[float, float]:
        return self.problem.parts.domain

    @property
    def reach(self) -> float:
        """log2 of the largest ‖y‖ searched: ‖f‖² still fits in a double there."""
        return LARGEST_DRIVER / self.degree

    def box(self, reach: float | None = None) -> Box:
        """The box with ‖y‖ ≤ 2^reach, by default the largest.

        z goes as far as f does, so that it can cancel the term in y.
        """
        if reach is None:
            reach = self.reach
        if self.small_z:
            return Box(reach, 0)
        return Box(reach, reach * self.degree)

    @property
    def step_reach(self) -> float:
        """log2 of the largest ‖y‖ searched in full steps, which run in doubles."""
        if self.tamed.cancels:
            return _STEEPEST_WHEN_CANCELLING / max(self.degree - 1, 1)
        return min(self.reach, LARGEST_DRIVER / 2)

    @cached_property
    def final_states(self) -> Array:
        """A sample of X at the horizon. With more noise, it still keeps to where X can go."""
        if self.spread is None:
            return self.problem.typical_states[-1]
        return self.problem.sample_walk(256, self.spread, hold_if_lost=True)[-1]

    @cached_property
    def states(self) -> Array:
        """The values of x that are searched: x0, and states that X visits if f reads them."""
        problem = self.problem
        if "x" not in problem.parts.driver.reads:
            return problem.start[None]
        visited = self.final_states
        ranked = visited[np.argsort(visited.sum(axis=-1))]
        quantiles = ranked[np.linspace(0, len(ranked) - 1, 15).astype(int)]
        return np.concatenate([problem.start[None], quantiles])

    @property
    def octaves(self) -> tuple[int, ...]:
        """The octaves of the steps at which f^h can be computed. A formula such as (φ(y) − y)/h ends early."""
        return tuple(self.tamed.error_by_octave)


def cached(find: Callable[Concatenate[SchemeOnProblem, P], T]) -> Callable[Concatenate[SchemeOnProblem, P], T]:
    """Decorate a function of a case so that its results are stored in the case, since checks build on one another."""

    @wraps(find)
    def recall(case: SchemeOnProblem, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        key = (find, arguments, tuple(keywords.items()))
        if key not in case.findings:
            # Overflow is routine this far out; the searches drop what is not finite.
            with np.errstate(all="ignore"):
                case.findings[key] = find(case, *arguments, **keywords)
        return case.findings[key]

    return recall
