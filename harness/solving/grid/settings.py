"""The deterministic engine: conditional expectations by quadrature against the density of ΔW."""

from dataclasses import dataclass
from typing import ClassVar

from harness.errors import InputError, require_integer
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import require_means_suffice, stores_arrays
from harness.model.schemes.scheme import Scheme
from harness.solving.grid.grid_run import GridRun, Resolution, quadrature_dimension
from harness.solving.grid.lattice_run import LatticeRun
from harness.solving.grid.mesh_run import MeshRun

_MAX_STEPS_IN_2D = 4096


@dataclass(frozen=True)
class Grid(Resolution):
    """Settings of the grid engine, which takes expectations by quadrature for d = 1 and 2.

    Parameters
    ----------
    resolution : float
        From 0.5 to 16. Above 1 the grid is finer and wider.

    Examples
    --------
    >>> harness.solve("quadratic", "inner", 10, engine=harness.Grid(resolution=2)).y0.round(5)
    array([0.50663])
    """

    name: ClassVar[str] = "grid"

    def __post_init__(self) -> None:
        if not (isinstance(self.resolution, int | float) and 0.5 <= self.resolution <= 16):
            raise InputError(f"resolution must be a number from 0.5 to 16, not {self.resolution!r}.")

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> GridRun:
        if reason := grid_refusal(problem, scheme):
            raise InputError(f"{reason}. Use the {'cubature or the ' * (problem.d > 2)}regression engine.")
        if scheme.takes_later:
            require_means_suffice(problem, scheme)
        if max(problem.d, quadrature_dimension(problem, scheme)) == 2:
            require_integer("steps, on a grid in two dimensions,", steps, 1, _MAX_STEPS_IN_2D)
        on_lattice = scheme.forward_step(problem).is_brownian_on(problem) and scheme.time_grid(problem).is_uniform
        return (LatticeRun if on_lattice else MeshRun)(problem, scheme, steps, self)


def grid_refusal(problem: Problem, scheme: Scheme) -> str | None:
    """Why the grid cannot run this, if it cannot."""
    if problem.d > 2:
        return f"the grid engine covers d = 1 and 2, not d = {problem.d}"
    if stores_arrays(problem, scheme):
        return f"{scheme.name} stores arrays between calls, and the grid's points change: keep them in `later.kept`"
    if quadrature_dimension(problem, scheme) > 2:
        need = "Gaussian increments" if scheme.increments != "gaussian" else "Euler's step for X, or the exact one"
        return f"with {problem.k} Brownian motions the grid engine needs {need}"
    return None
