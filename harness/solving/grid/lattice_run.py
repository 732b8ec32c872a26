"""The grid for constant coefficients and even steps, which needs no interpolation.

Here X_t = x0 + b t + σ W_t. The points of each slice are a square of an even lattice in W, and the nodes of the rule
for ΔW lie on the same lattice. So every outcome of a point is a point of the next slice, and E_i is a weighted sum
over a fixed stencil. That is faster than the mesh, and has no error of interpolation.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.arrays import Array, tensor
from harness.model.problems.problem import Problem
from harness.model.schemes.finite_expectation import FiniteExpectation
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Function, Slice
from harness.solving.grid.grid_run import GridRun, Resolution
from harness.solving.grid.quadrature_run import ChunkOutcomes
from harness.solving.grid.shared_outcomes import SharedOutcomes
from harness.solving.grid.splines import multilinear
from harness.solving.paths.reach import further_deviations

# The range of Y is reported within this many standard deviations of W.
_BULK = 4.5
# Lattice points less likely than this, against the centre, cannot show in a mean square.
_NEGLIGIBLE = 1e-11
# Errors are taken on a part of the lattice. In two dimensions it has this many points along a side.
_SIDE_IN_2D = 60
# On a line, the gap between its points, in standard deviations of W so far and of W still to come.
_GAP_SO_FAR = 0.08
_GAP_TO_COME = 0.3


class LatticeRun(GridRun):
    """A run on a lattice in W. A half-width counts the lattice points on each side of the centre."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        super().__init__(problem, scheme, steps, settings)
        self.spacing = settings.spacing(self.dimension, steps)  # in units of √h
        self.drift = problem.b(0.0, problem.start)
        self.has_drift = bool(self.drift.any())
        sigma = problem.sigma(0.0, problem.start)
        frame = self.frame(sigma)
        node_to_x = (sigma @ frame).T
        self._node_to_x = node_to_x

        # The outcomes of one step, which are the same for every point and every time.
        rule = settings.trapezoid(self.dimension, steps)
        self.probabilities = rule.probabilities
        self.offsets = np.rint(rule.nodes / self.spacing).astype(int)  # in lattice points
        self.stencil_half_width = int(self.offsets.max())
        self.increments = scheme.weights(rule.nodes @ frame.T, self.h)  # H
        self.moves = self.h * self.drift + rule.nodes @ node_to_x  # X_{i+1} − X_i
        self.shared = SharedOutcomes(problem, scheme, self.h, self.probabilities, self.increments)

        # Slice i covers a fixed number of standard deviations of W, each of which is √i √h.
        deviations = settings.deviations(self.dimension) + further_deviations(problem)
        self.half_widths = np.ceil(deviations * np.sqrt(np.arange(steps + 1)) / self.spacing).astype(int).tolist()
        # x0 + σ W is computed once, on the last slice. Each earlier one is the middle of it.
        self.widest = self.half_widths[steps]
        square = (2 * self.widest + 1,) * self.dimension
        self.without_drift = (problem.start + self.lattice(self.widest) @ node_to_x).reshape(*square, problem.d)

    def lattice(self, half_width: int) -> Array:
        """W/√h on a square of the lattice, (points, dimension)."""
        axis = np.arange(-half_width, half_width + 1) * self.spacing
        return tensor([axis] * self.dimension)

    def points(self, index: int) -> Array:
        """The states of the slice at t_i, (points, d)."""
        half_width = self.half_widths[index]
        middle = slice(self.widest - half_width, self.widest + half_width + 1)
        x = self.without_drift[(middle,) * self.dimension].reshape(-1, self.problem.d)
        if self.has_drift:
            return x + self.drift * (index * self.h)
        return x

    def law(self, index: int) -> Array:
        """The probabilities of the points at t_i, where W/√h is normal with variance i."""
        squares = (self.lattice(self.half_widths[index]) ** 2).sum(axis=-1)
        density = np.exp(squares * (-0.5 / max(index, 1)))
        return density / density.sum()

    def weighted_rows(self, current: Slice) -> tuple[Array, Array]:
        """The rows on which errors are taken, with their probabilities.

        The lattice is far finer than an error varies, so it is thinned.
        """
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

    def rough_interpolant(self, current: Slice, values: Array) -> Function:
        """Linear between the lattice points along each axis, and constant beyond the edge."""
        half_width = self.half_widths[current.index]
        centre = self.problem.start + self.drift * (current.index * self.h)
        x_to_offset = np.linalg.pinv(self._node_to_x) / self.spacing
        table = np.array(values).reshape(*(2 * half_width + 1,) * self.dimension, *values.shape[1:])
        return lambda x: multilinear(table, (x - centre) @ x_to_offset + half_width)

    def terminal(self) -> Slice:
        x = self.points(self.steps)
        return Slice(self.steps, x, self.terminal_values(x), None)

    def step(self, later: Slice) -> Slice:
        index = later.index - 1
        x = self.points(index)
        if later.index == self.steps:
            # A jump or kink of g falls between the lattice points, so it needs a rule of its own.
            across_a_break = self.step_from(later, x, None)
            if across_a_break is not None:
                return across_a_break
        table = self._table_out_to(later, self.half_widths[index] + self.stencil_half_width)
        if self.dimension == 1:
            return self._step_on_a_line(later, x, table)
        return self._step_on_a_square(later, x, table)

    def _step_on_a_line(self, later: Slice, x: Array, table: Array) -> Slice:
        """The step in one dimension, where outcome q of point p is row p + q of the table."""
        y_and_z = self.shared.step(self.t, x, table, self.counts)
        if y_and_z is not None:
            return Slice(later.index - 1, x, *y_and_z)
        # A view with overlapping rows, (outcomes, points, columns), which copies nothing.
        windows = np.moveaxis(sliding_window_view(table, len(x), axis=0), -1, 1)
        return self._step_by_gathering(later, x, lambda points: windows[:, points])

    def _step_on_a_square(self, later: Slice, x: Array, table: Array) -> Slice:
        """The step in two dimensions. With the table flattened, each outcome is at a fixed shift from its point."""
        flat_table = table.reshape(-1, table.shape[-1])
        strides = (len(table), 1)
        side = 2 * self.half_widths[later.index - 1] + 1
        rows_of_points: Array = tensor([np.arange(side) + self.stencil_half_width] * 2) @ strides
        shifts: Array = (self.offsets @ strides)[:, None]

        def gather(points: slice) -> Array:
            return flat_table.take(shifts + rows_of_points[points], axis=0)

        return self._step_by_gathering(later, x, gather)

    def _table_out_to(self, later: Slice, half_width: int) -> Array:
        """The table of a slice on a square of that half-width, with one axis for each dimension.

        Beyond the edge of the slice its last values are repeated, which keeps the step monotone.
        """
        known = self.half_widths[later.index]
        table = self.table(later)
        if self.dimension == 1 and half_width >= known:  # the usual case, which plain copies do faster
            padded = np.empty((2 * half_width + 1, table.shape[1]))
            first = half_width - known
            end = half_width + known + 1
            padded[:first] = table[0]
            padded[first:end] = table
            padded[end:] = table[-1]
            return padded
        square = (2 * known + 1,) * self.dimension
        values = table.reshape(*square, table.shape[1])
        wanted = np.arange(known - half_width, known + half_width + 1)
        for axis in range(self.dimension):
            values = values.take(wanted, axis, mode="clip")
        return values

    def _step_by_gathering(self, later: Slice, x: Array, gather: Callable[[slice], Array]) -> Slice:
        """The step with the scheme applied to every outcome of every point. `gather` gives those of some points."""

        def outcomes(points: slice) -> ChunkOutcomes:
            table = gather(points)
            expectation = FiniteExpectation(self.probabilities, self.increments, table.shape[1])
            return table, lambda: x[points] + self.moves[:, None], expectation

        return self.apply(later, x, len(self.probabilities), outcomes)

    def span(self, current: Slice) -> tuple[float, float]:
        """The least and greatest Y within `_BULK` standard deviations of W."""
        law = self.law(current.index)
        bulk = current.y[law >= law.max() * math.exp(-(_BULK**2) / 2)]
        return float(bulk.min()), float(bulk.max())
