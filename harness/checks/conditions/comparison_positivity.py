"""Comparison and Positivity, over one step on finite laws with the scheme's H. Induction gives the rest.

The inequalities come first, and then the search over N that judges them.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check, with_sound_steps
from harness.checks.conditions.comparison_condition import COMPARISON_CONDITION, comparison_condition, why_no_order
from harness.checks.conditions.mon_tmon import MON
from harness.checks.conditions.reg_treg import reads_z
from harness.checks.conditions.regy_tregy import LIPSCHITZ_IN_Y, REGY, TREGY_STRICT
from harness.checks.search.best_constant import best_constant, violation
from harness.checks.search.counterexamples import refutation
from harness.checks.statements.finite_laws import STEP_ROUNDING, law_of, outcomes, step_inequality
from harness.checks.statements.inequality import Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.points import Box, Points
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import times_at
from harness.errors import NoUniqueRootError, PluginError
from harness.model.schemes.driver import Driver
from harness.model.schemes.finite_expectation import FiniteExpectation
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict

# Where ComparisonCondition gives no N, order must hold at these: a huge prime, and a power of two.
_HUGE_STEPS = (10**12 + 39, 2**40)
# It is then also tried at these, where a loss is only remarked on.
_MODEST_STEPS = (2**20, 2**10, 8)
# A driver counts as negative below this, so that the rounding of a zero does not.
_NEGATIVE = -1e-12
# Keeps the weight in Positivity's inequality above zero where every outcome is zero.
_LEAST_WEIGHT = 1e-6


def _expectation(inputs: Inputs) -> FiniteExpectation:
    """E_i on the inputs' finite law, with the scheme's own weights H, since order depends on how large they get."""
    law = law_of(inputs)
    h = inputs.step
    weights = inputs.case.scheme.weights(h**0.5 * law.noise, h)
    return FiniteExpectation(law.probabilities, weights, len(inputs.y))


def _step(inputs: Inputs, values: Array, scheme: Scheme | None = None) -> tuple[Array, Array]:
    """(Y_i, Z_i) from the outcomes of Y_{i+1}, by the scheme under test unless another is given."""
    if scheme is None:
        scheme = inputs.scheme
    return scheme.step(inputs.f, inputs.t, values, inputs.step, _expectation(inputs))


def _snippet_inputs(inputs: Inputs, **values: Array) -> dict[str, Any]:
    """The variables that a counterexample's snippet reads: the time, the law and these values."""
    E = _expectation(inputs)
    return {"t": inputs.t, "p": E.probabilities, "H": E.increments, **values}


def _rounding(*arrays: Array) -> Array:
    """The error allowed in a step at each point, relative to the largest entry that any of these arrays has there."""
    by_point = np.concatenate([array.reshape(-1, array.shape[-2]) for array in arrays])
    return STEP_ROUNDING * (1 + np.abs(by_point).max(axis=0))


def _ordered(inputs: Inputs) -> tuple[Array, Array]:
    """Two random values Y ≤ Y2 of Y_{i+1}, each as its outcomes on a finite law, of shape (outcomes, points, n).

    Y2 is Y with some of its outcomes raised by |dy|. Both then get any change that the scheme makes to a terminal
    value, and are sorted again in case that has swapped them.
    """
    case = inputs.case
    low = outcomes(inputs, inputs.y, inputs.z)
    count = len(low)
    if inputs.setting.law % 2:
        # The last outcome of a law with an odd number is rare, so H is extreme there. It alone is raised.
        is_raised = np.arange(count) == count - 1
    else:
        is_raised = np.arange(count) % 3 == 0
    high = case.problem.on_domain(low + np.multiply.outer(is_raised, np.abs(inputs.points["dy"])))
    low = case.scheme.start(inputs.f, low, inputs.step)
    high = case.scheme.start(inputs.f, high, inputs.step)
    return np.minimum(low, high), np.maximum(low, high)


def _comparison(inputs: Inputs) -> Sides:
    """Y_i − Y2_i ≤ 0 for ordered outcomes Y ≤ Y2, measured against their mean gap."""
    low, high = _ordered(inputs)
    from_low, _ = _step(inputs, low)
    from_high, _ = _step(inputs, high)
    mean_gap = law_of(inputs).mean(high - low)
    return Sides(left=(from_low - from_high)[:, 0], weight=mean_gap[:, 0], rounding=_rounding(low, high, from_low))


def _ordered_inputs(inputs: Inputs) -> dict[str, Any]:
    low, high = _ordered(inputs)
    return _snippet_inputs(inputs, Y=low, Y2=high)


STAYS_ORDERED = step_inequality(
    "",
    "Y_i − Y2_i ≤ 0 whenever Y ≤ Y2",
    "(Y_i - scheme.step(f, t, Y2, h, E)[0]).item()",
    _comparison,
    _ordered_inputs,
    ("z", "dy"),
)


def _lowering(inputs: Inputs, y: Array) -> Array:
    """δf ≥ 0, an arbitrary function of y by which a second driver lies below f^h. It varies with the law."""
    number = inputs.setting.law
    depth = 1 + number % 5
    if inputs.scheme.theta_prime != 1 and reads_z(inputs.case):
        # With θ' < 1 a change of driver reaches Z, and the paper's proposition no longer applies.
        depth = 0
    return depth * (1 + np.sin(y + number))


def _linearisation(inputs: Inputs) -> Sides:
    """The paper's linearisation, between a step from Y with the driver f^h − δf and one from Y2 ≥ Y with f^h.

        δY_i = E[B δY + h δf] ≥ 0,  where B = 1 + h β + h (1 + (1 − θ') h β̂) γ·H.

    β and β̂ are the difference quotients of f^h in y, at Z2_i and at z = 0. γ is the conditional mean of its quotient
    in z, which spares the paper's assumption that the quotient is known at t_i.
    """
    scheme = inputs.scheme
    h = inputs.step
    E = _expectation(inputs)

    def tamed(y: Array, z: Array) -> Array:
        return scheme.tamed(inputs.f, inputs.t, y, z, h)

    def lowered(f: Driver, t: float, y: Array, z: Array, h: float, **parameters: Any) -> Array:
        return scheme.tamed(f, t, y, z, h) - _lowering(inputs, y)

    low, high = _ordered(inputs)
    y, z = _step(inputs, low, replace(scheme, function=lowered))
    y2, z2 = _step(inputs, high)
    gap = high - low
    dz = (z2 - z)[:, 0]
    # Where a quotient is 0/0, any value serves, and it is taken as zero.
    beta = np.nan_to_num((tamed(high, z2) - tamed(low, z2)) / gap)
    beta_hat = np.nan_to_num((tamed(high, 0 * z2) - tamed(low, 0 * z2)) / gap)
    mean_change_in_z = E(tamed(low, z2) - tamed(low, z))
    gamma = np.nan_to_num(mean_change_in_z * dz / np.sum(dz * dz, axis=-1, keepdims=True))
    gamma_dot_H = (E.increments @ gamma.T)[..., None]
    B = 1 + h * beta + h * (1 + (1 - scheme.theta_prime) * h * beta_hat) * gamma_dot_H
    delta_f = tamed(low, z) - lowered(inputs.f, inputs.t, low, z, h)
    linearised = E(B * gap + h * delta_f)
    # Both a miss of the identity and a loss of order count against it.
    residual = np.abs(y2 - y - linearised) + np.maximum(y - y2, 0)
    rounding = _rounding(low, high, y, h * tamed(low, z))
    return Sides(left=residual[:, 0], weight=1 + E(np.abs(high))[:, 0], rounding=rounding)


LINEARISATION = replace(
    STAYS_ORDERED, text="δY_i = E[B δY + h δf] ≥ 0 whenever δY ≥ 0 and δf ≥ 0", sides=_linearisation
)


def _positive(inputs: Inputs) -> Array:
    """Outcomes Y ≥ 0, after any change that the scheme makes to a terminal value."""
    case = inputs.case
    values = case.problem.on_domain(np.abs(outcomes(inputs, inputs.y, inputs.z)))
    return np.maximum(case.scheme.start(inputs.f, values, inputs.step), 0)


def _positivity(inputs: Inputs) -> Sides:
    """−Y_i ≤ 0 for outcomes Y ≥ 0, measured against their mean."""
    values = _positive(inputs)
    y, _ = _step(inputs, values)
    mean = law_of(inputs).mean(values)
    return Sides(left=-y[:, 0], weight=_LEAST_WEIGHT + mean[:, 0], rounding=_rounding(values, y))


STAYS_POSITIVE = step_inequality(
    "",
    "−Y_i ≤ 0 whenever Y ≥ 0",
    "-Y_i.item()",
    _positivity,
    lambda inputs: _snippet_inputs(inputs, Y=_positive(inputs)),
)


def _first_violation(case: SchemeOnProblem, inequality: Inequality, step_counts: Iterable[int]) -> Inputs | None:
    """Inputs that break the inequality, at the first of these N that has any. An N with no unique root is skipped."""
    box = Box(case.step_reach, case.step_reach)
    for steps in step_counts:
        h = case.problem.horizon / steps
        with suppress(NoUniqueRootError):
            inputs = violation(case, inequality, [h], box, _steepest_place(case, inequality, h))
            if inputs is not None:
                return inputs
    return None


def _steepest_place(case: SchemeOnProblem, inequality: Inequality, h: float) -> list[Points]:
    """A start for the search, with all outcomes where f^h is steepest in y, since order is lost there first."""
    if not case.is_taming or "dy" not in inequality.varies or comparison_condition(case).passed:
        return []
    pair = best_constant(case, LIPSCHITZ_IN_Y, h, Box(case.step_reach, 0)).inputs.points
    lower_end = np.minimum(pair["y"], pair["y"] + pair["dy"])
    no_spread = np.zeros_like(pair["z"])
    return [pair | {"y": lower_end, "z": no_spread}]


def _preserved(case: SchemeOnProblem, what: str, inequality: Inequality, *identities: Inequality) -> CheckResult:
    """Judge whether a step preserves `what`, order or positivity, as `inequality` states it.

    It must from the N that ComparisonCondition gives, where the `identities` of the paper's proof must hold too.
    """
    threshold = comparison_condition(case).from_steps
    if threshold is None:
        return _preserved_without_guarantee(case, what, inequality)
    first = max(threshold, case.least_steps)
    guaranteed = (first, first + 1, 4 * first, 2**20 * first)
    searched = _searched(case, guaranteed[-1])
    for claim in (inequality, *identities):
        inputs = _first_violation(case, claim, guaranteed)
        if inputs is not None:
            return _lost(case, what, claim, inputs).but(searched=searched)
    fewer = sorted({first - 1, first // 2, first // 4, 1} - {0, first}, reverse=True)
    return _passed(case, f"{what} is preserved from N = {first}", inequality, fewer).but(searched=searched)


def _preserved_without_guarantee(case: SchemeOnProblem, what: str, inequality: Inequality) -> CheckResult:
    """Judge whether a step preserves `what`, order or positivity, if ComparisonCondition gives no N from which it must.

    That is so for a stepper, for one. The inequality need then hold only at huge N.
    """
    largest = _HUGE_STEPS[-1]
    searched = _searched(case, largest)
    inputs = _first_violation(case, inequality, _HUGE_STEPS)
    if inputs is not None:
        return _lost(case, what, inequality, inputs).but(searched=searched)
    if case.is_taming and (reads_z(case) or _is_too_steep(case)):
        # Order can then be lost on a set too thin for a search over laws, where the slope in y is steepest.
        return inapplicable(f"{what} is not guaranteed: ComparisonCondition is not met.")
    return _passed(case, f"{what} is preserved at N = {largest:.0e}", inequality, _MODEST_STEPS).but(searched=searched)


def _searched(case: SchemeOnProblem, largest_steps: int) -> str:
    return f"N ≤ {largest_steps:.0e}, finite laws with outcomes up to {2**case.step_reach:.0e}"


def _is_too_steep(case: SchemeOnProblem) -> bool:
    """Whether f^h lacks a good Lipschitz constant in y. A scheme that moves its terminal value may stay clear of it."""
    return not case.scheme.terminal and not TREGY_STRICT.settled(case).passed


def _passed(case: SchemeOnProblem, finding: str, inequality: Inequality, fewer_steps: Iterable[int]) -> CheckResult:
    """A pass, with a remark if the inequality is broken at one of the smaller N, where nothing is promised."""
    reason = f"{finding}, if the expectation has positive weights. A regression's may be negative."
    with suppress(PluginError):  # a scheme need not be defined for the longest steps
        inputs = _first_violation(case, inequality, fewer_steps)
        if inputs is not None:
            reason += f" Outside the guarantee, it is lost at N = {case.steps(inputs.step)}."
    return CheckResult(Verdict.PASS, reason)


def _lost(case: SchemeOnProblem, what: str, inequality: Inequality, inputs: Inputs) -> CheckResult:
    """The result when `inputs` break the inequality. A taming is excused if ComparisonCondition is undecided."""
    condition = comparison_condition(case)
    if case.is_taming and not (condition.failed or condition.passed):
        return inapplicable(f"{what} is lost, outside the guarantee: ComparisonCondition is not met.")
    # A counterexample with small numbers is easier to read.
    for reach in (4, 8, 16, 32):
        smaller = violation(case, inequality, [inputs.step], Box(reach, reach))
        if smaller is not None:
            inputs = smaller
            break
    return refutation(inequality, inputs, 0.0, f"{what} is lost even at N = {case.steps(inputs.step)}.")


@cached
def comparison(case: SchemeOnProblem) -> CheckResult:
    """Judge Comparison: ordered terminal values and drivers give ordered solutions."""
    excuse = why_no_order(case)
    if excuse is not None:
        return excuse
    return _preserved(case, "Order", STAYS_ORDERED, LINEARISATION)


def _pushes_below_zero(case: SchemeOnProblem, h: float | None) -> bool:
    """Whether f^h, or f if h is None, is negative at y = 0 and z = 0 at some time and state."""
    count = len(case.states)
    y = np.zeros((count, 1))
    z = np.zeros((count, 1, case.problem.k))
    even_times = np.linspace(0, case.problem.horizon, 32, endpoint=False).tolist()
    for t in (*times_at(case, None), *even_times):
        values = case.driver(h).as_written(t, h, case.states, y, z)
        if (values < _NEGATIVE).any():
            return True
    return False


@cached
def why_not_positive(case: SchemeOnProblem) -> str | None:
    """Why even an order-preserving scheme need not keep Y positive, or None if it must."""
    low, high = case.domain
    if not low <= 0 < high:
        return "The domain does not hold 0 and the values just above it."
    steps = [case.step(octave) for octave in (1, 3, 10, 20)]
    if any(_pushes_below_zero(case, h) for h in (None, *steps)):
        return "The driver, or its tamed form, is negative at y = 0, z = 0, so Y need not stay positive."
    return None


@cached
def positivity(case: SchemeOnProblem) -> CheckResult:
    """Judge Positivity: Y stays positive if it starts so, and the driver is not negative at y = 0, z = 0."""
    excuse = why_no_order(case)
    if excuse is not None:
        return excuse
    reason = why_not_positive(case)
    if reason is not None:
        return inapplicable(reason)
    result = _preserved(case, "Positivity", STAYS_POSITIVE)
    example = result.counterexample
    if example is None or not _pushes_below_zero(case, example.inputs["h"]):
        return result
    # The taming itself turns negative at this step, which may be so on long steps alone.
    reason = f"Positivity is lost at N = {case.steps(example.inputs['h'])}, as f^h is negative at y = 0 there."
    result = result.but(reason=reason, counterexample=replace(example, meaning=reason))
    return with_sound_steps(case, result, partial(_pushes_below_zero, case), positivity)


COMPARISON = Check(
    "Comparison",
    "ordered data give ordered solutions",
    comparison,
    about="step",
    rests_on=(MON, REGY),
    follows_from=(COMPARISON_CONDITION,),
)
POSITIVITY = Check(
    "Positivity",
    "positive data give a positive solution",
    positivity,
    about="step",
    rests_on=(MON, REGY),
    follows_from=(COMPARISON_CONDITION,),
)
