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
from harness.schema import STOPPED, Row
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.engine import Engine, PathEngine
from harness.solving.engines import ON_PATHS, EngineLike, choose_engine
from harness.solving.single_run import run_once
from harness.solving.step_counts import require_levels
from harness.solving.threads import single_threaded_kernels
from harness.studies.error.accuracy import measure
from harness.studies.error.truth import NoReference
from harness.workers.payload import Payload, harness_fingerprint, pack, unpack
from harness.workers.process import TimedOut, Worker, WorkerLost

_RESULTS = ("error", "error_y", "error_z", "uncertainty", "y0", "seconds", "driver_evaluations", "newton_iterations")
_SECONDS_TO_PREPARE = 300
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 120
Finished = Generator[tuple["SweepCell", Row], None, None]


@dataclass(frozen=True)
class SweepCell:
    """One run of a sweep, packed so that another process can compute it."""

    problem: Payload
    scheme: Payload
    steps: int
    engine: Payload
    seed: int | None

    @property
    def key(self) -> str:
        """The name under which its row is saved. It changes with anything that the result depends on."""
        facts = (
            harness_fingerprint(),
            self.problem.fingerprint,
            self.scheme.fingerprint,
            self.steps,
            self.engine.fingerprint,
        )
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]

    def row(self, status: str, reason: str = "", **results: Any) -> Row:
        """Its row of the table `cells`, with None for each result that is not given."""
        case = {
            "problem": self.problem.name,
            "scheme": self.scheme.name,
            "engine": self.engine.name,
            "steps": self.steps,
            "seed": self.seed,
        }
        return case | {"status": status, "reason": reason} | dict.fromkeys(_RESULTS) | results

    def compute_in(self, worker: Worker, seconds: float | None) -> Row:
        """Its row, computed in a process that may crash or run out of time."""
        try:
            if seconds is not None:
                worker.call(partial(_prepare, self.problem, self.engine), _SECONDS_TO_PREPARE + seconds)
            return worker.call(self.compute, seconds)
        except TimedOut as loss:
            return self.row("timed-out", str(loss))
        except WorkerLost as loss:
            return self.row("failed", str(loss))

    def compute(self) -> Row:
        """Its row, computed in this process. Whatever the run raises becomes a failed row."""
        try:
            # Workers are the parallelism here; threads within each would fight them.
            with single_threaded_kernels():
                return self._compute()
        except HarnessError as error:
            return self.row("failed", str(error))
        except (Exception, SystemExit) as error:
            return self.row("failed", f"{type(error).__name__}: {error}")

    def _compute(self) -> Row:
        problem = unpack(self.problem.content)
        scheme = unpack(self.scheme.content)
        engine = unpack(self.engine.content)
        dry_run(problem, scheme)
        run = run_once(problem, scheme, self.steps, engine).to_dict()
        results = {key: run[key] for key in _RESULTS if key in run}
        if run["status"] != "ok":
            return self.row(run["status"], run["reason"], **results)
        try:
            level = vars(measure(problem, scheme, engine, self.steps, floors=False))
        except NoReference as missing:
            return self.row("ok", str(missing), **results)
        # The error is measured on another run, which can explode where this one did not.
        results |= {key: level[key] for key in _RESULTS if key in level}
        return self.row(level["status"], level["reason"], **results)


@cache
def _prepare(problem: Payload, engine: Payload) -> None:
    """Solve the PDE and compile the kernels. That serves many cells, and must not count against the first's time."""
    with suppress(Exception), single_threaded_kernels():  # the cell meets the same error, and reports it
        measure(unpack(problem.content), IMPLICIT_EULER, unpack(engine.content), 2, floors=False)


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
    if workers is not None:
        require_integer("workers", workers, 1, 1024)
        if scheduler is not None:
            raise InputError("give workers to start a cluster or scheduler to join one, not both.")
    levels = require_levels(steps)
    seed_list = listed(seeds)
    packed_schemes = [pack(scheme) for scheme in load_schemes(schemes)]
    loaded = load_problems(problems)
    cells: list[SweepCell] = []
    for problem in loaded:
        engines = [choose_engine(problem, engine or ON_PATHS, seed, paths=paths, basis=basis) for seed in seed_list]
        if isinstance(engines[0], PathEngine):
            engines[0].functions(problem)  # impossible sizes are bad input, not a hundred failed rows
        cells += _cells(pack(problem), packed_schemes, levels, engines)

    rows = _saved_rows(folder, cells)
    resumed = len(rows)
    missing = [cell for cell in cells if cell.key not in rows]
    if missing and (workers or scheduler):
        finished = _on_cluster(missing, timeout, workers, scheduler)
    else:
        finished = _in_turn(missing, timeout)
    with closing(finished):
        for cell, row in track(finished, "cells", len(missing)):
            rows[cell.key] = row
            # A failure may be the machine's fault, so it is tried again next time.
            if folder is not None and row["status"] in ("ok", *STOPPED):
                files.write(_file_of(folder, cell), json.dumps(row).encode())
    first_engine = unpack(cells[0].engine.content)
    settings = {key: value for key, value in first_engine.settings().items() if key != "seed"}
    return with_definitions(Sweep([rows[cell.key] for cell in cells], resumed, settings), *loaded)


def _cells(
    problem: Payload, schemes: Sequence[Payload], levels: Sequence[int], engines: Sequence[Engine]
) -> list[SweepCell]:
    """The cells of one problem. There is an engine for each seed, and those that ignore it are equal and run once."""
    packed_engines = {engine: pack(engine) for engine in dict.fromkeys(engines)}
    cells = []
    for scheme, steps, engine in itertools.product(schemes, levels, packed_engines):
        cells.append(SweepCell(problem, scheme, steps, packed_engines[engine], getattr(engine, "seed", None)))
    return cells


def _in_turn(cells: Sequence[SweepCell], timeout: float | None) -> Finished:
    """Each cell with its row, computed on this machine. With a timeout, that is in a child that can be killed."""
    worker = Worker()
    try:
        for cell in cells:
            if timeout is None:
                yield cell, cell.compute()
            else:
                yield cell, cell.compute_in(worker, timeout)
    finally:
        worker.stop()


def _file_of(folder: str | os.PathLike[str], cell: SweepCell) -> Path:
    return Path(folder) / f"{cell.key}.cell"


def _saved_rows(folder: str | os.PathLike[str] | None, cells: Sequence[SweepCell]) -> dict[str, Row]:
    """The rows that an earlier sweep left in the folder, by key. A damaged one is left out, and so computed again."""
    if folder is None:
        return {}
    rows = {}
    for cell in cells:
        try:
            row = json.loads(_file_of(folder, cell).read_bytes())
        except (OSError, ValueError):
            continue
        if isinstance(row, dict) and row.keys() == cell.row("ok").keys():
            rows[cell.key] = row
    return rows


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
        longest_first = sorted(cells, key=lambda cell: -cell.steps)
        cell_of = {}
        for cell in longest_first:
            future = client.submit(_on_worker, cell, timeout, harness_fingerprint(), pure=False)
            cell_of[future] = cell
        for future in distributed.as_completed(cell_of, loop=client.loop):
            cell = cell_of[future]
            try:
                row = future.result()
            except Exception as error:
                row = cell.row("failed", f"{type(error).__name__}: {error}")
            yield cell, row


def _on_worker(cell: SweepCell, timeout: float | None, fingerprint: str) -> Row:
    """The row of one cell, on a Dask worker. `fingerprint` is that of the harness that sent it."""
    if fingerprint != harness_fingerprint():
        return cell.row("failed", "its worker has another version of bsde-harness; install the same one there")
    # A scheme that crashes or hangs then harms no Dask worker, and none is kept from ending with its parent.
    return cell.compute_in(_child(threading.get_ident()), timeout)


@cache
def _child(thread: int) -> Worker:
    """The child process of this thread of a Dask worker."""
    return Worker()
