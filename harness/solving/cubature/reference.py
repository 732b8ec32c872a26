"""A reference solution in any dimension: the trapezoid rule on the cubature engine, extrapolated in h."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.solving.backward import Explosion, Function, march
from harness.solving.cubature.design import Fit
from harness.solving.cubature.schemes import TRAPEZOID
from harness.solving.cubature.settings import Cubature
from harness.solving.reference.solution import Reference

# Steps are doubled from the first count at least twice, and then until the floor, the last count or the nominal time.
_FIRST_STEPS, _LAST_STEPS, _SECONDS = 8, 256, 4.0
_NODES_IN_TIME = 4  # cubics, which are an order better than the extrapolated scheme

_Functions = dict[int, tuple[Function, ...]]


@dataclass(frozen=True, eq=False)
class _InTime:
    """Y and Z at evenly spaced times, and Lagrange's cubics between them."""

    horizon: float
    functions: _Functions

    def y(self, t: float, x: Array) -> Array:
        return self._at(t, x, 0)

    def z(self, t: float, x: Array) -> Array:
        return self._at(t, x, 1)

    def _at(self, t: float, x: Array, part: int) -> Array:
        steps = len(self.functions) - 1
        position = t / self.horizon * steps
        if math.isclose(position, round(position), rel_tol=1e-9):
            return self.functions[round(position)][part](x)
        # A fit holds where X is at its time. So later times serve, time 0 does not, and the cubic follows X's drift.
        first = min(max(int(position), 1), steps + 1 - _NODES_IN_TIME)
        fits = {i: cast(Fit, self.functions[i][part]) for i in range(first, first + _NODES_IN_TIME)}
        early, late = fits[first].design, fits[max(fits)].design
        velocity = (late.centre - early.centre) / (late.t - early.t)
        shares = {i: math.prod((position - j) / (i - j) for j in fits if j != i) for i in fits}
        return np.sum([shares[i] * fit.carried(t, x, velocity) for i, fit in fits.items()], axis=0)


@lru_cache(maxsize=4)
def cubature_reference(problem: Problem, engine: Cubature) -> Reference | str:
    """The reference, or the reason why there is none. Its precision is the change since half as many steps."""
    step_time, found = engine.space(problem).seconds_per_step(problem, TRAPEZOID), list[_InTime]()
    steps, coarse = _FIRST_STEPS, _Functions()
    while steps <= _LAST_STEPS and (len(found) < 2 or steps * step_time <= _SECONDS):
        try:
            coarse, extrapolated, floor, size = _run(problem, engine, steps, coarse)
        except (Explosion, NoUniqueRootError) as failure:
            if steps * step_time > _SECONDS or 4 * steps >= _LAST_STEPS:
                return f"no solution is stated, and the trapezoid rule on {steps} steps failed: {failure}"
            coarse, extrapolated, found = {}, {}, []
        found += [_InTime(problem.horizon, extrapolated)] if extrapolated else []
        steps *= 2
        if len(found) > 1 and (change := _distance(problem, *found[-2:])) <= floor:
            break
    description = f"the trapezoid rule on the cubature engine, extrapolated from {steps // 4} and {steps // 2} steps"
    return Reference(found[-1], found[-1], description, (change + floor) / size if size else 0.0)


def _run(
    problem: Problem, engine: Cubature, steps: int, coarse: _Functions
) -> tuple[_Functions, _Functions, float, float]:
    """The run's functions, their Richardson limit with the `coarse` ones, its floor, and the size of the solution."""
    run, own, extrapolated = engine.start(problem, TRAPEZOID, steps), _Functions(), _Functions()
    # Where the columns of σ do not commute, X has only Euler's step, and the scheme has order 1.
    is_second_order = run.forward.is_exact_on(problem) or run.forward.weak_order >= 2
    gain = 1 / 3 if is_second_order else 1
    for current in march(run):
        z = current.z() if current.z else TRAPEZOID.start_z(Driver(problem, current.x), run.h)
        own[current.index] = run.interpolant(current, current.y), run.interpolant(current, z)
        if coarse and current.index % 2 == 0:
            pairs = zip((current.y, z), coarse[current.index // 2], strict=True)
            limits = (fine + gain * (fine - rough(current.x)) for fine, rough in pairs)
            extrapolated[current.index // 2] = tuple(run.interpolant(current, values) for values in limits)
    return own, extrapolated, (1 + 2 * gain) * run.floor.total, run.floor.size


def _distance(problem: Problem, first: _InTime, second: _InTime) -> float:
    """In the norm of ERR_N, at times between the nodes."""
    states = problem.typical_states
    times = (np.arange(len(states)) - 0.3).clip(0) * problem.horizon / (len(states) - 1)
    y, z = (
        [((one(t, x) - other(t, x)) ** 2).sum() / len(x) for t, x in zip(times.tolist(), states, strict=True)]
        for one, other in ((first.y, second.y), (first.z, second.z))
    )
    return math.sqrt(np.max(y) + problem.horizon * np.mean(z))
