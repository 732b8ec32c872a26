"""Which cases a cost study measures: those that a search finds, or every combination of those given."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from harness.errors import InputError, listed
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.schema import COST_KEY
from harness.solving.engines import (
    Engine,
    EngineLike,
    choose_engine,
    default_paths,
    require_levels,
    single_threaded_kernels,
)
from harness.solving.paths.brownian import odd_part
from harness.solving.regression.settings import Regression
from harness.studies.cost.model import shared
from harness.studies.cost.pareto import require_tolerances
from harness.studies.cost.search import Search, search
from harness.studies.error.accuracy import Level, measure
from harness.studies.error.observation import OutOfSamplePaths

DEFAULT_STEPS = (4, 8, 16, 32, 64)
DEFAULT_BUDGET = 0.2


class Measured(NamedTuple):
    """The cases of one scheme on one problem that are to be timed, and the search that chose them."""

    cases: Sequence[tuple[Engine, Level]]
    search: Search | None = None


@dataclass(frozen=True)
class CostPlan:
    """The settings of `bench`, checked. None means not given."""

    levels: Sequence[int] | None
    engine: EngineLike
    paths: Sequence[int] | None
    sizes: tuple[int, ...] | None
    seed: int | None
    tolerances: Sequence[float] | None
    budget: float

    @classmethod
    def of(
        cls,
        steps: Iterable[int] | None,
        engine: EngineLike,
        paths: int | Iterable[int] | None,
        basis: int | Iterable[int] | None,
        seed: int | None,
        tolerances: Iterable[float] | None = None,
        budget: float | None = None,
    ) -> "CostPlan":
        if budget is not None and not (isinstance(budget, int | float) and 0 < budget < math.inf):
            raise InputError(f"budget must be a positive number of seconds, not {budget!r}.")
        plan = cls(
            None if steps is None else require_levels(steps),
            engine or "regression",
            None if paths is None else listed(paths),
            None if basis is None else tuple(listed(basis)),
            seed,
            None if tolerances is None else require_tolerances(tolerances),
            budget or DEFAULT_BUDGET,
        )
        if budget is not None and not plan.searches:
            raise InputError("budget limits the search for cases, and steps, paths or an engine's settings replace it.")
        return plan

    @property
    def searches(self) -> bool:
        return self.levels is None and self.paths is None and self.engine == "regression"

    def engines(self, problem: Problem) -> list[Engine]:
        """Those of every combination. A search starts from the first."""
        paths = self.paths
        if paths is None and self.engine == "regression":
            paths = [default_paths(problem) // 5, default_paths(problem) // 2]
        combinations = itertools.product(listed(paths), listed(self.sizes))
        engines = [choose_engine(problem, self.engine, self.seed, paths=m, basis=k) for m, k in combinations]
        return list(dict.fromkeys(engines))

    def settings(self, problem: Problem) -> dict[str, Any]:
        """What a saved run must say for the gate."""
        common = {key: value for key, value in vars(self.engines(problem)[0]).items() if key not in COST_KEY}
        # Step counts that do not double from one another share a path, and so change each other's.
        common["step_families"] = sorted(set(map(odd_part, self.levels or DEFAULT_STEPS)))
        return common | ({"cases": "searched"} if self.searches else {})

    def measure(self, problem: Problem, scheme: Scheme) -> Measured:
        """The errors. Nothing is timed, so this may run beside other work."""
        engines, levels, seed = self.engines(problem), self.levels or DEFAULT_STEPS, self.seed or 0
        with single_threaded_kernels():
            if self.searches:
                sizes = self.sizes and tuple(dict.fromkeys(map(int, self.sizes)))
                found = search(problem, scheme, seed, sizes, self.tolerances, self.budget)
                kept = [(Regression(case.paths, case.basis, seed=seed), found.measured[case]) for case in found.kept]
                return Measured(kept, found)
            cases = []
            for steps in levels:
                held_out = shared(OutOfSamplePaths.choose(problem, steps, tuple(levels), engines[0]))
                cases += [(engine, measure(scheme, engine, held_out, floors=False)) for engine in engines]
            return Measured(cases)
