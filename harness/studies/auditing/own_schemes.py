"""One of the harness's own schemes, run and measured just as an outside solver is."""

from dataclasses import dataclass

import numpy as np

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.solving.engine import Engine
from harness.solving.engines import EngineLike, choose_engine
from harness.solving.single_run import run_once, run_recorded
from harness.studies.auditing.functions import Functions
from harness.studies.auditing.runs import SolverRun
from harness.studies.auditing.solver import Attempt


@dataclass(frozen=True)
class OwnScheme:
    """With `gives_functions`, each run is repeated off the clock, to record Y and Z as functions."""

    problem: Problem
    scheme: Scheme
    engine: Engine
    gives_functions: bool

    @classmethod
    def on_engine(
        cls, problem: Problem, scheme: Scheme, engine: EngineLike, gives_functions: bool, **settings: int | None
    ) -> "OwnScheme":
        """On the engine that `solve` would take. A scheme that cannot run is refused now."""
        chosen = choose_engine(problem, engine, None, [scheme], **settings)
        if not gives_functions:
            chosen = chosen.for_y0(problem)
        dry_run(problem, scheme)
        return cls(problem, scheme, chosen, gives_functions)

    def attempt(self, steps: int, seed: int) -> Attempt:
        self.scheme.time_grid(self.problem).require_listed_times([steps])
        engine = choose_engine(self.problem, self.engine, seed)
        solution = run_once(self.problem, self.scheme, steps, engine)
        if solution.y0 is None or solution.z0 is None:
            return Attempt(SolverRun(steps, np.full(self.problem.n, np.nan), None, solution.seconds, seed))
        run = SolverRun(steps, solution.y0, solution.z0.ravel(), solution.seconds, seed)
        if not self.gives_functions:
            return Attempt(run)
        _, recorded = run_recorded(self.problem, self.scheme, steps, engine, in_full=True)
        if recorded is None or recorded.z is None:
            raise InputError(f"the {engine.name} engine cannot give Y and Z of {self.scheme.name} as functions of x.")
        return Attempt(run, Functions(recorded.y, recorded.z))
