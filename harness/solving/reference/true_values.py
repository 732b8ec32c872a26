"""The true Y0 and Z0 of a problem: where they come from, and how well they are known."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.reference.closed_form import ClosedForm
from harness.solving.reference.solution import Reference, find_reference

# The relative errors that even an exact solution has. Z of a stated Python function is found by differences.
_ROUNDING = 1e-12
_DIFFERENCING = 1e-9


class Source(Enum):
    """Where true values come from. The first that a problem has is used."""

    GIVEN = auto()  # by the user of an audit
    STATED_SOLUTION = auto()
    PDE = auto()
    PUBLISHED = auto()
    FINER_RUN = auto()  # the cubature engine's own reference, or regression's proxy
    RESIDUAL = auto()  # an audit's estimate, from the functions that a solver returns


@dataclass(frozen=True)
class Known:
    """A flat vector, each entry of which is within `accuracy` of the truth."""

    value: Array
    accuracy: float


@dataclass(frozen=True)
class TrueValues:
    """Y0, and Z0 if the source gives it. `description` names the source for a reader."""

    y0: Known
    z0: Known | None
    source: Source
    description: str

    @classmethod
    def of_finer_run(cls, y0: Array, z0: Array | None) -> "TrueValues":
        """The last resort of a study, for a problem that has no true values. Their accuracy is not measured."""
        known_z0 = None
        if z0 is not None:
            known_z0 = Known(np.ravel(z0), math.inf)
        return cls(Known(np.ravel(y0), math.inf), known_z0, Source.FINER_RUN, "a run with more steps")


@dataclass(frozen=True)
class NoTrueValues:
    """The problem has no published values, and `reason` says why it has no reference solution either."""

    reason: str


def find_true_values(problem: Problem) -> TrueValues | NoTrueValues:
    """Y0 and Z0 from the stated solution, or else from a solve of the PDE, or else as published.

    Raises `InputError` if the stated solution does not solve the problem.
    """
    reference = find_reference(problem)
    if isinstance(reference, Reference):
        return _at_the_start(reference, problem)
    published = _published(problem)
    if published is None:
        return NoTrueValues(reference)
    return published


def stated_values(problem: Problem) -> TrueValues | None:
    """Like `find_true_values`, but only from what the problem itself states, so that no PDE is solved."""
    if problem.parts.solution is None:
        return _published(problem)
    exact = ClosedForm(problem)
    return _at_the_start(Reference(exact, exact, "the stated solution"), problem)


def _at_the_start(reference: Reference, problem: Problem) -> TrueValues:
    """The reference solution at (0, x0). Its accuracy is its gap to the rough solution, plus its own precision."""
    x0 = problem.start[None]
    y0 = np.ravel(reference.best.y(0.0, x0))
    z0 = np.ravel(reference.best.z(0.0, x0))
    if isinstance(reference.best, ClosedForm):  # it has no rougher version
        source = Source.STATED_SOLUTION
        rough_y0 = y0
        rough_z0 = z0
    else:
        source = Source.PDE
        rough_y0 = np.ravel(reference.rough.y(0.0, x0))
        rough_z0 = np.ravel(reference.rough.z(0.0, x0))

    size = float(np.hypot(np.linalg.norm(y0), np.linalg.norm(z0)))
    y_accuracy = float(np.abs(y0 - rough_y0).max()) + (reference.precision + _ROUNDING) * size
    z_accuracy = float(np.abs(z0 - rough_z0).max()) + (reference.precision + _DIFFERENCING) * size
    return TrueValues(Known(y0, y_accuracy), Known(z0, z_accuracy), source, reference.description)


def _published(problem: Problem) -> TrueValues | None:
    """The values in the problem's [published] table, if it has one."""
    published = problem.published_values
    if published is None:
        return None
    z0 = None
    if published.z0 is not None:
        z0 = Known(published.z0, published.accuracy_z0)
    description = f"the published value, accurate to {published.accuracy:g} ({published.source})"
    return TrueValues(Known(published.y0, published.accuracy), z0, Source.PUBLISHED, description)
