"""Commands for finding one's way."""

import shlex
from typing import Annotated

import typer

import harness
from harness.cli.command import Outcome, command
from harness.cli.terminal import working
from harness.views.blocks import Verbatim, show


@command
def list_contents() -> Outcome:
    """List the schemes, problems and checks."""
    return [harness.contents()], 0


def new(folder: Annotated[str, typer.Argument(help="Where to write it.")] = ".") -> None:
    """Write a small project to start from: a scheme, a problem, tests, benchmarks and CI."""
    from harness.workflows.scaffold import project_files

    missing = [path for path in project_files(folder) if not path.exists()]
    with working():
        harness.new(folder)
    steps = [f"cd {shlex.quote(folder)}"] * (folder != ".")
    steps += ["bsde-harness verify --scheme my_scheme.py:my_taming --problem my_problem.toml"]
    steps += ["pytest properties", "pytest --benchmark"]
    show([Verbatim("\n  ".join(["Wrote:", *map(str, missing)])), Verbatim("\n  ".join(["Next:", *steps]))])
