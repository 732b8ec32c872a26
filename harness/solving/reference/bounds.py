"""Bounds on a scalar Y0 from the comparison theorem.

If v(T) = sup g and −v' = sup_x f(t, x, v, 0), then v is a supersolution with Z = 0, so Y ≤ v. Likewise from below.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.arrays import Array
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem
from harness.solving.reference.time_stepping import PdeFailure, integrate, smooth_spans

# The states are also magnified about x0: what is unbounded then gives a bound too wide to matter.
_MAGNIFICATIONS = (0.0, 0.1, 1.0, 4.0, 1e3)
_SETTLING = 1e-4  # of T: the time in which v follows an obstacle
_MOST_EVALUATIONS = 10_000


def surely_within_bounds(problem: Problem, y0: float) -> bool:
    """A quick test that most runs pass: the ODE with z = 0 along any one path ends between the bounds."""
    driver = problem.parts.driver
    if "t" in driver.reads and isinstance(driver, Formula) and driver.switches and "t" in driver.switches.reads:
        return False  # these few steps could miss a pulse, as the run may have
    states, h = problem.typical_states, problem.horizon / 16
    y, z = problem.g(states[-1]), np.zeros((1, problem.k))
    with np.errstate(all="ignore"):
        for i in reversed(range(16)):
            y = problem.reflect(i * h, states[i], y + h * problem.f((i + 0.5) * h, states[i], problem.on_domain(y), z))
    # Without the outer paths, on which Euler's scheme may have overshot.
    low, high = np.sort(y, axis=None)[[6, -7]]
    return bool(low <= y0 <= high < math.inf)


@lru_cache(maxsize=16)
def comparison_bounds(problem: Problem, side: int) -> tuple[float, float]:
    """v at T and at 0, from above for `side` 1 and from below for −1. It is NaN if its equation cannot be solved."""
    moves = problem.wide_states()[[4, 16]].reshape(-1, problem.d) - problem.start
    x = np.concatenate([problem.start + factor * moves for factor in _MAGNIFICATIONS])
    z, horizon = np.zeros((1, problem.k)), problem.horizon
    driver_states = x if "x" in problem.parts.driver.reads else x[:1]

    def extreme(values: Array) -> float:
        return side * float(np.fmax.reduce(side * values, axis=None))

    def rate(to_go: float, v: Array) -> Array:
        t = max(horizon - to_go, 0)
        slope = np.array([extreme(problem.f(t, driver_states, problem.on_domain(v[None]), z))])
        if problem.is_reflected:
            return np.maximum(slope, (extreme(problem.barrier(t, x)) - v) / (_SETTLING * horizon))
        return slope

    with np.errstate(all="ignore"):
        last = extreme(problem.g(x))
        try:
            spans = list(sliding_window_view(smooth_spans(problem), 2))
            v = integrate(rate, np.array([last]), spans, _MOST_EVALUATIONS, method="LSODA", rtol=1e-6, atol=1e-12)
            return last, v[-1].item()
        except (PdeFailure, ValueError):
            return last, math.nan
