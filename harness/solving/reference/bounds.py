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
from harness.solving.reference.smooth_spans import smooth_spans_by_period
from harness.solving.reference.time_stepping import PdeFailure, integrate

# The states are also magnified about x0: what is unbounded then gives a bound too wide to matter.
_MAGNIFICATIONS = (0.0, 0.1, 1.0, 4.0, 1e3)
_SETTLING = 1e-4  # of T: the time in which v follows an obstacle
_MOST_EVALUATIONS = 10_000
# The quick test steps along the paths of `Problem.typical_states`, which have this many steps.
_QUICK_STEPS = 16
# It leaves out this many paths at each extreme, on which Euler's scheme may have overshot.
_OUTER_PATHS = 6


def surely_within_bounds(problem: Problem, y0: float) -> bool:
    """Whether a quick test shows y0 to lie between the bounds. Most runs pass it, and need no `comparison_bounds`.

    The ODE −y' = f(t, X_t, y, 0) along any one path ends between the bounds. So does a y0 between two such ends.
    """
    driver = problem.parts.driver
    if "t" in driver.reads and isinstance(driver, Formula) and driver.switches and "t" in driver.switches.reads:
        return False  # these few steps could miss a pulse, as the run may have

    states = problem.typical_states
    h = problem.horizon / _QUICK_STEPS
    y = problem.g(states[-1])
    z = np.zeros((1, problem.k))
    with np.errstate(all="ignore"):
        for i in reversed(range(_QUICK_STEPS)):
            slope = problem.f((i + 0.5) * h, states[i], problem.on_domain(y), z)
            y = problem.reflect(i * h, states[i], y + h * slope)
    ends = np.sort(y, axis=None)
    return bool(ends[_OUTER_PATHS] <= y0 <= ends[-1 - _OUTER_PATHS] < math.inf)


@lru_cache(maxsize=16)
def comparison_bounds(problem: Problem, side: int) -> tuple[float, float]:
    """The bound v at T and at 0, from above for `side` 1 and from below for −1. It is NaN where it cannot be found."""
    horizon = problem.horizon
    displacements = problem.wide_states()[[4, 16]].reshape(-1, problem.d) - problem.start
    x = np.concatenate([problem.start + factor * displacements for factor in _MAGNIFICATIONS])
    z = np.zeros((1, problem.k))
    driver_states = x
    if "x" not in problem.parts.driver.reads:
        driver_states = x[:1]

    def extreme(values: Array) -> float:
        """The largest value or the least, by `side`, without any NaN."""
        return side * float(np.fmax.reduce(side * values, axis=None))

    def rate(to_go: float, v: Array) -> Array:
        t = max(horizon - to_go, 0)
        drivers = problem.f(t, driver_states, problem.on_domain(v[None]), z)
        slope = np.array([extreme(drivers)])
        if not problem.is_reflected or problem.exercise is not None:
            return slope
        towards_obstacle = (extreme(problem.barrier(t, x)) - v) / (_SETTLING * horizon)
        return np.maximum(slope, towards_obstacle)

    with np.errstate(all="ignore"):
        terminal = extreme(problem.g(x))
        v = np.array([terminal])
        try:
            for start, ends in zip(problem.period_ends[-2::-1], smooth_spans_by_period(problem), strict=True):
                spans = list(sliding_window_view(ends, 2))
                v = integrate(rate, v, spans, _MOST_EVALUATIONS, method="LSODA", rtol=1e-6, atol=1e-12)[-1]
                if problem.exercise is not None:
                    v = np.maximum(v, extreme(problem.barrier(start, x)))
        except (PdeFailure, ValueError):
            return terminal, math.nan
    return terminal, v.item()
