"""The command line: thin, over the public functions. It imports them late, so that --help is quick."""

import atexit
import gc
import io
import sys

from harness.cli.exit_status import ExitStatus
from harness.cli.supervision import supervised
from harness.reports.text.code_pages import spell_what_it_lacks

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    """The `bsde-harness` command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            spell_what_it_lacks(stream)
    # Collecting garbage while Numba and SymPy load, and again at exit, would take a third of a small solve.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    with supervised():
        try:
            from harness.cli.app import app
        except KeyboardInterrupt:
            sys.exit(ExitStatus.INTERRUPTED)
        app(prog_name="bsde-harness")
