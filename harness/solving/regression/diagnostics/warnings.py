"""Signs that a regression which ends normally is further off than its standard error says."""

import math
from typing import TYPE_CHECKING

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.regression.design import Design

if TYPE_CHECKING:
    from harness.solving.regression.diagnostics.noise import Noise

_PATHS_PER_FUNCTION = 20
_NOTABLE_BIAS = 0.005
_NOTABLE_MISS = 0.1


def overfitted(problem: Problem, settings: Design) -> str | None:
    size = settings.functions(problem)
    if settings.paths >= _PATHS_PER_FUNCTION * size:
        return None
    return (
        f"A basis of {size} is too large for {settings.paths:,} paths: the fit follows their noise, which biases Y0 "
        f"in every replication alike. Use at least {_PATHS_PER_FUNCTION * size:,} paths, or a smaller basis."
    )


def noisy_z(y0: Array, noise: "Noise") -> str | None:
    """The limits are low, since at a kink of f the bias is several times its estimate."""
    bias, error = math.hypot(*noise.bias), noise.standard_error()
    scale = float(np.linalg.norm(y0)) + noise.terminal_spread
    if not bias > max(_NOTABLE_BIAS * scale, 0.0 if error is None else math.hypot(*error) / 2):
        return None
    return (
        f"The noise in Z feeds back into Y through f, and moves Y0 by {bias:.2g} or more. More steps do not mend "
        "that, and can make it worse. Use more paths, a smaller basis, or `features`."
    )


def amplified(noise: "Noise") -> str | None:
    if not noise.is_amplified:
        return None
    return (
        "The steps amplify the errors of the fit without bound on some paths, so Y0 may be far off in every "
        "replication alike. Use `features`, another basis, or a taming that bounds the slope of f."
    )


def poor_basis(problem: Problem, miss: float | None) -> str | None:
    if miss is None or miss < _NOTABLE_MISS or _ignores_the_basis(problem):
        return None
    return (
        f"The basis misses about {miss:.0%} of the variation of Y or Z, or more. That biases Y0: try `features`, or "
        "another basis."
    )


def _ignores_the_basis(problem: Problem) -> bool:
    """A projection keeps means, and they are all that Y0 needs if f has no z and one slope in y."""
    if "z" in problem.parts.driver.reads:
        return False
    x = problem.typical_states[-1]
    with np.errstate(all="ignore"):
        y, z = problem.on_domain(np.concatenate([problem.g(x), 2 * problem.g(x) + 1])), np.zeros((problem.n, problem.k))
        slopes = problem.parts.jacobian(problem.horizon / 2, np.concatenate([x, x]), y, z).reshape(-1, problem.n**2)
    return bool(np.ptp(slopes, axis=0).max() < 1e-6)
