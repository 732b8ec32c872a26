"""One child process that runs jobs. It can be killed, and it ends with its parent.

A library's pool will not do: `multiprocessing` runs the caller's script again, and neither it nor loky can start a
process inside a Dask worker. A plain subprocess works everywhere.
"""

import contextvars
import ctypes
import faulthandler
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from subprocess import PIPE, Popen
from typing import IO, Any

from harness.errors import HarnessError, PluginExit

_PR_SET_PDEATHSIG = 1
_LONGEST_TIMEOUT = 1e6  # seconds; a timer overflows not far beyond
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
# The worker takes this process's path, so that it finds the very same modules.
_PROGRAM = (
    "import gc, sys; gc.set_threshold(100_000); sys.path[:] = sys.argv[2:];"
    "from harness.workers.process import serve; serve(int(sys.argv[1]))"
)


class WorkerLost(HarnessError):
    """The worker's process ended in the middle of a job."""


class TimedOut(WorkerLost):
    """It ended because the job ran out of time."""


class Worker:
    """It starts with its first job, and again after it was lost. The thread that started it must outlive it."""

    # The command line sets this. Elsewhere OpenMP or a user's library may have started threads, which a fork breaks.
    may_fork = False

    def __init__(self, fork: bool = False, warned: set[Any] | None = None) -> None:
        self._process: Any = _Fork() if fork else None
        self._warned = set() if warned is None else warned

    def call(self, job: Callable[[], Any], seconds: float | None = None, dumps: Any = pickle.dumps) -> Any:
        """The job's result, error and warnings, as if it ran here. `PickleError` means that it cannot travel."""
        request = _converted(dumps, job), seconds
        if self._process is None:
            command = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)]
            env = os.environ | _ONE_THREAD
            # In a session of its own, a worker does not see Ctrl-C: this process does, and ends it.
            self._process = Popen(command, stdin=PIPE, stdout=PIPE, env=env, start_new_session=True)
        try:
            _send(self._process.stdin, request)
            if self._process.stdout.peek(1).startswith(b"T"):  # the watchdog's "Timeout", in place of a pickle
                self.stop()
                raise TimedOut(f"it was stopped after {seconds:g} s")
            reply = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerLost(describe_exit(self.stop())) from None
        result, error, warned = _converted(pickle.loads, reply)
        for text, category in warned:
            if (text, category) not in self._warned:
                self._warned.add((text, category))
                warnings.warn(text, category, stacklevel=2)
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """From any thread. What the scheme itself started ends too, where there are process groups."""
        for kill in (os.kill, getattr(os, "killpg", os.kill)) if (process := self._process) else ():
            with suppress(OSError):
                kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    def stop(self) -> int:
        """Kill the process and wait for its exit status."""
        self.kill()
        process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(OSError), process.stdin, process.stdout:
            pass
        return process.wait()


class _Fork:
    """As much of `Popen` as a worker needs. A copy of this process saves the second that imports take."""

    def __init__(self) -> None:
        (requests, to_child), (from_child, replies), parent = os.pipe(), os.pipe(), os.getpid()
        self.pid = os.fork()
        if not self.pid:
            try:
                os.setsid()
                os.environ.update(_ONE_THREAD)
                os.close(to_child)
                os.dup2(requests, 0)
                os.dup2(replies, 1)
                sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
                contextvars.Context().run(serve, parent)
            finally:
                os._exit(1)
        os.close(requests)
        os.close(replies)
        self.stdin, self.stdout = os.fdopen(to_child, "wb"), os.fdopen(from_child, "rb")

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def describe_exit(status: int) -> str:
    how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
    return f"its process ended with {how}"


def end_with(parent: int) -> None:
    """End this process when `parent` ends. On Linux the kernel does it, even in a compiled loop that holds the GIL."""

    def watch() -> None:
        import psutil

        with suppress(psutil.Error):
            psutil.Process(parent).wait()
        os._exit(1)

    if sys.platform != "linux" or ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL)):
        threading.Thread(target=watch, daemon=True).start()
    elif os.getppid() != parent:  # it ended before the kernel was told
        os._exit(1)


def serve(parent: int) -> None:
    """A worker's life."""
    end_with(parent)
    # Whatever a scheme reads or prints stays clear of the pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        while True:
            message, seconds = pickle.load(requests)
            with warnings.catch_warnings(record=True) as caught:
                outcome = _outcome(message, seconds, replies)
            sys.stdout.flush()
            try:
                reply = _converted(pickle.dumps, (*outcome, [(str(one.message), one.category) for one in caught]))
            except pickle.PickleError as error:
                reply = pickle.dumps((None, error, []))
            _send(replies, reply)


def _outcome(message: bytes, seconds: float | None, replies: IO[bytes]) -> tuple[Any, Exception | None]:
    """The imports that unpickling needs are not the job's own time. The watchdog needs no GIL."""
    try:
        job = _converted(pickle.loads, message)
        if seconds is not None:
            faulthandler.dump_traceback_later(min(max(seconds, 1e-3), _LONGEST_TIMEOUT), file=replies, exit=True)
        return job(), None
    except SystemExit as error:
        return None, PluginExit(f"it called sys.exit({error.code!r})")
    except Exception as error:
        if not isinstance(error, HarnessError):
            error.add_note(f"In a worker: {traceback.format_exc()}")
        return None, error
    finally:
        faulthandler.cancel_dump_traceback_later()


def _converted(convert: Callable[[Any], Any], value: Any) -> Any:
    """Pickling and unpickling can raise anything."""
    try:
        return convert(value)
    except Exception as error:
        raise pickle.PickleError(error if isinstance(error, HarnessError) else repr(error)) from None


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
