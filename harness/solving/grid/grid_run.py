"""What the two layouts of the grid share: their resolution, and a step from any states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import Slice
from harness.solving.grid.quadrature import Rule, trapezoid
from harness.solving.grid.quadrature_run import QuadratureRun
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
        """Between quadrature nodes, in units of √h. The cap in √T is for kinks, where convergence is algebraic."""
        return min(_SPACING_PER_STEP[dimension], _SPACING_PER_HORIZON[dimension] * math.sqrt(steps)) / self.resolution

    def deviations(self, dimension: int) -> float:
        return _DEVIATIONS[dimension] * self.resolution**0.4

    def trapezoid(self, dimension: int, steps: int) -> Rule:
        """A short step reaches less far: the margin for growth in x is needed over T, not over each h."""
        spare = 1.5 * max(1 - 8 / math.sqrt(steps), 0) if dimension == 1 else 0
        return trapezoid(self.spacing(dimension, steps), self.deviations(dimension) - spare, dimension)


def quadrature_dimension(problem: Problem, scheme: Scheme) -> int:
    """The dimension of the quadrature. Where H is linear, the part of ΔW that does not move X averages out."""
    is_linear = scheme.increments == "gaussian" and scheme.forward_step(problem).through_sigma
    return min(problem.d, problem.k) if is_linear else problem.k


class GridRun(QuadratureRun):
    """A run whose rule covers at most two dimensions of ΔW."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        super().__init__(problem, scheme, steps)
        self.settings, self.dimension = settings, quadrature_dimension(problem, scheme)
        if (far := tilt(problem)) / math.sqrt(steps) > settings.deviations(self.dimension) - _ROOM_IN_A_STEP:
            self.warning = (
                f"Most of E|g| comes from paths {far:g} standard deviations out, and so few steps of the grid's "
                "quadrature do not reach that far. Use more steps."
            )

    def frame(self, sigma: Array) -> Array:
        """The matrix, (..., k, dimension), that takes a node of the rule to ΔW. With fewer axes, it spans σ's rows."""
        is_whole = self.dimension == self.problem.k
        return math.sqrt(self.h) * (np.eye(self.dimension) if is_whole else np.linalg.qr(sigma.swapaxes(-1, -2))[0])

    def step_from(self, later: Slice, x: Array, rule: Rule | None) -> Slice | None:
        """The step at `x`. Next to the horizon it follows any jump or kink of g; otherwise it needs the `rule`."""
        problem, t, h = self.problem, self.t, self.h
        sigma = problem.sigma(t, x)
        if self.forward.gaussian:
            mean = self.forward(problem, t, x, h, np.zeros(problem.k))
        else:
            mean = x + h * problem.b(t, x)  # roughly: `land` then takes the step itself
        problem.require_finite_state(mean + sigma.sum(axis=-1), t, self.forward.title)
        frame = self.frame(sigma)
        spread = sigma @ frame

        def noise(points: Any, nodes: Array) -> Array:
            return _each_times(frame if frame.ndim == 2 else frame[points], nodes)

        def land(points: Any, nodes: Array) -> Array:
            if self.forward.gaussian:
                return mean[points] + _each_times(spread[points], nodes)
            return self.forward.advance(problem, t, x[points], h, noise(points, nodes))

        def outcomes(rule: Rule, points: slice) -> tuple[Array, Callable[[], Array], Expectation]:
            later_x = land(points, rule.nodes)
            expectation = self.expectation(rule, noise(points, rule.nodes), later_x.shape[1])
            return table(later_x), lambda: later_x, expectation

        table = self.table_function(later)
        if later.index == self.steps:
            spacing, deviations = (
                self.settings.spacing(self.dimension, self.steps),
                self.settings.deviations(self.dimension),
            )
            rough = RoughTerminal(problem, mean, spread, spacing, deviations, None if self.forward.gaussian else land)
            if rough.found:
                return self.apply(later, x, rough.outcomes, lambda points: outcomes(rough.rule(points), points))
        return self.apply(later, x, len(rule.nodes), partial(outcomes, rule)) if rule else None


def _each_times(matrices: Array, nodes: Array) -> Array:
    """Each point's matrix times each node, (Q, points, rows)."""
    nodes = nodes if nodes.ndim == 3 else nodes[:, None]
    # Row by row, as NumPy is slow along a short last axis.
    rows = (sum(row[..., j] * nodes[..., j] for j in range(nodes.shape[-1])) for row in np.moveaxis(matrices, -2, 0))
    return np.stack(list(rows), axis=-1)
