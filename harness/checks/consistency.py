"""TCvg: whether f − f^h vanishes as h → 0, in which of the paper's three cases, and the rate μ.

Cases 2 and 3 are case 1 with every exponent, as 1{‖y‖ > r} ≤ (‖y‖/r)^l. So one test decides the verdict:
divided by a polynomial, the error must fall like a power of h. The exponent itself is read at fixed points,
where the choice of polynomial cannot flatter it.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from harness.checks.assumptions import TAMING_ERROR
from harness.checks.inequality import Case, Inequality, Setting, Sides, each_time
from harness.checks.ladder import Ladder, over_steps, range_searched, refutation
from harness.checks.outcome import CheckResult, Curve
from harness.checks.points import Box, Points, directions, draw, join, length, pick
from harness.checks.subject import Subject, remembered
from harness.checks.trend import decay, fit
from harness.model.types import Array
from harness.results import Verdict

BOUNDED_SETS = (1, 4, 8, 14)  # log2 of their radii


def polynomial(case: Case) -> Array:
    """A weight of higher degree than any remainder of a driver with polynomial growth."""
    size = 1 + length(case.y) + length(case.z) + (length(case.y2) if "dy" in case.points else 0)
    return size ** (2 * case.subject.degree + 4)


def vanishing(
    subject: Subject,
    remainder: Inequality,
    octaves: Sequence[float],
    what: str,
    leads: Callable[[float], Sequence[Points]] = lambda h: (),
) -> CheckResult:
    """Whether the best constant of an inequality weighted by `polynomial` falls like a power of h."""
    ladder = over_steps(subject, remainder, 0.0)
    for octave in octaves:
        ladder.at(octave, leads(subject.step(octave)))
    trend = decay(ladder.octaves, np.log2(np.maximum(ladder.values, 0)))
    h, box = ladder.place(octaves[-1])
    searched = range_searched(subject, box, h)
    if trend.verdict == Verdict.FAIL:
        how = "falls only like a power of log(1/h)" if trend.logarithmic else "does not tend to zero"
        last = ladder.at(octaves[-1])
        meaning = f"{what} {how}, and must fall like a power of h."
        return refutation(remainder, last.case, last.value / 4, meaning, searched=searched)
    how = "falls like a power of h" if trend.verdict == Verdict.PASS else "falls, but not yet like a power of h"
    return CheckResult(trend.verdict, f"{what} {how}.", searched=searched)


_WEIGHTED_ERROR = dataclasses.replace(
    TAMING_ERROR,
    symbol="C h^μ",
    text="‖f − {F}‖ ≤ C h^μ (1 + ‖y‖ + ‖z‖)^(2m+4)",
    sides=lambda case: TAMING_ERROR.sides(case)._replace(weight=polynomial(case)),
)


@remembered
def _lasting_error(subject: Subject) -> tuple[Inequality, Points]:
    """A dense scan in y and in t at the smallest step, for an error too narrow for random points to hit."""
    h, noise = subject.step(subject.octaves[-1]), subject.noise("dense")
    sizes = np.concatenate([np.linspace(0, 32, 4096), np.geomspace(32, 2**20, 4096)])
    rays = directions((subject.problem.n,))[:2]
    y = np.clip(np.multiply.outer(sizes, rays).reshape(-1, rays.shape[-1]), *subject.domain)
    along = {"x": np.broadcast_to(subject.problem.start, (len(y), subject.problem.d)), "y": y}
    worst = np.argsort(-_WEIGHTED_ERROR.sides(Case(subject, h, Setting(subject.times[-1]), along)).constant)[:2]
    leads = pick(along, worst) | {"z": np.zeros((2, subject.problem.n, subject.problem.d))}
    few = draw(subject, ["z"], Box(2, 0), 32, noise)
    times = [Setting(t) for t in np.linspace(0, subject.problem.horizon, 101).tolist()]
    when = max(times, key=lambda time: _WEIGHTED_ERROR.sides(Case(subject, h, time, few)).constant.max())
    settings = list(dict.fromkeys([*each_time(subject, h), when]))
    return dataclasses.replace(_WEIGHTED_ERROR, settings=lambda subject, h: settings), leads


@remembered
def consistency(subject: Subject) -> CheckResult:
    if subject.has_few_digits:
        return CheckResult(Verdict.INCONCLUSIVE, "f^h has less than double precision, which hides f − f^h.")
    error, leads = _lasting_error(subject)
    result = vanishing(subject, error, subject.octaves, "f − f^h", lambda h: [leads])
    if not result.passed:
        return result.but(limit=0.0)
    mu, octaves, errors = rate(subject)
    steps = tuple(subject.step(k) for k in octaves)
    result = result.but(limit=0.0, curves=(Curve("f − f^h", steps, errors, 0.0),))
    if mu is None:
        reason = "f − f^h tends to zero, but its rate does not settle."
        return result.but(verdict=Verdict.INCONCLUSIVE, reason=reason)
    if mu == math.inf:
        return result.but(reason=f"{_exact_case(subject)}. Any μ will do.")
    reason = f"Case 1: f − f^h falls like h^{mu:.2f}, so μ = {mu:.2f}."
    weighted = over_steps(subject, error, 0.0).curve()
    constant = max(value / h**mu for h, value in zip(weighted.h, weighted.values, strict=True) if h**mu > 0)
    return result.but(reason=reason, constant=constant, exponent=-mu)


@remembered
def rate(subject: Subject) -> tuple[float | None, tuple[float, ...], tuple[float, ...]]:
    """μ, with the octaves at which f − f^h shows and its largest relative size there."""
    noise, last = subject.noise("rate"), subject.octaves[-1]
    boxes = [Box(size, 0 if subject.small_z else size) for size in BOUNDED_SETS]
    points = join([draw(subject, ["z"], box, 64, noise) for box in boxes])
    octaves = np.concatenate([np.arange(1, min(last, 40), 1.0), np.arange(40, last, 2.3)])
    errors = np.zeros((len(octaves), len(points["y"])))
    for row, octave in enumerate(octaves):
        for t in subject.times[::2]:
            sides = TAMING_ERROR.sides(Case(subject, subject.step(octave), Setting(t), points))
            visible = np.where(sides.left > sides.rounding, sides.left / sides.weight, 0)
            errors[row] = np.maximum(errors[row], np.nan_to_num(visible))
    # Each point is fitted alone: a supremum would mix up how the error falls in h and in y.
    orders = [_order(octaves, column / column.max()) for column in errors.T if column.any()]
    seen = errors.any(axis=1)
    return _slowest(orders), tuple(octaves[seen].tolist()), tuple(errors[seen].max(axis=1).tolist())


def _slowest(orders: list[float | None]) -> float | None:
    """The least order that several points agree on."""
    known = np.sort([order for order in orders if order is not None])
    if len(known) < 4:
        return None if None in orders else math.inf
    least = known[3]
    return round(float(np.median(known[(known >= 0.9 * least) & (known <= 1.1 * least)])), 3)


def _order(octaves: Array, errors: Array) -> float | None:
    """The exponent with which one point's errors, at most 1, fall just before rounding hides them."""
    seen = np.flatnonzero(errors)
    ends_early = seen[-1] < len(errors) - 1
    # The last five orders of magnitude, or the last half of the range if that is less.
    late = errors[seen] < 1e-2 if ends_early else octaves[seen] >= octaves[-1] / 2
    tail = seen[(errors[seen] < 1e5 * errors[seen[-1]]) & late]
    if len(tail) < 4 or (ends_early and errors[seen[-2]] > 1e-3):
        return math.inf if ends_early else None
    k, logs = octaves[tail], np.log2(errors[tail])
    half = len(k) // 2
    whole, first, second = (fit(k[part], logs[part]) for part in np.s_[:, : half + 1, half - 1 :])
    if ends_early and second.slope < 1.1 * first.slope and _bends(logs):
        return math.inf
    margin = 3 * (first.error + second.error) * (not _bends(logs))
    settled = abs(second.slope - first.slope) <= 0.05 * abs(whole.slope) + margin
    if whole.slope > -0.002 or not (settled or ends_early):
        return None
    return -whole.slope if settled else -second.slope


def _bends(logs: Array) -> bool:
    """Whether each fall is steeper than the last, as for exp(−r). A power in steps has flat stretches."""
    return bool(np.mean(np.diff(logs, 2) < 0) > 0.75)


def _nearness(size: Callable[[Case], Array]) -> Inequality:
    """Its best constant is 1/(1 + r), with r the least size at which f^h differs from f."""

    def sides(case: Case) -> Sides:
        differs = TAMING_ERROR.sides(case).constant > 0
        return Sides(1.0 * differs, 1 + size(case), np.zeros(len(differs)))

    return dataclasses.replace(TAMING_ERROR, sides=sides)


_THRESHOLDS = {
    "Case 3: f^h = f where ‖y‖": _nearness(lambda case: length(case.y)),
    "Case 2: f^h = f where ‖f‖": _nearness(lambda case: length(case.f(case.t, case.y, case.z))),
}


def _exact_case(subject: Subject) -> str:
    """Which of the paper's cases holds when the error falls faster than every power."""
    if not over_steps(subject, _lasting_error(subject)[0], 0.0).values.max() > 0:
        return "f^h = f"
    box, cases = Box.up_to(subject, subject.reach), []
    for text, inequality in _THRESHOLDS.items():
        ladder = Ladder(subject, inequality, lambda k: (subject.step(k), box))
        for octave in subject.octaves[len(subject.octaves) // 2 :: 3]:
            ladder.at(octave)
        found = ladder.values > 0
        if found.sum() >= 3:
            line = fit(ladder.octaves[found], np.log2(ladder.values[found]))
            if line.slope + 3 * line.error < -0.005:
                cases.append(f"{text} ≤ r ~ h^{line.slope:.2f}")
    return ". ".join(cases) or "Case 1: f − f^h falls faster than every power of h"
