"""Cost against error: seconds and counts beside ERR_N, for each scheme and each setting."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from harness.encoding import NOT_IN_JSON
from harness.errors import require_integer
from harness.model.loading import ProblemLike, SchemeLike, load_problems, load_schemes
from harness.model.problems.definition import with_definitions
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.results import Result
from harness.schema import COST_KEY, Row
from harness.solving.engine import PathEngine
from harness.solving.engines import Engine, EngineLike, single_threaded_kernels
from harness.solving.solve import run_once
from harness.studies.convergence.claim import OrderLike
from harness.studies.cost.answers import Timed, equal_error, work_precision
from harness.studies.cost.pareto import mark_front
from harness.studies.cost.plan import CostPlan, Measured, error_at_times, with_peer
from harness.studies.cost.stopwatch import time_interleaved
from harness.studies.error.accuracy import Level, describe_reference

DEFAULT_ROUNDS = 7
# Of a search's cases, these are timed in every round, for the gate. The others make do with every third.
_GATED_STEPS = (4, 16, 64)
_FROM_A_RUN = ("driver_evaluations", "newton_iterations", "compiled", "not_compiled")
_QUANTILES = {"fastest": 0, "seconds_low": 0.25, "seconds": 0.5, "seconds_high": 0.75, "slowest": 1}


@dataclass(frozen=True)
class CostStudy(Result):
    """The result of `bench`. Each table is a list of rows, which are dicts.

    Attributes
    ----------
    costs
        Each run: its settings, errors, seconds and counts. `to_frame()` gives these.
    tolerances
        For each scheme and tolerance, the fastest run whose total error is within it, or why there is none.
    equal_error
        For each scheme and time-discretisation error, the N that reaches it and the time of that many steps.
    timings
        Every timing sample.
    settings
        What a saved run needs to be compared with another.

    Examples
    --------
    >>> study = harness.bench("cubic", "inner", [4, 8], paths=2000, rounds=1)
    >>> [(row["scheme"], row["steps"]) for row in study.costs]
    [('inner', 4), ('inner', 8), ('implicit', 4), ('implicit', 8)]
    """

    costs: Sequence[Row]
    tolerances: Sequence[Row]
    timings: Sequence[Row] = field(repr=False, metadata=NOT_IN_JSON)
    settings: dict[str, Any] = field(metadata=NOT_IN_JSON)
    equal_error: Sequence[Row] = ()
    unasked: Sequence[str] = field(default=(), repr=False, metadata=NOT_IN_JSON)  # the peer, if it was added

    _TABLES = ("costs", "tolerances", "equal_error", "timings")

    @property
    def failed(self) -> bool:
        """Whether a scheme that was asked for exploded, without having declared that its rate fails."""
        asked = (row for row in self.costs if row["scheme"] not in self.unasked)
        return any(row["status"] == "exploded" and row["expected"] is None for row in asked)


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
    order: OrderLike = None,
) -> CostStudy:
    """Measure each scheme's cost against its error, on one thread, beside that of `implicit`.

    Parameters
    ----------
    problems, schemes
        One or several: objects, names or files.
    steps, paths, basis
        Step counts, numbers of paths and sizes of the basis. With `steps` or `paths`, every combination is run.
        Otherwise the steps, paths and basis are refined for as long as the error falls.
    engine
        As in `solve`. By default, regression.
    seed
        Of the paths.
    rounds
        Timing samples of each run.
    tolerances
        Errors to give the time for. By default, round numbers among the errors found.
    budget
        Refining stops before a run that would take about this many seconds: 0.05 by default.
    order
        A claimed order, in place of the schemes' own. Above 1, errors are taken at the grid's times.

    Returns
    -------
    CostStudy
        Each run's error and time, and the time to reach each tolerance.

    Examples
    --------
    >>> study = harness.bench("cubic", "inner", [4, 8, 16], paths=2000, rounds=1)
    >>> [(row["scheme"], row["steps"]) for row in study.equal_error if row["tolerance"] == 0.1]
    [('inner', 10), ('implicit', 9)]
    """
    rounds = require_integer("rounds", rounds, 1, 1000)
    loaded, asked = load_problems(problems), load_schemes(schemes)
    plan = CostPlan(steps, engine, paths, basis, seed, tolerances, budget, asked, order)
    for problem, scheme in itertools.product(loaded, asked):
        describe_reference(problem, plan.engines(problem)[0])
        dry_run(problem, scheme)
    pairs = list(itertools.product(loaded, with_peer(asked)))
    unasked = [scheme.name for _, scheme in pairs[-1:] if scheme not in asked]
    measured = {pair: plan.measure(*pair)._replace(**plan.low_noise(*pair)) for pair in track(pairs, "errors")}
    return time_cases(plan, measured, rounds, unasked)


def time_cases(
    plan: CostPlan,
    measured: Mapping[tuple[Problem, Scheme], Measured],
    rounds: int = DEFAULT_ROUNDS,
    unasked: Sequence[str] = (),
) -> CostStudy:
    """Nothing else may run meanwhile."""
    by_problem: dict[Problem, dict[str, Timed]] = {}
    work, long, timings = {}, set(), []
    with single_threaded_kernels():
        for (problem, scheme), found in measured.items():
            rows, compiled = [_row(problem, scheme, *case) for case in found.cases], set()
            diverges = bool(rows[0]["expected"]) and "Rate" not in problem.expected_failures
            by_problem.setdefault(problem, {})[scheme.name] = Timed(found, rows, [{} for _ in rows], diverges)
            for k, (engine, level) in enumerate(found.cases):
                if level.status != "ok":
                    continue
                run = work[problem, scheme.name, k] = partial(_run, problem, scheme, level.steps, engine, rows[k])
                if plan.searches and rounds >= DEFAULT_ROUNDS and (level.steps not in _GATED_STEPS or k >= found.usual):
                    long.add((problem, scheme.name, k))
                elif engine not in compiled or rounds < 3:  # the median of three does without a warm-up
                    run()
                    compiled.add(engine)
        for (problem, name, k), samples in time_interleaved(work, rounds, long).items():
            row, seconds = by_problem[problem][name].costs[k], by_problem[problem][name].samples[k]
            seconds |= {sample.round: sample.seconds for sample in samples}
            row |= {key: float(np.quantile(list(seconds.values()), share)) for key, share in _QUANTILES.items()}
            timings += [{key: row[key] for key in COST_KEY} | sample._asdict() for sample in samples]
    costs = [row for schemes in by_problem.values() for timed in schemes.values() for row in timed.costs]
    mark_front(costs)
    first, second = (
        [row for schemes in by_problem.values() for row in answer(schemes, plan.tolerances)]
        for answer in (work_precision, equal_error)
    )
    settings = plan.settings(next(iter(by_problem))) | {"rounds": rounds}
    return with_definitions(CostStudy(costs, first, timings, settings, second, unasked), *by_problem)


def _row(problem: Problem, scheme: Scheme, engine: Engine, level: Level) -> Row:
    """All but what only a timed run can tell."""
    sizes = (engine.paths, engine.functions(problem)) if isinstance(engine, PathEngine) else (None, None)
    row: Row = dict(zip(COST_KEY, (problem.name, scheme.name, engine.name, level.steps, *sizes), strict=True))
    row |= {key: getattr(level, key) for key in ("status", "reason", "error", "error_y", "error_z", "uncertainty")}
    row |= dict.fromkeys([*_QUANTILES, *_FROM_A_RUN]) | {"error_at_times": error_at_times(level)}
    return row | {"expected": scheme.failures_expected_on(problem).get("Rate")}


def _run(problem: Problem, scheme: Scheme, steps: int, engine: Engine, row: Row) -> None:
    solution = run_once(problem, scheme, steps, engine, every_z=True)
    row |= {key: getattr(solution, key) for key in _FROM_A_RUN}
