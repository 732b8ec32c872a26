"""The grid for constant coefficients and even steps."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.arrays import Array, tensor
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import FiniteExpectation
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import Slice
from harness.solving.grid.grid_run import GridRun, Resolution
from harness.solving.grid.shared_outcomes import SharedOutcomes
from harness.solving.paths.reach import further_deviations

_BULK = 4.5
# Lattice points less likely than this, against the centre, cannot show in a mean square.
_NEGLIGIBLE = 1e-11
# Errors are taken on a part of the lattice. In two dimensions it has this many points along a side.
_SIDE_IN_2D = 60
# On a line, the gap between its points, in standard deviations of W so far and of W still to come.
_GAP_SO_FAR, _GAP_TO_COME = 0.08, 0.3


class LatticeRun(GridRun):
    """Constant coefficients, even steps. The points are a lattice in W, so every outcome is one of the next slice."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        super().__init__(problem, scheme, steps, settings)
        self.spacing = settings.spacing(self.dimension, steps)
        self.deviations = settings.deviations(self.dimension) + further_deviations(problem)
        rule = settings.trapezoid(self.dimension, steps)
        self.offsets, self.probabilities = np.rint(rule.nodes / self.spacing).astype(int), rule.probabilities
        self.stencil = int(self.offsets.max())
        self.drift, sigma = problem.b(0.0, problem.start), problem.sigma(0.0, problem.start)
        self.drifts, frame = bool(self.drift.any()), self.frame(sigma)
        self.increments = scheme.weights(rule.nodes @ frame.T, self.h)
        self.moves = self.h * self.drift + rule.nodes @ (sigma @ frame).T
        self.shared = SharedOutcomes(problem, scheme, self.h, self.probabilities, self.increments)
        self.half_widths = np.ceil(self.deviations * np.sqrt(np.arange(steps + 1)) / self.spacing).astype(int).tolist()
        self.widest = self.half_widths[steps]
        moves = self.lattice(self.widest) @ (sigma @ frame).T
        self.without_drift = (problem.start + moves).reshape(*[2 * self.widest + 1] * self.dimension, problem.d)

    def lattice(self, half: int) -> Array:
        return tensor([np.arange(-half, half + 1) * self.spacing] * self.dimension)

    def points(self, index: int) -> Array:
        half = self.half_widths[index]
        middle = self.without_drift[(slice(self.widest - half, self.widest + half + 1),) * self.dimension]
        x = middle.reshape(-1, self.problem.d)
        return x + self.drift * (index * self.h) if self.drifts else x

    def law(self, index: int) -> Array:
        """The probabilities of the points at a time."""
        density = np.exp((self.lattice(self.half_widths[index]) ** 2).sum(axis=-1) * (-0.5 / max(index, 1)))
        return density / density.sum()

    def weighted_rows(self, current: Slice) -> tuple[Array, Array]:
        """The lattice is far finer than an error varies, so it is thinned."""
        weights = self.law(current.index)
        rows = np.arange(len(weights))
        if self.dimension == 1:
            steps_to_come = self.steps - current.index
            gap = min(_GAP_SO_FAR * math.sqrt(current.index), _GAP_TO_COME * math.sqrt(steps_to_come))
            rows = rows[:: max(int(gap / self.spacing), 1)]
        else:
            side = math.isqrt(len(rows))
            stride = math.ceil(side / _SIDE_IN_2D)
            rows = rows.reshape(side, side)[::stride, ::stride].ravel()
        rows = rows[weights[rows] > _NEGLIGIBLE * weights.max()]
        return rows, weights[rows] / weights[rows].sum()

    def terminal(self) -> Slice:
        x = self.points(self.steps)
        return Slice(self.steps, x, self.terminal_values(x), None)

    def step(self, later: Slice) -> Slice:
        index = later.index - 1
        x, half = self.points(index), self.half_widths[index]
        if later.index == self.steps and (current := self.step_from(later, x, None)):  # g has a break
            return current
        extended = self.extended(later, half + self.stencil)
        if self.dimension == 1:
            if found := self.shared.step(self.t, x, extended, self.counts):
                return Slice(index, x, *found)
            windows = np.moveaxis(sliding_window_view(extended, len(x), axis=0), -1, 1)
            return self.gathered(later, x, lambda points: windows[:, points])
        row, flat = len(extended), extended.reshape(-1, extended.shape[-1])
        sources: Array = tensor([np.arange(2 * half + 1) + self.stencil] * 2) @ (row, 1)
        shifts: Array = (self.offsets @ (row, 1))[:, None]
        return self.gathered(later, x, lambda points: flat.take(shifts + sources[points], axis=0))

    def extended(self, later: Slice, half: int) -> Array:
        """The table out to `half`. Beyond the edge of its slice the last row stands, which keeps the step monotone."""
        known, table = self.half_widths[later.index], self.table(later)
        if self.dimension == 1 and half >= known:
            row = np.empty((2 * half + 1, table.shape[1]))
            first, last = half - known, half + known + 1
            row[:first], row[first:last], row[last:] = table[0], table, table[-1]
            return row
        values = table.reshape(*[2 * known + 1] * self.dimension, table.shape[1])
        for axis in range(self.dimension):
            values = values.take(np.arange(known - half, known + half + 1), axis, mode="clip")
        return values

    def gathered(self, later: Slice, x: Array, gather: Callable[[slice], Array]) -> Slice:
        def outcomes(points: slice) -> tuple[Array, Callable[[], Array], Expectation]:
            table = gather(points)
            expectation = FiniteExpectation(self.probabilities, self.increments, table.shape[1])
            return table, lambda: x[points] + self.moves[:, None], expectation

        return self.apply(later, x, len(self.probabilities), outcomes)

    def span(self, current: Slice) -> tuple[float, float]:
        law = self.law(current.index)
        bulk = current.y[law >= law.max() * math.exp(-(_BULK**2) / 2)]
        return float(bulk.min()), float(bulk.max())
