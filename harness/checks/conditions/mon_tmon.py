"""Mon:          ⟨y2 − y, f(y2) − f(y)⟩ ≤ M_y ‖y2 − y‖².
TMon:         ⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ M_y ‖y2 − y‖² + R, with M_y bounded and a remainder R that vanishes.
              R is at most C h^μ (1 + ‖y‖ + ‖y2‖ + ‖z‖)^(2m+4), and `remainder.py` judges it.
TMon-strict:  the same with R = 0.
"""

import math

import numpy as np

from harness.checks.conditions.check import doubt_about_problem, on_f
from harness.checks.conditions.remainder import with_and_without_remainder
from harness.checks.conditions.slope_in_x import grows_with_x
from harness.checks.statements.inequality import CHANGE_IN_Y_CODE, Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import dot, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.problems.display import show
from harness.model.problems.problem import Problem

# An outward push below this, relative to the edge, could be the rounding of a driver that vanishes there.
_LEAST_PUSH = 1e-9
# The problem's typical states are taken at the ends of this many equal intervals of time.
_TIME_INTERVALS = 16


def _monotonicity(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("y")
    return Sides(left=dot(inputs.dy, change), weight=dot(inputs.dy, inputs.dy), rounding=rounding * length(inputs.dy))


MONOTONICITY = Inequality(
    "M_y",
    "⟨y2 − y, {F}(y2) − {F}(y)⟩ ≤ M_y ‖y2 − y‖²",
    f"np.sum((y2 - y) * ({CHANGE_IN_Y_CODE}))",
    _monotonicity,
    varies=("z", "dy"),
)


def _find_doubt(case: SchemeOnProblem) -> CheckResult | None:
    """A doubt if Y may leave the domain on which f was searched, or if no M_y serves every x."""
    problem = case.problem
    for edge, outward in zip(problem.domain, (-1, 1), strict=True):
        if math.isfinite(edge):
            doubt = _pushes_out(problem, edge, outward)
            if doubt is not None:
                return doubt
    return grows_with_x(case, "y", one_sided=True)


def _pushes_out(problem: Problem, edge: float, outward: int) -> CheckResult | None:
    """A doubt if, with one component of y on this edge of the domain, that component of f has the sign `outward`."""
    z = np.zeros((problem.n, problem.k))
    for index, x in enumerate(problem.typical_states):
        t = problem.horizon * index / _TIME_INTERVALS
        for component in range(problem.n):
            y = problem.g(problem.typical_states[-1]).copy()
            y[:, component] = edge
            values = problem.f(t, x, y, z)[:, component]
            push = outward * values
            if (push > _LEAST_PUSH * (1 + abs(edge))).any():
                return doubt_about_problem(
                    f"f pushes y out of the domain: at its edge {edge:g} it is "
                    f"{show(values[np.argmax(push)])}. Y may leave, and f was searched only inside."
                )
    return None


def _derived(M_y: str, m: int) -> str:
    """The text of TMon as it follows from Mon and a bound e on ‖f − f^h‖.

    Write f^h = f − (f − f^h), and use Cauchy and Schwarz's inequality on the second part.
    """
    return f"⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ {M_y} ‖y2 − y‖² + ‖y2 − y‖ (e(y) + e(y2))"


MON = on_f("Mon", "f is one-sided Lipschitz in y", MONOTONICITY, "y", _find_doubt)
TMON, TMON_STRICT = with_and_without_remainder(
    MON,
    "f^h is one-sided Lipschitz uniformly in h, up to a vanishing remainder",
    MONOTONICITY,
    limit=0.0,  # M_y may not grow as h shrinks
    last_octave=math.inf,
    derived=_derived,
)
