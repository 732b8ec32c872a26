"""One cell of a sweep. Whatever goes wrong in it becomes its row."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from harness.errors import HarnessError
from harness.model.schemes.dry_run import dry_run
from harness.schema import Row
from harness.solving.engines import Engine, single_threaded_kernels
from harness.solving.solve import run_once
from harness.studies.error.accuracy import IMPLICIT_EULER, NoReference, describe_reference, measure
from harness.workers.payload import Payload, harness_fingerprint, unpack
from harness.workers.process import TimedOut, Worker, WorkerLost

_RESULTS = "error error_y error_z uncertainty y0 seconds driver_evaluations newton_iterations"
_SECONDS_TO_PREPARE = 300


@dataclass(frozen=True)
class SweepCell:
    problem: Payload
    scheme: Payload
    steps: int
    engine: Engine

    @property
    def key(self) -> str:
        """It changes with anything that the result depends on."""
        facts = (harness_fingerprint(), self.problem.fingerprint, self.scheme.fingerprint, self.steps, self.engine)
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]

    def row(self, status: str, reason: str = "", **results: Any) -> Row:
        case = {"problem": self.problem.name, "scheme": self.scheme.name, "engine": self.engine.name}
        case |= {"steps": self.steps, "seed": getattr(self.engine, "seed", None)}  # type: ignore[dict-item]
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
        dry_run(problem, scheme)
        run = run_once(problem, scheme, self.steps, self.engine).to_dict()
        results = {key: run[key] for key in _RESULTS.split() if key in run}
        if run["status"] != "ok":
            return self.row(run["status"], run["reason"], **results)
        try:
            describe_reference(problem, self.engine)
            level = vars(measure(problem, scheme, self.engine, self.steps, floors=False))
        except NoReference as missing:
            return self.row("ok", str(missing), **results)
        # The error is measured on another run, which can explode where this one did not.
        results |= {key: level[key] for key in _RESULTS.split() if key in level}
        return self.row(level["status"], level["reason"], **results)


@cache
def _prepare(payload: Payload, engine: Engine) -> None:
    """Solving the PDE and compiling kernels serve many cells, and are not the first one's own time."""
    with suppress(Exception), single_threaded_kernels():  # the cell meets the same error, and reports it
        measure(unpack(payload.content), IMPLICIT_EULER, engine, 2, floors=False)
