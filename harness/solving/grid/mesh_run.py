"""The grid for any coefficients and any times."""

import math

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Function, Slice, only_at
from harness.solving.diagnostics import terminal_jumps
from harness.solving.grid.grid_run import GridRun, Resolution
from harness.solving.grid.mesh import Mesh
from harness.solving.grid.quadrature import Rule, gauss
from harness.solving.paths.reach import reach

_MESH_NODES = {1: 801, 2: 91}
_MOST_GAUSS_NODES = 300  # beyond this their weights overflow
# Of the size of Y: the error of the splines from which a run gets a warning.
_COARSE_MESH = 1e-3
# By d: the least √(h/T) over which a jump of g spreads enough for the mesh to follow it.
_SHARPEST_FRONT = {1: 0.007, 2: 0.06}


class MeshRun(GridRun):
    """Any coefficients, degenerate ones too, and any times. Y_{i+1} is interpolated where X lands."""

    covers_all_states = True

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        super().__init__(problem, scheme, steps, settings)
        d = problem.d
        box = reach(problem, settings.deviations(d), steps, self.forward)
        self.mesh = Mesh(box, round(_MESH_NODES[d] * settings.resolution))
        self.spline_error = self.size_of_y = 0.0
        too_sharp = _SHARPEST_FRONT[d] / (math.sqrt(self.h / problem.horizon) * settings.resolution)
        if too_sharp > 1 and not self.grid.is_uniform and terminal_jumps(problem):
            self.warning = (
                f"The grid's mesh is {too_sharp:.2g} times too coarse for the jump of g after so short a last step. "
                "Raise the resolution, or use a milder time grid."
            )

    def terminal(self) -> Slice:
        return Slice(self.steps, self.mesh.points, self.terminal_values(self.mesh.points), None)

    def step(self, later: Slice) -> Slice:
        self._latest = later
        if later.index < self.steps:
            self.watch_splines(later)
        return self.step_at(self.mesh.points if later.index > 1 else self.problem.start[None])

    def step_at(self, x: Array) -> Slice:
        current = self.step_from(self._latest, x, self.rule(self._latest.index - 1, lone=len(x) == 1))
        assert current is not None
        return current

    def rule(self, index: int, lone: bool) -> Rule:
        """That of an even grid with steps as long as this one, or finer if Y_{i+1} has had less time to smooth out."""
        steps = self.steps if self.grid.is_uniform else min(round(self.problem.horizon / self.h), self.steps)
        to_go = self.problem.horizon - self.grid.times(self.steps)[index + 1]
        if 0 < to_go < 0.99 * self.h:
            steps = max(round(steps * to_go / self.h), 1)
        # Interpolation is dear in two dimensions, and Gauss's rule needs fewer outcomes. Its errors average out
        # over the points, but time 0 has only one.
        if self.problem.d == self.dimension == 1 or lone:
            return self.settings.trapezoid(self.dimension, steps)
        count = max(5, 24 / math.sqrt(steps)) * self.settings.resolution * 2 / self.dimension
        return gauss(min(round(count), _MOST_GAUSS_NODES), self.dimension)

    def watch_splines(self, later: Slice) -> None:
        """Add up what interpolation loses where X is, on a sample of the steps."""
        stride = self.steps // 32 + 1
        if (later.index - 1) % stride:
            return
        error, size = self.mesh.spline_error(later.continuation, self.typical_states(later.index))
        self.spline_error, self.size_of_y = self.spline_error + stride * error, max(self.size_of_y, size)
        if later.index == 1 and self.spline_error > _COARSE_MESH * self.size_of_y:
            self.warning = (
                f"The grid's mesh is too coarse for Y where X goes: the errors of interpolation add up to "
                f"{self.spline_error:.1g}. See whether Y0 moves with a higher resolution, or on another engine."
            )

    def typical_states(self, index: int) -> Array:
        typical = self.problem.typical_states
        return typical[round((len(typical) - 1) * self.grid.times(self.steps)[index] / self.problem.horizon)]

    def continuation(self, current: Slice) -> Function:
        """A spline can overshoot, so a sign or a domain that the values respect is imposed."""
        spline, least, greatest = super().continuation(current), current.continuation.min(), current.continuation.max()
        low = max((end for end in (0, self.problem.domain[0]) if end <= least), default=-np.inf)
        high = min((end for end in (0, self.problem.domain[1]) if end >= greatest), default=np.inf)
        return lambda x: np.clip(spline(x), low, high)

    def interpolant(self, current: Slice, values: Array) -> Function:
        return self.mesh.spline(values) if len(values) > 1 else only_at(self.problem.start, values[0])

    def functions(self, current: Slice, reflected: bool = True) -> tuple[Function, Function | None]:
        """They hold on the whole mesh. At time 0 that takes the last step again, which was taken at x0 alone."""
        if not current.index:
            with np.errstate(all="ignore"):
                current = self.step_at(self.mesh.points)
        return super().functions(current, reflected)

    def known_functions(self, current: Slice) -> tuple[Function, Function | None]:
        y, z = super().known_functions(current)
        if z is None:  # g is known everywhere
            return y, None
        return self.confined(y), self.confined(z)

    def confined(self, function: Function) -> Function:
        """With NaN beyond the mesh, where a spline only repeats its last value."""
        low, high = self.mesh.points.min(axis=0), self.mesh.points.max(axis=0)
        return lambda x: (function(x).T * np.where(((low <= x) & (x <= high)).all(axis=-1), 1, np.nan)).T

    def span(self, current: Slice) -> tuple[float, float]:
        values = super().functions(current)[0](self.typical_states(current.index))
        return float(values.min()), float(values.max())
