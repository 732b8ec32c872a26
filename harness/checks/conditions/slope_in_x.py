"""Whether a slope stays bounded as x goes further out. A constant must serve every x; a search sees typical ones."""

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import doubt_about_problem
from harness.checks.search.best_constant import best_constant
from harness.checks.search.counterexamples import failure_at_point
from harness.checks.search.trend import FEWEST, NEGLIGIBLE, limit_of
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.model.problems.problem import Problem
from harness.results import Verdict

_NOISE_FACTORS = (1, 2, 4)
# A bounded slope levels off. One that grows like a power of x gains more at each doubling, by at least this factor.
_GROWING = 1.3
# A gain below this share of the slope is too small to compare.
_LEAST_GAIN = 1e-3


@cached
def grows_with_x(case: SchemeOnProblem, variable: str, one_sided: bool = False) -> CheckResult | None:
    """A doubt if the slope of f in `variable`, y or z, keeps growing as the noise in X is doubled. Otherwise None."""
    problem = case.problem
    if not {"x", variable} <= problem.parts.driver.reads:
        return None
    slopes = []
    for factor in _NOISE_FACTORS:
        x = case.but(spread=factor).final_states
        if variable == "z":
            slopes.append(problem.z_slope(x))
        else:
            slopes.append(_slope_in_y(problem, x, one_sided))
    near, middle, far = slopes
    first_gain = middle - near
    second_gain = far - middle
    if far > NEGLIGIBLE and first_gain > _LEAST_GAIN * abs(far) and second_gain > _GROWING * first_gain:
        return doubt_about_problem(
            f"The slope of f in {variable} grows with x: it reaches {near:.3g}, {middle:.3g} and {far:.3g} as the "
            "noise in X is doubled twice. The theorem needs one constant for all x, and Y may not even be finite."
        )
    return None


def _slope_in_y(problem: Problem, x: Array, one_sided: bool) -> float:
    """The largest entry of ∂f/∂y in size over these states, at typical terminal values of y and at y = 0.

    With `one_sided` it is the largest eigenvalue of the symmetric part instead, which is what Mon bounds.
    """
    t = problem.horizon / 2
    typical_y = problem.g(problem.typical_states[-1])
    zero_y = problem.on_domain(0 * typical_y)
    z = np.zeros((problem.n, problem.k))
    jacobians = np.array([problem.parts.jacobian(t, x, y, z) for y in (typical_y, zero_y)])
    if one_sided:
        symmetric = np.nan_to_num(jacobians + jacobians.swapaxes(-1, -2)) / 2
        return np.linalg.eigvalsh(symmetric).max()
    return np.abs(np.nan_to_num(jacobians)).max()


def for_every_x(case: SchemeOnProblem, inequality: Inequality, variable: str, result: CheckResult) -> CheckResult:
    """Withdraw a pass of f^h at typical x if its constant grows without bound as x goes further out.

    A taming can be steep where f is not, as at the roots of x² − y². Where f itself is steep, its own check says so.
    """
    if not result.passed or len(case.states) == 1 or grows_with_x(case, variable) is not None:
        return result
    # A Gaussian X does go that far, so it is followed further, and growth is a failure. Any other X may not.
    is_gaussian = case.problem.has_constant_coefficients
    if is_gaussian:
        widening = 4
    else:
        widening = 2
    wider_cases = [case.but(spread=widening**k) for k in range(FEWEST)]
    worst = [best_constant(wider, inequality, case.step(2), case.box(32)) for wider in wider_cases]
    log_constants = np.log2([max(best.value, NEGLIGIBLE) for best in worst]).tolist()
    if limit_of(log_constants, 0.0) != Verdict.FAIL:
        return result
    needs = ", ".join(f"{best.value:.3g}" for best in worst)
    meaning = f"No {inequality.symbol} serves all x: f^h needs {needs} as x goes further out."
    if not is_gaussian:
        return result.but(verdict=Verdict.INCONCLUSIVE, reason=meaning)
    return failure_at_point(inequality, worst[-1].inputs, meaning, "x").but(exponent=np.inf, limit=result.limit)
