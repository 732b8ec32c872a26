"""Use threads only while they pay.

On a machine whose cores are taken, every launch waits for a thread that is not running, and a pass takes ten
times as long as on one thread. The results are the same either way, so it is safe to switch.
"""

import os
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar

import numba

from harness.arrays import Array

_PATIENCE = 0.02  # seconds that threads may lose before they are rested
_CREDIT = 0.2  # the most that they may save up, against launches that are slow for other reasons, such as new memory
_REST = 0.5

threads_wanted = ContextVar("threads_wanted", default=True)


class Governor:
    def __init__(self) -> None:
        self._possible: bool = numba.config.NUMBA_NUM_THREADS > 1
        self._in_use = threading.Lock()
        self._serial_seconds: dict[Hashable, float] = {}
        self._balance = 0.0
        self._resting_until = 0.0
        self._started = False

    def launch(
        self, work: Hashable, serial: Callable[[bytes], Array], threaded: Callable[[bytes], Array], message: bytes
    ) -> Array:
        """Call one of the two. Numba's `workqueue` aborts if two Python threads use it, so the second runs serially."""
        if not (self._possible and threads_wanted.get() and self._in_use.acquire(blocking=False)):
            return serial(message)
        try:
            known, began = self._serial_seconds.get(work), time.perf_counter()
            if known is None or began < self._resting_until:  # a first launch learns what threads must beat
                result = serial(message)
                self._serial_seconds[work] = min(time.perf_counter() - began, known or float("inf"))
                return result
            result = threaded(message)
            ended = time.perf_counter()
            if self._started:  # the very first launch also compiles, and starts the threads
                self._balance = min(self._balance + known - (ended - began), _CREDIT)
            self._started = True
            if self._balance < -_PATIENCE:
                self._balance, self._resting_until = 0.0, ended + _REST
            return result
        finally:
            self._in_use.release()

    def after_fork(self) -> None:
        """GNU OpenMP kills a child that uses threads which its parent had started."""
        self._in_use = threading.Lock()
        with suppress(ValueError):  # none were started
            numba.threading_layer()
            self._possible = False


governor = Governor()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=governor.after_fork)
