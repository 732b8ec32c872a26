"""Compute cells in a child process, which can be killed when one runs out of time.

A Dask worker is a daemon and so cannot use `multiprocessing`; a plain subprocess works everywhere.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from harness.schema import Row
from harness.studies.sweeps.cell import SweepCell

# Starting Python, solving the PDE and compiling are not the cell's own time.
_SECONDS_TO_PREPARE = 300
_idle: "queue.SimpleQueue[_Child]" = queue.SimpleQueue()


def compute_within(cell: SweepCell, seconds: float | None) -> Row:
    """The cell's row. With no limit it is computed in this process."""
    if seconds is None:
        return cell.compute()
    try:
        child = _idle.get_nowait()
    except queue.Empty:
        child = _Child()
    try:
        child.send(cell)
        child.receive(_SECONDS_TO_PREPARE + seconds)
        row = child.receive(seconds)
    except queue.Empty:
        child.stop()
        return cell.row("timed-out", f"it was stopped after {seconds:g} s")
    except (EOFError, OSError):
        return cell.row("failed", f"its process ended with status {child.stop()}")
    except BaseException:
        child.stop()
        raise
    _idle.put(child)
    return row


def stop_idle_children() -> None:
    while not _idle.empty():
        _idle.get().stop()


class _Child:
    def __init__(self) -> None:
        # -P keeps the working folder off the path, where a user's schemes.py would hide the package.
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, cell: SweepCell) -> None:
        assert self._process.stdin is not None
        pickle.dump(cell, self._process.stdin)
        self._process.stdin.flush()

    def receive(self, seconds: float) -> Any:
        reply = self._replies.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        if reply is EOFError:
            raise EOFError
        return reply

    def stop(self) -> int:
        assert self._process.stdin is not None
        self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        return self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(EOFError)


def _serve() -> None:
    # What a user's scheme prints must not land among the replies.
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    threading.Thread(target=_end_with, args=(psutil.Process().parent(),), daemon=True).start()
    prepared = set()
    with suppress(EOFError):
        while cell := pickle.load(sys.stdin.buffer):
            if (setting := (cell.problem.fingerprint, cell.engine.name)) not in prepared:
                prepared.add(setting)
                with suppress(Exception):  # the cell meets the same error, and reports it
                    cell.prepare()
            pickle.dump(None, replies)
            pickle.dump(cell.compute(), replies)


def _end_with(parent: Any) -> None:
    """A cell that never ends must not outlive a parent that was killed."""
    while parent.is_running() and os.getppid() == parent.pid:
        time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    _serve()
