"""The deterministic engine: conditional expectations by quadrature against the density of ΔW."""

from dataclasses import dataclass
from typing import ClassVar

from harness.errors import InputError, require_integer
from harness.model.problems.problem import Problem
from harness.model.schemes.probes import require_means_suffice, stores_arrays
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.engine import Engine
from harness.solving.grid.grid_run import GridRun, Resolution, quadrature_dimension
from harness.solving.grid.lattice_run import LatticeRun
from harness.solving.grid.mesh_run import MeshRun

_MAX_STEPS_IN_2D = 4096
_LEAST_RESOLUTION, _MOST_RESOLUTION = 0.5, 16
_FINER = 1.5
# A grid this much coarser has at least 1.18 times the error. The coarsest grids are set against a finer one.
_COARSER, _BESIDE_THE_COARSEST = 0.85, 0.6


@dataclass(frozen=True)
class Grid(Resolution, Engine):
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
    remedy: ClassVar[str] = "Raise the resolution of the grid."

    def __post_init__(self) -> None:
        is_number = isinstance(self.resolution, int | float)
        if not (is_number and _LEAST_RESOLUTION <= self.resolution <= _MOST_RESOLUTION):
            raise InputError(f"resolution must be a number from 0.5 to 16, not {self.resolution!r}.")

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> GridRun:
        self.require_accepted(problem, scheme)
        if scheme.takes_later:
            require_means_suffice(problem, scheme)
        if max(problem.d, quadrature_dimension(problem, scheme)) == 2:
            require_integer("steps, on a grid in two dimensions,", steps, 1, _MAX_STEPS_IN_2D)
        if _fits_a_lattice(problem, scheme):
            return LatticeRun(problem, scheme, steps, self)
        return MeshRun(problem, scheme, steps, self)

    def start_everywhere(self, problem: Problem, scheme: Scheme, steps: int) -> GridRun:
        """On the mesh, which, unlike the lattice, spans all states at early times."""
        return MeshRun(problem, scheme, steps, self)

    def refusal(self, problem: Problem, scheme: Scheme) -> str | None:
        if problem.d > 2:
            return f"the grid engine covers d = 1 and 2, not d = {problem.d}"
        if stores_arrays(problem, scheme):
            return f"{scheme.name} stores arrays between calls, and the grid's points change: keep them in `later.kept`"
        if quadrature_dimension(problem, scheme) <= 2:
            return None
        if scheme.increments != "gaussian":
            return f"with {problem.k} Brownian motions the grid engine needs Gaussian increments"
        return f"with {problem.k} Brownian motions the grid engine needs Euler's step for X, or the exact one"

    def require_accepted(self, problem: Problem, scheme: Scheme) -> None:
        reason = self.refusal(problem, scheme)
        if reason and problem.d > 2:
            raise InputError(f"{reason}. Use the cubature or the regression engine.")
        if reason:
            raise InputError(f"{reason}. Use the regression engine.")

    def refined(self, problem: Problem) -> "Grid":
        return self.with_settings(resolution=min(_FINER * self.resolution, _MOST_RESOLUTION))

    def for_floor(self, problem: Problem) -> "Grid":
        coarser = _COARSER * self.resolution
        if coarser < _LEAST_RESOLUTION:
            return self.with_settings(resolution=_BESIDE_THE_COARSEST)
        return self.with_settings(resolution=coarser)

    def default_levels(self, problem: Problem, grid: TimeGrid) -> list[int]:
        if problem.d > 1:
            return [4, 8, 16, 32]
        if problem.has_constant_coefficients and grid.is_uniform:
            return [4, 8, 16, 32, 64, 128, 256, 512]
        return [4, 8, 16, 32, 64, 128]

    def work(self, problem: Problem, scheme: Scheme, steps: int) -> float:
        """The mesh has a fixed size. The lattice gains points as the steps shorten."""
        on_lattice = _fits_a_lattice(problem, scheme)
        if on_lattice and problem.d == 1:
            return 0.5 * (steps / 2048) ** 1.3
        if on_lattice:
            return 3 * (steps / 64) ** 1.5
        if problem.d == 1:
            return steps / 80
        return steps / 16

    def most_steps(self, problem: Problem) -> int:
        if problem.d == 1:
            return 4096
        return super().most_steps(problem)

    def test_paths(self, problem: Problem, steps: int) -> tuple[int, int]:
        """More where they are cheap, since they are the grid's only noise."""
        on_a_line = min(max(2**20 // steps, 2**13), 2**15)
        return 0, on_a_line // problem.d**2


def _fits_a_lattice(problem: Problem, scheme: Scheme) -> bool:
    return scheme.forward_step(problem).is_brownian_on(problem) and scheme.time_grid(problem).is_uniform
