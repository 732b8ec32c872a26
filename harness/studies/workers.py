"""Run independent jobs on every core: in this process, and in others that it starts.

The standard library's pools will not do. A fork is unsafe once OpenMP has started, and a spawned process runs
the caller's script again, unless that has a main guard.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import IO, Any

from harness.errors import InputError
from harness.model.loading import load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.studies.sweeps.payload import pack

_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
# The path comes first, so that the worker finds the very modules that this process found.
_START = (
    "import gc, pickle, sys; gc.set_threshold(100_000); sys.path[:] = pickle.load(sys.stdin.buffer);"
    "from harness.studies.workers import serve; serve()"
)

Ticket = str | bytes
"""How a problem or scheme reaches a worker: the text that the user gave, or else its parcel."""


@dataclass(frozen=True)
class Job:
    """`message` is the same work for a worker. Without one, the job stays in this process."""

    run: Callable[[], Any]
    message: bytes | None = None


def ticket(loaded: Problem | Scheme, given: object) -> Ticket | None:
    if isinstance(given, str | os.PathLike):
        return str(os.fspath(given))
    try:
        return pack(loaded).content
    except InputError:
        return None


def job(
    work: Callable[[Problem, Scheme], Any], problem: Problem, scheme: Scheme, tickets: Sequence[Ticket | None]
) -> Job:
    message = pickle.dumps((work, *tickets)) if tickets and all(tickets) else None
    return Job(partial(work, problem, scheme), message)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(jobs: Sequence[Job], processes: int, label: str) -> list[Any]:
    """The results, in order. This process works from the front and the workers from the back.

    Whatever a worker cannot do is done here, so an error is raised as if there were no workers. None outlives the call.
    """
    board = _Board(jobs)
    count = min(processes - 1, len(jobs) - 1, sum(one.message is not None for one in jobs))
    workers: list[subprocess.Popen[bytes]] = []
    threads = []
    try:
        for _ in range(count):
            with suppress(OSError):
                workers.append(_start())
                threads.append(threading.Thread(target=_feed, args=(workers[-1], board), daemon=True))
                threads[-1].start()
        for done in track(range(len(jobs)), label):
            while (index := board.next_here(done)) is not None:
                board.finish(index, jobs[index].run())
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
        for thread in threads:
            thread.join()
    for message, category in dict.fromkeys(board.warnings):
        warnings.warn(message, category, stacklevel=2)
    return [board.results[index] for index in range(len(jobs))]


class _Board:
    """The jobs that wait, and the results so far."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.results: dict[int, Any] = {}
        self.warnings: list[tuple[str, type[Warning]]] = []
        self._portable = deque(index for index, one in enumerate(jobs) if one.message)
        self._staying = deque(index for index, one in enumerate(jobs) if not one.message)
        self._changed = threading.Condition()

    def next_here(self, done: int) -> int | None:
        """None once more than `done` jobs have ended."""
        with self._changed:
            self._changed.wait_for(lambda: len(self.results) > done or self._staying or self._portable)
            return None if len(self.results) > done else (self._staying or self._portable).popleft()

    def next_away(self) -> int | None:
        with self._changed:
            return self._portable.pop() if self._portable else None

    def finish(self, index: int, result: Any) -> None:
        with self._changed:
            self.results[index] = result
            self._changed.notify_all()

    def hand_back(self, index: int) -> None:
        with self._changed:
            self._staying.append(index)
            self._changed.notify_all()


def _start() -> "subprocess.Popen[bytes]":
    # In a session of its own, a worker does not see Ctrl-C: this process does, and ends it.
    command, pipe = [sys.executable, "-P", "-c", _START], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | _ONE_THREAD, start_new_session=True)


def _feed(worker: "subprocess.Popen[bytes]", board: _Board) -> None:
    assert worker.stdin is not None
    assert worker.stdout is not None
    index = None
    # However a worker is lost, its job is handed back.
    with suppress(Exception), worker.stdin, worker.stdout:
        _send(worker.stdin, sys.path)
        pickle.load(worker.stdout)  # it takes no job until it is ready, so that short work never waits for it
        while (index := board.next_away()) is not None:
            _send(worker.stdin, board.jobs[index].message)
            if answer := pickle.load(worker.stdout):
                result, warned = pickle.loads(answer)
                board.warnings += warned
                board.finish(index, result)
            else:
                board.hand_back(index)
    if index is not None:
        board.hand_back(index)


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def serve() -> None:
    """A worker's life. What a plug-in prints goes to standard error, clear of the answers."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        _send(answers, None)
        while True:
            _send(answers, _answer(pickle.load(sys.stdin.buffer)))


def _answer(message: bytes) -> bytes | None:
    try:
        with warnings.catch_warnings(record=True) as caught:
            work, problem, scheme = pickle.loads(message)
            result = work(_opened(problem, load_problem), _opened(scheme, load_scheme))
        sys.stdout.flush()
        return pickle.dumps((result, [(str(warning.message), warning.category) for warning in caught]))
    except Exception:
        return None


@cache
def _opened(given: Ticket, load: Callable[[str], Any]) -> Any:
    """The same object for every job, since a problem keeps its reference solution."""
    return load(given) if isinstance(given, str) else pickle.loads(given)
