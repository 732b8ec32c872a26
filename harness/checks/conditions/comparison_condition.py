"""ComparisonCondition: the N from which h (L_y + L_z ‖H‖ + (1 − θ') h L_z ‖H‖ L_y) < 1.

L_y and L_z are the sharp Lipschitz constants of f^h, and ‖H‖ is the largest weight. From that N on, a step keeps
ordered values in order.
"""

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
from harness.checks.search.finite_constant import finite
from harness.checks.search.other_steps import unusual_kinds, unusual_steps
from harness.checks.search.wording import range_searched
from harness.checks.statements.inequality import Inputs
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.points import pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# The inequality is strict and the search approaches L_y from below, so this close to 1 counts as 1.
ALMOST_ONE = 1 - 1e-6
LAST_OCTAVE = 62
# h L_y falls if L_y grows like h^−e with e < 1. Between these, the measured e cannot be told from 1.
_JUST_BELOW_ONE = 0.995
_JUST_ABOVE_ONE = 1.005
# The threshold is found to one part in this many, and so is exact up to this N.
_RESOLUTION = 10_000
# A left side above this gets more digits, so that it does not print as 1.
_PRINTS_AS_ONE = 0.999
# The steepest slope is sought on this many cells, in this many rounds, each on an interval this many times shorter.
_CELLS = 96
_ZOOMS = 5
_ZOOM_FACTOR = 32


def why_no_order(case: SchemeOnProblem) -> CheckResult | None:
    """A `not-applicable` result if no scheme could be held to preserve order here, and otherwise None."""
    if case.problem.n > 1:
        return inapplicable("Order is defined only for n = 1.")
    if regularity_in_z(case).failed:
        return inapplicable("f itself is not Lipschitz in z, so order is not guaranteed.", "problem")
    if reads_z(case) and math.isinf(largest_weight(case, case.step(6))):
        reason = "The driver depends on z and H is unbounded, so order is not guaranteed at any N."
        return inapplicable(f"{reason} Use increments=truncated.", "engine")
    return None


def _sharpened(best: Best) -> float:
    """The steepest slope in y near the worst pair that a search found, to about eight digits.

    An interval around the pair is cut into cells, and the next round zooms in on the steepest cell.
    """
    inputs = best.inputs
    y = inputs.points["y"].item()
    dy = inputs.points["dy"].item()
    middle = y + dy / 2
    half_width = abs(dy) + abs(y) / 4
    copies = pick(inputs.points, np.zeros(_CELLS, dtype=int))
    steepest = best.value
    for _ in range(_ZOOMS):
        nodes = np.linspace(middle - half_width, middle + half_width, _CELLS + 1)
        nodes = inputs.case.problem.on_domain(nodes)[:, None]
        cells = copies | {"y": nodes[:-1], "dy": np.diff(nodes, axis=0)}
        slopes = LIPSCHITZ_IN_Y.sides(Inputs(inputs.case, inputs.h, inputs.setting, cells)).constant
        cell = int(np.argmax(slopes))
        steepest = max(steepest, float(slopes[cell]))
        middle = nodes[cell : cell + 2].mean()
        half_width /= _ZOOM_FACTOR
    return steepest


def _lipschitz_in_y(case: SchemeOnProblem, h: float) -> float:
    """The sharp L_y of f^h at one step. The search starts from the worst pairs of the two nearest known steps."""
    known = over_steps(case, LIPSCHITZ_IN_Y, 0.5).found.values()
    nearest = sorted(known, key=lambda best: abs(math.log(best.inputs.step / h)))[:2]
    starts = [best.inputs.points for best in nearest]
    best = best_constant(case, LIPSCHITZ_IN_Y, h, case.box(), starts=starts)
    return max(_sharpened(best), 0.0)


@cached
def _left_side(case: SchemeOnProblem, steps: int) -> float:
    """h (L_y + L_z ‖H‖ (1 + (1 − θ') h L_y)) at N = `steps`."""
    h = case.problem.horizon / steps
    L_y = _lipschitz_in_y(case, h)
    L_z = lipschitz_in_z(case, h)
    through_z = 0.0
    if L_z:  # otherwise H may be unbounded, and 0 × ∞ is NaN
        through_z = L_z * largest_weight(case, h)
    return h * (L_y + through_z * (1 + (1 - case.scheme.theta_prime) * h * L_y))


def _holds(case: SchemeOnProblem, steps: int) -> bool:
    """Whether the condition holds at N = `steps`."""
    try:
        return _left_side(case, steps) < ALMOST_ONE
    except PluginError:
        if case.problem.horizon < steps:
            raise
        return False  # a radius made with log(1/h) is undefined from h = 1


def _threshold(holds: Callable[[int], bool], last: int, unusual: Iterable[int]) -> int | None:
    """The least N from which `holds` is true at every N tried up to `last`, or None if it is false at `last`.

    A coarse scan, which includes the `unusual` N, finds the last failure, and bisection the first success after it.
    """
    coarse = {last >> shift for shift in range(0, last.bit_length(), 4)}  # last, last/16, last/256, ...
    coarse |= {steps for steps in unusual if steps < last}
    descending = sorted(coarse, reverse=True)
    failing = next((steps for steps in descending if not holds(steps)), 0)
    while failing < last:
        holding = min(steps for steps in coarse if steps > failing)
        threshold = _bisected(holds, failing, holding)
        # A radius that grows in jumps can break the condition again further on.
        beyond = {threshold + 1, threshold + 2, *(round(threshold * 2 ** (k / 4)) for k in range(1, 7))}
        relapses = [steps for steps in beyond if steps < last and not holds(steps)]
        if not relapses:
            return threshold
        failing = max(relapses)
    return None


def _bisected(holds: Callable[[int], bool], failing: int, holding: int) -> int:
    """An N at which `holds` turns true, between one at which it is false and one at which it is true."""
    while holding - failing > max(1, holding // _RESOLUTION):
        middle = (failing + holding) // 2
        if holds(middle):
            holding = middle
        else:
            failing = middle
    return holding


def _isolated_singular_steps(case: SchemeOnProblem, strict: CheckResult) -> int | None:
    """The N at which TRegY-strict found no Lipschitz constant, if f^h does have one at larger N. Otherwise None.

    `strict` is that check's result, in which an infinite exponent means that some step has no constant at all. If a
    whole kind of N behaves differently, such as odd N, the fault may recur for ever, and is not taken as isolated.
    """
    if not strict.counterexample or not math.isinf(strict.exponent) or unusual_kinds(case):
        return None
    for octave in (6, 23):  # a moderate step and a short one
        at_typical_x = finite(case, LIPSCHITZ_IN_Y, case.step(octave), "y")
        if not for_every_x(case, LIPSCHITZ_IN_Y, "y", at_typical_x).passed:
            return None
    return case.steps(strict.counterexample.inputs["h"])


def _is_never_met(case: SchemeOnProblem, exponent: float, last: int) -> bool:
    """Whether h L_y stays at 1 or more, for an L_y that grows like h^−exponent. Near 1, the largest N decides."""
    if exponent > _JUST_ABOVE_ONE:
        return True
    return exponent > _JUST_BELOW_ONE and _left_side(case, last) >= ALMOST_ONE


def _never_met(case: SchemeOnProblem, strict: CheckResult) -> CheckResult:
    """The result when no N meets the condition. That is no failure if TGrowth holds, as the scheme still converges."""
    if math.isinf(strict.exponent):
        meaning = f"f^h has no Lipschitz constant in y, so the condition is not met. {strict.reason}"
    else:
        meaning = "h L_y does not fall below 1 as N grows, so the condition is not met."
    if not tamed_growth(case).failed:
        return inapplicable(f"{meaning} Convergence does not need it.")
    # The plainest counterexample is a slope above 1/h at a moderate step. Failing that, TRegY-strict may have one.
    h = case.step(11)
    best = best_constant(case, LIPSCHITZ_IN_Y, h, case.box(24))
    if best.value > 1 / h:
        refuted = refutation(LIPSCHITZ_IN_Y, best.inputs, 1 / h, meaning)
        if refuted.failed:
            return refuted
    if strict.failed:
        return CheckResult(Verdict.FAIL, meaning, counterexample=strict.counterexample)
    return inapplicable(meaning)


@cached
def comparison_condition(case: SchemeOnProblem) -> CheckResult:
    """Judge ComparisonCondition, once f^h is known to have the constants that it is stated with."""
    excuse = why_no_order(case)
    if excuse is not None:
        return excuse
    if not case.is_taming:
        return inapplicable("It is a condition on f^h, and the scheme is not a taming.")
    if not is_lipschitz_in_z(case):
        return inapplicable("It rests on TReg, which does not pass.")
    for variable in ("y", "z"):
        doubt = grows_with_x(case, variable)
        if doubt is not None:
            return doubt
    strict = TREGY_STRICT.settled(case)
    if strict.verdict == Verdict.INCONCLUSIVE:
        return CheckResult(Verdict.INCONCLUSIVE, f"It needs the Lipschitz constant of f^h. {strict.reason}")
    return _judge_threshold(case, strict)


def _judge_threshold(case: SchemeOnProblem, strict: CheckResult) -> CheckResult:
    """Find the N from which the condition holds. `strict` is TRegY-strict's result, which says how L_y grows."""
    last_octave = over_steps(case, LIPSCHITZ_IN_Y, 0.5).octaves.max(initial=0)
    shortest = case.step(min(last_octave, LAST_OCTAVE))
    searched = range_searched(case, case.box(), shortest)
    last = round(case.problem.horizon / shortest)
    singular_steps = _isolated_singular_steps(case, strict)
    if singular_steps is None and _is_never_met(case, strict.exponent, last):
        return _never_met(case, strict).but(searched=strict.searched)

    def holds(steps: int) -> bool:
        return steps != singular_steps and _holds(case, steps)

    unusual = [singular_steps or 1, *map(case.steps, unusual_steps(case))]
    steps = _threshold(holds, last, unusual)
    if steps is None:
        return inapplicable(f"It is not met by N = {last:.0e}. Convergence does not need it.")
    left = _left_side(case, steps)
    if left < _PRINTS_AS_ONE:
        digits = 4
    else:
        digits = 7
    reason = f"Order is guaranteed from N = {steps}, where the left side is {left:.{digits}g} < 1."
    return CheckResult(Verdict.PASS, reason, constant=left, from_steps=steps, searched=searched)


COMPARISON_CONDITION = Check(
    "ComparisonCondition",
    "h times the Lipschitz constants of f^h is below 1, and from which N",
    comparison_condition,
    about="step",
    rests_on=(MON, REGY),
)
