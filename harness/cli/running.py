"""Commands that run schemes."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import harness
from harness import files
from harness.cli import claims, options
from harness.cli.options import count, engine_from, numbers
from harness.cli.terminal import finish, working
from harness.cli.views import bench as bench_view
from harness.cli.views import check as check_view
from harness.cli.views import others as others_view
from harness.cli.views import rates as rates_view
from harness.cli.views import solve as solve_view
from harness.cli.views import tune as tune_view
from harness.cli.views import verify as verify_view

if TYPE_CHECKING:
    from harness import Problem, Scheme

_PROBLEM, _SCHEME, _RIVALS = ["cubic"], ["inner"], ["implicit", "inner"]
_LATEST = "reports/latest"


def verify(
    scheme: options.Schemes = None,
    problem: options.Problems = None,
    steps: options.Levels = None,
    out: options.Folder = _LATEST,
    history: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Where runs accumulate. [default: reports/history, or history in --out]"),
    ] = None,
    engine: options.Engine = None,
    paths: options.Paths = None,
    basis: options.Basis = None,
    family: options.Family = None,
    resolution: options.Resolution = None,
    seed: options.Seed = 0,
    strict: options.Strict = False,
    json: options.Json = False,
    workers: Annotated[int | None, Option(metavar="N", help="Processes for untimed work. [default: all cores]")] = None,
    order: claims.Order = None,
    order_y: claims.OrderY = None,
    order_z: claims.OrderZ = None,
) -> None:
    """Check, rates, bench and report in one go.

    By default, five of the paper's schemes on its two problems.
    """
    with working():
        from harness.model.loading import DEFAULT_PROBLEMS
        from harness.workflows.verify import DEFAULT_SCHEMES

        result = harness.verify(
            problem or DEFAULT_PROBLEMS,
            scheme or DEFAULT_SCHEMES,
            numbers("--steps", steps),
            out=out,
            history=history or (Path(_LATEST).parent if out == _LATEST else Path(out)) / "history",
            engine=engine_from(engine, family, resolution),
            paths=count("--paths", paths),
            basis=basis,
            seed=seed,
            workers=workers,
            order=claims.claimed(order, order_y, order_z),
        )
    finish([result], json, verify_view.verification, result.failed or (strict and result.inconclusive))


def solve(
    steps: Annotated[str | None, Option(metavar="N", help="The number of time steps. --times implies it.")] = None,
    scheme: options.Schemes = None,
    problem: options.Problems = None,
    engine: options.Engine = None,
    paths: options.Paths = None,
    basis: options.Basis = None,
    family: options.Family = None,
    resolution: options.Resolution = None,
    seed: options.Seed = 0,
    replications: Annotated[int, Option(metavar="R", help="Independent runs, for a standard error.")] = 1,
    estimate_error: Annotated[
        bool, Option("--estimate-error", help="Estimate the error in Y0 from more runs.")
    ] = False,
    grading: options.Grading = None,
    times: options.Times = None,
    forward: options.Forward = None,
    json: options.Json = False,
) -> None:
    """Run a scheme once, for Y0 and Z0."""
    with working():
        settings = _settings(engine_from(engine, family, resolution), paths, basis, seed)
        settings |= {"grading": grading, "times": times, "forward": forward}
        solutions = [
            harness.solve(
                *pair, count("--steps", steps), replications=replications, estimate_error=estimate_error, **settings
            )
            for pair in _pairs(problem, scheme)
        ]
    finish(solutions, json, solve_view.solution, any(solution.status != "ok" for solution in solutions))


def check(
    scheme: options.Schemes = None,
    problem: options.Problems = None,
    seed: options.Seed = 0,
    thorough: Annotated[bool, Option("--thorough", help="Search several times as hard.")] = False,
    proofs: Annotated[
        str | None, Option(metavar="FOLDER", help="Write each proof obligation there as SMT-LIB.")
    ] = None,
    strict: options.Strict = False,
    json: options.Json = False,
) -> None:
    """Check the paper's assumptions and estimates."""
    with working():
        reports = [
            harness.check(*pair, seed=seed, thorough=thorough, proofs=proofs) for pair in _pairs(problem, scheme)
        ]
    finish(reports, json, check_view.checks, any(found.failed or (strict and found.inconclusive) for found in reports))


def rates(
    scheme: options.Schemes = None,
    problem: options.Problems = None,
    steps: options.Levels = None,
    engine: options.Engine = None,
    paths: options.Paths = None,
    basis: options.Basis = None,
    family: options.Family = None,
    resolution: options.Resolution = None,
    seed: options.Seed = 0,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="For finer levels. [default: 4, or 0 with --steps]")
    ] = None,
    split: Annotated[bool, Option(help="Split a taming's error into taming and time stepping.")] = True,
    grading: options.Grading = None,
    times: options.Times = None,
    forward: options.Forward = None,
    order: claims.Order = None,
    order_y: claims.OrderY = None,
    order_z: claims.OrderZ = None,
    out: claims.Out = None,
    history: claims.History = None,
    table: claims.Table = None,
    strict: options.Strict = False,
    json: options.Json = False,
) -> None:
    """Measure the error against h, and judge its order."""
    with working():
        settings = _settings(engine_from(engine, family, resolution), paths, basis, seed)
        settings |= {"grading": grading, "times": times, "forward": forward}
        settings["order"] = claims.claimed(order, order_y, order_z)
        levels, keep = numbers("--steps", steps), claims.Outputs(out, history, table)
        studies = [
            harness.rates(*pair, levels, budget=budget, split=split, **settings) for pair in _pairs(problem, scheme)
        ]
        given = {"paths": settings["paths"], "basis": basis, "family": family, "resolution": resolution}
        keep.write(studies, {"command": "rates", "seed": seed, "rates": given})
    failed = any(study.failed or (strict and study.inconclusive) for study in studies)
    finish(studies, json, rates_view.rates, failed)


def bench(
    scheme: options.Schemes = None,
    problem: options.Problems = None,
    steps: options.Levels = None,
    out: options.RunFile = None,
    history: Annotated[str | None, Option(metavar="FOLDER", help="Also add the run to this folder.")] = None,
    engine: options.Engine = None,
    paths: Annotated[list[str] | None, Option(metavar="M,M,...", help="Numbers of paths.")] = None,
    basis: Annotated[list[str] | None, Option(metavar="K,K,...", help="Sizes of the basis.")] = None,
    family: options.Family = None,
    resolution: options.Resolution = None,
    seed: options.Seed = 0,
    rounds: Annotated[int, Option(metavar="R", help="Timing samples of each case.")] = 7,
    tolerance: Annotated[list[str] | None, Option(metavar="E,E,...", help="Errors to give the time for.")] = None,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="The most that one searched case may cost. [default: 0.2]")
    ] = None,
    json: options.Json = False,
) -> None:
    """Find the cheapest way to each error, time it, and save it as a run."""
    with working():
        from harness.records.history import append

        _require_writable(out)
        study = harness.bench(
            problem or _PROBLEM,
            scheme or _RIVALS,
            numbers("--steps", steps),
            engine=engine_from(engine, family, resolution),
            paths=numbers("--paths", paths),
            basis=numbers("--basis", basis),
            seed=seed,
            rounds=rounds,
            tolerances=numbers("--tolerance", tolerance),
            budget=budget,
        )
        run = _saved(study, "bench", out)
        if history is not None:
            append(run, history)
    finish([study], json, bench_view.costs, study.failed)


def tune(
    scheme: Annotated[str, Option(metavar="SCHEME", help="A name, name:key=value or file.py:name.")] = _SCHEME[0],
    problem: Annotated[
        str, Option(metavar="PROBLEM", help="A catalogue name, a TOML file or file.py:name.")
    ] = _PROBLEM[0],
    steps: Annotated[str | None, Option(metavar="N", help="Seek the least error with this many steps.")] = None,
    tolerance: Annotated[float | None, Option(metavar="E", help="Or the fewest steps for this error.")] = None,
    parameter: Annotated[list[str] | None, Option(metavar="NAME,...", help="[default: every numeric one]")] = None,
    paths: options.Paths = None,
    basis: options.Basis = None,
    seed: options.Seed = 0,
    out: Annotated[str | None, Option(metavar="FOLDER", help="Save the run and a report of the search.")] = None,
    json: options.Json = False,
) -> None:
    """Find the parameters that give a scheme its least error or cost."""
    with working():
        _require_writable(out and f"{out}/run.json")
        result = harness.tune(
            problem,
            scheme,
            count("--steps", steps),
            tolerance=tolerance,
            parameters=" ".join(parameter).replace(",", " ").split() if parameter else None,
            paths=count("--paths", paths),
            basis=basis,
            seed=seed,
        )
        if out is not None:
            print(f"Report: {harness.report(_saved(result, 'tune', f'{out}/run.json'), out=out).page}")
    finish([result], json, tune_view.tuning, result.failed)


def sweep(
    scheme: options.Schemes = None,
    problem: options.Problems = None,
    steps: options.Levels = None,
    seeds: Annotated[list[str] | None, Option("--seeds", "--seed", metavar="S,S,...", help="[default: 0]")] = None,
    out: options.RunFile = None,
    cells: Annotated[str, Option(metavar="FOLDER", help="Where finished cells are kept.")] = "reports/sweep",
    engine: options.Engine = None,
    paths: options.Paths = None,
    basis: options.Basis = None,
    family: options.Family = None,
    resolution: options.Resolution = None,
    timeout: Annotated[float | None, Option(metavar="SECONDS", help="The most that one cell may take.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Start a local Dask cluster.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Join a Dask cluster.")] = None,
    json: options.Json = False,
) -> None:
    """Run problems × schemes × steps × seeds. It resumes where it stopped."""
    with working():
        from harness.studies.cost.plan import DEFAULT_STEPS

        _require_writable(out)
        result = harness.sweep(
            problem or _PROBLEM,
            scheme or _RIVALS,
            numbers("--steps", steps) or DEFAULT_STEPS,
            numbers("--seeds", seeds) or [0],
            engine=engine_from(engine, family, resolution),
            paths=count("--paths", paths),
            basis=basis,
            folder=cells,
            timeout=timeout,
            workers=workers,
            scheduler=scheduler,
        )
        _saved(result, "sweep", out)
    finish([result], json, bench_view.sweep, result.failed)


def reproduce(
    out: options.Folder = "reports/paper",
    quick: Annotated[bool, Option("--quick", help="N up to 128, on a fifth of the paths.")] = False,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Run the experiments of the paper's section 6, and test its claims."""
    with working():
        result = harness.reproduce(out, quick=quick, seed=seed)
    finish([result], json, others_view.reproduction)


def _pairs(problems: list[str] | None, schemes: list[str] | None) -> "Sequence[tuple[Problem, Scheme]]":
    from harness.model.loading import load_problems, load_schemes

    loaded = load_schemes(schemes or _SCHEME)
    return [(problem, scheme) for problem in load_problems(problems or _PROBLEM) for scheme in loaded]


def _settings(engine: Any, paths: str | None, basis: int | None, seed: int) -> dict[str, Any]:
    return {"engine": engine, "paths": count("--paths", paths), "basis": basis, "seed": seed}


def _require_writable(out: str | None) -> None:
    if out is not None:
        files.require_writable(Path(out))


def _saved(result: Any, command: str, out: str | None) -> "harness.Run":
    run = harness.Run.of(result, settings={"command": command, **result.settings})
    if out is not None:
        print(f"Saved {run.save(out)}.")
    return run
