"""One cell of a sweep. Whatever goes wrong in it becomes its row."""

import hashlib
import pickle
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from harness.errors import HarnessError
from harness.model.schemes.dry_run import dry_run
from harness.schema import Row
from harness.solving.engines import Engine, single_threaded_kernels
from harness.solving.solve import run_once
from harness.studies.error.accuracy import IMPLICIT_EULER, NoReference, describe_reference, measure
from harness.studies.error.observation import OutOfSamplePaths
from harness.studies.sweeps.payload import Payload, harness_fingerprint

_RESULTS = "error error_y error_z uncertainty y0 seconds driver_evaluations newton_iterations"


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

    def prepare(self) -> None:
        """The work that a process does once for many cells: the reference, and the engine's kernels."""
        problem = _unpack(self.problem.content)
        with single_threaded_kernels():
            measure(IMPLICIT_EULER, self.engine, OutOfSamplePaths.choose(problem, 2, [2], self.engine), floors=False)

    def compute(self) -> Row:
        try:
            # Workers are the parallelism here; threads within each would fight them.
            with single_threaded_kernels():
                return self._compute()
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, HarnessError) else f"{type(error).__name__}: "
            return self.row("failed", f"{kind}{error}")

    def _compute(self) -> Row:
        problem, scheme = _unpack(self.problem.content), _unpack(self.scheme.content)
        dry_run(problem, scheme)
        run = run_once(problem, scheme, self.steps, self.engine).to_dict()
        results = {key: run[key] for key in _RESULTS.split() if key in run}
        if run["status"] != "ok":
            return self.row(run["status"], run["reason"], **results)
        try:
            describe_reference(problem, self.engine)
            fresh = OutOfSamplePaths.choose(problem, self.steps, [self.steps], self.engine)
            level = vars(measure(scheme, self.engine, fresh, floors=False))
        except NoReference as missing:
            return self.row("ok", str(missing), **results)
        return self.row(
            "ok", level["reason"], **results, **{key: level[key] for key in _RESULTS.split() if key in level}
        )


@lru_cache(maxsize=32)
def _unpack(content: bytes) -> Any:
    """Once a process, so that a problem keeps its compiled formulas and its reference."""
    return pickle.loads(content)
