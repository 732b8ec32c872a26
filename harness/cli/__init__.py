"""The command line: thin, over the public functions. It imports them late, so that --help is quick."""

import atexit
import gc
import io
import math
import mmap
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NoReturn

from harness.reports.text.code_pages import spell_what_it_lacks
from harness.workers.child import end_with
from harness.workers.process import Worker, describe_exit

# One Ctrl-C reaches the child twice: from the terminal, and from its parent.
_SECONDS_OF_ONE_INTERRUPT = 1


def main() -> None:
    """The `bsde-harness` command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            spell_what_it_lacks(stream)
    # Collecting while Numba and SymPy load, and again at exit, was a third of a small solve.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A fork is safe only before any library has started its threads.
    with _supervised() if hasattr(os, "fork") and "numpy" not in sys.modules else nullcontext():
        try:
            from harness.cli.app import app
        except KeyboardInterrupt:
            sys.exit(130)
        app(prog_name="bsde-harness")


@contextmanager
def _supervised() -> Iterator[None]:
    """Go on in a child process. Only its parent can see an `os._exit(0)`, or a Fortran STOP, in a user's code."""
    finished, parent, interrupted = mmap.mmap(-1, 1), os.getpid(), -math.inf

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if child:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # so a second Ctrl-C ends even a compiled loop
            os.kill(child, signal.SIGINT)
        elif time.monotonic() - interrupted > _SECONDS_OF_ONE_INTERRUPT:
            interrupted = time.monotonic()
            raise KeyboardInterrupt

    sys.stdout.flush()
    child = os.fork()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    if child:
        _end_as(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), bool(finished[0]))
    end_with(parent)
    Worker.may_fork = sys.platform == "linux"
    try:
        yield
    finally:
        finished[0] = 1


def _end_as(status: int, finished: bool) -> NoReturn:
    if not finished:
        suspects = ", ".join(word for word in sys.argv[1:] if ".py" in word) or "the scheme"
        cause = f"Look for os._exit, a crash or a lack of memory in {suspects}."
        print(f"error: the command did not finish: {describe_exit(status)}. {cause}", file=sys.stderr, flush=True)
    os._exit(128 - status if status < 0 else status if finished else 2)
