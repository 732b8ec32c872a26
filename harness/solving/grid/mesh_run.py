"""The grid for any coefficients and any times."""

import math

import numpy as np

from harness.arrays import Array
from harness.model.problems.jumps import terminal_jumps
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Function, Slice, only_at
from harness.solving.grid.grid_run import GridRun, Resolution
from harness.solving.grid.mesh import Mesh
from harness.solving.grid.quadrature import Rule, gauss
from harness.solving.paths.reach import reach

# By d: the nodes along each axis.
_MESH_NODES = {1: 801, 2: 91}
_MOST_GAUSS_NODES = 300  # beyond this their weights overflow
# Of the size of Y: the error of the splines from which a run gets a warning.
_COARSE_MESH = 1e-3
# On about this many steps of a run, that error is estimated.
_WATCHED_STEPS = 32
# By d: the least √(h/T) over which a jump of g spreads enough for the mesh to follow it.
_SHARPEST_FRONT = {1: 0.007, 2: 0.06}


class MeshRun(GridRun):
    """A run on a fixed mesh, for any coefficients, degenerate ones too, and any times.

    Y_{i+1} is interpolated where X lands.
    """

    covers_all_states = True

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        super().__init__(problem, scheme, steps, settings)
        box = reach(problem, settings.deviations(problem.d), steps, self.forward)
        self.mesh = Mesh(box, round(_MESH_NODES[problem.d] * settings.resolution))
        self.spline_error = 0.0  # summed over the steps so far
        self.size_of_y = 0.0
        self._warn_of_a_sharp_front()

    def _warn_of_a_sharp_front(self) -> None:
        """Warn if uneven steps end with one so short that a jump of g has no time to spread over the mesh."""
        width_of_front = math.sqrt(self.h / self.problem.horizon)
        shortfall = _SHARPEST_FRONT[self.problem.d] / (width_of_front * self.settings.resolution)
        if shortfall > 1 and not self.grid.is_uniform and terminal_jumps(self.problem):
            self.warning = (
                f"The grid's mesh is {shortfall:.2g} times too coarse for the jump of g after so short a last step. "
                "Raise the resolution, or use a milder time grid."
            )

    def terminal(self) -> Slice:
        return Slice(self.steps, self.mesh.points, self.terminal_values(self.mesh.points), None)

    def step(self, later: Slice) -> Slice:
        self._latest = later
        if later.index < self.steps:
            self._watch_splines(later)
        if later.index == 1:  # at time 0 only x0 is needed
            return self._step_at(self.problem.start[None])
        return self._step_at(self.mesh.points)

    def _step_at(self, x: Array) -> Slice:
        """The step back from the latest slice, at the states `x`."""
        rule = self._rule(self._latest.index - 1, is_lone_point=len(x) == 1)
        current = self.step_from(self._latest, x, rule)
        assert current is not None
        return current

    def _rule(self, index: int, is_lone_point: bool) -> Rule:
        """The rule for ΔW/√h in the step from t_i: the trapezoid rule, or Gauss's where interpolation is dear.

        In two dimensions it is, and Gauss's rule needs fewer outcomes. Its errors average out over the points, so it
        does not serve a lone point.
        """
        steps = self._equivalent_steps(index)
        if self.problem.d == self.dimension == 1 or is_lone_point:
            return self.settings.trapezoid(self.dimension, steps)
        # A longer step spans more of the shape of Y, and so needs more nodes.
        count = max(5, 24 / math.sqrt(steps)) * self.settings.resolution * 2 / self.dimension
        return gauss(min(round(count), _MOST_GAUSS_NODES), self.dimension)

    def _equivalent_steps(self, index: int) -> int:
        """The N of the even grid whose rule suits the step from t_i. A smaller N has a finer rule.

        Its steps are as long as this one. But where Y_{i+1} has had less than one such step to smooth out since the
        horizon, N is smaller in proportion.
        """
        steps = self.steps
        if not self.grid.is_uniform:
            steps = min(round(self.problem.horizon / self.h), self.steps)
        time_to_smooth = self.problem.horizon - self.grid.times(self.steps)[index + 1]
        if 0 < time_to_smooth < 0.99 * self.h:  # not 1, which rounding could pass on an even grid
            return max(round(steps * time_to_smooth / self.h), 1)
        return steps

    def _watch_splines(self, later: Slice) -> None:
        """Add up what interpolation loses where X is, on a sample of the steps. Warn at the end if it is much."""
        stride = self.steps // _WATCHED_STEPS + 1
        if (later.index - 1) % stride:
            return
        error, size = self.mesh.spline_error(later.continuation, self._typical_states(later.index))
        self.spline_error += stride * error
        self.size_of_y = max(self.size_of_y, size)
        if later.index == 1 and self.spline_error > _COARSE_MESH * self.size_of_y:
            self.warning = (
                f"The grid's mesh is too coarse for Y where X goes: the errors of interpolation add up to "
                f"{self.spline_error:.1g}. See whether Y0 moves with a higher resolution, or on another engine."
            )

    def _typical_states(self, index: int) -> Array:
        """The problem's sample of X at the one of its even times that is nearest to t_i."""
        samples = self.problem.typical_states
        t = self.grid.times(self.steps)[index]
        return samples[round((len(samples) - 1) * t / self.problem.horizon)]

    def continuation(self, current: Slice) -> Function:
        """The spline of Y_i before any reflection, clipped to any sign or end of the domain that its values respect.

        A spline can overshoot, which must not take Y across those.
        """
        spline = super().continuation(current)
        values = current.continuation
        least = values.min()
        greatest = values.max()
        domain_low, domain_high = self.problem.domain
        low = max((end for end in (0, domain_low) if end <= least), default=-np.inf)
        high = min((end for end in (0, domain_high) if end >= greatest), default=np.inf)
        return lambda x: np.clip(spline(x), low, high)

    def interpolant(self, current: Slice, values: Array) -> Function:
        if len(values) == 1:  # time 0
            return only_at(self.problem.start, values[0])
        return self.mesh.spline(values)

    def functions(self, current: Slice, reflected: bool = True) -> tuple[Function, Function | None]:
        """Y_i and Z_i on the whole mesh. At time 0 that takes the last step again, which was taken at x0 alone."""
        if current.index == 0:
            with np.errstate(all="ignore"):
                current = self._step_at(self.mesh.points)
        return super().functions(current, reflected)

    def known_functions(self, current: Slice) -> tuple[Function, Function | None]:
        y, z = super().known_functions(current)
        if z is None:  # g is known everywhere
            return y, None
        return self._confined(y), self._confined(z)

    def _confined(self, function: Function) -> Function:
        """The function with NaN beyond the mesh, where a spline only repeats its last value."""
        low = self.mesh.points.min(axis=0)
        high = self.mesh.points.max(axis=0)

        def on_the_mesh(x: Array) -> Array:
            is_inside = ((low <= x) & (x <= high)).all(axis=-1)
            # Transposed, the points are on the last axis, whatever the shape of one value.
            return (function(x).T * np.where(is_inside, 1, np.nan)).T

        return on_the_mesh

    def span(self, current: Slice) -> tuple[float, float]:
        """The least and greatest Y on a sample of X at that time."""
        y_at, _ = super().functions(current)
        values = y_at(self._typical_states(current.index))
        return float(values.min()), float(values.max())
