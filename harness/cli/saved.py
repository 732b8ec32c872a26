"""Commands on saved runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import harness
from harness import files
from harness.cli import options
from harness.cli.command import Outcome, command
from harness.cli.exit_status import ExitStatus
from harness.cli.flag_values import words
from harness.cli.messages import working
from harness.errors import InputError
from harness.views.blocks import Verbatim, show

_LATEST_RUN = "reports/latest/run.json"
_LATEST_BENCHMARK = "reports/latest/benchmark.json"


@command
def compare(
    old: Annotated[str, Argument(help="The baseline.")],
    new: Annotated[str, Argument(help="The run to judge.")],
    display: options.Display,
    timing: Annotated[bool, Option(help="Judge time too, if both runs come from one machine.")] = True,
    markdown: Annotated[str | None, Option(metavar="FILE", help="Write a comment for a pull request.")] = None,
    junit: Annotated[str | None, Option(metavar="FILE", help="Write JUnit XML.")] = None,
) -> Outcome:
    """Find what got worse, and what got better, between two runs."""
    from harness.reports import gate

    comparison = harness.compare(old, new, timing=timing)
    if markdown is not None:
        files.write(Path(markdown), gate.markdown(comparison).encode())
    if junit is not None:
        files.write(Path(junit), gate.junit(comparison).encode())
    if comparison.comparable:
        return Outcome([comparison], ExitStatus.of(failed=not comparison.passed))
    if display.json:  # a program that reads the output still gets its object
        return Outcome([comparison], ExitStatus.BAD_INPUT)
    raise InputError(f"the runs are not comparable. {' '.join(comparison.notes)}")


def accept(
    run: Annotated[
        str | None, Argument(help="A saved run. [default: run.json, or else benchmark.json, in reports/latest]")
    ] = None,
    baseline: Annotated[str, Option(metavar="FILE", help="The baseline to replace.")] = "reports/baseline.json",
) -> None:
    """Make a run the baseline that later runs are compared with."""
    if not run:
        run = _latest_run()
    with working():
        written = harness.accept(run, baseline)
    show([Verbatim(f"Accepted {run} as the baseline {written}.")])


def _latest_run() -> str:
    """The run that `verify` saved, unless only `pytest --benchmark` has saved one."""
    if Path(_LATEST_BENCHMARK).exists() and not Path(_LATEST_RUN).exists():
        return _LATEST_BENCHMARK
    return _LATEST_RUN


@command
def report(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Files or folders. The newest is the subject.")],
    out: Annotated[str, Option(metavar="FOLDER", help="A folder, or a path that ends in .html.")] = "reports/latest",
    history: Annotated[str | None, Option(metavar="FOLDER", help="Earlier runs to plot.")] = None,
    figures: Annotated[list[str] | None, Option(metavar="pdf,svg,png", help="Export the figures.")] = None,
    tables: Annotated[list[str] | None, Option(metavar="csv,md,tex", help="Export the tables.")] = None,
) -> Outcome:
    """Write the HTML report, figures and tables from saved runs."""
    written = harness.report(*runs, out=out, history=history, figures=words(figures), tables=words(tables))
    return Outcome([written])
