"""Mon:          ⟨y2 − y, f(y2) − f(y)⟩ ≤ M_y ‖y2 − y‖².
TMon:         ⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ M_y ‖y2 − y‖² + R, with M_y bounded and a remainder R that vanishes.
              R is at most C h^μ (1 + ‖y‖ + ‖y2‖ + ‖z‖)^(2m+4), and `remainder.py` judges it.
TMon-strict:  the same with R = 0.
"""

import math

import numpy as np

from harness.checks.conditions.check import on_f
from harness.checks.conditions.remainder import with_and_without_remainder
from harness.checks.conditions.slope_in_x import grows_with_x
from harness.checks.statements.inequality import CHANGE_IN_Y_CODE, Inequality, Inputs, Sides
from harness.checks.statements.points import dot, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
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


def _warning(tested: SchemeOnProblem) -> str | None:
    """Monotonicity on the domain says nothing once Y has left it, and its constant must serve every x."""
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
    return grows_with_x(tested, "y", one_sided=True)


def _derived(M_y: str, m: int) -> str:
    """f^h = f − (f − f^h), and Cauchy and Schwarz's inequality for the second part."""
    return f"⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ {M_y} ‖y2 − y‖² + ‖y2 − y‖ (e(y) + e(y2))"


MON = on_f("Mon", "f is one-sided Lipschitz in y", MONOTONICITY, "y", _warning)
TMON, TMON_STRICT = with_and_without_remainder(
    MON,
    "f^h is one-sided Lipschitz uniformly in h, up to a vanishing remainder",
    MONOTONICITY,
    limit=0.0,  # M_y may not grow as h shrinks
    last_octave=math.inf,
    derived=_derived,
)
