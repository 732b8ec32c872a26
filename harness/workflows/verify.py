"""Checks, rates, cost and the report, in one go."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness import files
from harness.checks.report import CheckReport
from harness.checks.run import check
from harness.model.loading import DEFAULT_PROBLEMS, ProblemLike, SchemeLike, load_problems, load_scheme, load_schemes
from harness.model.problem import Problem
from harness.model.rehearsal import rehearse
from harness.model.scheme import Scheme
from harness.progress import track
from harness.records import history as saved_history
from harness.records.run import FILE_IN_FOLDER, Run
from harness.reports.page import Report, report
from harness.results import Tabular, Verdict
from harness.solving.engines import EngineLike, choose_engine, require_levels
from harness.solving.grid import Grid
from harness.solving.reference.solution import find_reference
from harness.studies.accuracy import NoReference
from harness.studies.cost import CostStudy, bench
from harness.studies.rates import RateStudy, rates

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SCHEMES = ("implicit", "explicit", "inner", "outer", "multiplicative-d")
PEER = "implicit"


@dataclass(frozen=True)
class Verification(Tabular):
    """The result of `verify`. `checks` and `rates` hold one entry for each problem and scheme, in step."""

    checks: Sequence[CheckReport] = field(repr=False)
    rates: Sequence[RateStudy] = field(repr=False)
    costs: Sequence[CostStudy] = field(repr=False)
    run: Run
    run_file: Path
    report: Report = field(repr=False)

    @property
    def failed(self) -> bool:
        """Whether a check or a rate failed, other than notes and declared failures."""
        return any(checks.failed for checks in self.checks) or any(study.failed for study in self.rates)

    @property
    def inconclusive(self) -> bool:
        """Whether a check or a rate could not be decided."""
        undecided = (study.verdict == Verdict.INCONCLUSIVE for study in self.rates)
        return any(undecided) or any(checks.inconclusive for checks in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """The results as JSON values. With one problem and scheme, its `checks` and `rates` are also at the top."""
        results = [
            checks.to_dict() | {"rates": study.to_dict()} for checks, study in zip(self.checks, self.rates, strict=True)
        ]
        return (results[0] if len(results) == 1 else {}) | {
            "failed": self.failed,
            "inconclusive": self.inconclusive,
            "results": results,
            "costs": self.run.rows("costs"),
            "tolerances": self.run.rows("tolerances"),
            "run": str(self.run_file),
            "report": str(self.report.page),
        }

    def to_frame(self) -> "pd.DataFrame":
        return self.report.to_frame()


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
) -> Verification:
    """Check, rate and time every scheme on every problem, and write `run.json` and `report.html` to `out`.

    The implicit scheme is always timed too, as the peer. With `history`, the run is also added to that folder.
    """
    levels = None if steps is None else require_levels(steps)
    pairs = list(itertools.product(loaded := load_problems(problems), tested := load_schemes(schemes)))
    engines = {problem: choose_engine(problem, engine, seed, paths=paths, basis=basis) for problem in loaded}
    run_file = Path(out) / FILE_IN_FOLDER
    # Every mistake that can be found cheaply is found before the long work.
    for folder in filter(None, (out, history)):
        files.require_writable(Path(folder) / FILE_IN_FOLDER)
    for problem, scheme in pairs:
        rehearse(problem, scheme)
        find_reference(problem)
    checks, studies = [], []
    for problem, scheme in track(pairs, "checks and rates"):
        checks.append(check(problem, scheme, seed=seed))
        studies.append(
            rates(problem, scheme, levels, engine=engines[problem], seed=seed, guarantee=checks[-1].guarantee)
        )
    timed = tested if any(scheme.name == PEER for scheme in tested) else [*tested, load_scheme(PEER)]
    costs = [study for problem in loaded for study in _costs(problem, timed, levels, engine, paths, basis, seed)]
    settings: dict[str, Any] = {"command": "verify", "seed": seed}
    for study in costs:
        settings |= study.settings
    if any(used != Grid() for used in engines.values()):
        settings["rates"] = {problem.name: vars(used) for problem, used in engines.items()}
    run = Run.of(*checks, *studies, *costs, settings=settings)
    run.save(run_file)
    if history is not None:
        saved_history.append(run, history)
    return Verification(checks, studies, costs, run, run_file, report(run, out=out, history=history))


def _costs(
    problem: Problem,
    schemes: Sequence[Scheme],
    steps: Sequence[int] | None,
    engine: EngineLike,
    paths: int | None,
    basis: int | None,
    seed: int,
) -> list[CostStudy]:
    """None without a reference. The rate's reason then says why."""
    try:
        return [bench(problem, schemes, steps, engine=engine, paths=paths, basis=basis, seed=seed)]
    except NoReference:
        return []
