"""Integrate an ordinary differential equation in the time to go, one span at a time, and give up if it stalls."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from harness.arrays import Array

# No step is longer than T over this number.
LEAST_STEPS = 64
# In this many evaluations, the time to go must move by this share of itself.
_PATIENCE = 2000
_LEAST_PROGRESS = 1e-9

Rate = Callable[[float, Array], Array]


class PdeFailure(Exception):
    """The solve did not reach time 0. Callers report that there is no reference."""


def integrate(rate: Rate, start: Array, spans: list[Array], most_evaluations: int, **options: Any) -> Array:
    """Solve u' = rate(time to go, u) at the times of the `spans`, each of which begins where the last ended.

    The integrator starts afresh on each span, so it cannot step over one. The `options` go to SciPy's `solve_ivp`.
    """
    from scipy.integrate import solve_ivp

    horizon = spans[-1][-1]
    watched_rate = _failing_when_stalled(rate, horizon, most_evaluations)
    longest_step = horizon / LEAST_STEPS
    u = start
    values = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for times in spans:
            result = solve_ivp(watched_rate, (times[0], times[-1]), u, t_eval=times, max_step=longest_step, **options)
            if not (result.success and np.isfinite(result.y).all()):
                raise PdeFailure("the PDE solve broke down: its solution blows up, or a coefficient is undefined")
            values.append(result.y.T)
            u = result.y[:, -1]
    return np.concatenate(values)


def _failing_when_stalled(rate: Rate, horizon: float, most_evaluations: int) -> Rate:
    """`rate`, made to raise once it is called too often or time stops moving. SciPy itself would go on for ever."""
    evaluations = 0
    last_checked = 0.0

    def watched_rate(to_go: float, u: Array) -> Array:
        nonlocal evaluations, last_checked
        evaluations += 1
        is_stuck = False
        if evaluations % _PATIENCE == 0:
            is_stuck = abs(to_go - last_checked) < _LEAST_PROGRESS * to_go
            last_checked = to_go
        if is_stuck or evaluations > most_evaluations:
            t = max(horizon - to_go, 0)
            raise PdeFailure(f"the PDE solve stalled at t = {t:.4g}: it is too stiff, or its solution blows up")
        return rate(to_go, u)

    return watched_rate
