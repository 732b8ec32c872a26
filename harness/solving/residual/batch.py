"""Newton's step on one batch of paths, and the size of the terms of second order that it leaves out.

Those terms are ½ f''(e, e), summed over time, so they need the square of the error e. A path shows e only with noise.
So the paths come in twins, which share their noise up to a time at which they part. The product of the errors that
the two then show has the mean e², whatever their noise is.
"""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.linearisation import Linearisation, curvature
from harness.solving.residual.walk import Step, Walk, carried_back, weighted

SPANS = 8  # the steps are divided into this many spans of time, and an equal share of the twins parts in each


@dataclass(frozen=True)
class Span:
    """A span of time, as seen at its middle step."""

    start: float
    duration: float
    at: Linearisation
    step: Step


@dataclass(frozen=True)
class Batch:
    """What one batch shows. Vectors have an entry for each component of Y."""

    y0_by_twins: Array  # Y0 after Newton's step, (twins, n). The rows are independent.
    # What that step leaves out: by the curvature of f in y and in z, and by stopping at the wrong time.
    second_order_in_y: Array
    second_order_in_z: Array
    second_order_in_stopping: Array
    through_z: Array  # the part of the step that is due to z differing from ∇y σ
    spans: list[Span]
    span_errors: Array  # what the residual within each span adds to Y0, (spans, n)
    mean_square_residual: float  # max_j E‖Σ_{l ≤ j} (Δy + f δ − z ΔW)_l‖², which is Bender and Steiner's criterion
    mean_square_z_defect: float  # the same for the part (∇y σ − z) ΔW alone
    martingale_variance: float  # Var(g + ∫ f dt), which is E ∫ ‖Z‖² dt at the true solution
    y_size: float  # the root mean square of y over paths and time

    @property
    def second_order(self) -> Array:
        """The three terms of second order, (3, n)."""
        return np.array([self.second_order_in_y, self.second_order_in_z, self.second_order_in_stopping])


def run_batch(
    problem: Problem, approximation: Approximation, times: Array, twins: int, noise: np.random.Generator, move_law: bool
) -> Batch:
    """Walk along `twins` pairs of paths. The number of steps and that of twins must be multiples of `SPANS`."""
    steps_in_span = (len(times) - 1) // SPANS
    middles = range(steps_in_span // 2, len(times) - 1, steps_in_span)
    parting_step = np.repeat(middles, twins // SPANS)

    walk = Walk(problem, approximation, 2 * twins, move_law)
    y_at_start = walk.here.y[0]
    steps: list[Step] = []
    at_middles: list[Linearisation] = []
    for index, later_t in enumerate(times[1:].tolist()):
        if index in middles:
            at_middles.append(walk.here)
        normals = noise.standard_normal((2, twins, problem.k))
        still_together = index < parting_step
        normals[1, still_together] = normals[0, still_together]
        steps.append(walk.advance(later_t, normals.reshape(2 * twins, problem.k)))

    errors = carried_back(steps)
    sources = np.array([weighted(step, step.source) for step in steps])
    span_errors = sources.mean(axis=1).reshape(SPANS, steps_in_span, -1).sum(axis=1)
    ends = times[::steps_in_span].tolist()
    spans = [
        Span(ends[number], ends[number + 1] - ends[number], at_middles[number], steps[middle])
        for number, middle in enumerate(middles)
    ]
    mean_square_y = sum(span.duration * np.mean(span.at.y**2) for span in spans) / problem.horizon
    return Batch(
        y0_by_twins=y_at_start + errors[0].reshape(2, twins, -1).mean(axis=0),
        second_order_in_y=_second_order_in_y(problem, spans, [errors[middle] for middle in middles]),
        second_order_in_z=_second_order_in_z(problem, spans, _z_error(problem, steps), noise),
        second_order_in_stopping=_loss_by_stopping(steps, errors[0]),
        through_z=np.sum([weighted(step, step.through_z).mean(axis=0) for step in steps], axis=0),
        spans=spans,
        span_errors=span_errors,
        mean_square_residual=_mean_square_residual(steps),
        mean_square_z_defect=_largest_mean_square(steps, [step.z_defect for step in steps]),
        martingale_variance=_martingale_variance(steps),
        y_size=math.sqrt(problem.n * mean_square_y),
    )


def _second_order_in_y(problem: Problem, spans: list[Span], errors: list[Array]) -> Array:
    """∫ E[Γ ½ f_yy(e, e)] dt, where each span uses the errors u and v of the twins that part in it.

    For a quadratic form q, q(u, v) = q((u + v)/2) − q((u − v)/2).
    """
    total = np.zeros(problem.n)
    for number, (span, error) in enumerate(zip(spans, errors, strict=True)):
        first, second = np.split(error, 2)
        share = len(first) // SPANS
        parting = slice(number * share, (number + 1) * share)
        along_mean = curvature(problem, span.at, parting, (first[parting] + second[parting]) / 2, 0.0)
        along_gap = curvature(problem, span.at, parting, (first[parting] - second[parting]) / 2, 0.0)
        total += span.duration * weighted(span.step, along_mean - along_gap, parting).mean(axis=0)
    return total


def _z_error(problem: Problem, steps: list[Step]) -> float:
    """The root mean square of Z − z over paths and time, or 0 if nothing reads z.

    The weighted residuals of a path, with z ΔW as their martingale part, add up to e(0) + ∫ Γ (Z − z) dW. By Itô's
    isometry their variance is therefore ∫ Γ² ‖Z − z‖² dt, plus a part from holding z fixed over each step. That part
    triples if z is held from the step before, which shows how large it is.
    """
    if not problem.parts.reads_z:
        return 0.0
    totals = np.sum([weighted(step, step.plain) for step in steps], axis=0)
    lagged = totals + np.sum([weighted(step, step.z_lag) for step in steps], axis=0)
    from_holding = (lagged.var(axis=0).sum() - totals.var(axis=0).sum()) / 2
    variance = totals.var(axis=0).sum() - from_holding
    weights = sum(step.length * (step.weight**2).mean(axis=0).sum() / problem.n for step in steps)
    return float(np.sqrt(np.maximum(variance, 0) / weights))


def _second_order_in_z(problem: Problem, spans: list[Span], z_error: float, noise: np.random.Generator) -> Array:
    """∫ E[Γ ½ f_zz(Z − z, Z − z)] dt, with errors of the measured size in random directions."""
    total = np.zeros(problem.n)
    if z_error == 0:
        return total
    for span in spans:
        dz = z_error / math.sqrt(problem.n * problem.k) * noise.standard_normal(span.at.z.shape)
        left_out = curvature(problem, span.at, slice(None), 0.0, dz)
        total += span.duration * weighted(span.step, left_out).mean(axis=0)
    return total


def _loss_by_stopping(steps: list[Step], errors_at_start: Array) -> Array:
    """How much more than Newton's step one gets by stopping somewhat sooner or later than y says."""
    error = errors_at_start.mean(axis=0)
    depths = np.array([step.depth for step in steps if step.depth is not None])
    below = depths[depths > 0]
    above = depths[np.isfinite(depths) & (depths < 0)]
    if below.size:
        lower, median, upper = np.quantile(below, [0.25, 0.5, 0.75]).tolist()
        other_depths = [-median, lower / 2, lower, median, upper]
    elif above.size:  # an outside solver's y may never dip below the obstacle, and only come near it
        other_depths = np.quantile(above, [0.25, 0.5, 0.75, 0.9]).tolist()
    else:
        other_depths = []
    others = [carried_back(steps, depth)[0].mean(axis=0) for depth in other_depths]
    return np.max([error, *others], axis=0) - error


def _mean_square_residual(steps: list[Step]) -> float:
    """The lower of two estimates, since the noise of each can only raise it.

    `source` is rid of most of the noise that steps of finite length add. But it takes a jump of y in t, such as a gap
    to g at the horizon, for more of that noise, and is then the noisier one.
    """
    smoothed = _largest_mean_square(steps, [step.source + step.z_defect for step in steps])
    plain = _largest_mean_square(steps, [step.plain for step in steps])
    return min(smoothed, plain)


def _largest_mean_square(steps: list[Step], terms: list[Array]) -> float:
    """max_j E‖Σ_{l ≤ j} term_l‖²."""
    return float((_accumulated(steps, terms) ** 2).sum(axis=-1).mean(axis=1).max())


def _martingale_variance(steps: list[Step]) -> float:
    """Var(g + ∫ f dt). The terms are y' − y + δ f, whose sum over the steps differs from that only by y at time 0."""
    totals = _accumulated(steps, [step.plain + step.z_dw for step in steps])[-1]
    return float(totals.var(axis=0).sum())


def _accumulated(steps: list[Step], terms: list[Array]) -> Array:
    """The running sums of a term for each step. Paths that have stopped at an obstacle add nothing more."""
    is_running = np.array([step.weight.any(axis=(1, 2)) for step in steps])
    return np.cumsum(is_running[..., None] * np.array(terms), axis=0)
