"""Comparison and Positivity, over one step on finite laws with the scheme's H. Induction gives the rest."""

import dataclasses
from collections.abc import Iterable
from contextlib import suppress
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
from harness.model.schemes.dry_run import FiniteExpectation
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict

# Where nothing is guaranteed, order is tried at these N.
UNGUARANTEED_STEPS = (8, 2**10, 2**20, 2**40)


def _expectation(inputs: Inputs) -> FiniteExpectation:
    law, h = law_of(inputs), inputs.step
    weights = inputs.tested.scheme.weights(h**0.5 * law.noise, h)
    return FiniteExpectation(law.probabilities, weights, len(inputs.y))


def _step(inputs: Inputs, values: Array, scheme: Scheme | None = None) -> tuple[Array, Array]:
    return (scheme or inputs.scheme).step(inputs.f, inputs.t, values, inputs.step, _expectation(inputs))


def _inputs(inputs: Inputs, **values: Array) -> dict[str, Any]:
    E = _expectation(inputs)
    return {"t": inputs.t, "p": E.probabilities, "H": E.increments, **values}


def _rounding(*values: Array) -> Array:
    return STEP_ROUNDING * (1 + np.abs(np.concatenate([v.reshape(-1, v.shape[-2]) for v in values])).max(axis=0))


def _ordered(inputs: Inputs) -> tuple[Array, Array]:
    """Terminal values Y ≤ Y2. They differ on the rare outcome alone, where H is extreme, or on several."""
    low = outcomes(inputs, inputs.y, inputs.z)
    raised = np.eye(len(low))[-1] if inputs.setting.law % 2 else np.arange(len(low)) % 3 < 1
    high = inputs.tested.problem.on_domain(low + np.multiply.outer(raised, np.abs(inputs.points["dy"])))
    low, high = (inputs.tested.scheme.start(inputs.f, values, inputs.step) for values in (low, high))
    return np.minimum(low, high), np.maximum(low, high)


def _comparison(inputs: Inputs) -> Sides:
    low, high = _ordered(inputs)
    below, above = _step(inputs, low)[0], _step(inputs, high)[0]
    return Sides((below - above)[:, 0], law_of(inputs).mean(high - low)[:, 0], _rounding(low, high, below))


def _ordered_inputs(inputs: Inputs) -> dict[str, Any]:
    low, high = _ordered(inputs)
    return _inputs(inputs, Y=low, Y2=high)


STAYS_ORDERED = step_inequality(
    "",
    "Y_i − Y2_i ≤ 0 whenever Y ≤ Y2",
    "(Y_i - scheme.step(f, t, Y2, h, E)[0]).item()",
    _comparison,
    _ordered_inputs,
    ("z", "dy"),
)


def _linearisation(inputs: Inputs) -> Sides:
    """Against a second scheme with a lower driver: δY_i = E[B δY + h δf], and B > 0.

    B holds the conditional mean of the paper's γ, which spares the assumption that γ is known at t_i.
    """
    scheme, h, E = inputs.scheme, inputs.step, _expectation(inputs)
    carried = 1 - scheme.theta_prime
    # With θ' < 1 a change of driver reaches Z, and the paper's proposition no longer applies.
    depth = 0.0 if carried and reads_z(inputs.tested) else 1 + inputs.setting.law % 5

    def lowered(f: Driver, t: float, y: Array, z: Array, h: float, **parameters: Any) -> Array:
        return scheme.tamed(f, t, y, z, h) - depth * (1 + np.sin(y + inputs.setting.law))

    def tamed(y: Array, z: Array) -> Array:
        return scheme.tamed(inputs.f, inputs.t, y, z, h)

    low, high = _ordered(inputs)
    (y, z), (y2, z2) = _step(inputs, low, dataclasses.replace(scheme, function=lowered)), _step(inputs, high)
    gap, dz = high - low, (z2 - z)[:, 0]
    beta, beta_hat = (np.nan_to_num((tamed(high, at) - tamed(low, at)) / gap) for at in (z2, 0 * z2))
    gamma = np.nan_to_num(E(tamed(low, z2) - tamed(low, z)) * dz / np.sum(dz * dz, axis=-1, keepdims=True))
    factor = 1 + h * beta + h * (1 + carried * h * beta_hat) * (E.increments @ gamma.T)[..., None]
    linear = E(factor * gap + h * (tamed(low, z) - lowered(inputs.f, inputs.t, low, z, h)))
    residual = np.abs(y2 - y - linear) + np.maximum(y - y2, 0)
    return Sides(residual[:, 0], 1 + E(np.abs(high))[:, 0], _rounding(low, high, y, h * tamed(low, z)))


LINEARISATION = dataclasses.replace(
    STAYS_ORDERED, text="δY_i = E[B δY + h δf] ≥ 0 whenever δY ≥ 0 and δf ≥ 0", sides=_linearisation
)


def _positive(inputs: Inputs) -> Array:
    values = inputs.tested.problem.on_domain(np.abs(outcomes(inputs, inputs.y, inputs.z)))
    return np.maximum(inputs.tested.scheme.start(inputs.f, values, inputs.step), 0)


def _positivity(inputs: Inputs) -> Sides:
    values = _positive(inputs)
    y = _step(inputs, values)[0]
    return Sides(-y[:, 0], 1e-6 + law_of(inputs).mean(values)[:, 0], _rounding(values, y))


STAYS_POSITIVE = step_inequality(
    "",
    "−Y_i ≤ 0 whenever Y ≥ 0",
    "-Y_i.item()",
    _positivity,
    lambda inputs: _inputs(inputs, Y=_positive(inputs)),
)


def _first_violation(tested: SchemeOnProblem, inequality: Inequality, steps: Iterable[int]) -> Inputs | None:
    box = Box(tested.step_reach, tested.step_reach)
    for count in steps:
        with suppress(NoUniqueRootError):
            h = tested.problem.horizon / count
            if inputs := violation(tested, inequality, [h], box, _steepest_place(tested, inequality, h)):
                return inputs
    return None


def _steepest_place(tested: SchemeOnProblem, inequality: Inequality, h: float) -> list[Points]:
    """A law whose outcomes all sit where f^h is steepest, since order is lost there first."""
    if not tested.is_taming or "dy" not in inequality.varies or comparison_condition(tested).passed:
        return []
    pair = best_constant(tested, LIPSCHITZ_IN_Y, h, Box(tested.step_reach, 0)).inputs.points
    no_spread = np.zeros_like(pair["z"])
    return [pair | {"y": np.minimum(pair["y"], pair["y"] + pair["dy"]), "z": no_spread}]


def _preserved(tested: SchemeOnProblem, what: str, inequality: Inequality, *identities: Inequality) -> CheckResult:
    first = comparison_condition(tested).from_steps
    first = first and max(first, tested.least_steps)
    tried: tuple[int, ...]
    below: tuple[int, ...]
    if first is None:
        tried, below = (10**12 + 39, UNGUARANTEED_STEPS[-1]), UNGUARANTEED_STEPS[-2::-1]  # a prime, and a power of two
    else:
        tried = (first, first + 1, 4 * first, 2**20 * first)
        below = tuple(sorted({first - 1, first // 2, first // 4, 1} - {0, first}, reverse=True))
    searched = f"N ≤ {tried[-1]:.0e}, finite laws with outcomes up to {2**tested.step_reach:.0e}"
    for claim in (inequality, *(identities if first else ())):
        if inputs := _first_violation(tested, claim, tried):
            return _lost(tested, what, claim, inputs).but(searched=searched)
    if first is None and tested.is_taming and (reads_z(tested) or _is_too_steep(tested)):
        # Order can then be lost on a set too thin for a search over laws, where the slope in y is steepest.
        return inapplicable(f"{what} is not guaranteed: ComparisonCondition is not met.")
    reason = f"{what} is preserved {f'from N = {first}' if first else f'at N = {tried[-1]:.0e}'}"
    reason += ", if the expectation has positive weights. A regression's may be negative."
    with suppress(PluginError):  # a scheme need not be defined for the longest steps
        if inputs := _first_violation(tested, inequality, below):
            reason += f" Outside the guarantee, it is lost at N = {tested.steps(inputs.step)}."
    return CheckResult(Verdict.PASS, reason, searched=searched)


def _is_too_steep(tested: SchemeOnProblem) -> bool:
    """A scheme that moves its terminal value may never meet the steep places."""
    return not tested.scheme.terminal and not TREGY_STRICT.settled(tested).passed


def _lost(tested: SchemeOnProblem, what: str, inequality: Inequality, inputs: Inputs) -> CheckResult:
    condition = comparison_condition(tested)
    if tested.is_taming and not (condition.failed or condition.passed):
        return inapplicable(f"{what} is lost, outside the guarantee: ComparisonCondition is not met.")
    for reach in (4, 8, 16, 32):
        if milder := violation(tested, inequality, [inputs.step], Box(reach, reach)):
            inputs = milder
            break
    return refutation(inequality, inputs, 0.0, f"{what} is lost even at N = {tested.steps(inputs.step)}.")


@cached
def comparison(tested: SchemeOnProblem) -> CheckResult:
    return why_no_order(tested) or _preserved(tested, "Order", STAYS_ORDERED, LINEARISATION)


def _pushes_below_zero(tested: SchemeOnProblem, h: float | None) -> bool:
    """Whether f^h, or f, is negative at y = 0 and z = 0 at some time."""
    x, zero = tested.states, np.zeros((len(tested.states), 1))
    no_z = np.zeros((*zero.shape, tested.problem.k))
    times = (*times_at(tested, None), *np.linspace(0, tested.problem.horizon, 32, endpoint=False).tolist())
    return any((tested.driver(h).as_written(t, h, x, zero, no_z) < -1e-12).any() for t in times)


@cached
def why_not_positive(tested: SchemeOnProblem) -> str | None:
    """Why even an order-preserving scheme need not keep Y positive, if there is a reason."""
    low, high = tested.domain
    if not low <= 0 < high:
        return "The domain does not hold 0 and the values just above it."
    if any(_pushes_below_zero(tested, h) for h in (None, *map(tested.step, (1, 3, 10, 20)))):
        return "The driver, or its tamed form, is negative at y = 0, z = 0, so Y need not stay positive."
    return None


@cached
def positivity(tested: SchemeOnProblem) -> CheckResult:
    if excuse := why_no_order(tested):
        return excuse
    if reason := why_not_positive(tested):
        return inapplicable(reason)
    result = _preserved(tested, "Positivity", STAYS_POSITIVE)
    if (found := result.counterexample) and _pushes_below_zero(tested, found.inputs["h"]):
        reason = f"Positivity is lost at N = {tested.steps(found.inputs['h'])}, as f^h is negative at y = 0 there."
        result = result.but(reason=reason, counterexample=dataclasses.replace(found, meaning=reason))
        return with_sound_steps(tested, result, lambda h: _pushes_below_zero(tested, h), positivity)
    return result


COMPARISON = Check(
    "Comparison",
    "ordered data give ordered solutions",
    comparison,
    "step",
    (MON, REGY),
    follows_from=(COMPARISON_CONDITION,),
)
POSITIVITY = Check(
    "Positivity",
    "positive data give a positive solution",
    positivity,
    "step",
    (MON, REGY),
    follows_from=(COMPARISON_CONDITION,),
)
