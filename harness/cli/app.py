"""The commands for finding one's way, and then all the others, in the order that --help lists them."""

import shlex
from typing import Annotated

import typer

import harness
from harness.cli import auditing, running, saved
from harness.cli.command import Outcome, command
from harness.cli.messages import working
from harness.views.blocks import Verbatim, show

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(harness.__version__)
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Check the assumptions, convergence rate and cost of time-stepping schemes for backward SDEs.

    Exit status: 0; 1 for a failed check, an explosion or a regression; 2 for bad input.
    """


@app.command("list")
@command
def list_contents() -> Outcome:
    """List the schemes, problems and checks."""
    return Outcome([harness.contents()])


@app.command()
def new(folder: Annotated[str, typer.Argument(help="Where to write it.")] = ".") -> None:
    """Write a small project to start from: a scheme, a problem, tests, benchmarks and CI."""
    from harness.workflows.scaffold import project_files

    missing = [path for path in project_files(folder) if not path.exists()]
    with working():
        harness.new(folder)
    next_steps = [
        "bsde-harness verify --scheme my_scheme.py:my_taming --problem my_problem.toml",
        "pytest properties",
        "pytest --benchmark",
    ]
    if folder != ".":
        next_steps.insert(0, f"cd {shlex.quote(folder)}")
    written = [str(path) for path in missing]
    show([_indented_list("Wrote:", written), _indented_list("Next:", next_steps)])


def _indented_list(title: str, lines: list[str]) -> Verbatim:
    return Verbatim("\n  ".join([title, *lines]))


for other in (
    running.verify,
    running.solve,
    running.check,
    running.rates,
    auditing.audit,
    running.bench,
    running.tune,
    running.sweep,
    saved.compare,
    saved.accept,
    saved.report,
    running.reproduce,
):
    app.command()(other)
