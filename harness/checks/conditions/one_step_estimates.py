"""The paper's one-step estimates, without its factor d, and with c bounded.

SizeEstimate:  ‖Y_i‖² + h ‖Z_i‖²/4 ≤ E‖Y_{i+1}‖² + c h (1 + E‖Y_{i+1}‖²).
Stability:     ‖δY_i‖² + h ‖δZ_i‖²/4 ≤ (1 + c h) E‖δY_{i+1}‖² + vanishing remainders.

A taming that meets their hypotheses is held to the constants of the proof, which docs/reference/corrections.md
derives. For any other scheme the best c is found by search.
"""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, LINEAR_GROWTH, TGROWTH, step_without_a_constant
from harness.checks.conditions.martingale_representation import decompose
from harness.checks.conditions.mon_tmon import MON, TMON
from harness.checks.conditions.mongr_tmongr import MONGR, MONOTONE_GROWTH, TMONGR
from harness.checks.conditions.reg_treg import TREG, is_lipschitz_in_z, lipschitz_in_z, regularity_in_z
from harness.checks.conditions.regy_tregy import REGY, TREGY
from harness.checks.search.best_constant import ConstantSeries, constant_at, violation
from harness.checks.search.counterexamples import refutation
from harness.checks.search.verdicts import above
from harness.checks.statements.finite_laws import (
    STEP_OCTAVES,
    STEP_ROUNDING,
    advance,
    law_of,
    laws_searched,
    outcomes,
    squared,
    step_inequality,
    step_inputs,
)
from harness.checks.statements.inequality import Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.points import Box, dot, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import NoUniqueRootError
from harness.results import Verdict

ABSURD = 1e80


def usual_constant(tested: SchemeOnProblem) -> float:
    """A c that any scheme may need for this f, so that growth below it means nothing."""
    judges = (MON.judge, MONGR.judge, regularity_in_z)
    M_y, M_bar, L = (above(judge(tested).constant) if judge(tested).passed else 0 for judge in judges)
    return 1 + 2 * max(M_y, M_bar) + 14 * L * L


def _holds_as_proved(tested: SchemeOnProblem, inequality: Inequality) -> CheckResult | None:
    box = Box(tested.step_reach, tested.step_reach)
    if violation(tested, inequality, map(tested.step, STEP_OCTAVES), box):
        return None
    searched = laws_searched(tested, box.y, STEP_OCTAVES[-1])
    return CheckResult(Verdict.PASS, "It holds with the constants that the proof gives.", searched=searched)


def _levels_off(
    tested: SchemeOnProblem,
    inequality: Inequality,
    place: Callable[[float], tuple[float, Box]],
    octaves: Sequence[float],
    meaning: str,
) -> CheckResult:
    """A coarser judge than the one for f^h, since a step cannot be followed as far."""
    series = ConstantSeries(tested, inequality, place, floor=usual_constant(tested))
    for entry in octaves:
        with suppress(NoUniqueRootError):
            series.at(entry)
    c = np.maximum(series.values, series.floor)
    if len(c) < 3:
        return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at most h that were tried.")
    if c[-1] > ABSURD:  # larger inputs overflow, so no trend can show
        inputs = series.at(series.octaves[np.argmax(c > ABSURD)]).inputs
        return refutation(inequality, inputs, ABSURD**0.5, meaning)
    rises = c[1:] / c[:-1]
    if rises[-2:].min() > 1.5 or (c[-1] > 4 * c[-3] and rises[-1] > 1.5):
        return series.refuted(meaning)
    if c[-1] > 1.25 * c[:-2].max():
        return CheckResult(Verdict.INCONCLUSIVE, "The best c has not settled at the edge of the range.")
    best = max(float(series.values.max()), 0.0)
    return CheckResult(Verdict.PASS, f"{inequality.text} holds with c = {best:.3g}.", constant=best)


def _levels_off_over_steps(tested: SchemeOnProblem, inequality: Inequality, reach: float, meaning: str) -> CheckResult:
    found = _levels_off(tested, inequality, lambda k: (tested.step(k), Box(reach, reach)), STEP_OCTAVES, meaning)
    return found.but(searched=laws_searched(tested, reach, STEP_OCTAVES[-1]))


def size_is_proved(tested: SchemeOnProblem) -> bool:
    """Whether the hypotheses of the size estimate hold."""
    return is_lipschitz_in_z(tested) and TGROWTH.settled(tested).passed and TMONGR.settled(tested).passed


def size_constant(tested: SchemeOnProblem, h: float) -> float:
    """The c that the proof of the size estimate gives."""
    K = above(constant_at(tested, LINEAR_GROWTH, 0.5, h))
    M = above(constant_at(tested, MONOTONE_GROWTH, 0.0, h))
    L = above(lipschitz_in_z(tested, h))
    return 2 * M + 8 * K * K * h + L * L * (12 + 16 * K * K * h * h)


def _size_sides(inputs: Inputs, values: Array, y: Array, z: Array, orthogonal: Array | float = 0.0) -> Sides:
    before = law_of(inputs).mean_square(values)
    left = squared(y) + inputs.step * length(z) ** 2 / 4 + orthogonal
    return Sides(left, inputs.step * (1 + before), STEP_ROUNDING * (1 + before + left), before)


def _plain_size(inputs: Inputs) -> Sides:
    values = outcomes(inputs, inputs.y, inputs.z)
    return _size_sides(inputs, values, *advance(inputs, values))


def _proved_size(inputs: Inputs) -> Sides:
    values = outcomes(inputs, inputs.y, inputs.z)
    parts = decompose(inputs, values)
    sides = _size_sides(inputs, values, parts.y, parts.z, law_of(inputs).mean_square(parts.orthogonal))
    return sides._replace(remainder=sides.remainder + size_constant(inputs.tested, inputs.step) * sides.weight)


SIZE = step_inequality(
    "c",
    "‖Y_i‖² + h ‖Z_i‖²/4 ≤ E‖Y‖² + c h (1 + E‖Y‖²)",
    "norm(Y_i)**2 + h * norm(Z_i)**2 / 4",
    _plain_size,
)
PROVED_SIZE = dataclasses.replace(SIZE, sides=_proved_size)


@cached
def size_estimate(tested: SchemeOnProblem) -> CheckResult:
    if size_is_proved(tested) and (result := _holds_as_proved(tested, PROVED_SIZE)):
        return result
    h, sizes = step_without_a_constant(tested) or tested.step(8), [tested.step_reach / 2**k for k in (5, 4, 2, 1, 0)]
    meaning = f"No c works at h = {h:.3g}: the step amplifies large values ever more."
    at_one_step = _levels_off(tested, SIZE, lambda k: (h, Box(k, k)), sizes, meaning)
    if at_one_step.failed:
        return at_one_step.but(searched=laws_searched(tested, tested.step_reach, 8))
    meaning = "c grows as h shrinks: one step can enlarge E‖Y‖² by more than a multiple of h."
    result = _levels_off_over_steps(tested, SIZE, tested.step_reach, meaning)
    return at_one_step if result.passed and not at_one_step.passed else result


SIZE_ESTIMATE = Check(
    "SizeEstimate",
    "one step enlarges E‖Y‖² by at most a multiple of h",
    size_estimate,
    "step",
    (GROWTH, MONGR),
    follows_from=(TGROWTH, TMONGR, TREG),
)


def _stability_is_proved(tested: SchemeOnProblem) -> bool:
    """Whether the hypotheses of the stability estimate hold."""
    return is_lipschitz_in_z(tested) and TREGY.settled(tested).passed and TMON.settled(tested).passed


def _pair(inputs: Inputs) -> tuple[Array, Array]:
    return outcomes(inputs, inputs.y, inputs.z), outcomes(inputs, inputs.y2, inputs.z2)


def _gap(inputs: Inputs, dy: Array, dz: Array, y: Array, orthogonal: Array | float = 0.0) -> Sides:
    (first, second), law = _pair(inputs), law_of(inputs)
    before = law.mean_square(second - first)
    left = squared(dy) + inputs.step * length(dz) ** 2 / 4 + orthogonal
    error = STEP_ROUNDING * (1 + law.mean_square(first) + before + left + squared(y)) ** 0.5
    return Sides(left, inputs.step * before, error * (error + 4 * (before + left) ** 0.5), before)


def _plain_stability(inputs: Inputs) -> Sides:
    (y, z), (y2, z2) = (advance(inputs, values) for values in _pair(inputs))
    sides = _gap(inputs, y2 - y, z2 - z, y)
    return sides._replace(weight=sides.weight + inputs.step**1.25)


def _proved_stability(inputs: Inputs) -> Sides:
    """With M_y that of f and L_y = h^−½. The remainders are the least that these constants leave."""
    tested, law, h = inputs.tested, law_of(inputs), inputs.step
    first, second = _pair(inputs)
    a, b = decompose(inputs, first), decompose(inputs, second)
    sides = _gap(inputs, b.y - a.y, b.z - a.z, a.y, law.mean_square(b.orthogonal - a.orthogonal))
    M, L = above(MON.judge(tested).constant), above(lipschitz_in_z(tested, h))
    gap, tamed = second - first, partial(inputs.scheme.tamed, inputs.f, inputs.t, h=h)
    changes = [tamed(second, z) - tamed(first, z) for z in (b.z, 0 * b.z)]
    monotone = law.mean(np.maximum(dot(gap, changes[0]) - M * squared(gap), 0))
    rough, rough_at_zero = (
        law.mean(np.maximum(squared(change) ** 0.5 - (squared(gap) / h) ** 0.5, 0) ** 2) for change in changes
    )
    c = 2 * M + 14 * L * L + 16 + 20 * L * L * h
    imperfection = 2 * h * monotone + h * h * (10 * rough + (6 + 20 * L * L * h) * rough_at_zero)
    return sides._replace(remainder=sides.remainder + c * sides.weight + imperfection, weight=sides.weight + h)


def _pair_inputs(inputs: Inputs) -> dict[str, Any]:
    first, second = _pair(inputs)
    return step_inputs(inputs, Y=first, Y2=second)


GAP = step_inequality(
    "c",
    "‖δY_i‖² + h ‖δZ_i‖²/4 ≤ E‖δY‖² + c h (E‖δY‖² + h^¼)",
    "Y2_i, Z2_i = scheme.step(f, t, Y2, h, E)\nnorm(Y2_i - Y_i)**2 + h * norm(Z2_i - Z_i)**2 / 4",
    _plain_stability,
    _pair_inputs,
    ("z", "dy", "dz"),
)
PROVED_GAP = dataclasses.replace(GAP, sides=_proved_stability)


@cached
def stability(tested: SchemeOnProblem) -> CheckResult:
    if tested.is_taming and not _stability_is_proved(tested):
        return inapplicable("It rests on TReg, TRegY and TMon, which do not all pass.")
    if tested.is_taming and (result := _holds_as_proved(tested, PROVED_GAP)):
        return result
    # The paper's remainders allow anything polynomial far out, so only bounded inputs can refute it.
    meaning = "c grows as h shrinks: one step can widen a gap between inputs by more than a multiple of h."
    return _levels_off_over_steps(tested, GAP, 2, meaning)


STABILITY = Check(
    "Stability",
    "one step widens a gap between inputs by at most a multiple of h",
    stability,
    "step",
    (GROWTH, MON, REGY),
    follows_from=(TREG, TREGY, TMON),
    needed_by="stepper",
)
