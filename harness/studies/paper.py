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
from harness.solving.engines import single_threaded_blas, single_threaded_kernels
from harness.solving.reference.averages import true_y
from harness.solving.reference.solution import Reference
from harness.solving.solve import run_once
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
    work = {key: partial(run_once, problem, *key, engine) for key in rows}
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
    """All levels march back together, since the proxy at every time would fill gigabytes."""
    finest = levels[-1]
    errors: dict[int, Row] = {steps: {"error_proxy": 0.0, "error_true": 0.0} for steps in levels}
    with single_threaded_blas():
        runs = {steps: march(engine.start(problem, scheme, steps)) for steps in levels}
        for halves in zip(*(march(engine.start(problem, half, finest)) for half in proxy), strict=True):
            index = halves[0].index
            due = {steps: next(runs[steps]) for steps in levels if index * steps % finest == 0}
            watched = {steps: now.y for steps, now in due.items() if now.index in watched_steps(steps)}
            if not watched:
                continue
            truths = {
                "error_proxy": np.mean([half.y for half in halves], axis=0),
                "error_true": true_y(problem, reference.best, problem.horizon * index / finest, halves[0].x),
            }
            for steps, y in watched.items():
                for name, truth in truths.items():
                    errors[steps][name] = max(errors[steps][name], _root_mean_square(y - truth))
    return errors


def _root_mean_square(difference: Array) -> float:
    return math.sqrt(np.vdot(difference, difference) / len(difference))
