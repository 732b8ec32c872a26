"""The command line: thin, over the public functions. It imports them late, so that --help is quick."""

import atexit
import gc
import io
import sys

from harness.reports.text.code_pages import spell_what_it_lacks


def main() -> None:
    """The `bsde-harness` command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            spell_what_it_lacks(stream)
    # Collecting while Numba and SymPy load, and again at exit, was a third of a small solve.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        from harness.cli.app import app
    except KeyboardInterrupt:
        sys.exit(130)
    app(prog_name="bsde-harness")
