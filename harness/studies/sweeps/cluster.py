"""Compute cells on Dask workers."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any

from harness.errors import InputError
from harness.schema import Row
from harness.studies.sweeps.cell import SweepCell
from harness.workers.payload import harness_fingerprint
from harness.workers.process import Worker

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 120


def on_cluster(
    cells: Sequence[SweepCell], timeout: float | None, workers: int | None, scheduler: str | None
) -> Iterator[tuple[SweepCell, Row]]:
    """Each cell with its row, as they end. Dask gives the cells of a lost worker to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("workers and scheduler need Dask: install bsde-harness with its [dask] extra.") from None
    with ExitStack() as stack:
        target: Any = scheduler
        if scheduler is None:
            options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
            target = stack.enter_context(distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **options))
        try:
            client = stack.enter_context(distributed.Client(target, timeout=_SECONDS_TO_CONNECT, set_as_default=False))
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler with a worker answers at {scheduler}: {error}") from None
        futures = {client.submit(_on_worker, cell, timeout, harness_fingerprint(), pure=False): cell for cell in cells}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except distributed.KilledWorker:
                row = futures[future].row("failed", "every worker that took it died")
            except Exception as error:
                row = futures[future].row("failed", f"{type(error).__name__}: {error}")
            yield futures[future], row


def _on_worker(cell: SweepCell, timeout: float | None, fingerprint: str) -> Row:
    if fingerprint != harness_fingerprint():
        return cell.row("failed", "its worker has another version of bsde-harness; install the same one there")
    return cell.compute() if timeout is None else cell.compute_in(_child(threading.get_ident()), timeout)


@cache
def _child(thread: int) -> Worker:
    """One for each thread of a Dask worker."""
    return Worker()
