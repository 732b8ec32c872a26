"""Overshoot: where the equation shrinks a large y, one step must not enlarge it.

A step that does so at every h can explode, which is what taming is there to stop. It may still converge on a problem
whose Y stays bounded, so this is a note.
"""

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.consistency_order import consistency
from harness.checks.conditions.zero_linear_stability import zero_stability
from harness.checks.statements.outcome import CheckResult, counterexample, inapplicable
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.steps.probe import StepProbe
from harness.results import Verdict

# The short step decides. The counterexample is on the usual one, if that has the fault too.
_SHORT_STEPS = 2**16
_USUAL_STEPS = 64
# ‖y‖ runs in half octaves from the size of g, for as long as h ‖f‖ stays below this multiple of ‖y‖.
_OCTAVES = np.arange(0, 60, 0.5)
_STIFFEST = 1e3
_RANDOM_DIRECTIONS = 3
_STATES = 3
# On the short step, no linear growth of any usual rate reaches the first factor. The second makes a plainer example.
_GROWTH = 1.01
_PLAIN_GROWTH = 2.0


@cached
def overshoot(case: SchemeOnProblem) -> CheckResult:
    """Search for a y with ⟨y, f(t, y, 0)⟩ < 0 from which a step ends further from 0."""
    if consistency(case).failed or zero_stability(case).failed:
        return inapplicable("The scheme does not converge even where y is small.")
    h = case.problem.horizon / _SHORT_STEPS
    _, y = _shrinking_values(case, h)
    if len(y) == 0:
        return inapplicable("The equation shrinks no large y.")
    searched = f"‖y‖ up to {np.linalg.norm(y, axis=-1).max():.2g}, at h = T/{_SHORT_STEPS}"
    failure = _failure(case, h)
    if failure is None:
        return CheckResult(Verdict.PASS, "No step enlarges a large y that the equation shrinks.", searched=searched)
    on_usual_step = _failure(case, case.problem.horizon / _USUAL_STEPS)
    return (on_usual_step or failure).but(searched=searched)


def _shrinking_values(case: SchemeOnProblem, h: float) -> tuple[Array, Array]:
    """States x and large y in the domain, from small to large, at which the equation shrinks y."""
    problem = case.problem
    directions = np.ones((1, problem.n))
    if problem.n > 1:
        random = case.noise("overshoot").normal(size=(_RANDOM_DIRECTIONS, problem.n))
        directions = np.concatenate([directions, random])
    directions = np.concatenate([directions, -directions]) / np.sqrt(problem.n)
    size_of_g = max(float(np.linalg.norm(problem.g(case.final_states), axis=-1).mean()), 1.0)
    values = np.multiply.outer(size_of_g * 2**_OCTAVES, directions).reshape(-1, problem.n)
    states = case.states[:: len(case.states) // _STATES + 1]

    y = problem.on_domain(np.repeat(values, len(states), axis=0))
    x = np.tile(states, (len(values), 1))
    f = problem.f(problem.horizon / 2, x, y, np.zeros((*y.shape, problem.k)))
    size = np.linalg.norm(y, axis=-1)
    shrinks = (y * f).sum(axis=-1) < 0
    is_wanted = shrinks & (size >= size_of_g / 2) & (h * np.linalg.norm(f, axis=-1) < _STIFFEST * size)
    return x[is_wanted], y[is_wanted]


def _failure(case: SchemeOnProblem, h: float) -> CheckResult | None:
    """The failure at the least y that a step of this length plainly enlarges, or None if it enlarges none."""
    t = case.problem.horizon / 2
    x, y = _shrinking_values(case, h)
    if len(y) == 0:
        return None
    before = np.linalg.norm(y, axis=-1)
    after = np.linalg.norm(StepProbe(case.problem, case.scheme).step_from(t, x, y, h), axis=-1)
    growth = np.nan_to_num(after / before, nan=0.0, posinf=0.0)
    if growth.max() <= _GROWTH:
        return None
    first = int(np.argmax(growth >= min(_PLAIN_GROWTH, growth.max())))
    reason = (
        f"At h = {h:.3g}, one step takes ‖y‖ = {before[first]:.3g} to {after[first]:.3g}, where the equation shrinks "
        "it. A shorter step only needs a larger y, so a run that meets such values explodes. Taming prevents that."
    )
    example = counterexample(
        case,
        "‖Y_i‖ ≤ ‖y‖, where the later Y are all y and ⟨y, f(t, y, 0)⟩ < 0,",
        "norm(StepProbe(problem, scheme).step_from(t, x, y, h))",
        {"t": t, "h": h, "x": x[first : first + 1], "y": y[first : first + 1]},
        (after[first], before[first]),
        reason,
    )
    return CheckResult(Verdict.FAIL, reason, counterexample=example)


OVERSHOOT = Check(
    "Overshoot", "no step enlarges a large y that the equation shrinks", overshoot, about="stepper", note=True
)
