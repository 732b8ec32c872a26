"""Share independent jobs among workers. Each worker is fed by a thread of this process, which waits on its pipe."""

import copyreg
import io
import os
import pickle
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from queue import SimpleQueue
from threading import Lock
from typing import Any, TypeVar

from harness.errors import InputError, PluginExit
from harness.model.loading import load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.workers.payload import pack, unpack
from harness.workers.process import Job, Worker, WorkerLost

Key = TypeVar("Key")


def available_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool(AbstractContextManager["Pool"]):
    """Workers for one `with` block, which must begin before any of the user's code has run, as they may be forked.

    `given` maps a problem or scheme to what the user typed for it. A worker loads it from that text if there is one,
    and otherwise gets its payload. An engine that is listed there travels as a payload too.
    """

    def __init__(self, size: int) -> None:
        shown_warnings: set[Any] = set()  # shared, so that a warning is shown once and not once for each worker
        self._workers = [Worker(Worker.may_fork, shown_warnings) for _ in range(size)]
        self._threads = ThreadPoolExecutor(size)
        self.given: dict[Any, object] = {}
        self._cached_reduce = cache(self._reduce)  # so that each problem or scheme is packed once for all jobs
        self._packing = Lock()
        self._waiting: deque[tuple[Any, Job]] = deque()  # the jobs that no worker has taken, each with its key
        self._feeders: list[Future[None]] = []  # the running `_feed` of each worker

    def __exit__(self, *_: object) -> None:
        """Drop the jobs that wait, and end those that run."""
        self._waiting.clear()
        # A feeder may be just about to start its worker, so one round of kills is not enough.
        while wait(self._feeders, timeout=0.01).not_done:
            for worker in self._workers:
                worker.kill()
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()

    def run(
        self,
        jobs: Mapping[Key, Job],
        label: str,
        seconds: float | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> dict[Key, Any]:
        """Run the jobs and return their results, in order. `meanwhile` runs here once they have been started.

        The result of a job that exits, crashes or outlasts `seconds` is a `WorkerLost`. Any other error is raised.
        A job that cannot be pickled runs in this process.
        """
        outcomes = self._start(jobs, seconds)
        meanwhile()
        results = dict.fromkeys(jobs)
        for _ in track(range(len(jobs)), label):
            key, outcome = outcomes.get()
            results[key] = _result_of(jobs[key], outcome, seconds)
        return results

    def _start(self, jobs: Mapping[Key, Job], seconds: float | None) -> SimpleQueue[tuple[Key, Any]]:
        """Start a feeder for each worker that is needed. Returns the queue on which the outcomes arrive."""
        wait(self._feeders)
        self._waiting.extend(jobs.items())
        outcomes: SimpleQueue[tuple[Key, Any]] = SimpleQueue()
        # Neighbouring jobs share a problem, whose reference each worker solves anew. So they work from both ends.
        ends = (self._waiting.popleft, self._waiting.pop)
        self._feeders = []
        for index, worker in enumerate(self._workers[: len(jobs)]):
            feeder = self._threads.submit(self._feed, worker, ends[index % 2], seconds, outcomes)
            self._feeders.append(feeder)
        return outcomes

    def _feed(
        self, worker: Worker, take: Callable[[], tuple[Any, Job]], seconds: float | None, outcomes: SimpleQueue[Any]
    ) -> None:
        """Give jobs to one worker until none is left, and queue each one's result or error under its key."""
        while True:
            try:
                key, job = take()
            except IndexError:
                return
            try:
                outcome = worker.call(job, seconds, self._dumps)
            except BaseException as error:
                outcome = error
            outcomes.put((key, outcome))

    def _dumps(self, job: Job) -> bytes:
        """Pickle a job, with each problem, scheme and listed engine in it sent as `_reduce` says."""
        message = io.BytesIO()
        pickler = pickle.Pickler(message)
        may_hold_users_code = [Problem, Scheme, *map(type, self.given)]
        pickler.dispatch_table = copyreg.dispatch_table | dict.fromkeys(may_hold_users_code, self._cached_reduce)
        with self._packing:  # `pack` changes cloudpickle's registry, which all threads share
            pickler.dump(job)
        return message.getvalue()

    def _reduce(self, thing: Any) -> tuple[Any, ...]:
        """The function and arguments with which a worker rebuilds the thing, in the form that pickle wants."""
        text = self.given.get(thing)
        if isinstance(text, str | os.PathLike):
            if isinstance(thing, Problem):
                return _load, (load_problem, text)
            return _load, (load_scheme, text)
        if isinstance(thing, Scheme) and _loads_by_name(thing):
            return _load, (load_scheme, thing.name)
        return unpack, (pack(thing).content,)


def _result_of(job: Job, outcome: Any, seconds: float | None) -> Any:
    """Turn what came back from a worker into the job's result, or raise the job's error."""
    if isinstance(outcome, pickle.PickleError):
        # The job cannot travel, so it runs here, where nothing could stop it at a timeout.
        if seconds is not None:
            raise InputError(f"timeout needs a worker. Give the scheme and the problem by file: {outcome}")
        outcome = job()
    if isinstance(outcome, PluginExit):
        return WorkerLost(str(outcome))
    if isinstance(outcome, BaseException) and not isinstance(outcome, WorkerLost):
        raise outcome
    return outcome


def _loads_by_name(scheme: Scheme) -> bool:
    """Whether loading the scheme's own name gives an equal scheme, as it does for an installed one."""
    try:
        return vars(load_scheme(scheme.name)) == vars(scheme)
    except ValueError:
        return False


@cache
def _load(load: Callable[[Any], Any], text: str) -> Any:
    """`load(text)`, cached so that all jobs of a worker share one problem, and with it its reference solution."""
    return load(text)
