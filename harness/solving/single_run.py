"""One run of a scheme from the horizon to time 0, and the mean of several on independent samples."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.solving.backward import EngineRun, Slice, march
from harness.solving.coupling_report import Unsettled
from harness.solving.engine import Engine
from harness.solving.explosions import Explosion
from harness.solving.residual.approximation import Approximation, Recorder
from harness.solving.runs import start_run
from harness.solving.solution import Solution
from harness.solving.threads import single_threaded_blas


def run_once(problem: Problem, scheme: Scheme, steps: int, engine: Engine, every_z: bool = False) -> Solution:
    """One run with nothing else around it. Every scheme is timed through this.

    Z is computed where the scheme reads it and at time 0, or with `every_z` at every step.
    """
    began = time.perf_counter()
    observers = []
    if every_z:
        observers.append(_compute_z)
    with single_threaded_blas():
        try:
            run = start_run(engine, problem, scheme, steps)
        except Explosion as failure:
            return _never_started(problem, scheme, steps, engine, failure, began)
        return _finish(run, engine, observers, began)


def run_recorded(
    problem: Problem, scheme: Scheme, steps: int, engine: Engine, in_full: bool = False
) -> tuple[Solution, Approximation | None]:
    """One run, with its standard error and with its Y and Z as functions, as far as the engine can give them.

    `in_full` records both at every step, and not only what the residual test needs.
    """
    began = time.perf_counter()
    with single_threaded_blas():
        try:
            run = start_run(engine, problem, scheme, steps)
        except Explosion as failure:
            return _never_started(problem, scheme, steps, engine, failure, began), None
        recorder = Recorder(run, every_step=in_full, with_z=in_full)
        observers = [recorder.see]
        noise = run.watch_noise()
        if noise is not None:
            observers.append(noise.see)
        solution = _finish(run, engine, observers, began)
    if solution.z0 is None:
        return solution, None
    approximation = recorder.approximation(solution.z0)
    if noise is not None:
        solution = replace(solution, **noise.findings())
    return solution, approximation


def _never_started(
    problem: Problem, scheme: Scheme, steps: int, engine: Engine, failure: Explosion, began: float
) -> Solution:
    """The result where the iteration for a coupled problem failed."""
    solution = Solution(
        problem.name,
        scheme.name,
        engine.name,
        steps,
        failure.status,
        reason=str(failure),
        exploded_at=failure.step,
        seconds=time.perf_counter() - began,
        is_sampled=engine.is_sampled,
    )
    if isinstance(failure, Unsettled):
        return replace(solution, exploded_at=None, coupling=failure.coupling, **vars(failure.counts))
    return solution


def _compute_z(current: Slice) -> None:
    if current.z is not None:
        current.z()


def _finish(run: EngineRun, engine: Engine, observers: Sequence[Callable[[Slice], None]], began: float) -> Solution:
    """Take all the steps of the run, and show each slice to the `observers`. An explosion becomes the result."""
    outcome: dict[str, Any]
    try:
        for current in march(run):
            for observe in observers:
                observe(current)
        assert current.z is not None
        outcome = {"status": "ok", "y0": current.y[0].copy(), "z0": current.z()[0].copy(), **run.findings()}
    except Explosion as explosion:
        outcome = {"status": "exploded", "reason": str(explosion), "exploded_at": explosion.step}
    return Solution(
        run.problem.name,
        run.scheme.name,
        engine.name,
        run.steps,
        **outcome,
        **run.statistics(),
        driver_evaluations=run.counts.driver_evaluations,
        newton_iterations=run.counts.newton_iterations,
        seconds=time.perf_counter() - began,
        is_sampled=engine.is_sampled,
        coupling=run.coupling,
    )


def averaged(first: Solution, problem: Problem, scheme: Scheme, engine: Engine, replications: int) -> Solution:
    """The mean of `first` and of further runs on other samples, or the first of them that has no Y0."""
    if not engine.is_sampled or replications == 1 or first.y0 is None:
        return first
    runs = [first]
    for number in track(range(1, replications), "replications"):
        run = run_once(problem, scheme, first.steps, engine.replica(number))
        if run.y0 is None:
            return run
        runs.append(run)
    y0s = np.array([run.y0 for run in runs])
    return replace(
        first,
        y0=y0s.mean(axis=0),
        z0=np.array([run.z0 for run in runs]).mean(axis=0),
        y0_standard_error=y0s.std(axis=0, ddof=1) / np.sqrt(replications),
        rank=min((run.rank for run in runs if run.rank is not None), default=None),
        condition=max((run.condition for run in runs if run.condition is not None), default=None),
        compiled=first.compiled and all(run.compiled for run in runs),
        not_compiled=max(run.not_compiled for run in runs),
        driver_evaluations=sum(run.driver_evaluations for run in runs),
        newton_iterations=sum(run.newton_iterations for run in runs),
        seconds=sum(run.seconds for run in runs),
    )
