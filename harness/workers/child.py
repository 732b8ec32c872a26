"""What runs inside a worker: it reads jobs from one pipe, writes replies to another, and ends with its parent.

A job and a reply are each pickled twice. The outer pickle holds plain bytes and can always be read, so the pipe stays
in step even if what is inside cannot be unpickled.
"""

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
from typing import IO, Any, NamedTuple

from harness.errors import HarnessError, PluginExit

# The option of Linux's prctl that asks for a signal when the parent ends.
_PR_SET_PDEATHSIG = 1
# In seconds. The watchdog's timer refuses zero, and overflows not far beyond the longest.
_SHORTEST_TIMEOUT = 1e-3
_LONGEST_TIMEOUT = 1e6


class Reply(NamedTuple):
    """What came of one job: its result or its error, and the text and category of each warning that it gave."""

    result: Any = None
    error: Exception | None = None
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


def serve(parent: int) -> None:
    """Answer each job that arrives on standard input, until the process `parent` closes the pipe or ends."""
    end_with(parent)
    # The pipes move to new descriptors, so that whatever a scheme reads or prints stays clear of them.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickled_job, seconds = pickle.load(requests)
            with warnings.catch_warnings(record=True) as caught:
                reply = _run(pickled_job, seconds, replies)
            sys.stdout.flush()
            given = tuple((str(warning.message), warning.category) for warning in caught)
            send(replies, _pickled(reply._replace(warnings=given)))


def _run(pickled_job: bytes, seconds: float | None, replies: IO[bytes]) -> Reply:
    """Run one job. If it outlasts `seconds`, a watchdog writes "Timeout" to `replies` and ends this process."""
    try:
        # The imports that unpickling needs are not the job's own time, so the watchdog starts after them.
        job = converted(pickle.loads, pickled_job)
        if seconds is not None:
            timeout = min(max(seconds, _SHORTEST_TIMEOUT), _LONGEST_TIMEOUT)
            # This watchdog needs no GIL, so it also stops a compiled loop.
            faulthandler.dump_traceback_later(timeout, file=replies, exit=True)
        return Reply(result=job())
    except SystemExit as error:
        return Reply(error=PluginExit(f"it called sys.exit({error.code!r})"))
    except Exception as error:
        if not isinstance(error, HarnessError):
            error.add_note(f"In a worker: {traceback.format_exc()}")
        return Reply(error=error)
    finally:
        faulthandler.cancel_dump_traceback_later()


def _pickled(reply: Reply) -> bytes:
    """The reply as bytes, or, if it cannot be pickled, a reply that holds that error."""
    try:
        return converted(pickle.dumps, reply)
    except pickle.PickleError as error:
        return pickle.dumps(Reply(error=error))


def end_with(parent: int) -> None:
    """End this process when `parent` ends. On Linux the kernel does it, even in a compiled loop that holds the GIL."""
    if not _ask_kernel_to_kill_orphan():
        threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()
    elif os.getppid() != parent:  # it ended before the kernel was told
        os._exit(1)


def _ask_kernel_to_kill_orphan() -> bool:
    """Ask for SIGKILL when the parent ends, and say whether that was granted. Only Linux can do it."""
    if sys.platform != "linux":
        return False
    status = ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    return status == 0


def _exit_after(parent: int) -> None:
    """Wait until the process `parent` has ended, and then end this one."""
    import psutil

    with suppress(psutil.Error):
        psutil.Process(parent).wait()
    os._exit(1)


def converted(convert: Callable[[Any], Any], value: Any) -> Any:
    """Pickle or unpickle a value with `convert`. That can raise anything, so every error becomes a `PickleError`."""
    try:
        return convert(value)
    except HarnessError as error:
        raise pickle.PickleError(error) from None
    except Exception as error:
        raise pickle.PickleError(repr(error)) from None


def send(pipe: IO[bytes], value: object) -> None:
    """Write one pickled message to a pipe, and flush it."""
    pipe.write(pickle.dumps(value))
    pipe.flush()
