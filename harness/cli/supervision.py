"""Run the command in a child process, so that its parent sees an `os._exit(0)` or a Fortran STOP in a user's code."""

import math
import mmap
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from harness.cli.exit_status import ExitStatus
from harness.workers.child import end_with
from harness.workers.process import Worker, describe_exit

# One Ctrl-C reaches the child twice within this time: from the terminal, and from its parent.
_SECONDS_OF_ONE_INTERRUPT = 1
# A shell reports a death by signal s as the status 128 + s.
_SIGNAL_STATUS_OFFSET = 128


@contextmanager
def supervised() -> Iterator[None]:
    """Run the block in a child process, where the system can fork. The parent waits for it, and never returns."""
    # A fork is safe only before any library has started its threads.
    if not hasattr(os, "fork") or "numpy" in sys.modules:
        yield
        return

    finished = mmap.mmap(-1, 1)  # one byte that both processes share
    parent = os.getpid()
    sys.stdout.flush()
    child = os.fork()
    if child:
        _pass_on_interrupts(child)
        _, wait_status = os.waitpid(child, 0)
        _exit_like_child(os.waitstatus_to_exitcode(wait_status), bool(finished[0]))

    _ignore_echoed_interrupts()
    end_with(parent)
    Worker.may_fork = sys.platform == "linux"
    try:
        yield
    finally:
        finished[0] = 1


def _heeds_interrupts() -> bool:
    """Whether Ctrl-C raises KeyboardInterrupt. A job that was started to ignore it must go on doing so."""
    return signal.getsignal(signal.SIGINT) is signal.default_int_handler


def _pass_on_interrupts(child: int) -> None:
    """In the parent: send the first Ctrl-C to the child. A second ends both, even within a compiled loop."""

    def pass_on(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.kill(child, signal.SIGINT)

    if _heeds_interrupts():
        signal.signal(signal.SIGINT, pass_on)


def _ignore_echoed_interrupts() -> None:
    """In the child: raise KeyboardInterrupt once for each Ctrl-C, though it arrives twice."""
    last_interrupt = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last_interrupt
        if time.monotonic() - last_interrupt > _SECONDS_OF_ONE_INTERRUPT:
            last_interrupt = time.monotonic()
            raise KeyboardInterrupt

    if _heeds_interrupts():
        signal.signal(signal.SIGINT, interrupt)


def _exit_like_child(status: int, finished: bool) -> NoReturn:
    """Exit with the child's `status`, which is negative for a signal. One that left early never counts as a success."""
    if not finished:
        python_files = [argument for argument in sys.argv[1:] if ".py" in argument]
        suspects = ", ".join(python_files) or "the scheme"
        advice = f"Look for os._exit, a crash or a lack of memory in {suspects}."
        print(f"error: the command did not finish: {describe_exit(status)}. {advice}", file=sys.stderr, flush=True)
    if status < 0:
        os._exit(_SIGNAL_STATUS_OFFSET + abs(status))
    if not finished:
        os._exit(ExitStatus.BAD_INPUT)
    os._exit(status)
