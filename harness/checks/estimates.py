"""SizeEstimate and Stability: the paper's one-step estimates, without its factor d.

A taming that meets their hypotheses is held to the constants of the proof, which docs/corrections.md
derives. For any other scheme the best c is found by search, and must stay bounded.
"""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from harness.checks import assumptions, driver_rows, taming_rows
from harness.checks.driver_rows import above
from harness.checks.inequality import Case, Inequality, Sides
from harness.checks.ladder import Ladder, refutation
from harness.checks.laws import (
    STEP_CODE,
    STEP_OCTAVES,
    STEP_ROUNDING,
    advance,
    law_of,
    laws_searched,
    outcomes,
    random_laws,
    squared,
    step_inputs,
)
from harness.checks.outcome import CheckResult, inapplicable
from harness.checks.points import Box, length
from harness.checks.representation import decompose
from harness.checks.search import violation
from harness.checks.subject import Subject, remembered
from harness.errors import NoUniqueRootError
from harness.model.types import Array
from harness.results import Verdict

ABSURD = 1e80


def size_is_proved(subject: Subject) -> bool:
    """Whether the hypotheses of the size estimate hold."""
    rows = (taming_rows.growth, taming_rows.monotone_growth, taming_rows.regularity_in_z)
    return subject.is_taming and all(row(subject).passed for row in rows)


def stability_is_proved(subject: Subject) -> bool:
    """Whether the hypotheses of the stability estimate hold."""
    rows = (taming_rows.regularity_in_z, taming_rows.regularity_in_y, taming_rows.monotonicity)
    return subject.is_taming and all(row(subject).passed for row in rows)


def size_constant(subject: Subject, h: float) -> float:
    """The c that the proof of the size estimate gives."""
    K = above(taming_rows.constant_at(subject, assumptions.LINEAR_GROWTH, 0.5, h))
    M = above(taming_rows.constant_at(subject, assumptions.MONOTONE_GROWTH, 0.0, h))
    L = above(taming_rows.lipschitz_in_z(subject, h))
    return 2 * M + 8 * K * K * h + L * L * (12 + 16 * K * K * h * h)


def usual_constant(subject: Subject) -> float:
    """A c that any scheme may need for this f, so that growth below it means nothing."""
    rows = (driver_rows.monotonicity, driver_rows.monotone_growth, driver_rows.regularity_in_z)
    M_y, M_bar, L = (above(row(subject).constant) if row(subject).passed else 0 for row in rows)
    return 1 + 2 * max(M_y, M_bar) + 14 * L * L


def _size(case: Case, values: Array, y: Array, z: Array, orthogonal: Array | float = 0.0) -> Sides:
    before = law_of(case).mean_square(values)
    left = squared(y) + case.step * length(z) ** 2 / 4 + orthogonal
    return Sides(left, case.step * (1 + before), STEP_ROUNDING * (1 + before + left), before)


def _plain_size(case: Case) -> Sides:
    values = outcomes(case, case.y, case.z)
    return _size(case, values, *advance(case, values))


def _proved_size(case: Case) -> Sides:
    values = outcomes(case, case.y, case.z)
    parts = decompose(case, values)
    sides = _size(case, values, parts.y, parts.z, law_of(case).mean_square(parts.orthogonal))
    return sides._replace(remainder=sides.remainder + size_constant(case.subject, case.step) * sides.weight)


SIZE = Inequality(
    "c",
    "‖Y_i‖² + h ‖Z_i‖²/4 ≤ E‖Y‖² + c h (1 + E‖Y‖²)",
    STEP_CODE + "norm(Y_i)**2 + h * norm(Z_i)**2 / 4",
    _plain_size,
    settings=random_laws,
    inputs=lambda case: step_inputs(case, Y=outcomes(case, case.y, case.z)),
    costly=True,
)
PROVED_SIZE = dataclasses.replace(SIZE, sides=_proved_size)


def _pair(case: Case) -> tuple[Array, Array]:
    return outcomes(case, case.y, case.z), outcomes(case, case.y2, case.z2)


def _gap(case: Case, dy: Array, dz: Array, y: Array, orthogonal: Array | float = 0.0) -> Sides:
    (first, second), law = _pair(case), law_of(case)
    before = law.mean_square(second - first)
    left = squared(dy) + case.step * length(dz) ** 2 / 4 + orthogonal
    error = STEP_ROUNDING * (1 + law.mean_square(first) + before + left + squared(y)) ** 0.5
    return Sides(left, case.step * before, error * (error + 4 * (before + left) ** 0.5), before)


def _plain_stability(case: Case) -> Sides:
    (y, z), (y2, z2) = (advance(case, values) for values in _pair(case))
    sides = _gap(case, y2 - y, z2 - z, y)
    return sides._replace(weight=sides.weight + case.step**1.25)


def _proved_stability(case: Case) -> Sides:
    """With M_y that of f and L_y = h^−½. The remainders are the least that these constants leave."""
    subject, law, h = case.subject, law_of(case), case.step
    first, second = _pair(case)
    a, b = decompose(case, first), decompose(case, second)
    sides = _gap(case, b.y - a.y, b.z - a.z, a.y, law.mean_square(b.orthogonal - a.orthogonal))
    M, L = above(driver_rows.monotonicity(subject).constant), above(taming_rows.lipschitz_in_z(subject, h))
    gap = second - first
    changes = [case.driver(case.t, second, z) - case.driver(case.t, first, z) for z in (b.z, 0 * b.z)]
    monotone = law.mean(np.maximum(assumptions.dot(gap, changes[0]) - M * squared(gap), 0))
    rough, rough_at_zero = (
        law.mean(np.maximum(squared(change) ** 0.5 - (squared(gap) / h) ** 0.5, 0) ** 2) for change in changes
    )
    c = 2 * M + 14 * L * L + 16 + 20 * L * L * h
    imperfection = 2 * h * monotone + h * h * (10 * rough + (6 + 20 * L * L * h) * rough_at_zero)
    return sides._replace(remainder=sides.remainder + c * sides.weight + imperfection, weight=sides.weight + h)


def _pair_inputs(case: Case) -> dict[str, Any]:
    first, second = _pair(case)
    return step_inputs(case, Y=first, Y2=second)


STABILITY = Inequality(
    "c",
    "‖δY_i‖² + h ‖δZ_i‖²/4 ≤ E‖δY‖² + c h (E‖δY‖² + h^¼)",
    STEP_CODE + "Y2_i, Z2_i = scheme.step(f, t, Y2, h, E)\nnorm(Y2_i - Y_i)**2 + h * norm(Z2_i - Z_i)**2 / 4",
    _plain_stability,
    ("z", "dy", "dz"),
    random_laws,
    _pair_inputs,
    costly=True,
)
PROVED_STABILITY = dataclasses.replace(STABILITY, sides=_proved_stability)


def _holds_as_proved(subject: Subject, inequality: Inequality) -> CheckResult | None:
    box = Box(subject.step_reach, subject.step_reach)
    if violation(subject, inequality, map(subject.step, STEP_OCTAVES), box):
        return None
    searched = laws_searched(subject, box.y, STEP_OCTAVES[-1])
    return CheckResult(Verdict.PASS, "It holds with the constants that the proof gives.", searched=searched)


def _levels_off(
    subject: Subject,
    inequality: Inequality,
    place: Callable[[float], tuple[float, Box]],
    rungs: Sequence[float],
    meaning: str,
) -> CheckResult:
    """A coarser judge than the one for f^h, since a step cannot be followed as far."""
    ladder = Ladder(subject, inequality, place, floor=usual_constant(subject))
    for rung in rungs:
        with suppress(NoUniqueRootError):
            ladder.at(rung)
    c = np.maximum(ladder.values, ladder.floor)
    if len(c) < 3:
        return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at most h that were tried.")
    if c[-1] > ABSURD:  # larger inputs overflow, so no trend can show
        case = ladder.at(ladder.octaves[np.argmax(c > ABSURD)]).case
        return refutation(inequality, case, ABSURD**0.5, meaning)
    rises = c[1:] / c[:-1]
    if rises[-2:].min() > 1.5 or (c[-1] > 4 * c[-3] and rises[-1] > 1.5):
        return ladder.refuted(meaning)
    if c[-1] > 1.25 * c[:-2].max():
        return CheckResult(Verdict.INCONCLUSIVE, "The best c has not settled at the edge of the range.")
    best = max(float(ladder.values.max()), 0.0)
    return CheckResult(Verdict.PASS, f"{inequality.text} holds with c = {best:.3g}.", constant=best)


def _over_steps(subject: Subject, inequality: Inequality, reach: float, meaning: str) -> CheckResult:
    found = _levels_off(subject, inequality, lambda k: (subject.step(k), Box(reach, reach)), STEP_OCTAVES, meaning)
    return found.but(searched=laws_searched(subject, reach, STEP_OCTAVES[-1]))


@remembered
def size_estimate(subject: Subject) -> CheckResult:
    if size_is_proved(subject) and (result := _holds_as_proved(subject, PROVED_SIZE)):
        return result
    h, sizes = subject.step(8), [subject.step_reach / 2**k for k in (5, 4, 2, 1, 0)]
    meaning = f"No c works at h = {h:.3g}: the step amplifies large values ever more."
    at_one_step = _levels_off(subject, SIZE, lambda k: (h, Box(k, k)), sizes, meaning)
    if at_one_step.failed:
        return at_one_step.but(searched=laws_searched(subject, subject.step_reach, 8))
    meaning = "c grows as h shrinks: one step can enlarge E‖Y‖² by more than a multiple of h."
    result = _over_steps(subject, SIZE, subject.step_reach, meaning)
    return at_one_step if result.passed and not at_one_step.passed else result


@remembered
def stability(subject: Subject) -> CheckResult:
    if subject.is_taming and not stability_is_proved(subject):
        return inapplicable("It rests on TReg, TRegY and TMon, which do not all pass.")
    if subject.is_taming and (result := _holds_as_proved(subject, PROVED_STABILITY)):
        return result
    # The paper's remainders allow anything polynomial far out, so only bounded inputs can refute it.
    meaning = "c grows as h shrinks: one step can widen a gap between inputs by more than a multiple of h."
    return _over_steps(subject, STABILITY, 2, meaning)
