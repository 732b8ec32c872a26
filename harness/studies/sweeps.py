"""Many runs over problems × schemes × levels × seeds, here or on Dask workers, saved as they end."""

import hashlib
import itertools
import json
import logging
import os
import threading
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from harness import files
from harness.encoding import NOT_IN_JSON
from harness.errors import HarnessError, InputError, listed, require_integer, require_timeout
from harness.model.loading import ProblemLike, SchemeLike, load_problems, load_schemes
from harness.model.problems.definition import with_definitions
from harness.model.schemes.dry_run import dry_run
from harness.progress import track
from harness.results import Result
from harness.schema import Row
from harness.solving.engine import PathEngine
from harness.solving.engines import ON_PATHS, EngineLike, choose_engine, require_levels, single_threaded_kernels
from harness.solving.solve import run_once
from harness.studies.error.accuracy import IMPLICIT_EULER, NoReference, measure
from harness.workers.payload import Payload, harness_fingerprint, pack, unpack
from harness.workers.process import TimedOut, Worker, WorkerLost

_RESULTS = "error error_y error_z uncertainty y0 seconds driver_evaluations newton_iterations"
_SECONDS_TO_PREPARE = 300
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 120
Finished = Generator[tuple["SweepCell", Row], None, None]


@dataclass(frozen=True)
class SweepCell:
    problem: Payload
    scheme: Payload
    steps: int
    engine: Payload
    seed: int | None

    @property
    def key(self) -> str:
        """It changes with anything that the result depends on."""
        facts = (harness_fingerprint(), self.problem.fingerprint, self.scheme.fingerprint, self.steps)
        facts += (self.engine.fingerprint,)  # type: ignore[assignment]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]

    def row(self, status: str, reason: str = "", **results: Any) -> Row:
        case = {"problem": self.problem.name, "scheme": self.scheme.name, "engine": self.engine.name}
        case |= {"steps": self.steps, "seed": self.seed}  # type: ignore[dict-item]
        return case | {"status": status, "reason": reason} | dict.fromkeys(_RESULTS.split()) | results

    def compute_in(self, worker: Worker, seconds: float | None) -> Row:
        try:
            if seconds is not None:
                worker.call(partial(_prepare, self.problem, self.engine), _SECONDS_TO_PREPARE + seconds)
            return worker.call(self.compute, seconds)
        except WorkerLost as loss:
            return self.row("timed-out" if isinstance(loss, TimedOut) else "failed", str(loss))

    def compute(self) -> Row:
        try:
            # Workers are the parallelism here; threads within each would fight them.
            with single_threaded_kernels():
                return self._compute()
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, HarnessError) else f"{type(error).__name__}: "
            return self.row("failed", f"{kind}{error}")

    def _compute(self) -> Row:
        problem, scheme = unpack(self.problem.content), unpack(self.scheme.content)
        engine = unpack(self.engine.content)
        dry_run(problem, scheme)
        run = run_once(problem, scheme, self.steps, engine).to_dict()
        results = {key: run[key] for key in _RESULTS.split() if key in run}
        if run["status"] != "ok":
            return self.row(run["status"], run["reason"], **results)
        try:
            level = vars(measure(problem, scheme, engine, self.steps, floors=False))
        except NoReference as missing:
            return self.row("ok", str(missing), **results)
        # The error is measured on another run, which can explode where this one did not.
        results |= {key: level[key] for key in _RESULTS.split() if key in level}
        return self.row(level["status"], level["reason"], **results)


@cache
def _prepare(payload: Payload, engine: Payload) -> None:
    """Solving the PDE and compiling kernels serve many cells, and are not the first one's own time."""
    with suppress(Exception), single_threaded_kernels():  # the cell meets the same error, and reports it
        measure(unpack(payload.content), IMPLICIT_EULER, unpack(engine.content), 2, floors=False)


@dataclass(frozen=True)
class Sweep(Result):
    """The result of `sweep`.

    Attributes
    ----------
    cells : list of dict
        A row for each problem, scheme, step count and seed: its status, Y0, errors, seconds and counts.
    resumed, settings
        How many of them were read from the folder, and the settings of the engine.

    Examples
    --------
    >>> harness.sweep("cubic", "inner", [4], engine="grid").failed
    False
    """

    cells: Sequence[Row]
    resumed: int
    settings: dict[str, Any] = field(metadata=NOT_IN_JSON)

    _TABLES = ("cells",)

    @property
    def failed(self) -> bool:
        """Whether any cell exploded, raised or ran out of time."""
        return any(row["status"] != "ok" for row in self.cells)


def sweep(
    problems: ProblemLike | Iterable[ProblemLike],
    schemes: SchemeLike | Iterable[SchemeLike],
    steps: Iterable[int],
    seeds: Iterable[int] = (0,),
    *,
    engine: EngineLike = None,
    paths: int | None = None,
    basis: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Run every combination of problems, schemes, step counts and seeds.

    Parameters
    ----------
    problems, schemes, steps, seeds
        One or several of each. `load_problem` and `load_scheme` say how the first two are given.
    engine, paths, basis : optional
        As in `solve`, but the default engine is "regression".
    folder : path, optional
        Finished cells are kept there, and a later sweep computes only what is missing or was edited.
    timeout : float, optional
        The seconds that one cell may take. Cells then run in a child process.
    workers, scheduler : optional
        The size of a local Dask cluster to start, or the address of one to join.

    Returns
    -------
    Sweep
        A row for each cell, whether it finished or not.

    Examples
    --------
    >>> [cell["status"] for cell in harness.sweep("cubic", "inner", [4, 8], engine="grid").cells]
    ['ok', 'ok']
    """
    require_timeout(timeout)
    if workers is not None and require_integer("workers", workers, 1, 1024) and scheduler is not None:
        raise InputError("give workers to start a cluster or scheduler to join one, not both.")
    levels, seed_list = require_levels(steps), listed(seeds)
    packed = [pack(scheme) for scheme in load_schemes(schemes)]
    cells: list[SweepCell] = []
    loaded = load_problems(problems)
    for problem in loaded:
        engines = [choose_engine(problem, engine or ON_PATHS, seed, paths=paths, basis=basis) for seed in seed_list]
        if isinstance(engines[0], PathEngine):
            engines[0].functions(problem)  # impossible sizes are bad input, not a hundred failed rows
        seeded = [(pack(one), getattr(one, "seed", None)) for one in dict.fromkeys(engines)]
        combinations = itertools.product([pack(problem)], packed, levels, seeded)
        cells += [SweepCell(*case, *seeded_engine) for *case, seeded_engine in combinations]  # type: ignore[call-arg, arg-type]
    store = None if folder is None else Path(folder)
    rows = {cell.key: row for cell in cells if store and (row := _saved(store, cell))}
    resumed = len(rows)
    missing = [cell for cell in cells if cell.key not in rows]
    on_dask = missing and (workers or scheduler)
    with closing(_on_cluster(missing, timeout, workers, scheduler) if on_dask else _here(missing, timeout)) as results:
        for cell, row in track(results, "cells", len(missing)):
            rows[cell.key] = row
            # A failure may be the machine's fault, so it is tried again next time.
            if store and row["status"] in ("ok", "exploded"):
                files.write(store / f"{cell.key}.cell", json.dumps(row).encode())
    settings = {key: value for key, value in unpack(cells[0].engine.content).settings().items() if key != "seed"}
    return with_definitions(Sweep([rows[cell.key] for cell in cells], resumed, settings), *loaded)


def _here(cells: Sequence[SweepCell], timeout: float | None) -> Finished:
    worker = Worker()
    try:
        for cell in cells:
            yield cell, cell.compute() if timeout is None else cell.compute_in(worker, timeout)
    finally:
        worker.stop()


def _saved(store: Path, cell: SweepCell) -> Row | None:
    """A damaged file is no loss: the cell is computed again."""
    try:
        row = json.loads((store / f"{cell.key}.cell").read_bytes())
    except (OSError, ValueError):
        return None
    return row if isinstance(row, dict) and row.keys() == cell.row("ok").keys() else None


def _on_cluster(
    cells: Sequence[SweepCell], timeout: float | None, workers: int | None, scheduler: str | None
) -> Finished:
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
        # The longest first, so that no worker is left alone with one at the end.
        cells = sorted(cells, key=lambda cell: -cell.steps)
        futures = {client.submit(_on_worker, cell, timeout, harness_fingerprint(), pure=False): cell for cell in cells}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except Exception as error:
                row = futures[future].row("failed", f"{type(error).__name__}: {error}")
            yield futures[future], row


def _on_worker(cell: SweepCell, timeout: float | None, fingerprint: str) -> Row:
    if fingerprint != harness_fingerprint():
        return cell.row("failed", "its worker has another version of bsde-harness; install the same one there")
    # A scheme that crashes or hangs then harms no Dask worker, and none is kept from ending with its parent.
    return cell.compute_in(_child(threading.get_ident()), timeout)


@cache
def _child(thread: int) -> Worker:
    """One for each thread of a Dask worker."""
    return Worker()
