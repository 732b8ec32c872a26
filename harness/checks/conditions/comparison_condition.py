"""ComparisonCondition: the N from which h (L_y + L_z ‖H‖ + (1 − θ') h L_z ‖H‖ L_y) < 1."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from harness.checks.conditions.ah import largest_weight
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import tamed_growth
from harness.checks.conditions.mon_tmon import MON
from harness.checks.conditions.reg_treg import is_lipschitz_in_z, lipschitz_in_z, reads_z, regularity_in_z
from harness.checks.conditions.regy_tregy import LIPSCHITZ_IN_Y, REGY, TREGY_STRICT
from harness.checks.conditions.slope_in_x import for_every_x, grows_with_x
from harness.checks.search.best_constant import Best, best_constant, over_steps
from harness.checks.search.counterexamples import refutation
from harness.checks.search.other_steps import unusual_kinds, unusual_steps
from harness.checks.search.verdicts import finite, range_searched
from harness.checks.statements.inequality import Inputs
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.points import pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# The inequality is strict and the search approaches L_y from below, so this close to 1 counts as 1.
ALMOST_ONE = 1 - 1e-6
LAST_OCTAVE = 62


def why_no_order(tested: SchemeOnProblem) -> CheckResult | None:
    """Why no scheme could be held to preserve order here, if there is a reason."""
    if tested.problem.n > 1:
        return inapplicable("Order is defined only for n = 1.")
    if regularity_in_z(tested).failed:
        return inapplicable("f itself is not Lipschitz in z, so order is not guaranteed.", "problem")
    if reads_z(tested) and math.isinf(largest_weight(tested, tested.step(6))):
        reason = "The driver depends on z and H is unbounded, so order is not guaranteed at any N."
        return inapplicable(f"{reason} Use increments=truncated.", "engine")
    return None


def _sharpened(best: Best) -> float:
    """The steepest slope near the worst pair that a search found, to about eight digits."""
    inputs, steepest = best.inputs, best.value
    y, dy = inputs.points["y"].item(), inputs.points["dy"].item()
    middle, half = y + dy / 2, abs(dy) + abs(y) / 4
    around = pick(inputs.points, np.zeros(96, dtype=int))
    for _ in range(5):
        nodes = inputs.tested.problem.on_domain(np.linspace(middle - half, middle + half, 97))[:, None]
        cells = around | {"y": nodes[:-1], "dy": np.diff(nodes, axis=0)}
        slopes = LIPSCHITZ_IN_Y.sides(Inputs(inputs.tested, inputs.h, inputs.setting, cells)).constant
        cell = int(np.argmax(slopes))
        middle, half, steepest = nodes[cell : cell + 2].mean(), half / 32, max(steepest, float(slopes[cell]))
    return steepest


@cached
def _left_side(tested: SchemeOnProblem, steps: int) -> float:
    h, series = tested.problem.horizon / steps, over_steps(tested, LIPSCHITZ_IN_Y, 0.5)
    nearest = sorted(series.found.values(), key=lambda best: abs(math.log(best.inputs.step / h)))[:2]
    box, starts = tested.box(), [best.inputs.points for best in nearest]
    L_y = max(_sharpened(best_constant(tested, LIPSCHITZ_IN_Y, h, box, starts=starts)), 0.0)
    L_z = lipschitz_in_z(tested, h)
    along_h = L_z * largest_weight(tested, h) if L_z else 0.0
    return h * (L_y + along_h * (1 + (1 - tested.scheme.theta_prime) * h * L_y))


def _holds(tested: SchemeOnProblem, steps: int) -> bool:
    try:
        return _left_side(tested, steps) < ALMOST_ONE
    except PluginError:
        if tested.problem.horizon < steps:
            raise
        return False  # a radius made with log(1/h) is undefined from h = 1


def _threshold(holds: Callable[[int], bool], last: int, unusual: Iterable[int]) -> int | None:
    """The least N from which `holds` is true at every N tried up to `last`. Exact up to 10,000."""
    coarse = sorted({last >> shift for shift in range(0, last.bit_length(), 4)} | {n for n in unusual if n < last})[
        ::-1
    ]
    low = next((steps for steps in coarse if not holds(steps)), 0)
    while low < last:
        high = min(steps for steps in coarse if steps > low)
        while high - low > max(1, high // 10_000):
            middle = (low + high) // 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        # A radius that grows in jumps can break the condition again further on.
        beyond = {high + 1, high + 2, *(round(high * 2 ** (k / 4)) for k in range(1, 7))}
        low = max((steps for steps in beyond if steps < last and not holds(steps)), default=0)
        if not low:
            return high
    return None


def _is_isolated(tested: SchemeOnProblem) -> bool:
    """Whether f^h, which has no Lipschitz constant at some N, has one at large N."""
    moderate_and_short = (finite(tested, LIPSCHITZ_IN_Y, tested.step(k), "y") for k in (6, 23))
    in_x = (for_every_x(tested, LIPSCHITZ_IN_Y, "y", found) for found in moderate_and_short)
    return not unusual_kinds(tested) and all(found.passed for found in in_x)


def _never(tested: SchemeOnProblem, strict: CheckResult) -> CheckResult:
    """A scheme that meets TGrowth converges without this condition, so lacking it is no failure."""
    meaning = "h L_y does not fall below 1 as N grows, so the condition is not met."
    if math.isinf(strict.exponent):
        meaning = f"f^h has no Lipschitz constant in y, so the condition is not met. {strict.reason}"
    if not tamed_growth(tested).failed:
        return inapplicable(f"{meaning} Convergence does not need it.")
    h = tested.step(11)
    best = best_constant(tested, LIPSCHITZ_IN_Y, h, tested.box(24))
    if best.value > 1 / h and (found := refutation(LIPSCHITZ_IN_Y, best.inputs, 1 / h, meaning)).failed:
        return found
    if strict.failed:
        return CheckResult(strict.verdict, meaning, counterexample=strict.counterexample)
    return inapplicable(meaning)


@cached
def comparison_condition(tested: SchemeOnProblem) -> CheckResult:
    if found := why_no_order(tested):
        return found
    if not tested.is_taming:
        return inapplicable("It is a condition on f^h, and the scheme is not a taming.")
    if not is_lipschitz_in_z(tested):
        return inapplicable("It rests on TReg, which does not pass.")
    if warning := grows_with_x(tested, "y") or grows_with_x(tested, "z"):
        return CheckResult(Verdict.INCONCLUSIVE, warning, blame="problem")
    strict = TREGY_STRICT.settled(tested)
    if strict.verdict == Verdict.INCONCLUSIVE:
        return CheckResult(strict.verdict, f"It needs the Lipschitz constant of f^h. {strict.reason}")
    smallest = tested.step(min(over_steps(tested, LIPSCHITZ_IN_Y, 0.5).octaves.max(initial=0), LAST_OCTAVE))
    searched = range_searched(tested, tested.box(), smallest)
    last = round(tested.problem.horizon / smallest)
    exponent, lacking = strict.exponent, 0
    if strict.counterexample and math.isinf(exponent) and _is_isolated(tested):
        exponent, lacking = 0.0, tested.steps(strict.counterexample.inputs["h"])
    if exponent > 1.005 or (exponent > 0.995 and _left_side(tested, last) >= ALMOST_ONE):
        return _never(tested, strict).but(searched=strict.searched)
    unusual = [lacking or 1, *map(tested.steps, unusual_steps(tested))]
    steps = _threshold(lambda steps: steps != lacking and _holds(tested, steps), last, unusual)
    if steps is None:
        return inapplicable(f"It is not met by N = {last:.0e}. Convergence does not need it.")
    value = _left_side(tested, steps)
    reason = f"Order is guaranteed from N = {steps}, where the left side is {value:.{4 if value < 0.999 else 7}g} < 1."
    return CheckResult(Verdict.PASS, reason, constant=value, from_steps=steps, searched=searched)


COMPARISON_CONDITION = Check(
    "ComparisonCondition",
    "h times the Lipschitz constants of f^h is below 1, and from which N",
    comparison_condition,
    "step",
    (MON, REGY),
)
