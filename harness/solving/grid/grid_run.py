"""What the two layouts of the grid share: their resolution, and a step from any states."""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Slice
from harness.solving.grid.quadrature import Rule, trapezoid
from harness.solving.grid.quadrature_run import ChunkOutcomes, QuadratureRun
from harness.solving.grid.rough_terminal import RoughTerminal
from harness.solving.paths.reach import tilt

# Standard deviations that one step's rule must have to spare, beyond where its integrand peaks.
_ROOM_IN_A_STEP = 4.5
# By the Brownian dimension: the largest spacing in units of √h and of √T, and the half-width in standard deviations.
_SPACING_PER_STEP = {1: 0.8, 2: 1.0}
_SPACING_PER_HORIZON = {1: 0.02, 2: 0.1}
_DEVIATIONS = {1: 8.0, 2: 6.5}


@dataclass(frozen=True)
class Resolution:
    """How fine and how wide the quadrature is."""

    resolution: float = 1.0

    def spacing(self, dimension: int, steps: int) -> float:
        """The distance between quadrature nodes, in units of √h.

        It is also capped in units of √T = √N √h, for kinks, where the rule converges only algebraically.
        """
        for_kinks = _SPACING_PER_HORIZON[dimension] * math.sqrt(steps)
        return min(_SPACING_PER_STEP[dimension], for_kinks) / self.resolution

    def deviations(self, dimension: int) -> float:
        """How far the grid reaches, in standard deviations of the noise."""
        return _DEVIATIONS[dimension] * self.resolution**0.4

    def trapezoid(self, dimension: int, steps: int) -> Rule:
        """The trapezoid rule for ΔW/√h in a run of that many steps."""
        deviations = self.deviations(dimension)
        if dimension == 1:
            # Beyond 64 steps it reaches less far: the margin for growth in x is needed over T, not over each h.
            deviations -= 1.5 * max(1 - 8 / math.sqrt(steps), 0)
        return trapezoid(self.spacing(dimension, steps), deviations, dimension)


def quadrature_dimension(problem: Problem, scheme: Scheme) -> int:
    """How many dimensions of ΔW the quadrature must cover.

    Where H is linear in ΔW and X sees only σ ΔW, the part of ΔW that does not move X averages out.
    """
    if scheme.increments == "gaussian" and scheme.forward_step(problem).through_sigma:
        return min(problem.d, problem.k)
    return problem.k


class GridRun(QuadratureRun):
    """A run whose rule covers at most two dimensions of ΔW."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        super().__init__(problem, scheme, steps)
        self.settings = settings
        self.dimension = quadrature_dimension(problem, scheme)
        # A path that ends m standard deviations out goes m/√N of them in each step.
        deviations_at_horizon = tilt(problem)
        deviations_per_step = deviations_at_horizon / math.sqrt(steps)
        if deviations_per_step > settings.deviations(self.dimension) - _ROOM_IN_A_STEP:
            self.warning = (
                f"Most of E|g| comes from paths {deviations_at_horizon:g} standard deviations out, and so few steps "
                "of the grid's quadrature do not reach that far. Use more steps."
            )

    def frame(self, sigma: Array) -> Array:
        """The matrix, (..., k, dimension), that takes a node of the rule to ΔW.

        It is √h times the identity, or times an orthonormal basis of the rows of σ if the rule has fewer than k axes.
        """
        if self.dimension == self.problem.k:
            return math.sqrt(self.h) * np.eye(self.dimension)
        basis, _ = np.linalg.qr(sigma.swapaxes(-1, -2))
        return math.sqrt(self.h) * basis

    def step_from(self, later: Slice, x: Array, rule: Rule | None) -> Slice | None:
        """The step at the states `x`, with E_i taken by the `rule`.

        Next to the horizon, a jump or kink of g gets a rule of its own. With `rule` None the step is taken only then,
        and otherwise the result is None.
        """
        transition = _Transition(self, x)
        table_at = self.table_function(later)

        def outcomes(rule: Rule, points: slice) -> ChunkOutcomes:
            later_x = transition.land(points, rule.nodes)
            expectation = self.expectation(rule, transition.noise(points, rule.nodes), later_x.shape[1])
            return table_at(later_x), lambda: later_x, expectation

        if later.index == self.steps:
            rough = self._rough_terminal(transition)
            if rough.found:
                return self.apply(later, x, rough.outcomes, lambda points: outcomes(rough.rule(points), points))
        if rule is None:
            return None
        return self.apply(later, x, len(rule.nodes), lambda points: outcomes(rule, points))

    def _rough_terminal(self, transition: "_Transition") -> RoughTerminal:
        """The search for breaks of g within reach of the last step."""
        spacing = self.settings.spacing(self.dimension, self.steps)
        deviations = self.settings.deviations(self.dimension)
        land = None
        if not self.forward.gaussian:
            land = transition.land
        return RoughTerminal(self.problem, transition.mean, transition.spread, spacing, deviations, land)


class _Transition:
    """The current step of a run for X, from the states `x`, as a function of the nodes of a rule.

    A Gaussian step is X_{i+1} = mean + spread · node. For any other step that holds only roughly.
    """

    def __init__(self, run: GridRun, x: Array) -> None:
        self._run = run
        self._x = x
        problem = run.problem
        sigma = problem.sigma(run.t, x)
        if run.forward.gaussian or problem.has_fast_drift:
            self.mean = run.forward(problem, run.t, x, run.h, np.zeros(problem.k))
        else:
            self.mean = x + run.h * problem.b(run.t, x)
        problem.require_finite_state(self.mean + sigma.sum(axis=-1), run.t, run.forward.title)
        self._frame = run.frame(sigma)
        self.spread = sigma @ self._frame

    def noise(self, points: slice | Array, nodes: Array) -> Array:
        """ΔW at each node, for some of the points. Where they all have the same, its second axis has length 1."""
        if self._frame.ndim == 2:
            return _each_times(self._frame, nodes)
        return _each_times(self._frame[points], nodes)

    def land(self, points: slice | Array, nodes: Array) -> Array:
        """X_{i+1} at each node, for some of the points: (Q, points, d)."""
        run = self._run
        if run.forward.gaussian:
            return self.mean[points] + _each_times(self.spread[points], nodes)
        return run.forward.advance(run.problem, run.t, self._x[points], run.h, self.noise(points, nodes))


def _each_times(matrices: Array, nodes: Array) -> Array:
    """Each point's matrix times each node, (Q, points, rows). The points may share the matrix, or the nodes."""
    if nodes.ndim == 2:
        nodes = nodes[:, None]
    # Row by row and term by term, as NumPy is slow along a short last axis.
    products = []
    for row in np.moveaxis(matrices, -2, 0):
        products.append(sum(row[..., j] * nodes[..., j] for j in range(nodes.shape[-1])))
    return np.stack(products, axis=-1)
