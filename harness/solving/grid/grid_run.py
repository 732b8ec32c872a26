"""What the two layouts of the grid share: their resolution, and the step over a break in g."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import advance
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import Slice
from harness.solving.grid.quadrature import Rule, trapezoid
from harness.solving.grid.quadrature_run import QuadratureRun, each_times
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
    is_linear = scheme.increments == "gaussian" and scheme.forward_step(problem) != "second-order"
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
        """The matrix, (..., k, dimension), that takes a node of the rule to ΔW."""
        return math.sqrt(self.h) * (np.eye(self.dimension) if self.dimension == self.problem.k else _row_space(sigma))

    def landing(self, t: float, x: Array, mean: Array, spread: Array, frame: Array) -> Callable[[Any, Array], Array]:
        """X_{i+1} as a function of some of the points and of nodes. Euler's step is `mean` + `spread` · node."""

        def land(points: Any, nodes: Array) -> Array:
            if self.forward == "euler":
                return mean[points] + each_times(spread[points], nodes)
            dw = each_times(frame if frame.ndim == 2 else frame[points], nodes)
            return self.problem.require_finite_state(advance(self.problem, self.forward, t, x[points], self.h, dw), t)

        return land

    def step_over_breaks(self, later: Slice, x: Array, mean: Array, sigma: Array) -> Slice | None:
        """The step next to the horizon, if g has a jump or a kink. Euler's X_N is `mean` + `sigma` ΔW."""
        frame = self.frame(sigma)
        spread, settings = sigma @ frame, self.settings
        land = self.landing(self.grid.step(self.steps - 1, self.steps)[0], x, mean, spread, frame)
        spacing, deviations = settings.spacing(self.dimension, self.steps), settings.deviations(self.dimension)
        rough = RoughTerminal(
            self.problem, mean, spread, spacing, deviations, None if self.forward == "euler" else land
        )

        def outcomes(points: slice) -> tuple[Array, Callable[[], Array], Expectation]:
            rule = rough.rule(points)
            later_x = land(points, rule.nodes)
            expectation = self.expectation(rule, frame if frame.ndim == 2 else frame[points], later_x.shape[1])
            return self.terminal_table(later_x), lambda: later_x, expectation

        return self.apply(later, x, rough.outcomes, outcomes) if rough.found else None


def _row_space(sigma: Array) -> Array:
    return np.linalg.qr(sigma.swapaxes(-1, -2))[0]
