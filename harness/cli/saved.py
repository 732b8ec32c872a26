"""Commands on saved runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import harness
from harness import files
from harness.cli import options
from harness.cli.command import Outcome, command, working
from harness.errors import InputError
from harness.views.blocks import Verbatim, show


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
    for path, render in [(markdown, gate.markdown), (junit, gate.junit)]:
        if path is not None:
            files.write(Path(path), render(comparison).encode())
    if not (comparison.comparable or display.json):
        raise InputError(f"the runs are not comparable. {' '.join(comparison.notes)}")
    return [comparison], not comparison.passed if comparison.comparable else 2


def accept(
    run: Annotated[
        str | None, Argument(help="A saved run. [default: run.json, or else benchmark.json, in reports/latest]")
    ] = None,
    baseline: Annotated[str, Option(metavar="FILE", help="The baseline to replace.")] = "reports/baseline.json",
) -> None:
    """Make a run the baseline that later runs are compared with."""
    latest = ["reports/latest/run.json", "reports/latest/benchmark.json"]
    run = run or next((path for path in latest if Path(path).exists()), latest[0])
    with working():
        written = harness.accept(run, baseline)
    show([Verbatim(f"Accepted {run} as the baseline {written}.")])


@command
def report(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Files or folders. The newest is the subject.")],
    out: Annotated[str, Option(metavar="FOLDER", help="A folder, or a path that ends in .html.")] = "reports/latest",
    history: Annotated[str | None, Option(metavar="FOLDER", help="Earlier runs to plot.")] = None,
    figures: Annotated[list[str] | None, Option(metavar="pdf,svg,png", help="Export the figures.")] = None,
    tables: Annotated[list[str] | None, Option(metavar="csv,md,tex", help="Export the tables.")] = None,
) -> Outcome:
    """Write the HTML report, figures and tables from saved runs."""
    formats = {"figures": options.words(figures), "tables": options.words(tables)}
    return [harness.report(*runs, out=out, history=history, **formats)], 0
