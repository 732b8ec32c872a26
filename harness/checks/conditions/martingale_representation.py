"""MartingaleRepresentation: Y_i = Y_{i+1} + h F − ζ H h/Λ − ΔN, with ΔN centred and orthogonal to H."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.search.best_constant import ConstantSeries, violation
from harness.checks.search.counterexamples import refutation
from harness.checks.search.trend import decay
from harness.checks.statements.arithmetic import ROUNDING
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
from harness.checks.statements.inequality import Inputs, Sides
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import NoUniqueRootError
from harness.results import Verdict


@dataclass(frozen=True)
class Decomposition:
    """One step of a taming, with V = Y_{i+1} + h f^h(Y_{i+1}, Z_i) = Y_i + ζ H h/Λ + ΔN."""

    y: Array
    z: Array
    carried: Array  # V
    zeta: Array
    orthogonal: Array  # ΔN


def decompose(inputs: Inputs, values: Array) -> Decomposition:
    law, h = law_of(inputs), inputs.step
    y, z = advance(inputs, values)
    carried = values + h * inputs.scheme.tamed(inputs.f, inputs.t, values, z, h)
    zeta = law.expectation(h, len(y)).times_increment(carried)
    along = np.einsum("pnd,qd->qpn", zeta, law.noise) * h**0.5 / law.variance
    return Decomposition(y, z, carried, zeta, carried - y - along)


def _pythagoras(inputs: Inputs) -> Sides:
    law, h = law_of(inputs), inputs.step
    values = outcomes(inputs, inputs.y, inputs.z)
    parts = decompose(inputs, values)
    total = law.mean_square(parts.carried)
    split = squared(parts.y) + h * length(parts.zeta) ** 2 / law.variance + law.mean_square(parts.orthogonal)
    against_h = law.expectation(h, len(total)).times_increment(parts.orthogonal)
    size = 1 + total + law.mean_square(values)
    residual = np.abs(total - split) + size**0.5 * (length(law.mean(parts.orthogonal)) + h**0.5 * length(against_h))
    return Sides(residual, size, STEP_ROUNDING * size)


DECOMPOSITION = step_inequality(
    "",
    "E‖V‖² = ‖Y_i‖² + h ‖ζ‖²/Λ + E‖ΔN‖², with V = Y_{i+1} + h f^h and ΔN orthogonal to 1 and H,",
    "norm(E(Y + h * {F}(t, Y, Z_i)) - Y_i)",
    _pythagoras,
)


def _diffused(inputs: Inputs) -> Array:
    """Y_{i+1} = y + z H h/Λ, as for a smooth solution."""
    law = law_of(inputs)
    moves = np.einsum("pnd,qd->qpn", inputs.points["z"], law.noise) * inputs.step**0.5 / law.variance
    return inputs.tested.problem.on_domain(inputs.points["y"] + moves)


def _local_error(inputs: Inputs) -> Sides:
    values, h = _diffused(inputs), inputs.step
    E = law_of(inputs).expectation(h, values.shape[1])
    (y, z), mean, zeta = advance(inputs, values), E(values), E.times_increment(values)
    driver = inputs.f(inputs.t, mean, zeta)
    size = 1 + length(mean) + length(zeta)
    error = length((y - mean) / h - driver) + length(z - zeta)
    return Sides(error, size + length(driver), ROUNDING * size / h)


def _diffused_inputs(inputs: Inputs) -> dict[str, Any]:
    return step_inputs(inputs, Y=_diffused(inputs))


_LOCAL_ERROR = step_inequality(
    "ε",
    "‖(Y_i − E Y)/h − f(t, E Y, ζ)‖ + ‖Z_i − ζ‖ ≤ ε (1 + ‖E Y‖ + ‖ζ‖ + ‖f‖), where ζ = E[Y H*]",
    "zeta = E.times_increment(Y)\nnorm((Y_i - E(Y)) / h - f(t, E(Y), zeta)) + norm(Z_i - zeta)",
    _local_error,
    _diffused_inputs,
)


@cached
def representation(tested: SchemeOnProblem) -> CheckResult:
    if not tested.is_taming:
        return _of_a_stepper(tested)
    reach = min(tested.step_reach, 24)
    searched, box = laws_searched(tested, reach, STEP_OCTAVES[-1]), Box(reach, reach)
    inputs = violation(tested, DECOMPOSITION, map(tested.step, STEP_OCTAVES[::2]), box)
    if inputs is None:
        return CheckResult(Verdict.PASS, "Each step splits into orthogonal parts.", searched=searched)
    meaning = "The step does not split as it must: f^h gave two values for one input."
    return refutation(DECOMPOSITION, inputs, 0.0, meaning, searched=searched)


def _of_a_stepper(tested: SchemeOnProblem) -> CheckResult:
    """With no f^h to go by, the F and ζ that the step implies must tend to f and Z_i."""
    series = ConstantSeries(tested, _LOCAL_ERROR, lambda k: (tested.step(k), Box(1, 1)))
    for octave in range(6, 33, 3):
        try:
            series.at(octave)
        except NoUniqueRootError:
            continue
        if series.values[-1] < 1e-5:
            break
    searched = laws_searched(tested, 1, 30)
    if not series.found:
        return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at any h that was tried.")
    errors, last = series.values, series.at(series.octaves[-1])
    if errors[-1] < 1e-5 or decay(series.octaves, np.log2(errors)) == Verdict.PASS:
        reason = "As h → 0 the step's drift tends to f, and its Z to the martingale part."
        return CheckResult(Verdict.PASS, reason, searched=searched)
    # The same point at a longer step, since two searches differ by more than a slow decay does.
    earlier = Inputs(tested, tested.step(series.octaves[-1] - 6), last.inputs.setting, last.inputs.points)
    before = max(_local_error(earlier).constant[0], 0)
    if 0.98 * before < last.value and (last.value < 1.02 * before or errors.min() > 1e-2):
        meaning = "As h → 0 the step's drift does not tend to f, or its Z to the martingale part."
        return refutation(_LOCAL_ERROR, last.inputs, last.value / 2, meaning, searched=searched)
    reason = f"The step's drift and Z are still {last.value:.2g} from f and the martingale part."
    return CheckResult(Verdict.INCONCLUSIVE, reason, searched=searched)


MARTINGALE_REPRESENTATION = Check(
    "MartingaleRepresentation",
    "a step splits into a drift, a part along H and an orthogonal rest",
    representation,
    "step",
    needed_by="stepper",
)
