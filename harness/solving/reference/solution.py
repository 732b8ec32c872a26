"""Pick the reference for a problem."""

from dataclasses import dataclass
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.reference.closed_form import ClosedForm
from harness.solving.reference.pde import PdeSolution, locate_x
from harness.solving.reference.time_stepping import PdeFailure


class Field(Protocol):
    """The solution as functions of time and state, for t before the horizon."""

    def y(self, t: float, x: Array) -> Array:
        """u(t, x), of shape (points, n)."""

    def z(self, t: float, x: Array) -> Array:
        """∇u σ, of shape (points, n, k)."""


@dataclass(frozen=True)
class Reference:
    """`rough` is a worse approximation than `best`, so their distance bounds the error of `best`.

    Add `precision` times the size of the solution: near its tolerance, an integrator's error is erratic, and
    the rough solve can be the better one by luck.
    """

    best: Field
    rough: Field
    description: str
    precision: float = 0.0


# The qualities of the rough solve. At a free boundary the error may be of first order only, so there it is lower.
_ROUGH = 0.7
_ROUGH_WITH_OBSTACLE = 0.5

_found: WeakKeyDictionary[Problem, Reference | str] = WeakKeyDictionary()


def find_reference(problem: Problem) -> Reference | str:
    """The reference, or the reason why there is none. That of a frozen problem is the coupled one's."""
    problem = problem.unfrozen
    if problem not in _found:
        _found[problem] = _compute(problem)
    return _found[problem]


def _compute(problem: Problem) -> Reference | str:
    """The stated solution, or else a solve of the PDE."""
    # Each is given a copy of the problem: a value that held its own key would never leave the cache.
    if problem.parts.solution is not None:
        exact = ClosedForm(problem.replace())
        return Reference(exact, exact, "the stated solution, checked against the PDE")
    if problem.d > 2:
        return "no solution is stated, and the PDE is solved only for d ≤ 2"
    try:
        if problem.is_reflected and problem.exercise is None:
            return _solve_obstacle_problem(problem.replace())
        return _solve_pde(problem.replace())
    except PdeFailure as failure:
        return str(failure)


def _solve_pde(problem: Problem) -> Reference:
    located = locate_x(problem)
    best = PdeSolution(problem, 1.0, located)
    rough = PdeSolution(problem, _ROUGH, located)
    return Reference(best, rough, "a finite-difference solve of the PDE", precision=rough.tolerance)


def _solve_obstacle_problem(problem: Problem) -> Reference:
    located = locate_x(problem)
    best = PdeSolution(problem, 1.0, located)
    rough = PdeSolution(problem, _ROUGH_WITH_OBSTACLE, located)
    # The error at a free boundary is erratic, and the two may agree at one point by luck. So their relative
    # distance over many points, a quarter of the way to the horizon, counts towards the precision.
    t = problem.horizon / 4
    x = located.typical_states[4]
    best_y = best.y(t, x)
    distance = float(np.linalg.norm(best_y - rough.y(t, x)) / (np.linalg.norm(best_y) or 1.0))
    return Reference(best, rough, "a finite-difference solve of the obstacle problem", rough.tolerance + distance)
