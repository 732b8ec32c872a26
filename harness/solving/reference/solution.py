"""Pick the reference for a problem."""

from dataclasses import dataclass
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.reference.closed_form import ClosedForm
from harness.solving.reference.pde import PdeFailure, PdeSolution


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


_found: WeakKeyDictionary[Problem, Reference | str] = WeakKeyDictionary()


def find_reference(problem: Problem) -> Reference | str:
    """The reference, or the reason why there is none."""
    if problem not in _found:
        _found[problem] = _compute(problem)
    return _found[problem]


def _compute(problem: Problem) -> Reference | str:
    if problem.parts.solution is not None:
        # A copy: a value that held its own key would never leave the cache.
        exact = ClosedForm(problem.replace())
        return Reference(exact, exact, "the stated solution, checked against the PDE")
    if problem.d > 2:
        return "no solution is stated, and the PDE is solved only for d ≤ 2"
    try:
        # At a free boundary the error may be of first order only, so there the rough mesh is half as fine.
        copy = problem.replace()
        best, rough = PdeSolution(copy, 1.0), PdeSolution(copy, 0.5 if problem.is_reflected else 0.7)
    except PdeFailure as failure:
        return str(failure)
    if not problem.is_reflected:
        return Reference(best, rough, "a finite-difference solve of the PDE", rough.tolerance)
    # It is erratic too: the two may agree at one point by luck, so their distance over many counts as precision.
    fine, coarse = (field.y(problem.horizon / 4, problem.typical_states[4]) for field in (best, rough))
    distance = float(np.linalg.norm(fine - coarse) / (np.linalg.norm(fine) or 1.0))
    return Reference(best, rough, "a finite-difference solve of the obstacle problem", rough.tolerance + distance)
