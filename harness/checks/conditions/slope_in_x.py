"""What the checks on f share: their constants must serve every x, and a search sees only typical states."""

import numpy as np

from harness.arrays import Array
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

_NOISE_FACTORS = (1, 2, 4)


_GrowING = 1.3


def unless_warned(result: CheckResult, warning: str | None) -> CheckResult:
    """A warning turns a pass into `inconclusive`: the solution may yet stay clear of the trouble."""
    return (
        result.but(verdict=Verdict.INCONCLUSIVE, reason=warning, blame="problem")
        if warning and result.passed
        else result
    )


@cached
def grows_with_x(tested: SchemeOnProblem, variable: str, one_sided: bool = False) -> str | None:
    """The theorem needs constants that are uniform in x. `variable` is y or z."""
    problem = tested.problem
    if not {"x", variable} <= problem.parts.driver.reads:
        return None
    y = problem.g(problem.typical_states[-1])
    t, z = problem.horizon / 2, np.zeros((problem.n, problem.k))
    slopes = []
    for x in _farther_states(tested):
        if variable == "z":
            slopes.append(problem.z_slope(x))
        else:
            jacobians = np.array([problem.parts.jacobian(t, x, at, z) for at in (y, problem.on_domain(0 * y))])
            symmetric = np.nan_to_num(jacobians + jacobians.swapaxes(-1, -2)) / 2
            slopes.append(np.linalg.eigvalsh(symmetric).max() if one_sided else np.abs(np.nan_to_num(jacobians)).max())
    near, middle, far = slopes
    # A bounded slope levels off; one that grows like any power of x gains more each time.
    if far > 1e-6 and far - middle > _GrowING * (middle - near) and middle - near > 1e-3 * abs(far):
        return (
            f"The slope of f in {variable} grows with x: it reaches {near:.3g}, {middle:.3g} and {far:.3g} as the "
            "noise in X is doubled twice. The theorem needs one constant for all x, and Y may not even be finite."
        )
    return None


@cached
def _farther_states(tested: SchemeOnProblem) -> list[Array]:
    """X at the horizon with an inflated variance, which still keeps to where X can go."""
    return [tested.problem.sample_walk(256, factor, hold_if_lost=True)[-1] for factor in _NOISE_FACTORS]
