"""The parent's side of one child process that runs jobs and can be killed. `child.py` has the other side.

A library's pool will not do: `multiprocessing` runs the caller's script again, and neither it nor loky can start a
process inside a Dask worker. A plain subprocess works everywhere.
"""

import contextvars
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from subprocess import PIPE, Popen
from typing import Any

from harness.errors import HarnessError
from harness.workers.child import Reply, converted, send, serve

Job = Callable[[], Any]

_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
# The worker takes this process's path, so that it finds the very same modules.
_PROGRAM = (
    "import gc, sys; gc.set_threshold(100_000); sys.path[:] = sys.argv[2:];"
    "from harness.workers.child import serve; serve(int(sys.argv[1]))"
)
# The child's watchdog writes "Timeout" to the pipe. No pickle of ours begins with this byte.
_TIMEOUT_MARK = b"T"


class WorkerLost(HarnessError):
    """The worker's process ended in the middle of a job."""


class TimedOut(WorkerLost):
    """The worker's process ended because the job ran out of time."""


class Worker:
    """A child process. It starts with its first job, and again after it was lost.

    The thread that started it must outlive it. With `fork`, the first process is a copy of this one, made at once.
    `warned` holds the warnings that have been shown, and workers may share it.
    """

    # The command line sets this. Elsewhere OpenMP or a user's library may have started threads, which a fork breaks.
    may_fork = False

    def __init__(self, fork: bool = False, warned: set[Any] | None = None) -> None:
        self._process: Any = None
        if fork:
            self._process = _Fork()
        if warned is None:
            warned = set()
        self._warned = warned

    def call(self, job: Job, seconds: float | None = None, dumps: Any = pickle.dumps) -> Any:
        """Run a job in the child, and return its result or raise its error, with its warnings, as if it ran here.

        `PickleError` means that the job or its result cannot travel, and `WorkerLost` that the child ended.
        """
        pickled_job = converted(dumps, job)
        if self._process is None:
            self._process = _start_interpreter()
        reply: Reply = converted(pickle.loads, self._exchange(pickled_job, seconds))
        for text, category in reply.warnings:
            if (text, category) not in self._warned:
                self._warned.add((text, category))
                warnings.warn(text, category, stacklevel=2)
        if reply.error is not None:
            raise reply.error
        return reply.result

    def _exchange(self, pickled_job: bytes, seconds: float | None) -> bytes:
        """Send a job and wait for the pickled reply. Raises `WorkerLost` if the child ends first."""
        try:
            send(self._process.stdin, (pickled_job, seconds))
            if self._process.stdout.peek(1).startswith(_TIMEOUT_MARK):
                self.stop()
                raise TimedOut(f"it was stopped after {seconds:g} s")
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self.stop()
            raise WorkerLost(describe_exit(status)) from None

    def kill(self) -> None:
        """Kill the child, from any thread. What the scheme itself started ends too, where there are process groups."""
        process = self._process  # read once, as another thread may clear it
        if process is None:
            return
        strongest = getattr(signal, "SIGKILL", signal.SIGTERM)
        kill_group = getattr(os, "killpg", os.kill)
        with suppress(OSError):
            os.kill(process.pid, strongest)
        with suppress(OSError):
            kill_group(process.pid, strongest)

    def stop(self) -> int:
        """Kill the child, close its pipes and return its exit status."""
        self.kill()
        process = self._process
        self._process = None
        if process is None:
            return 0
        for pipe in (process.stdout, process.stdin):
            with suppress(OSError):
                pipe.close()
        return process.wait()


def _start_interpreter() -> Popen[bytes]:
    """Start a fresh Python that serves jobs on its standard input and output."""
    command = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)]
    # In a session of its own, a worker does not see Ctrl-C: this process does, and ends it.
    return Popen(command, stdin=PIPE, stdout=PIPE, env=os.environ | _ONE_THREAD, start_new_session=True)


class _Fork:
    """A forked child, with as much of `Popen`'s interface as a worker needs. It saves the second that imports take."""

    def __init__(self) -> None:
        child_reads, parent_writes = os.pipe()
        parent_reads, child_writes = os.pipe()
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.setsid()
                os.environ.update(_ONE_THREAD)
                os.close(parent_writes)
                os.dup2(child_reads, 0)
                os.dup2(child_writes, 1)
                sys.stdout = sys.__stdout__
                sys.stderr = sys.__stderr__
                # An empty context, so that the child inherits none of the parent's context variables.
                contextvars.Context().run(serve, parent)
            finally:
                os._exit(1)  # the child must never return into the parent's code
        os.close(child_reads)
        os.close(child_writes)
        self.stdin = os.fdopen(parent_writes, "wb")
        self.stdout = os.fdopen(parent_reads, "rb")

    def wait(self) -> int:
        """Wait for the child to end, and return its exit status as `Popen` would."""
        _, wait_status = os.waitpid(self.pid, 0)
        return os.waitstatus_to_exitcode(wait_status)


def describe_exit(status: int) -> str:
    """An exit status in words. A negative one is the number of the signal that ended the process."""
    if status < 0:
        return f"its process ended with signal {-status} ({signal.strsignal(-status)})"
    return f"its process ended with status {status}"
