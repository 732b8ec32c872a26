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


def biased_by_reflection(y0: Array, bias: float | None, error: Array | None) -> str | None:
    """Reflection keeps the errors of the fit that are too high, and cuts off those that are too low."""
    if bias is None or bias <= max(_NOTABLE_BIAS * abs(y0[0]), 0.0 if error is None else 2 * error[0]):
        return None
    return (
        f"Regression is biased upwards by an obstacle: stopping where this run does is worth only {y0[0] - bias:.4g}. "
        "The bias grows with N. Use a larger basis, `features`, or fewer steps."
    )
