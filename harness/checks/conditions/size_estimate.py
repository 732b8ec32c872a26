"""SizeEstimate:  ‖Y_i‖² + h ‖Z_i‖²/4 ≤ E‖Y_{i+1}‖² + c h (1 + E‖Y_{i+1}‖²), with c bounded."""

import dataclasses

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import (
    GROWTH,
    LINEAR_GROWTH,
    TGROWTH,
    step_without_a_constant,
)
from harness.checks.conditions.martingale_representation import decompose
from harness.checks.conditions.mongr_tmongr import MONGR, MONOTONE_GROWTH, TMONGR
from harness.checks.conditions.one_step_constant import holds_as_proved, levels_off, levels_off_over_steps
from harness.checks.conditions.reg_treg import TREG, lipschitz_in_z, tamed_regularity_in_z
from harness.checks.search.constant_series import constant_at
from harness.checks.search.one_series import above
from harness.checks.statements.finite_laws import (
    STEP_ROUNDING,
    advance,
    law_of,
    laws_searched,
    outcomes,
    squared,
    step_inequality,
)
from harness.checks.statements.inequality import Inputs, Sides
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached


def size_is_proved(tested: SchemeOnProblem) -> bool:
    """Whether the hypotheses of the size estimate hold."""
    in_z = tested.is_taming and (tamed_regularity_in_z(tested).passed or TREG.settled(tested).passed)
    return in_z and TGROWTH.settled(tested).passed and TMONGR.settled(tested).passed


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
    if size_is_proved(tested) and (result := holds_as_proved(tested, PROVED_SIZE)):
        return result
    h, sizes = step_without_a_constant(tested) or tested.step(8), [tested.step_reach / 2**k for k in (5, 4, 2, 1, 0)]
    meaning = f"No c works at h = {h:.3g}: the step amplifies large values ever more."
    at_one_step = levels_off(tested, SIZE, lambda k: (h, Box(k, k)), sizes, meaning)
    if at_one_step.failed:
        return at_one_step.but(searched=laws_searched(tested, tested.step_reach, 8))
    meaning = "c grows as h shrinks: one step can enlarge E‖Y‖² by more than a multiple of h."
    result = levels_off_over_steps(tested, SIZE, tested.step_reach, meaning)
    return at_one_step if result.passed and not at_one_step.passed else result


SIZE_ESTIMATE = Check(
    "SizeEstimate",
    "one step enlarges E‖Y‖² by at most a multiple of h",
    size_estimate,
    "step",
    (GROWTH, MONGR),
    follows_from=(TGROWTH, TMONGR, TREG),
)
