"""Checks, rates, cost and the report, in one go."""

import itertools
import os
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import harness
from harness import files
from harness.checks.report import CheckReport
from harness.checks.run import check
from harness.errors import require_integer, require_timeout
from harness.model.loading import DEFAULT_PROBLEMS, ProblemLike, SchemeLike, distinct, load_problems, load_schemes
from harness.model.problems.definition import definition
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.records import history as saved_history
from harness.records.run import FILE_IN_FOLDER, Run
from harness.records.run_file import replacing
from harness.results import Result
from harness.schema import Row
from harness.solving.engines import (
    Engine,
    EngineLike,
    choose_engine,
    exact_engine,
    require_levels,
    single_threaded_kernels,
)
from harness.studies.convergence.claim import OrderLike, read_orders
from harness.studies.convergence.rates import RateStudy, rates
from harness.studies.cost.bench import CostStudy, time_cases
from harness.studies.cost.plan import CostPlan, Measured, with_peer
from harness.studies.driver_curves import DriverCurves, driver_curves
from harness.studies.error.accuracy import NoReference
from harness.studies.tuning.parameters import tunable
from harness.workers.pool import Pool, available_cores
from harness.workers.process import TimedOut, WorkerLost

if TYPE_CHECKING:
    from harness.reports.page.report import Report

DEFAULT_SCHEMES = ("implicit", "explicit", "inner", "outer", "multiplicative-d")
_USUAL_STEPS = 128
_RATES, _COSTS = "checks and rates", "cost study"

Pair = tuple[Problem, Scheme]
Job = tuple[str, Pair]  # a stage, and what it is about


@dataclass(frozen=True)
class Verification(Result):
    """The result of `verify`.

    Attributes
    ----------
    checks, rates : list of CheckReport, list of RateStudy
        One entry each for every problem and scheme that finished, in step.
    costs, run, run_file, report
        A `CostStudy` for each problem that has a reference; what was saved, where, and the report on it.
    advice : list of dict
        The `tune` command for each scheme whose error comes mostly from its taming.
    crashes : list of dict
        The `problem`, `scheme`, `stage`, `status` and `reason` of each that exited, crashed or ran out of time.

    Examples
    --------
    >>> harness.verify("cubic", "implicit", [2], engine="grid", workers=1).crashes
    []
    """

    checks: Sequence[CheckReport] = field(repr=False)
    rates: Sequence[RateStudy] = field(repr=False)
    costs: Sequence[CostStudy] = field(repr=False)
    run: Run
    run_file: Path
    report: "Report" = field(repr=False)
    advice: Sequence[Row] = field(default=(), repr=False)
    crashes: Sequence[Row] = ()

    @property
    def failed(self) -> bool:
        """Whether a scheme crashed, or a check or a rate failed, other than notes and declared failures."""
        return bool(self.crashes) or any(one.failed for one in self.checks) or any(one.failed for one in self.rates)

    @property
    def inconclusive(self) -> bool:
        """Whether a check or a rate could not be decided."""
        return any(one.inconclusive for one in self.checks) or any(one.inconclusive for one in self.rates)

    def _json(self) -> dict[str, Any]:
        """With one problem and scheme, its `checks` and `rates` are also at the top."""
        pairs = zip(self.checks, self.rates, strict=True)
        results = [checks.to_dict() | {"rates": study.to_dict()} for checks, study in pairs]
        return (results[0] if len(results) == 1 else {}) | {
            "failed": self.failed,
            "inconclusive": self.inconclusive,
            "results": results,
            **{table: self.run.rows(table) for table in ("costs", "tolerances", "equal_error")},
            "advice": self.advice,
            "crashes": self.crashes,
            "run": self.run_file,
            "report": self.report.page,
        }

    def _frame_rows(self) -> Sequence[Row]:
        return self.report._frame_rows()


def verify(
    problems: ProblemLike | Iterable[ProblemLike] = DEFAULT_PROBLEMS,
    schemes: SchemeLike | Iterable[SchemeLike] = DEFAULT_SCHEMES,
    steps: Iterable[int] | None = None,
    *,
    out: files.PathLike = "reports/latest",
    history: files.PathLike | None = None,
    engine: EngineLike = None,
    paths: int | None = None,
    basis: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    order: OrderLike = None,
    timeout: float | None = None,
) -> Verification:
    """Check, rate and time every scheme on every problem, and write `run.json` and `report.html`.

    Schemes run in worker processes. One that exits, crashes or hangs is reported, and the others' results are kept.

    Parameters
    ----------
    problems, schemes : one or several, as `load_problem` and `load_scheme` take them
        The implicit scheme is always timed too, as the peer.
    steps, engine, paths, basis, seed, order : optional
        As in `rates`.
    out, history : path, optional
        The folder to write to, and a folder of runs that this one is added to.
    workers : int, optional
        How many processes share the untimed work. By default, one for each core.
    timeout : float, optional
        The seconds that one stage of one scheme on one problem may take.

    Returns
    -------
    Verification
        The results, and where the run and the report were written.

    Examples
    --------
    >>> harness.verify("cubic", "inner", [4, 8], engine="grid", workers=1).checks[0].failed
    []
    """
    processes = available_cores() if workers is None else require_integer("workers", workers, 1, 1024)
    require_timeout(timeout)
    levels, claimed = None if steps is None else require_levels(steps), read_orders(order)
    problems, schemes, run_file = distinct(problems, "problem"), distinct(schemes, "scheme"), Path(out) / FILE_IN_FOLDER
    with replacing(run_file), Pool(min(processes, 2 * len(problems) * (len(schemes) + 1))) as pool:
        loaded, tested = load_problems(problems), load_schemes(schemes)
        pool.given.update(zip([*loaded, *tested], [*problems, *schemes], strict=True))
        engines = {problem.name: choose_engine(problem, engine, seed, paths=paths, basis=basis) for problem in loaded}
        pool.given.update(dict.fromkeys(engines.values()))
        plan = CostPlan(levels, engine, paths, basis, seed, schemes=tested, order=claimed)
        for folder in filter(None, (out, history)):
            files.require_writable(Path(folder) / FILE_IN_FOLDER)
        definitions = {problem.name: definition(problem) for problem in loaded}
        # Unless the user chose, `rates` does, for each scheme.
        chosen = {} if (engine, paths, basis) == (None, None, None) else engines
        work = _Work(pool, plan, timeout)
        verdicts, costs = work.do(loaded, tested, partial(_verdicts, plan, chosen, claimed))
        settings: dict[str, Any] = {"command": "verify", "seed": seed}
        if any(engines[problem.name] != exact_engine(problem) for problem in loaded):
            settings["rates"] = {name: used.settings() for name, used in engines.items()}
        run = Run.of(*itertools.chain(*(one[:3] for one in verdicts.values())), *costs, work, settings=settings)
        # As they were before any scheme ran, and not as the workers saw them.
        run = replace(run, problems=definitions)
        run.save(run_file)
    if history is not None:
        saved_history.append(run, history)
    advice = [
        _advice(study, pool.given[problem], pool.given[scheme])
        for (problem, scheme), (_, study, *_) in verdicts.items()
        if study.split and study.split.dominates_at(_USUAL_STEPS) and tunable(scheme)
    ]
    checks, studies = [one.checks for one in verdicts.values()], [one.rates for one in verdicts.values()]
    written = harness.report(run, out=out, history=history)
    return Verification(checks, studies, costs, run, run_file, written, advice, run.rows("crashes"))


class _Verdicts(NamedTuple):
    checks: CheckReport
    rates: RateStudy
    curves: DriverCurves
    low_noise: dict[str, Any]  # errors for the cost study


class _Work:
    """The stages of `verify`. A scheme that is lost on a problem takes no further part there."""

    def __init__(self, pool: Pool, plan: CostPlan, timeout: float | None) -> None:
        self._pool, self._plan, self._timeout = pool, plan, timeout
        self._crashes: dict[Pair, Row] = {}

    def tables(self) -> dict[str, list[Row]]:
        return {"crashes": list(self._crashes.values())} if self._crashes else {}

    def do(
        self, problems: list[Problem], schemes: list[Scheme], judge: Callable[..., _Verdicts]
    ) -> tuple[dict[Pair, _Verdicts], list[CostStudy]]:
        pairs, timed = list(itertools.product(problems, schemes)), with_peer(schemes)
        # Every mistake that can be found cheaply is found before the long work.
        self._run({("dry run", pair): partial(dry_run, *pair) for pair in pairs}, "dry runs")
        jobs: dict[Job, Callable[[], Any]] = {}
        for problem in problems:
            # The first worker does the timing, so it starts with what loads the kernels.
            own = [(problem, scheme) for scheme in reversed(timed)]
            jobs |= {(_COSTS, pair): partial(_errors, self._plan, *pair) for pair in own}
            jobs |= {(_RATES, pair): partial(judge if pair in pairs else self._plan.low_noise, *pair) for pair in own}
        # Matplotlib loads while this process would only wait.
        done = self._run(jobs, "checks, rates and errors", meanwhile=lambda: harness.report)
        measured: dict[Problem, dict[Pair, Measured]] = {}
        for pair in itertools.product(problems, timed):
            if pair not in self._crashes and (found := done[_COSTS, pair]):
                low_noise = done[_RATES, pair].low_noise if pair in pairs else done[_RATES, pair]
                measured.setdefault(pair[0], {})[pair] = found._replace(**low_noise)
        timing = partial(time_cases, self._plan, unasked=[peer.name for peer in timed[len(schemes) :]])
        costs = [study for cases in measured.values() if (study := self._time(timing, cases))]
        # In the order asked for, and not in that in which the workers were lost.
        self._crashes = {pair: row for pair in itertools.product(problems, timed) if (row := self._crashes.get(pair))}
        return {pair: done[_RATES, pair] for pair in pairs if pair not in self._crashes}, costs

    def _run(self, jobs: Mapping[Job, Callable[[], Any]], label: str, **options: Any) -> dict[Job, Any]:
        left = {(stage, pair): job for (stage, pair), job in jobs.items() if pair not in self._crashes}
        done = self._pool.run(left, label, self._timeout, **options)
        for (stage, (problem, scheme)), outcome in done.items():
            if isinstance(outcome, WorkerLost):
                row = {"problem": problem.name, "scheme": scheme.name, "stage": stage, "reason": str(outcome)}
                row["status"] = "timed-out" if isinstance(outcome, TimedOut) else "crashed"
                self._crashes.setdefault((problem, scheme), row)
        return done

    def _time(self, timing: Callable[..., CostStudy], cases: Mapping[Pair, Measured]) -> CostStudy | None:
        """One job, since the schemes take turns and nothing else may run meanwhile."""
        seconds = self._timeout and self._timeout * len(cases)
        (study,) = self._pool.run({"": partial(timing, cases)}, "timing", seconds).values()
        if not isinstance(study, WorkerLost):
            return study
        # To find the one at fault, each is timed alone.
        self._run({("timing", pair): partial(timing, {pair: cases[pair]}) for pair in cases}, "timing")
        left = {pair: found for pair, found in cases.items() if pair not in self._crashes}
        if len(left) == len(cases):
            raise WorkerLost(f"a worker was lost while the schemes were timed, though each runs alone: {study}.")
        return self._time(timing, left) if left else None


def _verdicts(
    plan: CostPlan, engines: Mapping[str, Engine], order: OrderLike, problem: Problem, scheme: Scheme
) -> _Verdicts:
    engine, seed = engines.get(problem.name), plan.seed or 0
    with single_threaded_kernels():
        found = check(problem, scheme, seed=seed)
        study = rates(problem, scheme, plan.levels, engine=engine, seed=seed, guarantee=found.guarantee, order=order)
        return _Verdicts(found, study, driver_curves(problem, scheme, found), plan.low_noise(problem, scheme, study))


def _errors(plan: CostPlan, problem: Problem, scheme: Scheme) -> Measured | None:
    """None without a reference. The rate's reason then says why."""
    try:
        return plan.measure(problem, scheme)
    except NoReference:
        return None


def _advice(study: RateStudy, problem: object, scheme: object) -> Row:
    """The `tune` command for a scheme whose error is mostly its taming's."""
    assert study.split is not None
    part = study.split.nearest(_USUAL_STEPS)
    if isinstance(problem, str | os.PathLike) and isinstance(scheme, str):
        words = ["--problem", os.fspath(problem), "--scheme", scheme, "--steps", str(part.steps)]
        command = f"bsde-harness tune {shlex.join(words)}"
    else:
        command = f"harness.tune(problem, scheme, {part.steps})"
    row = {"problem": study.problem, "scheme": study.scheme, "steps": part.steps, "command": command}
    return row | {"error_taming": part.taming, "error_stepping": part.stepping}
