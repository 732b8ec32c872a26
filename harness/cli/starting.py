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


def new(folder: Annotated[str, typer.Argument(help="Where to write them.")] = ".") -> None:
    """Write a scheme, a problem and a test to start from."""
    with working():
        problem, scheme, test = harness.new(folder)
    arguments = shlex.join(["--scheme", f"{scheme}:my_taming", "--problem", str(problem)])
    commands = f"    bsde-harness verify {arguments}\n    pytest {shlex.quote(str(test))}"
    show([f"Wrote {scheme}, {problem} and {test}. Next:", Verbatim(commands)])
