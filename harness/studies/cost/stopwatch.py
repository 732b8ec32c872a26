"""Time several pieces of work fairly: warmed up, interleaved, and beside a calibration workload."""

import gc
import time
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from harness.arrays import Array
from harness.progress import track

Key = TypeVar("Key", bound=Hashable)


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
    keys, order = list(work), np.random.default_rng(0)
    samples: dict[Key, list[Timing]] = {key: [] for key in keys}
    _calibrate()
    for number in track(range(rounds), "timing"):
        gc.collect(1)  # a full collection would take as long as the round
        before = _seconds(_calibrate)
        for position in order.permutation(len(keys)):
            if number % 3 and keys[position] in long:
                continue
            seconds, after = _seconds(work[keys[position]]), _seconds(_calibrate)
            samples[keys[position]].append(Timing(number, seconds, (before + after) / 2))
            before = after
    return samples


def _seconds(work: Callable[[], object]) -> float:
    collecting = gc.isenabled()
    gc.disable()
    try:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began
    finally:
        if collecting:
            gc.enable()


@cache
def _calibration_arrays() -> tuple[Array, Array]:
    return np.linspace(-1, 1, 50_000), np.empty(50_000)


def _calibrate() -> None:
    """A solver's mix of array passes and interpreter work. Changing it would break comparisons with old runs.

    It calls nothing of the harness, whose slowdowns would otherwise cancel.
    """
    x, work = _calibration_arrays()
    for _ in range(12):
        np.multiply(x, x, out=work)
        work -= x
        np.abs(work, out=work)
        work.sum()
        sum({k: k * k for k in range(400)}.values())
