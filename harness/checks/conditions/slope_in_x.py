"""A constant must serve every x, and a search sees only typical states."""

import numpy as np

from harness.checks.search.best_constant import best_constant
from harness.checks.search.trend import FEWEST, NEGLIGIBLE, limit_of
from harness.checks.search.verdicts import halved
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

_NOISE_FACTORS = (1, 2, 4)
_GROWING = 1.3


@cached
def grows_with_x(tested: SchemeOnProblem, variable: str, one_sided: bool = False) -> str | None:
    """The theorem needs constants that are uniform in x. `variable` is y or z."""
    problem = tested.problem
    if not {"x", variable} <= problem.parts.driver.reads:
        return None
    y = problem.g(problem.typical_states[-1])
    t, z = problem.horizon / 2, np.zeros((problem.n, problem.k))
    slopes = []
    for x in (tested.but(spread=factor).final_states for factor in _NOISE_FACTORS):
        if variable == "z":
            slopes.append(problem.z_slope(x))
        else:
            jacobians = np.array([problem.parts.jacobian(t, x, at, z) for at in (y, problem.on_domain(0 * y))])
            symmetric = np.nan_to_num(jacobians + jacobians.swapaxes(-1, -2)) / 2
            slopes.append(np.linalg.eigvalsh(symmetric).max() if one_sided else np.abs(np.nan_to_num(jacobians)).max())
    near, middle, far = slopes
    # A bounded slope levels off; one that grows like any power of x gains more each time.
    if far > 1e-6 and far - middle > _GROWING * (middle - near) and middle - near > 1e-3 * abs(far):
        return (
            f"The slope of f in {variable} grows with x: it reaches {near:.3g}, {middle:.3g} and {far:.3g} as the "
            "noise in X is doubled twice. The theorem needs one constant for all x, and Y may not even be finite."
        )
    return None


def for_every_x(tested: SchemeOnProblem, inequality: Inequality, variable: str, result: CheckResult) -> CheckResult:
    """A taming can be steep where f is not, as at the roots of x² − y², so its constant is followed outwards in x."""
    if not result.passed or len(tested.states) == 1 or grows_with_x(tested, variable):
        return result
    is_gaussian = tested.problem.has_constant_coefficients  # then X does go that far
    wider = [tested.but(spread=(4 if is_gaussian else 2) ** k) for k in range(FEWEST)]
    found = [best_constant(each, inequality, tested.step(2), tested.box(32)) for each in wider]
    if limit_of(np.log2([max(best.value, NEGLIGIBLE) for best in found]).tolist(), 0.0) != Verdict.FAIL:
        return result
    needs = ", ".join(f"{best.value:.3g}" for best in found)
    meaning = f"No {inequality.symbol} serves all x: f^h needs {needs} as x goes further out."
    if not is_gaussian:
        return result.but(verdict=Verdict.INCONCLUSIVE, reason=meaning)
    return halved(inequality, found[-1].inputs, meaning, "x").but(exponent=np.inf, limit=result.limit)
