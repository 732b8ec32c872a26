"""One child process that runs jobs. It can be killed, and it ends with its parent.

A library's pool will not do: `multiprocessing` runs the caller's script again, and neither it nor loky can start a
process inside a Dask worker. A plain subprocess works everywhere.
"""

import contextvars
import ctypes
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from subprocess import PIPE, Popen
from typing import IO, Any

from harness.errors import HarnessError, PluginExit

# Starting Python and importing are not a job's own time.
SECONDS_TO_START = 300
_PR_SET_PDEATHSIG = 1
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
# The worker takes this process's path, so that it finds the very same modules.
_PROGRAM = (
    "import gc, sys; gc.set_threshold(100_000); sys.path[:] = sys.argv[2:];"
    "from harness.workers.process import serve; serve(int(sys.argv[1]))"
)


class WorkerLost(HarnessError):
    """The worker's process ended in the middle of a job."""


class TimedOut(WorkerLost):
    """The worker was killed because its job ran out of time."""


class Worker:
    """It starts with its first job, and again after it was lost. The thread that started it must outlive it."""

    # The command line sets this. Elsewhere OpenMP or a user's library may have started threads, which a fork breaks.
    may_fork = False

    def __init__(self, warned: set[tuple[str, type[Warning]]] | None = None) -> None:
        self._warned = set() if warned is None else warned
        self._process: Popen[bytes] | _Fork | None = None
        self._expired = False

    def start_early(self) -> None:
        """Call it before any of the user's code has run."""
        if self.may_fork:
            self._process = _Fork()

    def call(self, job: Callable[[], Any], seconds: float | None = None, dumps: Any = pickle.dumps) -> Any:
        """The job's result, error and warnings, as if it ran here. `PickleError` means that it cannot travel."""
        message = _converted(dumps, job)
        if self._expired:  # just as its last job ended
            self.stop()
        if self._process is None:
            command = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)]
            # In a session of its own, a worker does not see Ctrl-C: this process does, and ends it.
            self._process = Popen(
                command, stdin=PIPE, stdout=PIPE, env=os.environ | _ONE_THREAD, start_new_session=True
            )
        self._exchange(message, SECONDS_TO_START)
        result, error, warned = _converted(pickle.loads, self._exchange(None, seconds))
        for text, category in warned:
            if (text, category) not in self._warned:
                self._warned.add((text, category))
                warnings.warn(text, category, stacklevel=2)
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """From any thread. What the scheme itself started ends too."""
        if process := self._process:
            with suppress(OSError):
                os.kill(process.pid, signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL)
            with suppress(OSError, AttributeError):  # Windows has no process groups
                os.killpg(process.pid, signal.SIGKILL)

    def stop(self) -> int:
        """Kill the process and wait for its exit status."""
        self.kill()
        process, self._process = self._process, None
        if process is None:
            return 0
        for pipe in filter(None, (process.stdin, process.stdout)):
            with suppress(OSError):
                pipe.close()
        return process.wait()

    def _exchange(self, message: bytes | None, seconds: float | None) -> Any:
        process: Any = self._process
        timer = threading.Timer(min(seconds or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), self._expire)
        self._expired, timer.daemon = False, True
        timer.start()
        try:
            if message:
                _send(process.stdin, message)
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            ending = describe_exit(self.stop())
            raise TimedOut(f"it was stopped after {seconds:g} s") if self._expired else WorkerLost(ending) from None
        except BaseException:
            self.stop()
            raise
        finally:
            timer.cancel()
            timer.join()

    def _expire(self) -> None:
        self._expired = True
        self.kill()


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
    """A negative status is a signal."""
    if status < 0:
        return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"its process ended with status {status}"


def end_with(parent: int) -> None:
    """End this process when `parent` ends. On Linux the kernel does it, even in a compiled loop that holds the GIL."""

    def watch() -> None:
        import psutil

        with suppress(psutil.Error):
            psutil.Process(parent).wait()
        os._exit(1)

    if sys.platform != "linux" or ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL)):
        threading.Thread(target=watch, daemon=True).start()


def serve(parent: int) -> None:
    """A worker's life. It answers twice for each job: when it has unpickled it, and when it has run it."""
    end_with(parent)
    # Whatever a scheme reads or prints stays clear of the pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        while True:
            message = pickle.load(requests)
            with warnings.catch_warnings(record=True) as caught:
                job, error = _attempt(partial(_converted, pickle.loads, message))
                _send(replies, None)
                result, error = (None, error) if error else _attempt(job)
            sys.stdout.flush()
            warned = [(str(warning.message), warning.category) for warning in caught]
            reply, error = _attempt(partial(_converted, pickle.dumps, (result, error, warned)))
            _send(replies, reply or pickle.dumps((None, error, [])))


def _attempt(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return job(), None
    except SystemExit as error:
        return None, PluginExit(f"it called sys.exit({error.code!r})")
    except Exception as error:
        if not isinstance(error, HarnessError):
            error.add_note(f"In a worker: {traceback.format_exc()}")
        return None, error


def _converted(convert: Callable[[Any], Any], value: Any) -> Any:
    """Pickling and unpickling can raise anything."""
    try:
        return convert(value)
    except Exception as error:
        raise pickle.PickleError(error if isinstance(error, HarnessError) else repr(error)) from None


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
