"""ZeroStability and LinearStability: whether a stepper amplifies small errors, as h → 0 and on f = a y + b z.

Only the first is needed for convergence. The second says how long a step may be, so it is a note.
"""

import math

import numpy as np

from harness.checks.conditions.check import Check
from harness.checks.conditions.consistency_order import follows_other_drivers
from harness.checks.statements.outcome import CheckResult, counterexample, inapplicable
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.steps.amplification import largest_stable_step, shortest_step, stable_region
from harness.checks.steps.model_equations import Slopes, linear_model, slopes
from harness.checks.steps.probe import StepProbe
from harness.errors import HarnessError
from harness.results import Verdict

_ON_THE_CIRCLE = 1e-3  # a root this near the unit circle is on it
_NEAR_ZERO = 0.05  # rounding moves a repeated root at 0 by up to this
# A double root on the circle makes errors grow like the number of steps, so 16-fold between these two.
_FEW_STEPS = 64
_MANY_STEPS = 1024
_UNBOUNDED_GROWTH = 8
_USUAL_STEPS = 64  # the region is drawn for h = T/64. For most schemes it is the same at every h.


@cached
def zero_stability(case: SchemeOnProblem) -> CheckResult:
    """Judge Dahlquist's root condition: for f = 0 no root is outside the unit circle, and those on it are simple."""
    if not case.scheme.takes_later:
        return inapplicable("The step reads Y_{i+1} alone, so it is zero-stable if it is consistent.")
    probe = StepProbe(case.problem, case.scheme)
    try:
        roots = probe.roots()
    except HarnessError as error:
        return CheckResult(Verdict.INCONCLUSIVE, f"The step cannot be tried on f = 0: {error}")

    if abs(roots[0]) > 1 + _ON_THE_CIRCLE:
        reason = (
            f"The scheme is not zero-stable: its recursion has the root {_shown(roots[0])}. "
            f"An error grows {abs(roots[0]):.3g}-fold in each step, however short the steps are."
        )
        code = "abs(StepProbe(problem, scheme).roots()[0])"
        text = "|root| ≤ 1, for the recursion on f = a y + b z,"
        example = counterexample(case, text, code, {"a": 0, "b": 0}, (abs(roots[0]), 1.0), reason)
        return CheckResult(Verdict.FAIL, reason, counterexample=example)

    growth = probe.growth(_MANY_STEPS)
    allowed = _UNBOUNDED_GROWTH * probe.growth(_FEW_STEPS)
    if growth > allowed:
        reason = (
            f"The scheme is not zero-stable: its recursion has the repeated root {_shown(_repeated(roots))}. "
            "An error grows with the number of steps, however short they are."
        )
        text = f"the growth of an error in N steps ≤ {_UNBOUNDED_GROWTH} times that in {_FEW_STEPS}"
        code = "StepProbe(problem, scheme).growth(N)"
        example = counterexample(case, text, code, {"N": _MANY_STEPS}, (growth, allowed), reason)
        return CheckResult(Verdict.FAIL, reason, counterexample=example)

    # A pair of conjugates is shown as one entry.
    listed = ", ".join(_shown(root) for root in roots if abs(root) > _NEAR_ZERO and root.imag > -_ON_THE_CIRCLE)
    return CheckResult(Verdict.PASS, f"The roots of its recursion for f = 0, apart from those near 0, are {listed}.")


def _repeated(roots: np.ndarray) -> complex:
    """The root on the unit circle that is nearest to another."""
    gaps = np.abs(np.subtract.outer(roots, roots)) + np.eye(len(roots))
    off_circle = np.abs(np.abs(roots) - 1)
    return complex(roots[(gaps.min(axis=1) + off_circle).argmin()])


def _shown(root: complex) -> str:
    real = round(root.real, 3) + 0.0
    imaginary = round(abs(root.imag), 3)
    text = f"{real:g}"
    if imaginary > 0:
        text += f" ± {imaginary:g}i"
    return text.replace("-", "−")


@cached
def linear_stability(case: SchemeOnProblem) -> CheckResult:
    """Find the region in which the step does not amplify, and the largest h that keeps this problem inside it."""
    if zero_stability(case).failed:
        return inapplicable("The scheme is not zero-stable, so no step is short enough.")
    if not follows_other_drivers(case):
        return inapplicable("The step is not consistent on other drivers than this problem's, such as a y + b z.")
    problem = case.problem
    model = linear_model(problem)
    found = slopes(problem)
    try:
        region = tuple(stable_region(model, case.scheme, problem.horizon / _USUAL_STEPS))
        largest = largest_stable_step(model, case.scheme, *found.corners, longest=problem.horizon)
    except HarnessError as error:
        return CheckResult(Verdict.INCONCLUSIVE, f"The step cannot be tried on f = a y + b z: {error}")

    where = f"On f = a y + b z with this problem's slopes ({_in_words(found)})"
    if largest == 0:
        return _never_stable(case, found, f"{where} even short steps amplify.").but(region=region, largest_h=0.0)
    if largest == math.inf:
        reason = f"{where} no step up to h = T amplifies."
        return CheckResult(Verdict.PASS, reason, region=region, largest_h=problem.horizon, from_steps=1)
    steps = math.ceil(problem.horizon / largest)
    reason = f"{where} the largest stable step is h = {largest:.2g}, so N ≥ {steps} on an even grid."
    return CheckResult(Verdict.PASS, reason, region=region, largest_h=largest, from_steps=steps)


def _in_words(found: Slopes) -> str:
    least, largest = (f"{a + 0.0:.3g}".replace("-", "−") for a in (found.least_a, found.largest_a))
    if least == largest:
        return f"a = {least}, |b| ≤ {found.b:.3g}"
    return f"{least} ≤ a ≤ {largest}, |b| ≤ {found.b:.3g}"


def _never_stable(case: SchemeOnProblem, found: Slopes, reason: str) -> CheckResult:
    """The failure, with the worst corner at the shortest step that was tried."""
    probe = StepProbe(case.problem, case.scheme)
    a_values, b_values = found.corners
    h = shortest_step(a_values, b_values, case.problem.horizon)
    cases = zip(a_values.tolist(), b_values.tolist(), strict=True)
    growth, a, b = max((probe.amplification(a, b, h), a, b) for a, b in cases)
    code = "StepProbe(problem, scheme).amplification(a, b, h)"
    inputs = {"a": a, "b": b, "h": h}
    example = counterexample(case, "the growth of a wave in one step ≤ 1", code, inputs, (growth, 1.0), reason)
    return CheckResult(Verdict.FAIL, reason, counterexample=example)


ZERO_STABILITY = Check("ZeroStability", "a multistep scheme meets the root condition", zero_stability, about="stepper")
LINEAR_STABILITY = Check(
    "LinearStability",
    "short steps do not amplify on f = a y + b z",
    linear_stability,
    about="stepper",
    note=True,
)
