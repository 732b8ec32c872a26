"""Time several pieces of work fairly: warmed up, interleaved, and beside a calibration workload."""

import gc
from collections.abc import Callable, Collection, Hashable, Mapping
from timeit import timeit
from typing import NamedTuple, TypeVar

import numpy as np

from harness.progress import track

Key = TypeVar("Key", bound=Hashable)
_LONG_WORK_EVERY = 3  # rounds
_CALIBRATION_ARRAYS = np.linspace(-1, 1, 50_000), np.empty(50_000)


class Timing(NamedTuple):
    """Seconds of the work, and of the calibration workload around it."""

    round: int
    seconds: float
    calibration: float


def time_interleaved(
    work: Mapping[Key, Callable[[], object]], rounds: int, long: Collection[Key] = ()
) -> dict[Key, list[Timing]]:
    """One sample of everything in each round, in an order that changes, so that a slow spell hits all alike.

    The caller has seen to compilation, which must not be timed. A `long` piece runs in every third round.
    """
    keys = list(work)
    shuffler = np.random.default_rng(0)
    samples: dict[Key, list[Timing]] = {key: [] for key in keys}
    _calibrate()
    for number in track(range(rounds), "timing"):
        gc.collect(1)  # a full collection would take as long as the round
        before = timeit(_calibrate, number=1)
        for position in shuffler.permutation(len(keys)):
            key = keys[position]
            if key in long and number % _LONG_WORK_EVERY != 0:
                continue
            seconds = timeit(work[key], number=1)
            after = timeit(_calibrate, number=1)
            samples[key].append(Timing(number, seconds, calibration=(before + after) / 2))
            before = after
    return samples


def _calibrate() -> None:
    """A solver's mix of array passes and interpreter work. Changing it would break comparisons with old runs.

    It calls nothing of the harness, whose slowdowns would otherwise cancel.
    """
    x, work = _CALIBRATION_ARRAYS
    for _ in range(12):
        np.multiply(x, x, out=work)
        work -= x
        np.abs(work, out=work)
        work.sum()
        sum({k: k * k for k in range(400)}.values())
