"""The work of `verify`, as jobs for worker processes. A scheme that loses its worker costs the others nothing."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from harness.checks.report import CheckReport
from harness.checks.run import check
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.schema import Row
from harness.solving.engine import Engine
from harness.solving.threads import single_threaded_kernels
from harness.studies.convergence.claim import OrderLike
from harness.studies.convergence.rate_study import RateStudy
from harness.studies.convergence.rates import rates
from harness.studies.cost.bench import CostStudy, time_cases
from harness.studies.cost.plan import CostPlan, Measured, with_peer
from harness.studies.driver_curves import DriverCurves, driver_curves
from harness.studies.error.truth import NoReference
from harness.workers.pool import Pool
from harness.workers.process import TimedOut, WorkerLost


class Stage(StrEnum):
    """What a job does. The values go into the column `stage` of the table `crashes`."""

    DRY_RUN = "dry run"
    RATES = "checks and rates"
    COSTS = "cost study"
    TIMING = "timing"


class Case(NamedTuple):
    """One scheme on one problem."""

    problem: Problem
    scheme: Scheme


class Verdicts(NamedTuple):
    """What the stage of checks and rates finds for one case."""

    checks: CheckReport
    rates: RateStudy
    curves: DriverCurves
    low_noise: dict[str, Any]  # errors for the cost study


Judge = Callable[[Problem, Scheme], Verdicts]
Jobs = dict[tuple[Stage, Case], Callable[[], Any]]
Outcomes = dict[tuple[Stage, Case], Any]


def judge(
    plan: CostPlan, engines: Mapping[str, Engine], order: OrderLike, problem: Problem, scheme: Scheme
) -> Verdicts:
    """Run the checks and the rate study of one case. For a problem that is not in `engines`, `rates` chooses one."""
    engine = engines.get(problem.name)
    seed = plan.seed or 0
    with single_threaded_kernels():
        checks = check(problem, scheme, seed=seed)
        study = rates(problem, scheme, plan.levels, engine=engine, seed=seed, guarantee=checks.guarantee, order=order)
        curves = driver_curves(problem, scheme, checks)
        low_noise = plan.low_noise(problem, scheme, study)
    return Verdicts(checks, study, curves, low_noise)


def _measure_errors(plan: CostPlan, problem: Problem, scheme: Scheme) -> Measured | None:
    """The errors of the runs that are to be timed. None without a reference; the rate's reason then says why."""
    try:
        return plan.measure(problem, scheme)
    except NoReference:
        return None


def _load_the_report() -> None:
    """Import what writes the report. Matplotlib is slow to load, so this is done while the workers are busy."""
    import_module("harness.reports.page.report")


class Stages:
    """Takes every case through the stages. A case that loses its worker takes no further part."""

    def __init__(
        self, pool: Pool, plan: CostPlan, timeout: float | None, problems: Sequence[Problem], schemes: Sequence[Scheme]
    ) -> None:
        self._pool = pool
        self._plan = plan
        self._timeout = timeout
        self._problems = problems
        self._asked_schemes = schemes
        self._timed_schemes = with_peer(schemes)
        self._crashes: dict[Case, Row] = {}

    def run(self, judge: Judge) -> tuple[dict[Case, Verdicts], list[CostStudy]]:
        """The verdicts on each case that finishes, and the cost study of each problem that has a reference."""
        asked = self._cases(self._asked_schemes)
        # Every mistake that can be found cheaply is found before the long work.
        self._run_jobs({(Stage.DRY_RUN, case): partial(dry_run, *case) for case in asked}, "dry runs")
        outcomes = self._run_jobs(self._untimed_jobs(judge), "checks, rates and errors", meanwhile=_load_the_report)

        costs = []
        for problem in self._problems:
            study = self._time(self._errors_to_time(problem, outcomes))
            if study:
                costs.append(study)
        verdicts = {case: outcomes[Stage.RATES, case] for case in asked if case not in self._crashes}
        return verdicts, costs

    def tables(self) -> dict[str, list[Row]]:
        """The table `crashes`, if there are any: in the order asked for, not that in which the workers were lost."""
        rows = [self._crashes[case] for case in self._cases(self._timed_schemes) if case in self._crashes]
        if not rows:
            return {}
        return {"crashes": rows}

    def _cases(self, schemes: Sequence[Scheme]) -> list[Case]:
        """Each of these schemes on each problem."""
        return [Case(problem, scheme) for problem, scheme in itertools.product(self._problems, schemes)]

    def _untimed_jobs(self, judge: Judge) -> Jobs:
        """Two jobs for each case: the errors of the runs that are to be timed, and the checks and rates.

        A peer that was not asked for is not judged. Its second job finds just the errors that the cost study needs.
        """
        jobs: Jobs = {}
        for problem in self._problems:
            # The first worker does the timing, so it starts with what loads the kernels.
            cases = [Case(problem, scheme) for scheme in reversed(self._timed_schemes)]
            for case in cases:
                jobs[Stage.COSTS, case] = partial(_measure_errors, self._plan, *case)
            for case in cases:
                if case.scheme in self._asked_schemes:
                    jobs[Stage.RATES, case] = partial(judge, *case)
                else:
                    jobs[Stage.RATES, case] = partial(self._plan.low_noise, *case)
        return jobs

    def _errors_to_time(self, problem: Problem, outcomes: Outcomes) -> dict[Case, Measured]:
        """For each scheme on the problem that has errors, those that its two untimed jobs found, put together."""
        errors = {}
        for scheme in self._timed_schemes:
            case = Case(problem, scheme)
            if case in self._crashes or outcomes[Stage.COSTS, case] is None:
                continue
            if scheme in self._asked_schemes:
                low_noise = outcomes[Stage.RATES, case].low_noise
            else:
                low_noise = outcomes[Stage.RATES, case]
            errors[case] = outcomes[Stage.COSTS, case]._replace(**low_noise)
        return errors

    def _time(self, errors: Mapping[Case, Measured]) -> CostStudy | None:
        """Time one problem's cases, without those that turn out to lose their worker. None if there are none left.

        It is a single job, since the schemes take turns and nothing else may run meanwhile.
        """
        if not errors:
            return None
        seconds = None
        if self._timeout:
            seconds = self._timeout * len(errors)
        (outcome,) = self._pool.run({Stage.TIMING: self._timing_job(errors)}, "timing", seconds).values()
        if not isinstance(outcome, WorkerLost):
            return outcome

        # To find the one at fault, each is timed alone.
        alone: Jobs = {(Stage.TIMING, case): self._timing_job({case: errors[case]}) for case in errors}
        self._run_jobs(alone, "timing")
        survivors = {case: errors[case] for case in errors if case not in self._crashes}
        if len(survivors) == len(errors):
            raise WorkerLost(f"a worker was lost while the schemes were timed, though each runs alone: {outcome}.")
        return self._time(survivors)

    def _timing_job(self, errors: Mapping[Case, Measured]) -> Callable[[], CostStudy]:
        """The job that times these cases against each other."""
        unasked = [scheme.name for scheme in self._timed_schemes if scheme not in self._asked_schemes]
        by_problem_and_scheme = {(case.problem, case.scheme): measured for case, measured in errors.items()}
        return partial(time_cases, self._plan, by_problem_and_scheme, unasked=unasked)

    def _run_jobs(self, jobs: Jobs, label: str, **options: Any) -> Outcomes:
        """Run the jobs of the cases that still take part, and record the first crash of any that loses its worker."""
        remaining = {(stage, case): job for (stage, case), job in jobs.items() if case not in self._crashes}
        outcomes = self._pool.run(remaining, label, self._timeout, **options)
        for (stage, case), outcome in outcomes.items():
            if isinstance(outcome, WorkerLost):
                self._crashes.setdefault(case, _crash_row(stage, case, outcome))
        return outcomes


def _crash_row(stage: Stage, case: Case, loss: WorkerLost) -> Row:
    """The row of the table `crashes` for a job that lost its worker."""
    status = "crashed"
    if isinstance(loss, TimedOut):
        status = "timed-out"
    return {
        "problem": case.problem.name,
        "scheme": case.scheme.name,
        "stage": stage.value,
        "reason": str(loss),
        "status": status,
    }
