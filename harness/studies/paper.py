"""The convergence experiment of the paper's section 6.1: its proxy error, the true error, and time."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.schema import Row
from harness.solving.backward import march
from harness.solving.engine import PathEngine
from harness.solving.reference.averages import true_y
from harness.solving.reference.solution import Reference
from harness.solving.runs import start_run
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_blas, single_threaded_kernels
from harness.studies.cost.stopwatch import time_interleaved
from harness.studies.error.observation import watched_steps


def convergence(
    problem: Problem,
    reference: Reference,
    schemes: Sequence[Scheme],
    proxy: Sequence[Scheme],
    levels: Sequence[int],
    engine: PathEngine,
    rounds: int,
) -> list[Row]:
    """A row for each scheme and level. The paper's proxy is the mean of the `proxy` schemes at the finest level.

    As in the paper, the error is that of Y alone, on the fitted paths, and the time is that of Y alone.
    """
    rows = {}
    for scheme in track(schemes, "errors"):
        for steps, errors in _errors(problem, reference, scheme, proxy, levels, engine).items():
            rows[scheme, steps] = {"scheme": scheme.name, "steps": steps, "status": "ok"} | errors
    work = {(scheme, steps): partial(run_once, problem, scheme, steps, engine) for scheme, steps in rows}
    with single_threaded_kernels():
        for key, samples in time_interleaved(work, rounds).items():
            rows[key]["seconds"] = float(np.median([sample.seconds for sample in samples]))
    return list(rows.values())


def _errors(
    problem: Problem,
    reference: Reference,
    scheme: Scheme,
    proxy: Sequence[Scheme],
    levels: Sequence[int],
    engine: PathEngine,
) -> dict[int, Row]:
    """For each level, the largest error in Y over time, against the proxy and against the true solution.

    All levels march back together with the proxy, since storing that at every time would fill gigabytes.
    """
    finest = levels[-1]
    errors: dict[int, Row] = {steps: {"error_proxy": 0.0, "error_true": 0.0} for steps in levels}
    with single_threaded_blas():
        runs = {steps: march(start_run(engine, problem, scheme, steps)) for steps in levels}
        proxy_runs = [march(start_run(engine, problem, member, finest)) for member in proxy]
        for proxy_steps in zip(*proxy_runs, strict=True):
            index = proxy_steps[0].index
            # Each level that has a step at this time takes it.
            current = {steps: next(runs[steps]) for steps in levels if index * steps % finest == 0}
            y_by_level = {steps: step.y for steps, step in current.items() if step.index in watched_steps(steps)}
            if not y_by_level:
                continue
            t = problem.horizon * index / finest
            truths = {
                "error_proxy": np.mean([step.y for step in proxy_steps], axis=0),
                "error_true": true_y(problem, reference.best, t, proxy_steps[0].x),
            }
            for steps, y in y_by_level.items():
                for column, truth in truths.items():
                    errors[steps][column] = max(errors[steps][column], _root_mean_square(y - truth))
    return errors


def _root_mean_square(difference: Array) -> float:
    return math.sqrt(np.vdot(difference, difference) / len(difference))
