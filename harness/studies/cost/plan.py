"""Which runs a cost study makes, and their errors. Nothing here is timed.

The runs depend on the problem and the scheme alone. A larger budget only lets their sequence go on for longer.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from harness.errors import InputError, listed
from harness.model.loading import load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.schema import COST_KEY, PEER
from harness.solving.engine import MAX_PATHS, PathEngine
from harness.solving.engines import (
    MAX_STEPS,
    ON_PATHS,
    Engine,
    EngineLike,
    choose_engine,
    default_paths,
    require_levels,
    single_threaded_kernels,
)
from harness.solving.paths.brownian import odd_part
from harness.solving.reference.solution import Reference, find_reference
from harness.studies.convergence.claim import OrderLike, read_orders
from harness.studies.convergence.rates import RateStudy
from harness.studies.cost.pareto import require_tolerances
from harness.studies.error.accuracy import Level, NoReference, measure
from harness.studies.error.choice import default_levels, study_engine

DEFAULT_STEPS = (4, 8, 16, 32, 64)
DEFAULT_BUDGET = 0.05
_ALWAYS_UP_TO = 16  # steps, whatever the budget, so that any two runs have cases in common for the gate
# A refinement helps if it leaves at most this share of the error. Other paths alone can change it by less.
_HELPS = 0.95
# One that leaves less than this, as halving h does at order ¼, is tried again before the cheaper ones.
_WORTH_REPEATING = 0.85


class Measured(NamedTuple):
    """The errors of one scheme on one problem."""

    cases: Sequence[tuple[Engine, Level]]  # to be timed
    usual: int  # how many of them come first at any budget from the default on
    at_times: bool = False  # whether it is judged by its errors at the grid's times, and not by ERR_N
    limit: str = ""  # what the cases show about the limit on the error
    source: str = ""  # the low-noise engine
    levels: Sequence[Level] = ()  # its errors, from coarse to fine


def with_peer(schemes: Sequence[Scheme]) -> list[Scheme]:
    """The schemes, and the implicit one that their times are set against."""
    return [*schemes, *([] if any(scheme.name == PEER for scheme in schemes) else [load_scheme(PEER)])]


def error_at_times(level: Level) -> float | None:
    """Against Y and Z at the grid's times. ERR_N averages Z over a step, which hides any order above 1."""
    return None if level.error_yt is None else math.hypot(level.error_yt, level.error_zt or 0.0)


class CostPlan:
    """The settings of `bench`, checked. None means not given."""

    def __init__(
        self,
        steps: Iterable[int] | None,
        engine: EngineLike,
        paths: int | Iterable[int] | None,
        basis: int | Iterable[int] | None,
        seed: int | None,
        tolerances: Iterable[float] | None = None,
        budget: float | None = None,
        schemes: Iterable[Scheme] = (),
        order: OrderLike = None,
    ) -> None:
        if budget is not None and not (isinstance(budget, int | float) and 0 < budget < math.inf):
            raise InputError(f"budget must be a positive number of seconds, not {budget!r}.")
        claims = {scheme.name: read_orders(order) or read_orders(scheme.order) or () for scheme in schemes}
        self._high_order = {name for name, orders in claims.items() if any(one and one > 1 for one in orders)}
        self.levels = None if steps is None else require_levels(steps)
        self.engine, self.seed, self.budget = engine or ON_PATHS, seed, budget or DEFAULT_BUDGET
        self.paths = None if paths is None else listed(paths)
        self.sizes = None if basis is None else listed(basis)
        self.tolerances = [] if tolerances is None else sorted(set(require_tolerances(tolerances)), reverse=True)
        self.searches = steps is None and paths is None and self.engine == ON_PATHS
        if budget is not None and not self.searches:
            raise InputError("budget limits the search for cases, and steps, paths or an engine's settings replace it.")

    def engines(self, problem: Problem) -> list[Engine]:
        """Those of every combination. A search starts from the first."""
        paths = self.paths
        if paths is None and self.engine == ON_PATHS:
            paths = [default_paths(problem) // 5, default_paths(problem) // 2]
        combinations = itertools.product(listed(paths), listed(self.sizes))
        engines = [choose_engine(problem, self.engine, self.seed, paths=m, basis=k) for m, k in combinations]
        return list(dict.fromkeys(engines))

    def settings(self, problem: Problem) -> dict[str, Any]:
        """What a saved run must say for the gate."""
        common = {key: value for key, value in self.engines(problem)[0].settings().items() if key not in COST_KEY}
        # Step counts that do not double from one another share a path, and so change each other's.
        common["step_families"] = sorted(set(map(odd_part, self.levels or DEFAULT_STEPS)))
        return common | ({"cases": "searched"} if self.searches else {})

    def measure(self, problem: Problem, scheme: Scheme) -> Measured:
        """The errors of the runs that are to be timed. Raises `NoReference`."""
        engines = self.engines(problem)
        at_times = scheme.name in self._high_order and isinstance(find_reference(problem), Reference)
        levels = self.levels or _on_listed_times(scheme, DEFAULT_STEPS)
        options: dict[str, Any] = {"floors": False, "pointwise": self._needs_pointwise(scheme), "reuse": True}
        cases: list[tuple[Engine, Level]] = []

        def error_of(steps: int, engine: Engine) -> float | None:
            with single_threaded_kernels():
                level = measure(problem, scheme, engine, steps, self.levels or (), **options)
            cases.append((engine, level))
            return error_at_times(level) if at_times else level.error

        if not (self.searches and isinstance(engine := engines[0], PathEngine)):
            for case in itertools.product(levels, engines):
                error_of(*case)
            return Measured(cases, len(cases), at_times)
        engine = engine.with_settings(basis=engine.functions(problem))
        always, allowed = max(_ALWAYS_UP_TO, levels[0]), min(self.budget, DEFAULT_BUDGET)
        first = [Configuration(steps, engine) for steps in levels]
        first = [case for case in first if case.steps <= always or case.nominal_seconds(problem) <= allowed]
        richer, target = partial(self._richer, problem), min(self.tolerances, default=0.0)
        limit = refine(problem, first, richer, self.budget, target, lambda case: error_of(*case))
        return Measured(cases, len(first), at_times, limit)

    def low_noise(self, problem: Problem, scheme: Scheme, study: RateStudy | None = None) -> dict[str, Any]:
        """The `source` and `levels` of a `Measured`, if there are any. Those of a rate `study` are not run again."""
        # Any other engine has no noise to leave out, and its steps do not all take the same time.
        if not isinstance(self.engines(problem)[0], PathEngine):
            return {}
        engine = study_engine(problem, scheme, None, self.seed)[0]
        if isinstance(engine, PathEngine):
            return {}
        planned = self.levels or default_levels(problem, engine, scheme.time_grid(problem))
        # From one step on, or the peer's coarsest level could be better than all of a slow scheme's.
        counts, pointwise = self.levels or _on_listed_times(scheme, [1, 2, *planned]), self._needs_pointwise(scheme)
        known = {level.steps: level for level in study.levels} if study and study.engine == engine.name else {}
        try:
            for steps in counts:
                if steps not in known or (pointwise and known[steps].error_yt is None):
                    known[steps] = measure(problem, scheme, engine, steps, planned, pointwise=pointwise)
        except NoReference:
            return {}
        return {"source": engine.name, "levels": [known[steps] for steps in counts]}

    def _needs_pointwise(self, scheme: Scheme) -> bool:
        return scheme.name in self._high_order or (scheme.name == PEER and bool(self._high_order))

    def _richer(self, problem: Problem, engine: PathEngine) -> PathEngine:
        """The next basis to try, or the same one. A proxy for the solution cannot see the error of a basis."""
        if self.sizes:
            return engine.with_settings(
                basis=min((k for k in self.sizes if k > (engine.basis or 0)), default=engine.basis)
            )
        return engine.richer(problem) if isinstance(find_reference(problem), Reference) else engine


def _on_listed_times(scheme: Scheme, counts: Iterable[int]) -> list[int]:
    """Rounded up to multiples of the steps that the scheme lists, if it does."""
    unit = len(scheme.times) - 1 if scheme.times else 1
    return sorted({unit * 2 ** max(math.ceil(math.log2(steps / unit)), 0) for steps in counts})


class Configuration(NamedTuple):
    steps: int
    engine: PathEngine

    def nominal_seconds(self, problem: Problem) -> float:
        """What the budget counts. It reads no clock, so every machine makes the same runs, and it is never shown."""
        return self.engine.run_seconds(problem, self.steps)


def refine(
    problem: Problem,
    first: Sequence[Configuration],
    richer: Callable[[PathEngine], PathEngine],
    budget: float,
    target: float,
    error_of: Callable[[Configuration], float | None],
) -> str:
    """Run the `first` cases, then refine the best until it is within `target`, or nothing helps or fits the budget.

    Returns what these runs show about the limit on the error. `error_of` gives None for a run that does not end.
    """
    errors = {case: error_of(case) or math.inf for case in first}
    best, before, helped = first[0], math.inf, "More steps"
    for case in first:
        if errors[case] < _HELPS * errors[best]:
            best, before = case, errors[best]
    while target < errors[best] < math.inf:
        (steps, engine), reached = best, errors[best]
        refinements = {
            Configuration(2 * steps, engine): "More steps",
            Configuration(steps, engine.with_settings(paths=min(4 * engine.paths, MAX_PATHS))): "More paths",
            Configuration(steps, richer(engine)): "A larger basis",
        }
        refinements.pop(best, None)
        in_turn = sorted(refinements, key=lambda case: (case not in errors, case.nominal_seconds(problem)))
        if reached < _WORTH_REPEATING * before < math.inf:
            in_turn.sort(key=lambda case: refinements[case] != helped)
        seen = f"With {steps:,} steps, {engine.paths:,} paths and {engine.basis} functions it is {reached:.3g}"
        seen += f"; {helped.lower()} brought it down from {before:.3g}." if before < math.inf else "."
        for case in in_turn:
            if case not in errors:
                if case.nominal_seconds(problem) > budget or case.steps > MAX_STEPS:
                    return f"{seen} The next run is beyond the budget."
                errors[case] = error_of(case) or math.inf
            if errors[case] < _HELPS * reached:
                best, before, helped = case, reached, refinements[case]
                break
            seen += f" {refinements[case]} gave {f'{errors[case]:.3g}' if errors[case] < math.inf else 'no result'}."
        else:
            return f"{seen} So no single refinement helps."
    return ""
