"""Mon:          ⟨y2 − y, f(y2) − f(y)⟩ ≤ M_y ‖y2 − y‖².
TMon:         ⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ M_y ‖y2 − y‖² + R, with M_y bounded and a remainder R that vanishes.
TMon-strict:  the same with R = 0.
"""

import math
from functools import partial

import numpy as np

from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, beside_a_pole
from harness.checks.conditions.proving import Proof, prove
from harness.checks.conditions.remainder import excess, prove_with_remainder, with_remainder, without_remainder
from harness.checks.conditions.slope_in_x import grows_with_x, unless_warned
from harness.checks.search.one_series import finite
from harness.checks.statements.inequality import CHANGE_IN_Y_CODE, Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import dot, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.model.problems.problem import show


def _monotonicity(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("y")
    return Sides(dot(inputs.dy, change), dot(inputs.dy, inputs.dy), rounding * length(inputs.dy))


MONOTONICITY = Inequality(
    "M_y",
    "⟨y2 − y, {F}(y2) − {F}(y)⟩ ≤ M_y ‖y2 − y‖²",
    f"np.sum((y2 - y) * ({CHANGE_IN_Y_CODE}))",
    _monotonicity,
    ("z", "dy"),
)


def leaves_domain(tested: SchemeOnProblem) -> str | None:
    """Monotonicity on the domain says nothing once Y has left it."""
    problem = tested.problem
    for edge, outward in zip(problem.domain, (-1, 1), strict=True):
        for k, x in enumerate(problem.typical_states if math.isfinite(edge) else ()):
            for component in range(problem.n):
                y = problem.g(problem.typical_states[-1]).copy()
                y[:, component] = edge
                value = problem.f(problem.horizon * k / 16, x, y, np.zeros((problem.n, problem.k)))[:, component]
                if (outward * value > 1e-9 * (1 + abs(edge))).any():
                    return (
                        f"f pushes y out of the domain: at its edge {edge:g} it is "
                        f"{show(value[np.argmax(outward * value)])}. Y may leave, and f was searched only inside."
                    )
    return None


@cached
def monotonicity(tested: SchemeOnProblem) -> CheckResult:
    found = finite(tested, MONOTONICITY, None, "y")
    return unless_warned(found, leaves_domain(tested) or grows_with_x(tested, "y", one_sided=True))


@cached
def strict_monotonicity(tested: SchemeOnProblem) -> CheckResult:
    return without_remainder(tested, MONOTONICITY, 0.0, monotonicity(tested))


@cached
def tamed_monotonicity(tested: SchemeOnProblem) -> CheckResult:
    return with_remainder(tested, MONOTONICITY, 0.0, MON.settled(tested), TMON_STRICT.settled, tested.octaves)


def _prove_tamed_monotonicity(tested: SchemeOnProblem) -> Proof:
    """f^h = f − (f − f^h), and Cauchy and Schwarz's inequality for the second part."""

    def from_f(M_y: str, error: str) -> str:
        return f"⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ {M_y} ‖y2 − y‖² + ‖y2 − y‖ (e(y) + e(y2)), where e(y) = {error},"

    return prove_with_remainder(tested, MON, TMON_STRICT, from_f)


MON = Check(
    "Mon",
    "f is one-sided Lipschitz in y",
    monotonicity,
    "f",
    needed_by="all",
    proof=lambda tested: prove(tested, MONOTONICITY, None, "y", best=monotonicity(tested).constant),
)
TMON = Check(
    "TMon",
    "f^h is one-sided Lipschitz uniformly in h, up to a vanishing remainder",
    tamed_monotonicity,
    "f^h",
    (MON, GROWTH),
    needed_by="taming",
    proof=_prove_tamed_monotonicity,
    at_one_step=partial(beside_a_pole, excess(MONOTONICITY, lambda h: 0.0)),
)
TMON_STRICT = Check(
    "TMon-strict",
    "TMon with no remainder",
    strict_monotonicity,
    "f^h",
    (MON,),
    note=True,
    proof=lambda tested: prove(tested, MONOTONICITY, 0.0, "y"),
    in_the_limit=MON,
    at_one_step=lambda tested, h, setting: finite(tested, MONOTONICITY, h, "y", setting),
)
