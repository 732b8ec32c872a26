"""The paper's one-step estimates, without its factor d, and with c bounded.

SizeEstimate:  ‖Y_i‖² + h ‖Z_i‖²/4 ≤ E‖Y_{i+1}‖² + c h (1 + E‖Y_{i+1}‖²).
Stability:     ‖δY_i‖² + h ‖δZ_i‖²/4 ≤ (1 + c h) E‖δY_{i+1}‖² + vanishing remainders.

A taming that meets their hypotheses is held to the constants of the proof, which docs/reference/corrections.md
derives. For any other scheme the best c is found by search.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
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
from harness.checks.search.growing_constant import above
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

# A trend needs this many steps at which the scheme has a unique root.
FEWEST_STEPS_SOLVED = 3
# A c beyond this fails at once: larger inputs overflow, so no trend can show.
ABSURD = 1e80
# Factors by which c rises from one entry of a series to the next: clearly, and by no more than a search's scatter.
_CLEAR_RISE = 1.5
_SCATTER = 1.25
# The step at which SizeEstimate is tried on ever larger values, unless TGrowth points to another.
_MODERATE_OCTAVE = 8


def too_few_roots() -> CheckResult:
    """The result for an implicit step that could be solved at too few h to show a trend."""
    return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at most h that were tried.")


def usual_constant(case: SchemeOnProblem) -> float:
    """A c that any scheme may need for this f, so that growth below it means nothing.

    It has the terms 2 M + 14 L_z² of the proved constants, with the M and L_z of f itself.
    """
    M_y = _constant_or_zero(MON.judge(case))
    M_bar = _constant_or_zero(MONGR.judge(case))
    L_z = _constant_or_zero(regularity_in_z(case))
    return 1 + 2 * max(M_y, M_bar) + 14 * L_z * L_z


def _constant_or_zero(result: CheckResult) -> float:
    """A valid constant from a check that passed, and zero from any other."""
    if result.passed:
        return above(result.constant)
    return 0


def _holds_as_proved(case: SchemeOnProblem, inequality: Inequality) -> CheckResult | None:
    """A pass if no input breaks the estimate with the proof's constants. Otherwise None, as a larger c may do."""
    box = Box(case.step_reach, case.step_reach)
    if violation(case, inequality, map(case.step, STEP_OCTAVES), box) is not None:
        return None
    searched = laws_searched(case, box.y, STEP_OCTAVES[-1])
    return CheckResult(Verdict.PASS, "It holds with the constants that the proof gives.", searched=searched)


def _levels_off(
    case: SchemeOnProblem,
    inequality: Inequality,
    place: Callable[[float], tuple[float, Box]],
    octaves: Sequence[float],
    meaning: str,
) -> CheckResult:
    """Whether the best c levels off over the octaves, where `place(octave)` gives the step and the box to search.

    This is a coarser judge than the one for f^h, since a step cannot be followed as far. `meaning` words a failure.
    """
    series = ConstantSeries(case, inequality, place, floor=usual_constant(case))
    for octave in octaves:
        with suppress(NoUniqueRootError):
            series.at(octave)
    c = np.maximum(series.values, series.floor)
    if len(c) < FEWEST_STEPS_SOLVED:
        return too_few_roots()
    if c[-1] > ABSURD:
        first_absurd = series.octaves[np.argmax(c > ABSURD)]
        return refutation(inequality, series.at(first_absurd).inputs, ABSURD**0.5, meaning)
    if _keeps_rising(c):
        return series.refuted(meaning)
    if c[-1] > _SCATTER * c[:-2].max():
        return CheckResult(Verdict.INCONCLUSIVE, "The best c has not settled at the edge of the range.")
    best = max(float(series.values.max()), 0.0)
    return CheckResult(Verdict.PASS, f"{inequality.text} holds with c = {best:.3g}.", constant=best)


def _keeps_rising(c: Array) -> bool:
    """Whether the last rise of c is clear, and either the one before it is too, or the two together are fourfold."""
    last_is_clear = c[-1] / c[-2] > _CLEAR_RISE
    previous_is_clear = c[-2] / c[-3] > _CLEAR_RISE
    return bool(last_is_clear and (previous_is_clear or c[-1] > 4 * c[-3]))


def _levels_off_over_steps(case: SchemeOnProblem, inequality: Inequality, reach: float, meaning: str) -> CheckResult:
    """Whether the best c for outcomes up to 2^reach stays bounded as h shrinks."""
    box = Box(reach, reach)
    result = _levels_off(case, inequality, lambda octave: (case.step(octave), box), STEP_OCTAVES, meaning)
    return result.but(searched=laws_searched(case, reach, STEP_OCTAVES[-1]))


def size_is_proved(case: SchemeOnProblem) -> bool:
    """Whether the hypotheses of the size estimate hold."""
    return is_lipschitz_in_z(case) and TGROWTH.settled(case).passed and TMONGR.settled(case).passed


def size_constant(case: SchemeOnProblem, h: float) -> float:
    """The c that the proof of the size estimate gives, from the K, M_bar and L_z of f^h at this step."""
    K = above(constant_at(case, LINEAR_GROWTH, 0.5, h))
    M = above(constant_at(case, MONOTONE_GROWTH, 0.0, h))
    L = above(lipschitz_in_z(case, h))
    return 2 * M + 8 * K * K * h + L * L * (12 + 16 * K * K * h * h)


def _size_sides(inputs: Inputs, values: Array, y: Array, z: Array, orthogonal: Array | float = 0.0) -> Sides:
    """‖Y_i‖² + h ‖Z_i‖²/4 + orthogonal ≤ c h (1 + E‖Y‖²) + E‖Y‖², for a step from the outcomes `values` to (y, z)."""
    h = inputs.step
    before = law_of(inputs).mean_square(values)
    after = squared(y) + h * length(z) ** 2 / 4 + orthogonal
    return Sides(left=after, weight=h * (1 + before), rounding=STEP_ROUNDING * (1 + before + after), remainder=before)


def _plain_size(inputs: Inputs) -> Sides:
    """The size estimate for any scheme, with c free."""
    values = outcomes(inputs, inputs.y, inputs.z)
    y, z = advance(inputs, values)
    return _size_sides(inputs, values, y, z)


def _proved_size(inputs: Inputs) -> Sides:
    """The size estimate as it is proved for a taming: with E‖ΔN‖² on the left too, and with the proof's own c."""
    values = outcomes(inputs, inputs.y, inputs.z)
    parts = decompose(inputs, values)
    orthogonal = law_of(inputs).mean_square(parts.orthogonal)
    sides = _size_sides(inputs, values, parts.y, parts.z, orthogonal)
    c = size_constant(inputs.case, inputs.step)
    return sides._replace(remainder=sides.remainder + c * sides.weight)


SIZE = step_inequality(
    "c",
    "‖Y_i‖² + h ‖Z_i‖²/4 ≤ E‖Y‖² + c h (1 + E‖Y‖²)",
    "norm(Y_i)**2 + h * norm(Z_i)**2 / 4",
    _plain_size,
)
PROVED_SIZE = replace(SIZE, sides=_proved_size)


@cached
def size_estimate(case: SchemeOnProblem) -> CheckResult:
    """Judge SizeEstimate: with the proof's c if that applies, or else for ever larger values and ever shorter steps."""
    if size_is_proved(case):
        as_proved = _holds_as_proved(case, PROVED_SIZE)
        if as_proved is not None:
            return as_proved
    over_sizes = _levels_off_over_sizes(case)
    if over_sizes.failed:
        return over_sizes.but(searched=laws_searched(case, case.step_reach, _MODERATE_OCTAVE))
    meaning = "c grows as h shrinks: one step can enlarge E‖Y‖² by more than a multiple of h."
    as_h_shrinks = _levels_off_over_steps(case, SIZE, case.step_reach, meaning)
    if as_h_shrinks.passed and not over_sizes.passed:
        return over_sizes
    return as_h_shrinks


def _levels_off_over_sizes(case: SchemeOnProblem) -> CheckResult:
    """Whether, at one step, the best c of the size estimate stays bounded as the outcomes grow."""
    h = step_without_a_constant(case)
    if h is None:
        h = case.step(_MODERATE_OCTAVE)
    reaches = [case.step_reach / divisor for divisor in (32, 16, 4, 2, 1)]
    meaning = f"No c works at h = {h:.3g}: the step amplifies large values ever more."
    return _levels_off(case, SIZE, lambda reach: (h, Box(reach, reach)), reaches, meaning)


SIZE_ESTIMATE = Check(
    "SizeEstimate",
    "one step enlarges E‖Y‖² by at most a multiple of h",
    size_estimate,
    about="step",
    rests_on=(GROWTH, MONGR),
    follows_from=(TGROWTH, TMONGR, TREG),
)


def _stability_is_proved(case: SchemeOnProblem) -> bool:
    """Whether the hypotheses of the stability estimate hold."""
    return is_lipschitz_in_z(case) and TREGY.settled(case).passed and TMON.settled(case).passed


def _pair(inputs: Inputs) -> tuple[Array, Array]:
    """The outcomes of the two values of Y_{i+1} whose steps are compared."""
    return outcomes(inputs, inputs.y, inputs.z), outcomes(inputs, inputs.y2, inputs.z2)


def _gap_sides(inputs: Inputs, dy: Array, dz: Array, y: Array, orthogonal: Array | float = 0.0) -> Sides:
    """The sides of ‖δY_i‖² + h ‖δZ_i‖²/4 + `orthogonal` ≤ c h E‖δY‖² + E‖δY‖², with c as the free constant.

    δY is the gap between two values of Y_{i+1}. `dy` and `dz` are δY_i and δZ_i, the gaps that one step leaves.
    `y` is Y_i itself, whose size sets the rounding.
    """
    law = law_of(inputs)
    h = inputs.step
    first, second = _pair(inputs)
    before = law.mean_square(second - first)
    after = squared(dy) + h * length(dz) ** 2 / 4 + orthogonal
    # A gap δ has an error e that is relative to the values themselves, and so δ² has one of order e (e + δ).
    error = STEP_ROUNDING * (1 + law.mean_square(first) + before + after + squared(y)) ** 0.5
    rounding = error * (error + 4 * (before + after) ** 0.5)
    return Sides(left=after, weight=h * before, rounding=rounding, remainder=before)


def _plain_stability(inputs: Inputs) -> Sides:
    """The stability estimate for any scheme, with c free. The term h × h^¼ stands for the vanishing remainders."""
    first, second = _pair(inputs)
    y, z = advance(inputs, first)
    y2, z2 = advance(inputs, second)
    sides = _gap_sides(inputs, y2 - y, z2 - z, y)
    return sides._replace(weight=sides.weight + inputs.step**1.25)


def _proved_stability(inputs: Inputs) -> Sides:
    """The stability estimate as it is proved for a taming, with the M_y of f and L_y = h^−½. Its right side is

        (1 + c h) E‖δY‖² + 2 h E R_M + 10 h² E R_L² + (6 + 20 L² h) h² E R_0².

    R_M and R_L are the least remainders that those constants leave in TMon and TRegY, and R_0 is R_L at z = 0.
    """
    law = law_of(inputs)
    h = inputs.step
    first, second = _pair(inputs)
    step = decompose(inputs, first)
    step2 = decompose(inputs, second)
    # E‖δΔN‖², where ΔN is the part of a step's martingale increment that is orthogonal to H.
    orthogonal = law.mean_square(step2.orthogonal - step.orthogonal)
    sides = _gap_sides(inputs, step2.y - step.y, step2.z - step.z, step.y, orthogonal)
    # M_y and L_z, a little above what the search found.
    M = above(MON.judge(inputs.case).constant)
    L = above(lipschitz_in_z(inputs.case, h))
    gap = second - first

    def tamed(y: Array, z: Array) -> Array:
        return inputs.scheme.tamed(inputs.f, inputs.t, y, z, h)

    change = tamed(second, step2.z) - tamed(first, step2.z)
    change_at_zero = tamed(second, 0 * step2.z) - tamed(first, 0 * step2.z)
    lipschitz_part = (squared(gap) / h) ** 0.5  # L_y ‖δY‖
    R_M = np.maximum(dot(gap, change) - M * squared(gap), 0)
    R_L = np.maximum(squared(change) ** 0.5 - lipschitz_part, 0)
    R_0 = np.maximum(squared(change_at_zero) ** 0.5 - lipschitz_part, 0)
    remainders = 2 * h * law.mean(R_M) + h * h * (10 * law.mean(R_L**2) + (6 + 20 * L * L * h) * law.mean(R_0**2))
    c = 2 * M + 14 * L * L + 16 + 20 * L * L * h
    # No constant is left free, so the weight only scales an excess. Adding h keeps it positive where δY = 0.
    return sides._replace(remainder=sides.remainder + c * sides.weight + remainders, weight=sides.weight + h)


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
PROVED_GAP = replace(GAP, sides=_proved_stability)


@cached
def stability(case: SchemeOnProblem) -> CheckResult:
    """Judge Stability: with the proof's c for a taming, or else by whether the best c stays bounded as h shrinks."""
    if case.is_taming:
        if not _stability_is_proved(case):
            return inapplicable("It rests on TReg, TRegY and TMon, which do not all pass.")
        as_proved = _holds_as_proved(case, PROVED_GAP)
        if as_proved is not None:
            return as_proved
    # The paper's remainders allow anything polynomial far out, so only bounded inputs can refute it.
    meaning = "c grows as h shrinks: one step can widen a gap between inputs by more than a multiple of h."
    return _levels_off_over_steps(case, GAP, reach=2, meaning=meaning)


STABILITY = Check(
    "Stability",
    "one step widens a gap between inputs by at most a multiple of h",
    stability,
    about="step",
    rests_on=(GROWTH, MON, REGY),
    follows_from=(TREG, TREGY, TMON),
    needed_by="stepper",
)
