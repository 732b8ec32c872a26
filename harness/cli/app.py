"""The commands, in the order that --help lists them."""

from typing import Annotated

import typer

import harness
from harness.cli import running, saved, starting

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


app.command("list")(starting.list_contents)
for command in (
    starting.new,
    running.verify,
    running.solve,
    running.check,
    running.rates,
    running.audit,
    running.bench,
    running.tune,
    running.sweep,
    saved.compare,
    saved.accept,
    saved.report,
    running.reproduce,
):
    app.command()(command)
