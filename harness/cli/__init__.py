"""The command line: thin, over the public functions. It imports them late, so that --help is quick."""

import io
import sys


def main() -> None:
    """The `bsde-harness` command."""
    for stream in (sys.stdout, sys.stderr):
        # The paper's symbols must not crash a terminal that lacks them.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        from harness.cli.app import app
    except KeyboardInterrupt:
        sys.exit(130)
    app(prog_name="bsde-harness")
