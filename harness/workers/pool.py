"""Share independent jobs among workers."""

import copyreg
import io
import os
import pickle
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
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
from harness.workers.process import Worker, WorkerLost

Key = TypeVar("Key")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool(AbstractContextManager["Pool"]):
    """Workers for one `with` block, which must begin before any of the user's code has run.

    They load a problem or scheme by its text in `given`, or else get its payload. An engine that is
    listed there travels as a payload too.
    """

    def __init__(self, size: int) -> None:
        warned: set[Any] = set()
        self._workers, self._threads = [Worker(Worker.may_fork, warned) for _ in range(size)], ThreadPoolExecutor(size)
        self.given: dict[Any, object] = {}
        self._reduced, self._packing = cache(self._reduce), Lock()
        self._waiting: deque[Any] = deque()
        self._feeders: list[Any] = []

    def __exit__(self, *_: object) -> None:
        self._waiting.clear()
        while wait(self._feeders, timeout=0.01).not_done:
            for worker in self._workers:
                worker.kill()
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()

    def run(
        self,
        jobs: Mapping[Key, Callable[[], Any]],
        label: str,
        seconds: float | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> dict[Key, Any]:
        """The results, in order. That of a job which exits, crashes or outlasts `seconds` is a `WorkerLost`.

        Any other error is raised. A job that cannot be pickled runs in this process.
        """
        wait(self._feeders)
        self._waiting.extend(jobs.items())
        ended: SimpleQueue[tuple[Key, Any]] = SimpleQueue()
        # Neighbouring jobs share a problem, whose reference each worker solves anew. So they work from both ends.
        ends = (self._waiting.popleft, self._waiting.pop)
        workers = enumerate(self._workers[: len(jobs)])
        self._feeders = [self._threads.submit(self._feed, one, ends[i % 2], seconds, ended) for i, one in workers]
        meanwhile()
        results = dict.fromkeys(jobs)
        for _ in track(range(len(jobs)), label):
            key, outcome = ended.get()
            if isinstance(outcome, pickle.PickleError):
                if seconds is not None:
                    raise InputError(f"timeout needs a worker. Give the scheme and the problem by file: {outcome}")
                outcome = jobs[key]()
            if isinstance(outcome, PluginExit):
                outcome = WorkerLost(str(outcome))
            if isinstance(outcome, BaseException) and not isinstance(outcome, WorkerLost):
                raise outcome
            results[key] = outcome
        return results

    def _feed(self, worker: Worker, take: Callable[[], Any], seconds: float | None, ended: SimpleQueue[Any]) -> None:
        with suppress(IndexError):
            while True:
                key, job = take()
                try:
                    ended.put((key, worker.call(job, seconds, self._dumps)))
                except BaseException as error:
                    ended.put((key, error))

    def _dumps(self, job: Callable[[], Any]) -> bytes:
        message = io.BytesIO()
        pickler = pickle.Pickler(message)
        may_hold_users_code = [Problem, Scheme, *map(type, self.given)]
        pickler.dispatch_table = copyreg.dispatch_table | dict.fromkeys(may_hold_users_code, self._reduced)
        with self._packing:  # `pack` changes cloudpickle's registry
            pickler.dump(job)
        return message.getvalue()

    def _reduce(self, thing: Any) -> tuple[Any, ...]:
        if isinstance(text := self.given.get(thing), str | os.PathLike):
            return _load, (load_problem if isinstance(thing, Problem) else load_scheme, text)
        with suppress(ValueError):
            if isinstance(thing, Scheme) and vars(load_scheme(thing.name)) == vars(thing):
                return _load, (load_scheme, thing.name)
        return unpack, (pack(thing).content,)


@cache
def _load(load: Callable[[Any], Any], text: str) -> Any:
    """The same object for every job, since a problem keeps its reference solution."""
    return load(text)
