"""Checks, rates, cost and the report, in one go."""

import itertools
import os
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from harness import files
from harness.checks.report import CheckReport
from harness.checks.run import check
from harness.errors import listed, require_integer
from harness.model.loading import DEFAULT_PROBLEMS, ProblemLike, SchemeLike, load_problems, load_scheme, load_schemes
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.records import history as saved_history
from harness.records.run import FILE_IN_FOLDER, Run
from harness.reports.page.report import Report, report
from harness.reports.text.costs import PEER
from harness.results import Result
from harness.schema import Row
from harness.solving.engines import Engine, EngineLike, choose_engine, require_levels, single_threaded_kernels
from harness.solving.grid.settings import Grid
from harness.studies.convergence.claim import OrderLike, read_orders
from harness.studies.convergence.rate_study import RateStudy
from harness.studies.convergence.rates import rates
from harness.studies.cost.bench import CostStudy, time_cases
from harness.studies.cost.plan import CostPlan, Measured
from harness.studies.driver_curves import DriverCurves, driver_curves
from harness.studies.error.accuracy import NoReference, describe_reference
from harness.studies.tuning.parameters import tunable
from harness.workers.pool import Pool, available_cores

DEFAULT_SCHEMES = ("implicit", "explicit", "inner", "outer", "multiplicative-d")
_USUAL_STEPS = 128


@dataclass(frozen=True)
class Verification(Result):
    """The result of `verify`. `checks` and `rates` hold one entry for each problem and scheme, in step.

    `advice` has the `tune` command for each scheme whose error comes mostly from its taming.
    """

    checks: Sequence[CheckReport] = field(repr=False)
    rates: Sequence[RateStudy] = field(repr=False)
    costs: Sequence[CostStudy] = field(repr=False)
    run: Run
    run_file: Path
    report: Report = field(repr=False)
    advice: Sequence[Row] = field(default=(), repr=False)

    @property
    def failed(self) -> bool:
        """Whether a check or a rate failed, other than notes and declared failures."""
        return any(checks.failed for checks in self.checks) or any(study.failed for study in self.rates)

    @property
    def inconclusive(self) -> bool:
        """Whether a check or a rate could not be decided."""
        undecided = (study.inconclusive for study in self.rates)
        return any(undecided) or any(checks.inconclusive for checks in self.checks)

    def _json(self) -> dict[str, Any]:
        """With one problem and scheme, its `checks` and `rates` are also at the top."""
        results = [
            checks.to_dict() | {"rates": study.to_dict()} for checks, study in zip(self.checks, self.rates, strict=True)
        ]
        return (results[0] if len(results) == 1 else {}) | {
            "failed": self.failed,
            "inconclusive": self.inconclusive,
            "results": results,
            "costs": self.run.rows("costs"),
            "tolerances": self.run.rows("tolerances"),
            "advice": self.advice,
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
) -> Verification:
    """Check, rate and time every scheme on every problem, and write `run.json` and `report.html` to `out`.

    The implicit scheme is always timed too, as the peer. With `history`, the run is also added to that folder.
    Untimed work is shared among `workers` processes, by default one for each core. `order` claims an order
    for every scheme, in place of its own claim.
    """
    processes = available_cores() if workers is None else require_integer("workers", workers, 1, 1024)
    levels = None if steps is None else require_levels(steps)
    claimed = read_orders(order)
    given_problems, given_schemes = _as_given(problems, "problem"), _as_given(schemes, "scheme")
    loaded, tested = load_problems(given_problems), load_schemes(given_schemes)
    given: dict[Problem | Scheme, object] = dict(
        zip([*loaded, *tested], [*given_problems, *given_schemes], strict=True)
    )
    timed = tested if any(scheme.name == PEER for scheme in tested) else [*tested, load_scheme(PEER)]
    engines = {problem: choose_engine(problem, engine, seed, tested, paths=paths, basis=basis) for problem in loaded}
    plan = CostPlan.of(levels, engine, paths, basis, seed)
    run_file = Path(out) / FILE_IN_FOLDER
    # Every mistake that can be found cheaply is found before the long work.
    for folder in filter(None, (out, history)):
        files.require_writable(Path(folder) / FILE_IN_FOLDER)
    for problem, scheme in itertools.product(loaded, tested):
        dry_run(problem, scheme)
    jobs: dict[tuple[str, Problem, Scheme], Callable[[], Any]] = {}
    for problem in loaded:
        judge = partial(_verdicts, levels, engines[problem], seed, claimed, problem)
        jobs |= {("verdicts", problem, scheme): partial(judge, scheme) for scheme in tested}
        jobs |= {("errors", problem, scheme): partial(_errors, plan, problem, scheme) for scheme in timed}
    with Pool(processes, given) as pool:
        done = pool.run(jobs, "checks, rates and errors")
    checks, studies, curves = zip(*(done["verdicts", *pair] for pair in itertools.product(loaded, tested)), strict=True)
    guides = {(study.problem, study.scheme): study.error_curve for study in studies if study.engine == "grid"}
    measured = [{(problem, scheme): done["errors", problem, scheme] for scheme in timed} for problem in loaded]
    costs = [time_cases(plan, cases, guides=guides) for cases in measured if all(cases.values())]
    settings: dict[str, Any] = {"command": "verify", "seed": seed}
    for study in costs:
        settings |= study.settings
    if any(used != Grid() for used in engines.values()):
        settings["rates"] = {problem.name: vars(used) for problem, used in engines.items()}
    run = Run.of(*checks, *studies, *curves, *costs, settings=settings)
    run.save(run_file)
    if history is not None:
        saved_history.append(run, history)
    advice = [
        _advice(study, given[problem], given[scheme])
        for (problem, scheme), study in zip(itertools.product(loaded, tested), studies, strict=True)
        if study.split and study.split.dominates_at(_USUAL_STEPS) and tunable(scheme)
    ]
    written = report(run, out=out, history=history)
    return Verification(list(checks), list(studies), costs, run, run_file, written, advice)


def _as_given(things: Any, noun: str) -> list[Any]:
    return list(dict.fromkeys(listed(things, f"at least one {noun} is needed.")))


def _verdicts(
    levels: Sequence[int] | None, engine: Engine, seed: int, order: OrderLike, problem: Problem, scheme: Scheme
) -> tuple[CheckReport, RateStudy, DriverCurves]:
    with single_threaded_kernels():
        found = check(problem, scheme, seed=seed)
        study = rates(problem, scheme, levels, engine=engine, seed=seed, guarantee=found.guarantee, order=order)
    return found, study, driver_curves(problem, scheme, found)


def _errors(plan: CostPlan, problem: Problem, scheme: Scheme) -> Measured | None:
    """None without a reference. The rate's reason then says why."""
    try:
        describe_reference(problem, plan.engines(problem)[0])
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
    return {"problem": study.problem, "scheme": study.scheme, "steps": part.steps, "command": command} | {
        "error_taming": part.taming,
        "error_stepping": part.stepping,
    }
