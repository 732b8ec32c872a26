"""Which runs a cost study makes, and their errors. Nothing here is timed.

The runs depend on the problem, the scheme and the norm alone. A larger budget only lets their sequence go on.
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
from harness.solving.engine import Engine, PathEngine
from harness.solving.engines import ON_PATHS, EngineLike, choose_engine, default_paths
from harness.solving.paths.brownian import odd_part
from harness.solving.reference.solution import Reference, find_reference
from harness.solving.step_counts import require_levels
from harness.solving.threads import single_threaded_kernels
from harness.studies.convergence.claim import OrderLike, read_orders
from harness.studies.convergence.rate_study import RateStudy
from harness.studies.cost.pareto import require_tolerances
from harness.studies.cost.refinement import Configuration, refine
from harness.studies.error.accuracy import Level, measure
from harness.studies.error.choice import default_levels, study_engine
from harness.studies.error.truth import NoReference

DEFAULT_STEPS = (4, 8, 16, 32, 64)
DEFAULT_BUDGET = 0.05
_ALWAYS_UP_TO = 16  # steps, whatever the budget, so that any two runs have cases in common for the gate
# Unless paths are given, a study takes the engine's default number divided by each of these. It makes many runs, so
# they are small, and a search adds paths where they help. The gate pairs the cases of two runs by their paths.
_DIVISORS_OF_DEFAULT_PATHS = (5, 2)


class Measured(NamedTuple):
    """The errors of one scheme on one problem."""

    cases: Sequence[tuple[Engine, Level]]  # to be timed
    usual: int  # how many of them come first at any budget from the default on
    at_times: bool = False  # whether the study judges every scheme by its errors at the grid's times
    limit: str = ""  # what the cases show about the limit on the error
    source: str = ""  # the low-noise engine
    levels: Sequence[Level] = ()  # its errors, from coarse to fine


def with_peer(schemes: Sequence[Scheme]) -> list[Scheme]:
    """The schemes, and the implicit one that their times are set against."""
    if any(scheme.name == PEER for scheme in schemes):
        return list(schemes)
    return [*schemes, load_scheme(PEER)]


def error_at_times(level: Level) -> float | None:
    """The error against Y and Z at the grid's times. ERR_N averages Z over a step, which hides any order above 1."""
    if level.error_yt is None:
        return None
    return math.hypot(level.error_yt, level.error_zt or 0.0)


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
        # Times compare only in one norm, and ERR_N would hide the order of any scheme that claims more than 1.
        self._has_high_order = any(_claims_high_order(scheme, order) for scheme in schemes)
        self.engine = engine or ON_PATHS
        self.seed = seed
        self.budget = budget or DEFAULT_BUDGET
        self.levels = _if_given(require_levels, steps)
        self.paths: list[int] | None = _if_given(listed, paths)
        self.sizes: list[int] | None = _if_given(listed, basis)
        self.tolerances: list[float] = []
        if tolerances is not None:
            self.tolerances = sorted(set(require_tolerances(tolerances)), reverse=True)
        self.searches = steps is None and paths is None and self.engine == ON_PATHS
        if budget is not None and not self.searches:
            raise InputError("budget limits the search for cases, and steps, paths or an engine's settings replace it.")

    def engines(self, problem: Problem) -> list[Engine]:
        """The engines of every combination of paths and basis. A search starts from the first."""
        left_to_the_engine = [None]
        path_counts: Sequence[int | None]
        if self.paths is not None:
            path_counts = self.paths
        elif self.engine == ON_PATHS:
            path_counts = [default_paths(problem) // divisor for divisor in _DIVISORS_OF_DEFAULT_PATHS]
        else:
            path_counts = left_to_the_engine
        basis_sizes: Sequence[int | None] = left_to_the_engine
        if self.sizes is not None:
            basis_sizes = self.sizes

        engines = []
        for paths, basis in itertools.product(path_counts, basis_sizes):
            engines.append(choose_engine(problem, self.engine, self.seed, paths=paths, basis=basis))
        return list(dict.fromkeys(engines))  # without repeats

    def settings(self, problem: Problem) -> dict[str, Any]:
        """The settings that all cases share, which a saved run must hold for the gate."""
        of_engine = self.engines(problem)[0].settings()
        shared = {key: value for key, value in of_engine.items() if key not in COST_KEY}
        # Step counts that do not double from one another share a path, and so change each other's.
        shared["step_families"] = sorted(set(map(odd_part, self.levels or DEFAULT_STEPS)))
        if self.searches:
            shared["cases"] = "searched"
        return shared

    def measure(self, problem: Problem, scheme: Scheme) -> Measured:
        """The errors of the runs that are to be timed: all combinations, or a search's. Raises `NoReference`."""
        engines = self.engines(problem)
        at_times = self._is_judged_at_times(problem)
        levels = self.levels or _on_listed_times(problem, scheme, DEFAULT_STEPS)
        cases: list[tuple[Engine, Level]] = []

        def run_case(steps: int, engine: Engine) -> float | None:
            """Add one case, and return the error that the scheme is judged by."""
            with single_threaded_kernels():
                level = measure(
                    problem, scheme, engine, steps, self.levels or (), floors=False, pointwise=at_times, reuse=True
                )
            cases.append((engine, level))
            if at_times:
                return error_at_times(level)
            return level.error

        if self.searches and isinstance(engines[0], PathEngine):
            first = self._first_cases(problem, engines[0], levels)
            richer = partial(self._richer, problem)
            target = min(self.tolerances, default=0.0)
            limit = refine(problem, first, richer, self.budget, target, lambda case: run_case(*case))
            return Measured(cases, len(first), at_times, limit)
        for steps, engine in itertools.product(levels, engines):
            run_case(steps, engine)
        return Measured(cases, len(cases), at_times)

    def low_noise(self, problem: Problem, scheme: Scheme, study: RateStudy | None = None) -> dict[str, Any]:
        """The `source` and `levels` of a `Measured`, if there are any. Those of a rate `study` are not run again."""
        # An engine without paths has no noise to leave out, and its steps do not all take the same time.
        if not isinstance(self.engines(problem)[0], PathEngine):
            return {}
        engine = study_engine(problem, scheme, None, self.seed)[0]
        if isinstance(engine, PathEngine):
            return {}
        planned = self.levels or default_levels(problem, engine, scheme.time_grid(problem))
        # From one step on, or the peer's coarsest level could be better than all of a slow scheme's.
        counts = self.levels or _on_listed_times(problem, scheme, [1, 2, *planned])
        pointwise = self._is_judged_at_times(problem)
        known = {}
        if study and study.engine == engine.name:
            known = {level.steps: level for level in study.levels}

        levels = []
        for steps in counts:
            level = known.get(steps)
            if level is None or (pointwise and error_at_times(level) is None):
                try:
                    level = measure(problem, scheme, engine, steps, planned, pointwise=pointwise)
                except NoReference:
                    return {}
            levels.append(level)
        return {"source": engine.name, "levels": levels}

    def _first_cases(self, problem: Problem, engine: PathEngine, levels: Sequence[int]) -> list[Configuration]:
        """The runs that start a search. A budget above the default adds none, so all such studies share them."""
        engine = engine.with_settings(basis=engine.functions(problem))
        always_up_to = max(_ALWAYS_UP_TO, levels[0])
        allowed = min(self.budget, DEFAULT_BUDGET)
        cases = [Configuration(steps, engine) for steps in levels]
        return [case for case in cases if case.steps <= always_up_to or case.nominal_seconds(problem) <= allowed]

    def _is_judged_at_times(self, problem: Problem) -> bool:
        """Whether the norm of all schemes is the error at the grid's times, and not ERR_N. A proxy cannot give that."""
        return self._has_high_order and _has_own_reference(problem)

    def _richer(self, problem: Problem, engine: PathEngine) -> PathEngine:
        """The engine with the next basis to try, or with the same one if there is none."""
        if self.sizes:
            larger = [size for size in self.sizes if size > (engine.basis or 0)]
            return engine.with_settings(basis=min(larger, default=engine.basis))
        if _has_own_reference(problem):
            return engine.richer(problem)
        return engine  # a proxy for the solution cannot see the error of a basis


def _if_given(read: Callable[[Any], list[int]], setting: object) -> list[int] | None:
    if setting is None:
        return None
    return read(setting)


def _claims_high_order(scheme: Scheme, order: OrderLike) -> bool:
    """Whether `order`, or else the scheme's own claim, is above 1 for Y or for Z."""
    claimed = read_orders(order) or read_orders(scheme.order) or ()
    return any(one is not None and one > 1 for one in claimed)


def _has_own_reference(problem: Problem) -> bool:
    return isinstance(find_reference(problem), Reference)


def _on_listed_times(problem: Problem, scheme: Scheme, counts: Iterable[int]) -> list[int]:
    """Each count, rounded up to a power of two times the fewest steps that suit any listed times and exercise dates."""
    grid = scheme.time_grid(problem)
    listed_steps = grid.fewest_steps
    if not grid.listed:
        listed_steps = grid.levels_like([1])[0]
    doublings = {max(math.ceil(math.log2(steps / listed_steps)), 0) for steps in counts}
    return [listed_steps * 2**count for count in sorted(doublings)]
