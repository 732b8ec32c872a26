"""MartingaleRepresentation: Y_i = Y_{i+1} + h F − ζ H h/Λ − ΔN, with ΔN centred and orthogonal to H.

For a taming F is f^h, and the identity is tested. Any other step implies an F and a ζ, which must tend to f and Z_i.
"""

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

_STEPPER_OCTAVES = range(6, 33, 3)
# A stepper's relative local error counts as zero below the first of these, and as plainly large above the second.
_VANISHED = 1e-5
_LARGE = 1e-2
# An error is level if, over this many octaves of h, it changes by a factor between these two.
_OCTAVES_BACK = 6
_LEVEL_FROM = 0.98
_LEVEL_TO = 1.02


@dataclass(frozen=True)
class Decomposition:
    """One step of a taming, with V = Y_{i+1} + h f^h(Y_{i+1}, Z_i) = Y_i + ζ H h/Λ + ΔN."""

    y: Array  # Y_i
    z: Array  # Z_i
    carried: Array  # V
    zeta: Array  # ζ = E[V H*]
    orthogonal: Array  # ΔN


def _along_weights(inputs: Inputs, zeta: Array) -> Array:
    """ζ H h/Λ for each outcome of the inputs' law: the martingale increment whose Z is ζ."""
    law = law_of(inputs)
    # The law's noise is √h H. The axes are points, n, d and the outcomes q.
    return np.einsum("pnd,qd->qpn", zeta, law.noise) * inputs.step**0.5 / law.variance


def decompose(inputs: Inputs, values: Array) -> Decomposition:
    """Take a step from the outcomes `values` of Y_{i+1}, and split V into its mean, its part along H and the rest."""
    h = inputs.step
    y, z = advance(inputs, values)
    carried = values + h * inputs.scheme.tamed(inputs.f, inputs.t, values, z, h)
    zeta = law_of(inputs).expectation(h, len(y)).times_increment(carried)
    orthogonal = carried - y - _along_weights(inputs, zeta)
    return Decomposition(y, z, carried, zeta, orthogonal)


def _pythagoras(inputs: Inputs) -> Sides:
    """How far a step is from E‖V‖² = ‖Y_i‖² + h ‖ζ‖²/Λ + E‖ΔN‖², and from E ΔN = 0 and E[ΔN H*] = 0."""
    law = law_of(inputs)
    h = inputs.step
    values = outcomes(inputs, inputs.y, inputs.z)
    parts = decompose(inputs, values)
    total = law.mean_square(parts.carried)
    sum_of_parts = squared(parts.y) + h * length(parts.zeta) ** 2 / law.variance + law.mean_square(parts.orthogonal)
    product_with_H = law.expectation(h, len(total)).times_increment(parts.orthogonal)
    not_orthogonal = length(law.mean(parts.orthogonal)) + h**0.5 * length(product_with_H)
    size = 1 + total + law.mean_square(values)
    # The first term is a square and the second is not, so √size brings them to one scale.
    residual = np.abs(total - sum_of_parts) + size**0.5 * not_orthogonal
    return Sides(left=residual, weight=size, rounding=STEP_ROUNDING * size)


DECOMPOSITION = step_inequality(
    "",
    "E‖V‖² = ‖Y_i‖² + h ‖ζ‖²/Λ + E‖ΔN‖², with V = Y_{i+1} + h f^h and ΔN orthogonal to 1 and H,",
    "norm(E(Y + h * {F}(t, Y, Z_i)) - Y_i)",
    _pythagoras,
)


def _diffused(inputs: Inputs) -> Array:
    """The outcomes Y_{i+1} = y + z H h/Λ, which spread like √h, as those of a smooth solution do."""
    values = inputs.points["y"] + _along_weights(inputs, inputs.points["z"])
    return inputs.case.problem.on_domain(values)


def _local_error(inputs: Inputs) -> Sides:
    """How far the step's drift (Y_i − E Y)/h is from f, plus how far its Z_i is from ζ = E[Y H*]."""
    h = inputs.step
    values = _diffused(inputs)
    E = law_of(inputs).expectation(h, values.shape[1])
    y, z = advance(inputs, values)
    mean = E(values)
    zeta = E.times_increment(values)
    driver = inputs.f(inputs.t, mean, zeta)
    drift = (y - mean) / h
    error = length(drift - driver) + length(z - zeta)
    size = 1 + length(mean) + length(zeta)
    return Sides(left=error, weight=size + length(driver), rounding=ROUNDING * size / h)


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
def representation(case: SchemeOnProblem) -> CheckResult:
    """Judge MartingaleRepresentation."""
    if case.is_taming:
        return _judge_taming(case)
    return _judge_stepper(case)


def _judge_taming(case: SchemeOnProblem) -> CheckResult:
    """Search for a step that does not split into orthogonal parts. Only an f^h with state or chance can have one."""
    reach = min(case.step_reach, 24)
    searched = laws_searched(case, reach, STEP_OCTAVES[-1])
    steps = map(case.step, STEP_OCTAVES[::2])
    inputs = violation(case, DECOMPOSITION, steps, Box(reach, reach))
    if inputs is None:
        return CheckResult(Verdict.PASS, "Each step splits into orthogonal parts.", searched=searched)
    meaning = "The step does not split as it must: f^h gave two values for one input."
    return refutation(DECOMPOSITION, inputs, 0.0, meaning, searched=searched)


def _judge_stepper(case: SchemeOnProblem) -> CheckResult:
    """Whether a stepper is consistent: its local error on bounded inputs must vanish as h shrinks."""
    series = _local_errors(case)
    searched = laws_searched(case, 1, _STEPPER_OCTAVES[-1])
    if not series.found:
        return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at any h that was tried.")
    errors = series.values
    if errors[-1] < _VANISHED or decay(series.octaves, np.log2(errors)) == Verdict.PASS:
        reason = "As h → 0 the step's drift tends to f, and its Z to the martingale part."
        return CheckResult(Verdict.PASS, reason, searched=searched)
    last = series.at(series.octaves[-1])
    if _error_persists(case, series):
        meaning = "As h → 0 the step's drift does not tend to f, or its Z to the martingale part."
        return refutation(_LOCAL_ERROR, last.inputs, last.value / 2, meaning, searched=searched)
    reason = f"The step's drift and Z are still {last.value:.2g} from f and the martingale part."
    return CheckResult(Verdict.INCONCLUSIVE, reason, searched=searched)


def _local_errors(case: SchemeOnProblem) -> ConstantSeries:
    """The worst local error at ever shorter steps, until it has vanished. A step with no unique root is left out."""
    series = ConstantSeries(case, _LOCAL_ERROR, lambda octave: (case.step(octave), Box(1, 1)))
    for octave in _STEPPER_OCTAVES:
        try:
            series.at(octave)
        except NoUniqueRootError:
            continue
        if series.values[-1] < _VANISHED:
            break
    return series


def _error_persists(case: SchemeOnProblem, series: ConstantSeries) -> bool:
    """Whether the local error is level at the shortest steps, or rises there and was never small."""
    last_octave = series.octaves[-1]
    last = series.at(last_octave)
    # The same point at a longer step, since two searches differ by more than a slow decay does.
    earlier = Inputs(case, case.step(last_octave - _OCTAVES_BACK), last.inputs.setting, last.inputs.points)
    earlier_error = max(_local_error(earlier).constant[0], 0)
    does_not_fall = last.value > _LEVEL_FROM * earlier_error
    does_not_rise = last.value < _LEVEL_TO * earlier_error
    was_never_small = series.values.min() > _LARGE
    return bool(does_not_fall and (does_not_rise or was_never_small))


MARTINGALE_REPRESENTATION = Check(
    "MartingaleRepresentation",
    "a step splits into a drift, a part along H and an orthogonal rest",
    representation,
    about="step",
    needed_by="stepper",
)
