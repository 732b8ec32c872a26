"""A reference solution in any dimension: the trapezoid rule on the cubature engine, extrapolated in h."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.solving.backward import Function, march
from harness.solving.cubature.fit_points import Fit
from harness.solving.cubature.schemes import TRAPEZOID
from harness.solving.engine import Engine
from harness.solving.explosions import Explosion
from harness.solving.reference.solution import Reference
from harness.solving.runs import run_work, start_run

# Steps are doubled from the first count at least twice, and then until the floor, the last count or the nominal time.
_FIRST_STEPS = 8
_LAST_STEPS = 256
_SECONDS = 4.0
_NODES_IN_TIME = 4  # cubics, which are an order better than the extrapolated scheme

_ByIndex = dict[int, Function]  # a function of x for each time of a uniform grid


@dataclass(frozen=True, eq=False)
class _InTime:
    """Y and Z at evenly spaced times, and Lagrange's cubics between them."""

    horizon: float
    y_at: _ByIndex
    z_at: _ByIndex

    def y(self, t: float, x: Array) -> Array:
        return self._interpolate(self.y_at, t, x)

    def z(self, t: float, x: Array) -> Array:
        return self._interpolate(self.z_at, t, x)

    def _interpolate(self, functions: _ByIndex, t: float, x: Array) -> Array:
        """The value at (t, x): that of one function if t is on the grid, and else the cubic through four of them.

        A fit holds only where X is at its own time. So the four are taken mostly later than t, when X has spread
        further, and never at time 0, and each is read where the mean motion of X would have carried x.
        """
        steps = len(functions) - 1
        position = t / self.horizon * steps
        if math.isclose(position, round(position), rel_tol=1e-9):
            return functions[round(position)](x)

        first = min(max(int(position), 1), steps + 1 - _NODES_IN_TIME)
        nodes = range(first, first + _NODES_IN_TIME)
        fits = [cast(Fit, functions[node]) for node in nodes]
        earliest = fits[0].points
        latest = fits[-1].points
        velocity = (latest.centre - earliest.centre) / (latest.t - earliest.t)
        terms = []
        for node, fit in zip(nodes, fits, strict=True):
            lagrange = math.prod((position - other) / (node - other) for other in nodes if other != node)
            terms.append(lagrange * fit.carried(t, x, velocity))
        return np.sum(terms, axis=0)


class _Level(NamedTuple):
    """A run on one number of steps."""

    solution: _InTime
    limit: _InTime | None  # Richardson's, if there is a run on half the steps
    floor: float  # the engine's error in that limit
    size: float  # of the solution, in the norm of ERR_N


@lru_cache(maxsize=4)
def cubature_reference(problem: Problem, engine: Engine) -> Reference | str:
    """The reference, or the reason why there is none.

    Its precision is the engine's floor, plus the change in Richardson's limit since half as many steps.
    """
    if len(problem.period_ends) > 2:
        return "no solution is stated, and the cubature engine cannot follow the kinks that exercise dates put in Y"
    seconds_per_step = run_work(engine, problem, TRAPEZOID, 1)
    limits: list[_InTime] = []
    coarser = None
    steps = _FIRST_STEPS
    while True:
        try:
            level = _solve(problem, engine, steps, coarser)
        except (Explosion, NoUniqueRootError) as failure:
            # Shorter steps may succeed, but three more levels are needed to start again.
            if steps * seconds_per_step > _SECONDS or 4 * steps >= _LAST_STEPS:
                return f"no solution is stated, and the trapezoid rule on {steps} steps failed: {failure}"
            coarser = None
            limits = []
        else:
            coarser = level.solution
            if level.limit is not None:
                limits.append(level.limit)
        if len(limits) >= 2:
            change = _distance(problem, limits[-2], limits[-1])
            can_double = 2 * steps <= _LAST_STEPS and 2 * steps * seconds_per_step <= _SECONDS
            if change <= level.floor or not can_double:
                break
        steps *= 2

    precision = 0.0
    if level.size:
        precision = (change + level.floor) / level.size
    description = f"the trapezoid rule on the cubature engine, extrapolated from {steps // 2} and {steps} steps"
    return Reference(limits[-1], limits[-1], description, precision)


def _solve(problem: Problem, engine: Engine, steps: int, coarser: _InTime | None) -> _Level:
    """Run the trapezoid rule, and extrapolate from the `coarser` solution, on half the steps, at the times of that.

    For a scheme of order p, Richardson's limit is fine + gain · (fine − coarse), with gain = 1 / (2^p − 1).
    """
    run = start_run(engine, problem, TRAPEZOID, steps)
    # Where the columns of σ do not commute, X has only Euler's step, and the scheme has order 1.
    is_second_order = run.forward.is_exact_on(problem) or run.forward.weak_order >= 2
    gain = 1 / 3 if is_second_order else 1

    solution = _InTime(problem.horizon, {}, {})
    limit = _InTime(problem.horizon, {}, {})
    for current in march(run):
        y = current.y
        if current.z:
            z = current.z()
        else:
            z = TRAPEZOID.start_z(Driver(run.problem, current.x), run.h)
        solution.y_at[current.index] = run.interpolant(current, y)
        solution.z_at[current.index] = run.interpolant(current, z)
        if coarser is not None and current.index % 2 == 0:
            index = current.index // 2
            limit.y_at[index] = run.interpolant(current, y + gain * (y - coarser.y_at[index](current.x)))
            limit.z_at[index] = run.interpolant(current, z + gain * (z - coarser.z_at[index](current.x)))

    assert run.floor is not None  # a cubature run keeps account of its own error
    floor = (1 + 2 * gain) * run.floor.total  # the limit weighs the errors of the two runs by 1 + gain and by gain
    if coarser is None:
        return _Level(solution, None, floor, run.floor.size)
    return _Level(solution, limit, floor, run.floor.size)


def _distance(problem: Problem, first: _InTime, second: _InTime) -> float:
    """The distance in the norm of ERR_N, at times between the nodes, so that it includes the error of the cubics."""
    states = problem.frozen(second.y, second.z).typical_states
    times = (np.arange(len(states)) - 0.3).clip(0) * problem.horizon / (len(states) - 1)
    y_squares = []
    z_squares = []
    for t, x in zip(times.tolist(), states, strict=True):
        y_squares.append(((first.y(t, x) - second.y(t, x)) ** 2).sum() / len(x))
        z_squares.append(((first.z(t, x) - second.z(t, x)) ** 2).sum() / len(x))
    return math.sqrt(np.max(y_squares) + problem.horizon * np.mean(z_squares))
