"""Checks, rates, cost and the report, in one go."""

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import harness
from harness import files
from harness.checks.report import CheckReport
from harness.errors import require_integer, require_timeout
from harness.model.loading import DEFAULT_PROBLEMS, ProblemLike, SchemeLike, distinct, load_problems, load_schemes
from harness.model.problems.definition import definition
from harness.model.problems.problem import Problem
from harness.records import history as saved_history
from harness.records.run import FILE_IN_FOLDER, Run
from harness.records.run_file import replacing
from harness.results import Result
from harness.schema import Row
from harness.solving.engine import Engine
from harness.solving.engines import EngineLike, choose_engine, exact_engine
from harness.solving.step_counts import require_levels
from harness.studies.convergence.claim import OrderLike, read_orders
from harness.studies.convergence.rate_study import RateStudy
from harness.studies.cost.bench import CostStudy
from harness.studies.cost.plan import CostPlan
from harness.studies.tuning.parameters import tunable
from harness.workers.pool import Pool, available_cores
from harness.workflows.verify_stages import Case, Stages, Verdicts, judge

if TYPE_CHECKING:
    from harness.reports.page.report import Report

DEFAULT_SCHEMES = ("implicit", "explicit", "inner", "outer", "multiplicative-d")
_USUAL_STEPS = 128  # tuning is advised if the taming makes most of the error at about this N
_MOST_WORKERS = 1024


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
        if self.crashes:
            return True
        return any(checks.failed for checks in self.checks) or any(study.failed for study in self.rates)

    @property
    def inconclusive(self) -> bool:
        """Whether a check could not be decided, or the verdict that leads a rate study."""
        for checks, study in zip(self.checks, self.rates, strict=True):
            # The theorem's hypotheses do not bear on a claim about a problem that is outside it anyway.
            checks_apply = not (study.claim and checks.outside_theorem)
            if study.inconclusive or (checks_apply and checks.inconclusive):
                return True
        return False

    def _json(self) -> dict[str, Any]:
        """The verdicts, costs and files. With one problem and scheme, its `checks` and `rates` are also at the top."""
        results = []
        for checks, study in zip(self.checks, self.rates, strict=True):
            results.append(checks.to_dict() | {"rates": study.to_dict()})
        at_the_top = {}
        if len(results) == 1:
            at_the_top = results[0]
        return at_the_top | {
            "headline": self.report.headline,
            "standings": self._frame_rows(),
            "failed": self.failed,
            "inconclusive": self.inconclusive,
            "results": results,
            "costs": self.run.rows("costs"),
            "tolerances": self.run.rows("tolerances"),
            "equal_error": self.run.rows("equal_error"),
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
    processes = _process_count(workers)
    require_timeout(timeout)
    levels = None
    if steps is not None:
        levels = require_levels(steps)
    claimed_orders = read_orders(order)
    given_problems = distinct(problems, "problem")
    given_schemes = distinct(schemes, "scheme")
    run_file = Path(out) / FILE_IN_FOLDER
    # On each problem, each scheme and the peer have two jobs. Further workers would be idle.
    job_count = 2 * len(given_problems) * (len(given_schemes) + 1)

    with replacing(run_file), Pool(min(processes, job_count)) as pool:
        loaded_problems = load_problems(given_problems)
        loaded_schemes = load_schemes(given_schemes)
        pool.given.update(zip(loaded_problems, given_problems, strict=True))
        pool.given.update(zip(loaded_schemes, given_schemes, strict=True))
        engines = {}
        for problem in loaded_problems:
            engines[problem.name] = choose_engine(problem, engine, seed, paths=paths, basis=basis)
        pool.given.update(dict.fromkeys(engines.values()))
        plan = CostPlan(levels, engine, paths, basis, seed, schemes=loaded_schemes, order=claimed_orders)
        for folder in filter(None, (out, history)):
            files.require_writable(Path(folder) / FILE_IN_FOLDER)
        # The run records the problems as they are before any scheme runs, and not as the workers see them.
        definitions = {problem.name: definition(problem) for problem in loaded_problems}

        # Unless the user chose the engine, `rates` does, for each scheme.
        rate_engines = {}
        if any(setting is not None for setting in (engine, paths, basis)):
            rate_engines = engines
        stages = Stages(pool, plan, timeout, loaded_problems, loaded_schemes)
        verdicts, costs = stages.run(partial(judge, plan, rate_engines, claimed_orders))

        settings = _settings(seed, loaded_problems, engines)
        run = Run.of(*_recorded_results(verdicts.values()), *costs, stages, settings=settings)
        run = replace(run, problems=definitions)
        run.save(run_file)

    if history is not None:
        saved_history.append(run, history)
    return Verification(
        checks=[found.checks for found in verdicts.values()],
        rates=[found.rates for found in verdicts.values()],
        costs=costs,
        run=run,
        run_file=run_file,
        advice=_advice(verdicts, pool.given),
        report=harness.report(run, out=out, history=history),
        crashes=run.rows("crashes"),
    )


def _process_count(workers: int | None) -> int:
    """The number of workers that was asked for, or one for each core."""
    if workers is None:
        return available_cores()
    return require_integer("workers", workers, 1, _MOST_WORKERS)


def _settings(seed: int, problems: Sequence[Problem], engines: Mapping[str, Engine]) -> dict[str, Any]:
    """The settings that the run records. The engines of the rates are among them unless all are the default ones."""
    settings: dict[str, Any] = {"command": "verify", "seed": seed}
    if any(engines[problem.name] != exact_engine(problem) for problem in problems):
        settings["rates"] = {name: engine.settings() for name, engine in engines.items()}
    return settings


def _recorded_results(verdicts: Iterable[Verdicts]) -> list[object]:
    """The parts of each case's verdicts that have tables for the run."""
    results: list[object] = []
    for found in verdicts:
        results += [found.checks, found.rates, found.curves]
    return results


def _advice(verdicts: Mapping[Case, Verdicts], given: Mapping[Any, object]) -> list[Row]:
    """A row with the `tune` command for each scheme that has parameters, and whose error is mostly its taming's.

    `given` maps each problem and scheme to what the user gave for it, such as a name or a file.
    """
    rows = []
    for case, found in verdicts.items():
        split = found.rates.split
        if not (split and split.dominates_at(_USUAL_STEPS) and tunable(case.scheme, case.problem)):
            continue
        part = split.nearest(_USUAL_STEPS)
        row = {
            "problem": found.rates.problem,
            "scheme": found.rates.scheme,
            "steps": part.steps,
            "command": _tune_command(given[case.problem], given[case.scheme], part.steps),
            "error_taming": part.taming,
            "error_stepping": part.stepping,
        }
        rows.append(row)
    return rows


def _tune_command(problem: object, scheme: object, steps: int) -> str:
    """How to run `tune`: in a shell if the problem and the scheme were given by name or file, and else in Python."""
    if isinstance(problem, str | os.PathLike) and isinstance(scheme, str):
        words = ["--problem", os.fspath(problem), "--scheme", scheme, "--steps", str(steps)]
        return f"bsde-harness tune {shlex.join(words)}"
    return f"harness.tune(problem, scheme, {steps})"
