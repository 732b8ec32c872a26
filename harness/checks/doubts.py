"""Doubts about f that a search over its domain and over typical states cannot raise."""

import math

import numpy as np

from harness.checks.outcome import CheckResult
from harness.checks.subject import Subject, remembered
from harness.model.problem import show
from harness.model.types import Array
from harness.results import Verdict

_NOISE_FACTORS = (1, 2, 4)
_GROWING = 1.3


def with_doubt(result: CheckResult, doubt: str | None) -> CheckResult:
    """A doubt turns a pass into `inconclusive`: the solution may yet stay clear of the trouble."""
    return (
        result.but(verdict=Verdict.INCONCLUSIVE, reason=doubt, blame="problem") if doubt and result.passed else result
    )


def leaves_domain(subject: Subject) -> str | None:
    """Monotonicity on the domain says nothing once Y has left it."""
    problem = subject.problem
    for edge, outward in zip(problem.domain, (-1, 1), strict=True):
        for k, x in enumerate(problem.typical_states if math.isfinite(edge) else ()):
            for component in range(problem.n):
                y = problem.g(problem.typical_states[-1]).copy()
                y[:, component] = edge
                value = problem.f(problem.horizon * k / 16, x, y, np.zeros((problem.n, problem.d)))[:, component]
                if (outward * value > 1e-9 * (1 + abs(edge))).any():
                    return (
                        f"f pushes y out of the domain: at its edge {edge:g} it is "
                        f"{show(value[np.argmax(outward * value)])}. Y may leave, and f was searched only inside."
                    )
    return None


def grows_with_x(subject: Subject, variable: str) -> str | None:
    """The theorem needs constants that are uniform in x. `variable` is y or z."""
    problem = subject.problem
    if not {"x", variable} <= problem.parts.driver.reads:
        return None
    y = problem.g(problem.typical_states[-1])
    t, z = problem.horizon / 2, np.zeros((problem.n, problem.d))
    slopes = []
    for x in _farther_states(subject):
        if variable == "z":
            slopes.append(problem.z_slope(x))
        else:
            jacobians = np.array([problem.parts.jacobian(t, x, at, z) for at in (y, problem.on_domain(0 * y))])
            slopes.append(np.linalg.eigvalsh(np.nan_to_num(jacobians + jacobians.swapaxes(-1, -2)) / 2).max())
    near, middle, far = slopes
    # A bounded slope levels off; one that grows like any power of x gains more each time.
    if far > 1e-6 and far - middle > _GROWING * (middle - near) and middle - near > 1e-3 * abs(far):
        return (
            f"The slope of f in {variable} grows with x: it reaches {near:.3g}, {middle:.3g} and {far:.3g} as the "
            "noise in X is doubled twice. The theorem needs one constant for all x, and Y may not even be finite."
        )
    return None


@remembered
def _farther_states(subject: Subject) -> list[Array]:
    """X at the horizon under louder noise, which still keeps to where X can go."""
    problem, steps = subject.problem, 256
    h, count = problem.horizon / steps, problem.typical_states.shape[1]
    factors = np.reshape(_NOISE_FACTORS, (-1, 1, 1))
    x, noise = np.tile(problem.start, (len(factors), count, 1)), np.random.default_rng(0)
    for i in range(steps):
        dw = math.sqrt(h) * factors * noise.standard_normal((count, problem.d))
        moved = problem.euler_step(i * h, x, h, dw)
        x = np.where(np.isfinite(moved), moved, x)
    return list(x)
