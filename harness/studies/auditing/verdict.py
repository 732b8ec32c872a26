"""The verdict on whether an outside solver's Y0 and Z0 tend to the true values, with its reason."""

from typing import NamedTuple

import numpy as np

from harness.results import Verdict
from harness.series import Series
from harness.studies.auditing.limit import Limit
from harness.studies.auditing.quantity import FALLING_ORDER, Quantity
from harness.studies.convergence.confirmation import unconfirmed
from harness.studies.convergence.judgement import EXACT_ON_FLOORS

# Errors that pass have fallen from their peak by this factor.
_LEAST_FALL = 2
# Whether they still fall is judged against a level with about twice the step or more.
COARSER_BY = 1.9


class LimitVerdict(NamedTuple):
    verdict: Verdict
    reason: str


def judge_both(y0: Quantity, z0: Quantity | None, solution_size: float) -> LimitVerdict:
    """The verdict on Y0, unless Z0 fails. Z0 is far noisier than Y0, so it can fail the audit but need not pass it."""
    on_y0 = judge_quantity(y0, solution_size)
    if z0 is None:
        return on_y0
    on_z0 = judge_quantity(z0, solution_size)
    if on_z0.verdict == Verdict.FAIL and on_y0.verdict != Verdict.FAIL:
        return LimitVerdict(Verdict.FAIL, f"{on_z0.reason} {on_y0.reason}")
    if on_z0.reason == on_y0.reason:
        return on_y0
    return LimitVerdict(on_y0.verdict, f"{on_y0.reason} {on_z0.reason}")


def judge_quantity(quantity: Quantity, solution_size: float) -> LimitVerdict:
    """Whether Y0 or Z0 tends to the true value.

    A pass needs no entry with a bias, and errors that have come down. The exception is an exact solver, whose errors
    have nothing to come down from: it passes if they are all within their floors, and those are negligible. A floor
    is the error that noise, rounding or the reference could explain.
    """
    points = quantity.points
    if not points.shows_an_order:
        return _inconclusive("Too few levels: a limit needs three that span a factor of four in N.")

    biased_entry = _most_surely_biased_entry(quantity.limits)
    if biased_entry is not None:
        return _judge_bias(quantity, biased_entry)

    unbiased = all(limit.verdict == Verdict.PASS for limit in quantity.limits)
    levels_above_floor = points.clear
    if unbiased and not levels_above_floor:
        return _judge_on_floors(quantity, solution_size)

    finest = points[-1]
    if _diverges(points):
        return _inconclusive(
            f"{quantity.name} diverges at these steps: its error grows to {finest.error:.2g} by N = {finest.steps}. "
            "Unless the problem is stiff, the solver is unstable."
        )
    if unbiased and _has_come_down(points):
        return _tends_to_goal(quantity)

    advice = "Add finer levels"
    noise_is_unknown = quantity.means.dof == 0  # as when no N was run more than once
    if noise_is_unknown:
        advice += ", and repeat each N if the solver samples"
    return _inconclusive(
        f"{quantity.name} shows no limit yet, and is {finest.error:.2g} from {quantity.goal} at N = {finest.steps}. "
        f"{advice}."
    )


def _inconclusive(reason: str) -> LimitVerdict:
    return LimitVerdict(Verdict.INCONCLUSIVE, reason)


def _most_surely_biased_entry(limits: list[Limit]) -> int | None:
    """The first entry whose bias fails, or else the first in which one is suspected."""
    for verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        for entry, limit in enumerate(limits):
            if limit.verdict == verdict and limit.bias is not None:
                return entry
    return None


def _judge_bias(quantity: Quantity, entry: int) -> LimitVerdict:
    """The verdict on an entry that tends to a wrong value. A computed reference must be confirmed to fail it."""
    limit = quantity.limits[entry]
    assert limit.bias is not None
    name = quantity.name
    if len(quantity.limits) > 1:
        name += f"_{entry + 1}"
    true_value = quantity.truth.value[entry]
    found = f"{true_value + limit.bias:.8g}"
    comparison = f"{true_value:.8g}: a bias of {limit.bias:.2g} ± {limit.margin:.1g}."

    if limit.verdict == Verdict.FAIL and not quantity.errors_alone:
        objection = unconfirmed(
            quantity.equation.source_of_truth, f"_{quantity.part}", quantity.steps[-1], abs(limit.bias)
        )
        if objection:
            return _inconclusive(f"{name} seems to tend to {found}, not to the reference {comparison} {objection}")

    noise_is_unknown = quantity.means.dof == 0
    if noise_is_unknown:
        comparison += " If the solver samples, repeat each N with other seeds."
    if limit.verdict == Verdict.FAIL:
        return LimitVerdict(Verdict.FAIL, f"{name} tends to {found}, not to the true {comparison}")
    return _inconclusive(f"{name} seems to tend to {found}, not to the true {comparison}")


def _judge_on_floors(quantity: Quantity, solution_size: float) -> LimitVerdict:
    """The verdict when no error stands clear of its floor: exact if the floors are negligible, and else unknown."""
    largest = max(point.error + point.floor for point in quantity.points)
    if largest <= EXACT_ON_FLOORS * solution_size:
        reason = f"{quantity.name} is exact as far as can be measured: no error is above {largest:.1e}."
        return LimitVerdict(Verdict.PASS, reason)
    floor = f"{quantity.floor_names[-1]} floor of {quantity.goal}, about {quantity.points[-1].floor:.2g}"
    return _inconclusive(f"Lost in noise: {quantity.name} is always within the {floor}. Add coarser levels.")


def _diverges(points: Series) -> bool:
    """Whether the error more than doubles at each of the last two levels, and ends clear of its floor."""
    coarse, middle, finest = points[-3:]
    return finest.clear and finest.error > 2 * middle.error and middle.error > 2 * coarse.error


def _has_come_down(points: Series) -> bool:
    """Whether the errors have fallen from their peak, and are not levelling off above their floor."""
    finest = points[-1]
    peak = max(point.error for point in points)
    if peak < _LEAST_FALL * max(finest.error, finest.floor):
        return False
    if not finest.clear:
        return True
    coarser = next(point for point in reversed(points) if point.h >= COARSER_BY * finest.h)
    at_slowest_fall = coarser.error * (finest.h / coarser.h) ** FALLING_ORDER
    slack = 2 * (coarser.floor + finest.floor)
    return bool(finest.error - slack <= at_slowest_fall)


def _tends_to_goal(quantity: Quantity) -> LimitVerdict:
    """A pass, which says how large a bias the levels cannot rule out."""
    convergence = f"{quantity.name} tends to {quantity.goal}"
    fit = quantity.points.clear.fit
    if fit is not None and fit.interval is not None:
        convergence += f" at order {fit.order:.2f}"
    unseen = _largest_unseen_bias(quantity)
    return LimitVerdict(Verdict.PASS, f"{convergence}; a bias up to {unseen:.1e} could go unseen.")


def _largest_unseen_bias(quantity: Quantity) -> float:
    """The largest |bias| + margin of any entry. If an entry has no estimate, a bound from the finest error."""
    bounds = []
    for limit in quantity.limits:
        if limit.bias is not None and limit.margin is not None:
            bounds.append(abs(limit.bias) + limit.margin)
    if len(bounds) == len(quantity.limits):
        return max(bounds)
    finest = quantity.points[-1]
    last_change = float(np.linalg.norm(quantity.errors[-1] - quantity.errors[-2]))
    return finest.error + last_change + 2 * finest.floor
