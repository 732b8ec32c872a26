"""The true Y0 and Z0 of a problem, and how well they are known."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.reference.solution import Reference, find_reference

_ROUNDING = 1e-12
# Z of a stated Python function is found by differences.
_DIFFERENCES = 1e-9


@dataclass(frozen=True)
class Known:
    """A flat vector, each entry of which is within `accuracy` of the truth."""

    value: Array
    accuracy: float


@dataclass(frozen=True)
class StartValues:
    y0: Known
    z0: Known | None
    description: str


def start_values(problem: Problem) -> StartValues | str:
    """From the reference solution, or else as published. Failing both, the reason why there is no reference."""
    reference = find_reference(problem)
    if isinstance(reference, Reference):
        x = problem.start[None]
        y, z = (np.ravel(part(0.0, x)) for part in (reference.best.y, reference.best.z))
        rough_y, rough_z = (np.ravel(part(0.0, x)) for part in (reference.rough.y, reference.rough.z))
        size = float(np.hypot(np.linalg.norm(y), np.linalg.norm(z)))
        return StartValues(
            Known(y, float(np.abs(y - rough_y).max()) + (reference.precision + _ROUNDING) * size),
            Known(z, float(np.abs(z - rough_z).max()) + (reference.precision + _DIFFERENCES) * size),
            reference.description,
        )
    if (published := problem.published_values) is None:
        return reference
    return StartValues(
        Known(published.y0, published.accuracy),
        None if published.z0 is None else Known(published.z0, published.accuracy_z0),
        f"the published value, accurate to {published.accuracy:g} ({published.source})",
    )
