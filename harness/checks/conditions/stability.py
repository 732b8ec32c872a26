"""Stability:  ‖δY_i‖² + h ‖δZ_i‖²/4 ≤ (1 + c h) E‖δY_{i+1}‖² + vanishing remainders, with c bounded."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH
from harness.checks.conditions.martingale_representation import decompose
from harness.checks.conditions.mon_tmon import MON, TMON, monotonicity
from harness.checks.conditions.one_step_constant import holds_as_proved, levels_off_over_steps
from harness.checks.conditions.reg_treg import TREG, lipschitz_in_z, tamed_regularity_in_z
from harness.checks.conditions.regy_tregy import REGY, TREGY
from harness.checks.search.one_series import above
from harness.checks.statements.finite_laws import (
    STEP_ROUNDING,
    advance,
    law_of,
    outcomes,
    squared,
    step_inequality,
    step_inputs,
)
from harness.checks.statements.inequality import Inputs, Sides
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.points import dot, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached


def stability_is_proved(tested: SchemeOnProblem) -> bool:
    """Whether the hypotheses of the stability estimate hold."""
    in_z = tested.is_taming and (tamed_regularity_in_z(tested).passed or TREG.settled(tested).passed)
    return in_z and TREGY.settled(tested).passed and TMON.settled(tested).passed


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
    M, L = above(monotonicity(tested).constant), above(lipschitz_in_z(tested, h))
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
    if tested.is_taming and not stability_is_proved(tested):
        return inapplicable("It rests on TReg, TRegY and TMon, which do not all pass.")
    if tested.is_taming and (result := holds_as_proved(tested, PROVED_GAP)):
        return result
    # The paper's remainders allow anything polynomial far out, so only bounded inputs can refute it.
    meaning = "c grows as h shrinks: one step can widen a gap between inputs by more than a multiple of h."
    return levels_off_over_steps(tested, GAP, 2, meaning)


STABILITY = Check(
    "Stability",
    "one step widens a gap between inputs by at most a multiple of h",
    stability,
    "step",
    (GROWTH, MON, REGY),
    follows_from=(TREG, TREGY, TMON),
    needed_by="stepper",
)
