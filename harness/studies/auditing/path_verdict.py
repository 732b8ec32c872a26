"""The verdict on whether the functions that a solver returns at its finest level are close to the solution."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from harness.results import Verdict
from harness.solving.residual.verdict import BAD, scale_of_y0
from harness.studies.auditing.along_paths import CLOSE, FAR
from harness.studies.auditing.measurements import Measurements, root_mean_square
from harness.studies.auditing.quantity import FALLING_ORDER
from harness.studies.auditing.runs import SolverRun
from harness.studies.auditing.verdict import COARSER_BY, LimitVerdict
from harness.studies.convergence.judgement import worst

_NEGLIGIBLE = 1e-4  # a share that is not worth its digits


class _Criterion(NamedTuple):
    """An error at the finest level, as a share that is known to lie between `least` and `most`."""

    finding: str
    least: float
    most: float
    passes_within: float
    fails_beyond: float
    error_of: Callable[[SolverRun], float]


def judge_functions(measured: Measurements) -> LimitVerdict:
    """A pass needs both the functions along the paths and Y0 to be close. Either can fail."""
    finest = measured.runs[measured.finest_steps]
    if not measured.finest_is_finite or not all(math.isfinite(run.on_paths.distance) for run in finest):
        reason = f"At N = {measured.finest_steps}, y, z or the driver at them is not finite on some paths."
        return LimitVerdict(Verdict.INCONCLUSIVE, reason)

    on_paths = _judge(_along_paths(finest), measured)
    if measured.truth is None:
        on_y0 = LimitVerdict(Verdict.INCONCLUSIVE, "The residual is too large to estimate the error in Y0.")
    else:
        on_y0 = _judge(_in_y0(finest, measured), measured)
    verdict = worst(on_paths.verdict, on_y0.verdict)
    reason = f"At N = {measured.finest_steps}: {on_paths.reason} {on_y0.reason}"

    if verdict == Verdict.FAIL and _may_be_due_to_stopping(finest, measured):
        doubt = "With an obstacle, a y that lies just above it is never stopped, and that alone can be the cause."
        return LimitVerdict(Verdict.INCONCLUSIVE, f"{reason} {doubt}")
    return LimitVerdict(verdict, reason)


def _may_be_due_to_stopping(finest: Sequence[SolverRun], measured: Measurements) -> bool:
    """Whether the verdict rests on the residual of a reflected problem, and a wrong z is not enough to explain it."""
    problem = measured.equation.problem
    if problem is None or not problem.is_reflected or finest[0].on_paths.errors is not None:
        return False
    residuals = [run.on_paths.residual for run in finest]
    from_z = root_mean_square(min(residual.from_z, residual.size) for residual in residuals)
    return from_z <= FAR * root_mean_square(residual.variation for residual in residuals)


def _along_paths(finest: Sequence[SolverRun]) -> _Criterion:
    """The distance of y and z from the solution, as a share of the variation of Y, over the runs at the finest N."""
    distance = root_mean_square(run.on_paths.distance for run in finest)
    share = root_mean_square(run.on_paths.share for run in finest)
    least = root_mean_square(run.on_paths.least_share for run in finest)
    subject = "the error in Y and Z over the path"
    if finest[0].on_paths.errors is None:
        subject = "the residual"
    finding = f"{subject} is {distance:.2g}, or {_percent(share)} of the variation of Y"
    return _Criterion(finding, least, share, CLOSE, FAR, lambda run: run.on_paths.distance)


def _in_y0(finest: Sequence[SolverRun], measured: Measurements) -> _Criterion:
    """The relative error in Y0 over the runs at the finest N, give or take the accuracy of the true value."""
    assert measured.truth is not None
    true = measured.truth.y0

    def error_of(run: SolverRun) -> float:
        return float(np.linalg.norm(run.y0 - true.value))

    error = root_mean_square(map(error_of, finest))
    y_size = root_mean_square(run.on_paths.residual.y_size for run in finest)
    scale = scale_of_y0(true.value, true.accuracy, y_size) or 1.0
    subject = "The error in Y0"
    if measured.truth_is_estimated:
        subject = "The estimated error in Y0"
    finding = f"{subject} is {error:.2g}, or {_percent_within(error / scale, true.accuracy / scale)}"
    return _Criterion(finding, (error - true.accuracy) / scale, (error + true.accuracy) / scale, BAD, BAD, error_of)


def _judge(criterion: _Criterion, measured: Measurements) -> LimitVerdict:
    """An error that is too large fails, unless finer levels promise to mend it."""
    if criterion.most <= criterion.passes_within:
        return LimitVerdict(Verdict.PASS, f"{criterion.finding}.")
    shortfall = f"{criterion.finding}; a pass needs it to be surely within {criterion.passes_within:.0%}."
    if _still_falls(criterion.error_of, measured):
        return LimitVerdict(Verdict.INCONCLUSIVE, f"{shortfall} It still falls with N, so add finer levels.")
    if criterion.least > criterion.fails_beyond:
        return LimitVerdict(Verdict.FAIL, shortfall)
    return LimitVerdict(Verdict.INCONCLUSIVE, shortfall)


def _still_falls(error_of: Callable[[SolverRun], float], measured: Measurements) -> bool:
    """Whether the finest level's error is clearly below that of the next level with about twice the step or more."""
    finest = measured.finest_steps
    coarser = max((steps for steps in measured.finite_runs if COARSER_BY * steps <= finest), default=None)
    if coarser is None:
        return False
    fine_error = root_mean_square(map(error_of, measured.runs[finest]))
    coarse_error = root_mean_square(map(error_of, measured.runs[coarser]))
    return bool(fine_error <= coarse_error * (coarser / finest) ** FALLING_ORDER)


def _percent(share: float) -> str:
    """To two digits, or in whole per cent if there are more."""
    if share >= FAR:
        return f"{share:.0%}"
    if share < _NEGLIGIBLE:
        return f"under {_NEGLIGIBLE:.2%}"
    return f"{100 * share:.2g}%"


def _percent_within(share: float, doubt: float) -> str:
    """As "0.052% ± 2.7%", so that both can be set against a limit in per cent. A negligible doubt is left out."""
    if doubt < _NEGLIGIBLE:
        return _percent(share)
    return f"{_percent(share)} ± {_percent(doubt)}"
