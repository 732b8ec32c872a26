"""Cost against error: seconds and counts beside ERR_N, for each scheme and each setting."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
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
from harness.schema import COST_KEY, STOPPED, Row
from harness.solving.engine import Engine, PathEngine
from harness.solving.engines import EngineLike
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.convergence.claim import OrderLike
from harness.studies.cost.answers import Rounds, Timed, equal_error, work_precision
from harness.studies.cost.pareto import mark_front
from harness.studies.cost.plan import CostPlan, Measured, error_at_times, with_peer
from harness.studies.cost.stopwatch import time_interleaved
from harness.studies.error.accuracy import Level
from harness.studies.error.truth import describe_reference

DEFAULT_ROUNDS = 7
# Of a search's cases, these are timed in every round, for the gate. The others make do with every third.
_GATED_STEPS = (4, 16, 64)
# From this many rounds on, the median does without a warm-up of every case.
_ROUNDS_FOR_A_MEDIAN = 3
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
    forward_reasons
        For each problem with a fast drift, which step X takes by default and why.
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
    forward_reasons: Sequence[str] = ()

    _TABLES = ("costs", "tolerances", "equal_error", "timings")

    @property
    def failed(self) -> bool:
        """Whether a scheme that was asked for exploded, without having declared that its rate fails."""
        asked = (row for row in self.costs if row["scheme"] not in self.unasked)
        return any(row["status"] in STOPPED and row["expected"] is None for row in asked)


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
        A claimed order, in place of the schemes' own. If any claim is above 1, the errors of all schemes are taken
        at the grid's times, and not in ERR_N.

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
    loaded = load_problems(problems)
    asked = load_schemes(schemes)
    plan = CostPlan(steps, engine, paths, basis, seed, tolerances, budget, asked, order)
    # Bad input must show before the long part begins.
    for problem, scheme in itertools.product(loaded, asked):
        describe_reference(problem, plan.engines(problem)[0])
        dry_run(problem, scheme)

    compared = with_peer(asked)
    measured = {}
    for problem, scheme in track(list(itertools.product(loaded, compared)), "errors"):
        measured[problem, scheme] = plan.measure(problem, scheme)._replace(**plan.low_noise(problem, scheme))
    unasked = [scheme.name for scheme in compared if scheme not in asked]
    return time_cases(plan, measured, rounds, unasked)


@dataclass(eq=False)
class _Case:
    """One run that is to be timed, with its row of `costs` and its samples, which the timing fills in."""

    problem: Problem
    scheme: Scheme
    engine: Engine
    steps: int
    row: Row
    samples: Rounds
    in_every_round: bool

    def run(self) -> None:
        solution = run_once(self.problem, self.scheme, self.steps, self.engine, every_z=True)
        self.row |= {key: getattr(solution, key) for key in _FROM_A_RUN}


def time_cases(
    plan: CostPlan,
    measured: Mapping[tuple[Problem, Scheme], Measured],
    rounds: int = DEFAULT_ROUNDS,
    unasked: Sequence[str] = (),
) -> CostStudy:
    """Time the runs whose errors were `measured`, and make the study's tables. Nothing else may run meanwhile."""
    only_gated_in_every_round = plan.searches and rounds >= DEFAULT_ROUNDS
    by_problem: dict[Problem, dict[str, Timed]] = {}
    cases: list[_Case] = []
    with single_threaded_kernels():
        for (problem, scheme), found in measured.items():
            timed = _not_yet_timed(problem, scheme, found)
            by_problem.setdefault(problem, {})[scheme.name] = timed
            own_cases = _cases_to_time(problem, scheme, timed, only_gated_in_every_round)
            _warm_up(own_cases, rounds)
            cases += own_cases
        timings = _time(cases, rounds)

    costs: list[Row] = []
    tolerance_rows: list[Row] = []
    equal_error_rows: list[Row] = []
    for schemes in by_problem.values():
        for timed in schemes.values():
            costs += timed.costs
        tolerance_rows += work_precision(schemes, plan.tolerances)
        equal_error_rows += equal_error(schemes, plan.tolerances)
    mark_front(costs)
    first_problem = next(iter(by_problem))
    settings = plan.settings(first_problem) | {"rounds": rounds}
    study = CostStudy(costs, tolerance_rows, timings, settings, equal_error_rows, unasked, _forward_reasons(measured))
    return with_definitions(study, *by_problem)


def _forward_reasons(cases: Iterable[tuple[Problem, Scheme]]) -> list[str]:
    return [
        f"For {scheme.name} on {problem.name}, {scheme.forward_reason(problem)}"
        for problem, scheme in cases
        if problem.has_fast_drift and scheme.forward is None
    ]


def _not_yet_timed(problem: Problem, scheme: Scheme, found: Measured) -> Timed:
    """A row for each case, and room for its samples."""
    rows = [_row(problem, scheme, engine, level) for engine, level in found.cases]
    # A failure that the problem declares for every scheme says nothing of this one.
    diverges = bool(rows[0]["expected"]) and "Rate" not in problem.expected_failures
    return Timed(found, rows, [{} for _ in rows], diverges)


def _cases_to_time(problem: Problem, scheme: Scheme, timed: Timed, only_gated_in_every_round: bool) -> list[_Case]:
    """The cases whose runs end."""
    cases = []
    for k, (engine, level) in enumerate(timed.measured.cases):
        if level.status != "ok":
            continue
        is_gated = level.steps in _GATED_STEPS and k < timed.measured.usual
        in_every_round = is_gated or not only_gated_in_every_round
        cases.append(_Case(problem, scheme, engine, level.steps, timed.costs[k], timed.samples[k], in_every_round))
    return cases


def _warm_up(cases: Sequence[_Case], rounds: int) -> None:
    """Run one scheme once on each engine, so that compiling is not timed. With few rounds, run every case."""
    compiled = set()
    for case in cases:
        if case.in_every_round and (case.engine not in compiled or rounds < _ROUNDS_FOR_A_MEDIAN):
            case.run()
            compiled.add(case.engine)


def _time(cases: Sequence[_Case], rounds: int) -> list[Row]:
    """Fill in the samples and seconds of each case, and return the rows of the table `timings`."""
    work = {case: case.run for case in cases}
    long = {case for case in cases if not case.in_every_round}
    timings = []
    for case, samples in time_interleaved(work, rounds, long).items():
        case.samples |= {sample.round: sample.seconds for sample in samples}
        seconds = [sample.seconds for sample in samples]
        case.row |= {column: float(np.quantile(seconds, share)) for column, share in _QUANTILES.items()}
        key = {column: case.row[column] for column in COST_KEY}
        timings += [key | sample._asdict() for sample in samples]
    return timings


def _row(problem: Problem, scheme: Scheme, engine: Engine, level: Level) -> Row:
    """A row of `costs`, with None for what only a timed run can tell."""
    paths = None
    basis = None
    if isinstance(engine, PathEngine):
        paths = engine.paths
        basis = engine.functions(problem)
    row: Row = dict(zip(COST_KEY, (problem.name, scheme.name, engine.name, level.steps, paths, basis), strict=True))
    row |= {key: getattr(level, key) for key in ("status", "reason", "error", "error_y", "error_z", "uncertainty")}
    row |= dict.fromkeys([*_QUANTILES, *_FROM_A_RUN])
    row["error_at_times"] = error_at_times(level)
    row["expected"] = scheme.failures_expected_on(problem).get("Rate")
    return row
