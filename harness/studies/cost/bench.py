"""Cost against error: seconds and counts beside ERR_N, for each scheme and each setting."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from harness.encoding import NOT_IN_JSON
from harness.errors import require_integer
from harness.model.loading import ProblemLike, SchemeLike, load_problems, load_schemes
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.results import Result
from harness.schema import COST_KEY, Row
from harness.solving.engines import Engine, EngineLike, single_threaded_kernels
from harness.solving.grid.settings import Grid
from harness.solving.solve import run_once
from harness.studies.cost.model import Configuration, Curve
from harness.studies.cost.pareto import mark_front, time_to_tolerances
from harness.studies.cost.plan import CostPlan, Measured
from harness.studies.cost.search import Search
from harness.studies.cost.stopwatch import time_interleaved
from harness.studies.error.accuracy import Level, describe_reference

DEFAULT_ROUNDS = 7
_LONG = 0.05  # nominal seconds, above which a case is timed in every third round
_FROM_A_RUN = ("driver_evaluations", "newton_iterations", "compiled", "not_compiled")


@dataclass(frozen=True)
class CostStudy(Result):
    """The result of `bench`: a row for each case, for each timing sample, and for each tolerance."""

    costs: Sequence[Row]
    tolerances: Sequence[Row]
    timings: Sequence[Row] = field(repr=False, metadata=NOT_IN_JSON)
    settings: dict[str, Any] = field(metadata=NOT_IN_JSON)

    _TABLES = ("costs", "tolerances", "timings")

    @property
    def failed(self) -> bool:
        """Whether a scheme exploded without having declared that its rate fails."""
        return any(row["status"] == "exploded" and row["expected"] is None for row in self.costs)


def bench(
    problems: ProblemLike | Iterable[ProblemLike],
    schemes: SchemeLike | Iterable[SchemeLike],
    steps: Iterable[int] | None = None,
    *,
    engine: EngineLike = None,
    paths: int | Iterable[int] | None = None,
    basis: int | Iterable[int] | None = None,
    seed: int | None = None,
    rounds: int = DEFAULT_ROUNDS,
    tolerances: Iterable[float] | None = None,
    budget: float | None = None,
) -> CostStudy:
    """Find the cheapest steps, paths and basis with which each scheme reaches each tolerance, and time them.

    No case is run that a fixed model of the work puts above `budget` seconds. With `steps`, `paths` or an
    engine's own settings, every combination is measured instead. Every case is timed on one thread.
    """
    rounds = require_integer("rounds", rounds, 1, 1000)
    plan = CostPlan.of(steps, engine, paths, basis, seed, tolerances, budget)
    pairs = list(itertools.product(load_problems(problems), load_schemes(schemes)))
    for problem, scheme in pairs:
        describe_reference(problem, plan.engines(problem)[0])
        dry_run(problem, scheme)
    return time_cases(plan, {pair: plan.measure(*pair) for pair in track(pairs, "errors")}, rounds)


def time_cases(
    plan: CostPlan,
    measured: Mapping[tuple[Problem, Scheme], Measured],
    rounds: int = DEFAULT_ROUNDS,
    guides: Mapping[tuple[str, str], Curve] = {},
) -> CostStudy:
    """Nothing else may run meanwhile. `guides` hold errors on finer levels, by the names of problem and scheme."""
    costs: list[Row] = []
    work, long = {}, []
    with single_threaded_kernels():
        for (problem, scheme), found in measured.items():
            for engine, level in found.cases:
                costs.append(row := _row(problem, scheme, engine, level))
                if level.status == "ok":
                    work[len(costs) - 1] = run = partial(_run, problem, scheme, level.steps, engine, row)
                    size = Configuration(row["steps"], row["paths"], row["basis"])
                    if found.search and rounds >= DEFAULT_ROUNDS and found.search.model.seconds(size) > _LONG:
                        long.append(len(costs) - 1)
                    else:
                        run()  # the warm-up. The median of a long case's samples does without one.
        samples = time_interleaved(work, rounds, long)
    timings = []
    for position, taken in samples.items():
        quartiles = np.quantile([sample.seconds for sample in taken], [0.25, 0.5, 0.75]).tolist()
        costs[position].update(zip(["seconds_low", "seconds", "seconds_high"], quartiles, strict=True))
        case = {key: costs[position][key] for key in COST_KEY}
        timings += [case | {"round": number} | sample._asdict() for number, sample in enumerate(taken)]
    mark_front(costs)
    searches = {(problem.name, scheme.name): found.search for (problem, scheme), found in measured.items()}
    settings = plan.settings(next(iter(measured))[0]) | {"rounds": rounds}
    return CostStudy(costs, list(_tolerances(plan, costs, searches, guides)), timings, settings)


def _tolerances(
    plan: CostPlan,
    costs: Sequence[Row],
    searches: Mapping[tuple[str, str], Search | None],
    guides: Mapping[tuple[str, str], Curve],
) -> Iterator[Row]:
    if not plan.searches:
        yield from time_to_tolerances(costs, plan.tolerances)
    for pair, search in searches.items():
        own = [row for row in costs if (row["problem"], row["scheme"]) == pair]
        timed = [row for row in own if row["seconds"]]
        for row in time_to_tolerances(own, search.tolerances) if search else ():
            assert search is not None
            yield row if row["seconds"] else row | search.beyond(row["tolerance"], timed, guides.get(pair, ()))


def _row(problem: Problem, scheme: Scheme, engine: Engine, level: Level) -> Row:
    """All but what only a timed run can tell."""
    sizes = (None, None) if isinstance(engine, Grid) else (engine.paths, engine.functions(problem))
    row: Row = dict(zip(COST_KEY, (problem.name, scheme.name, engine.name, level.steps, *sizes), strict=True))
    row |= {key: getattr(level, key) for key in ("status", "reason", "error", "error_y", "error_z", "uncertainty")}
    row |= dict.fromkeys(["seconds", "seconds_low", "seconds_high", *_FROM_A_RUN])
    return row | {"expected": scheme.failures_expected_on(problem).get("Rate")}


def _run(problem: Problem, scheme: Scheme, steps: int, engine: Engine, row: Row) -> None:
    solution = run_once(problem, scheme, steps, engine, every_z=True)
    row |= {key: getattr(solution, key) for key in _FROM_A_RUN}
