"""Commands that run schemes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import harness
from harness.cli import options
from harness.cli.command import Outcome, command
from harness.cli.exit_status import ExitStatus
from harness.cli.flag_values import count, numbers, words
from harness.cli.outputs import Outputs, require_writable, save

_LATEST = "reports/latest"
_HISTORY = "reports/history"


def _judged(results: Sequence[Any], strict: bool = False) -> Outcome:
    """The outcome that fails if any result failed, or with `strict` if any is inconclusive."""
    failed = any(result.failed for result in results)
    if strict and not failed:
        failed = any(result.inconclusive for result in results)
    return Outcome(results, ExitStatus.of(failed))


def _default_history(out: str) -> Path:
    """The history that lies beside the default folder of `verify`, or within any other."""
    if out == _LATEST:
        return Path(_HISTORY)
    return Path(out) / "history"


@command
def verify(
    subjects: options.Subjects,
    engine: options.EngineChoice,
    size: options.RegressionSize,
    claim: options.ClaimedOrder,
    steps: options.Levels = None,
    out: options.Folder = _LATEST,
    history: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Where runs accumulate. [default: reports/history, or history in --out]"),
    ] = None,
    seed: options.Seed = 0,
    workers: Annotated[int | None, Option(metavar="N", help="Processes for untimed work. [default: all cores]")] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="The most that one stage of one scheme may take.")
    ] = None,
    strict: options.Strict = False,
) -> Outcome:
    """Check, rates, bench and report in one go.

    By default, five of the paper's schemes on its two problems.
    """
    from harness.model.loading import DEFAULT_PROBLEMS
    from harness.workflows.verify import DEFAULT_SCHEMES

    result = harness.verify(
        subjects.problem or DEFAULT_PROBLEMS,
        subjects.scheme or DEFAULT_SCHEMES,
        numbers("--steps", steps),
        out=out,
        history=history or _default_history(out),
        engine=engine.chosen(),
        seed=seed,
        workers=workers,
        timeout=timeout,
        order=claim.chosen(),
        **size.settings(),
    )
    return _judged([result], strict)


@command
def solve(
    subjects: options.Subjects,
    engine: options.EngineChoice,
    size: options.RegressionSize,
    discretisation: options.Discretisation,
    steps: Annotated[str | None, Option(metavar="N", help="The number of time steps. --times implies it.")] = None,
    seed: options.Seed = 0,
    replications: Annotated[int, Option(metavar="R", help="Independent runs, for a standard error.")] = 1,
    estimate_error: Annotated[
        bool, Option("--estimate-error", help="Estimate the error in Y0 from more runs.")
    ] = False,
) -> Outcome:
    """Run a scheme once, for Y0 and Z0."""
    settings: dict[str, Any] = {
        "engine": engine.chosen(),
        "seed": seed,
        "replications": replications,
        "estimate_error": estimate_error,
        **size.settings(),
        **vars(discretisation),
    }
    solutions = []
    for problem, scheme in subjects.pairs():
        solutions.append(harness.solve(problem, scheme, count("--steps", steps), **settings))
    failed = any(solution.status != "ok" for solution in solutions)
    return Outcome(solutions, ExitStatus.of(failed))


@command
def check(
    subjects: options.Subjects,
    seed: options.Seed = 0,
    thorough: Annotated[bool, Option("--thorough", help="Search several times as hard.")] = False,
    proofs: Annotated[
        str | None, Option(metavar="FOLDER", help="Write each proof obligation there as SMT-LIB.")
    ] = None,
    strict: options.Strict = False,
) -> Outcome:
    """Check the paper's assumptions and estimates."""
    reports = []
    for problem, scheme in subjects.pairs():
        reports.append(harness.check(problem, scheme, seed=seed, thorough=thorough, proofs=proofs))
    return _judged(reports, strict)


@command
def rates(
    subjects: options.Subjects,
    engine: options.EngineChoice,
    size: options.RegressionSize,
    discretisation: options.Discretisation,
    claim: options.ClaimedOrder,
    outputs: Outputs,
    steps: options.Levels = None,
    seed: options.Seed = 0,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="For finer levels. [default: 4, or 0 with --steps]")
    ] = None,
    split: Annotated[bool, Option(help="Split a taming's error into taming and time stepping.")] = True,
    strict: options.Strict = False,
) -> Outcome:
    """Measure the error against h, and judge its order."""
    settings: dict[str, Any] = {
        "engine": engine.chosen(),
        "seed": seed,
        "order": claim.chosen(),
        "budget": budget,
        "split": split,
        **size.settings(),
        **vars(discretisation),
    }
    studies = []
    for problem, scheme in subjects.pairs():
        studies.append(harness.rates(problem, scheme, numbers("--steps", steps), **settings))
    engine_settings = size.settings() | {"family": engine.family, "resolution": engine.resolution}
    outputs.write(studies, {"command": "rates", "seed": seed, "rates": engine_settings})
    return _judged(studies, strict)


@command
def bench(
    subjects: options.Subjects,
    engine: options.EngineChoice,
    claim: options.ClaimedOrder,
    steps: options.Levels = None,
    out: options.RunFile = None,
    history: options.History = None,
    paths: Annotated[list[str] | None, Option(metavar="M,M,...", help="Numbers of paths.")] = None,
    basis: Annotated[list[str] | None, Option(metavar="K,K,...", help="Sizes of the basis.")] = None,
    seed: options.Seed = 0,
    rounds: Annotated[int, Option(metavar="R", help="Timing samples of each case.")] = 7,
    tolerance: Annotated[list[str] | None, Option(metavar="E,E,...", help="Errors to give the time for.")] = None,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop refining before a run this long. [default: 0.05]")
    ] = None,
) -> Outcome:
    """Measure cost against error, beside the implicit scheme."""
    require_writable(out, history=history)
    problems, schemes = subjects.to_compare()
    study = harness.bench(
        problems,
        schemes,
        numbers("--steps", steps),
        engine=engine.chosen(),
        paths=numbers("--paths", paths),
        basis=numbers("--basis", basis),
        seed=seed,
        rounds=rounds,
        tolerances=numbers("--tolerance", tolerance),
        budget=budget,
        order=claim.chosen(),
    )
    save([study], {"command": "bench"}, out, history)
    return _judged([study])


@command
def tune(
    engine: options.EngineChoice,
    size: options.RegressionSize,
    scheme: Annotated[str, Option("--scheme", metavar="SCHEME", help=options.SCHEME_HELP)] = "inner",
    problem: Annotated[str, Option("--problem", metavar="PROBLEM", help=options.PROBLEM_HELP)] = "cubic",
    steps: Annotated[str | None, Option(metavar="N", help="Seek the least error with this many steps.")] = None,
    tolerance: Annotated[float | None, Option(metavar="E", help="Or the fewest steps for this error.")] = None,
    parameter: Annotated[list[str] | None, Option(metavar="NAME,...", help="[default: every numeric one]")] = None,
    seed: options.Seed = 0,
    out: Annotated[str | None, Option(metavar="FOLDER", help="Save the run and a report of the search.")] = None,
) -> Outcome:
    """Find the parameters that give a scheme its least error or cost."""
    outputs = Outputs(out)
    result = harness.tune(
        problem,
        scheme,
        count("--steps", steps),
        tolerance=tolerance,
        parameters=words(parameter) or None,
        engine=engine.chosen(),
        seed=seed,
        **size.settings(),
    )
    outputs.write([result], {"command": "tune"})
    return _judged([result])


@command
def sweep(
    subjects: options.Subjects,
    engine: options.EngineChoice,
    size: options.RegressionSize,
    steps: options.Levels = None,
    seeds: Annotated[list[str] | None, Option("--seeds", "--seed", metavar="S,S,...", help="[default: 0]")] = None,
    out: options.RunFile = None,
    cells: Annotated[str, Option(metavar="FOLDER", help="Where finished cells are kept.")] = "reports/sweep",
    timeout: Annotated[float | None, Option(metavar="SECONDS", help="The most that one cell may take.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Start a local Dask cluster.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Join a Dask cluster.")] = None,
) -> Outcome:
    """Run problems × schemes × steps × seeds. It resumes where it stopped."""
    from harness.studies.cost.plan import DEFAULT_STEPS

    require_writable(out)
    problems, schemes = subjects.to_compare()
    result = harness.sweep(
        problems,
        schemes,
        numbers("--steps", steps) or DEFAULT_STEPS,
        numbers("--seeds", seeds) or [0],
        engine=engine.chosen(),
        folder=cells,
        timeout=timeout,
        workers=workers,
        scheduler=scheduler,
        **size.settings(),
    )
    save([result], {"command": "sweep"}, out, history=None)
    return _judged([result])


@command
def reproduce(
    out: options.Folder = "reports/paper",
    quick: Annotated[bool, Option("--quick", help="N up to 128, on a fifth of the paths.")] = False,
    seed: options.Seed = 0,
) -> Outcome:
    """Run the experiments of the paper's section 6, and test its claims."""
    return Outcome([harness.reproduce(out, quick=quick, seed=seed)])
