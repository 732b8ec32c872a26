"""Use threads only while they pay.

On a machine whose cores are taken, every launch waits for a thread that is not running, and a pass takes ten
times as long as on one thread. The results are the same either way, so it is safe to switch.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar

import numba

from harness.arrays import Array

# All in seconds.
_PATIENCE = 0.02  # what threads may lose before they are rested
_CREDIT = 0.2  # the most that they may save up, against launches that are slow for other reasons, such as new memory
_REST = 0.5  # for how long they are then not used

threads_wanted = ContextVar("threads_wanted", default=True)

Launcher = Callable[[bytes], Array]


class Governor:
    """Chooses between one thread and many, by keeping an account of the time that threads have saved."""

    def __init__(self) -> None:
        self._threads_possible: bool = numba.config.NUMBA_NUM_THREADS > 1
        self._threads_started = False
        self._in_use = threading.Lock()
        self._serial_seconds: dict[Hashable, float] = {}  # the best time of each kind of work on one thread
        self._seconds_saved = 0.0
        self._resting_until = 0.0

    def launch(self, work: Hashable, serial: Launcher, threaded: Launcher, message: bytes) -> Array:
        """Give the message to `serial` or to `threaded`. Launches with equal `work` should take equally long."""
        if not (self._threads_possible and threads_wanted.get()):
            return serial(message)
        # Numba's `workqueue` aborts if two Python threads use it at once, so the second runs serially.
        if not self._in_use.acquire(blocking=False):
            return serial(message)
        try:
            serial_seconds = self._serial_seconds.get(work, math.inf)
            began = time.perf_counter()
            # A first launch learns the time that threads must beat.
            if serial_seconds == math.inf or began < self._resting_until:
                result = serial(message)
                self._serial_seconds[work] = min(time.perf_counter() - began, serial_seconds)
            else:
                result = threaded(message)
                self._account_for(serial_seconds, began, time.perf_counter())
            return result
        finally:
            self._in_use.release()

    def _account_for(self, serial_seconds: float, began: float, ended: float) -> None:
        """Add what a threaded launch saved or lost to the account, and rest the threads if they have lost too much."""
        if self._threads_started:  # the very first launch also compiles, and starts the threads
            self._seconds_saved = min(self._seconds_saved + serial_seconds - (ended - began), _CREDIT)
        self._threads_started = True
        if self._seconds_saved < -_PATIENCE:
            self._seconds_saved = 0.0
            self._resting_until = ended + _REST

    def after_fork(self) -> None:
        """In a forked child, give up threads if the parent had started them. GNU OpenMP would kill the child."""
        self._in_use = threading.Lock()
        with suppress(ValueError):
            numba.threading_layer()  # raises if none were started
            self._threads_possible = False


governor = Governor()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=governor.after_fork)
