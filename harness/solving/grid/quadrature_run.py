"""A scheme applied to the outcomes of a quadrature rule for ΔW. The grid and the cubature engine both step so."""

import math
from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.model.schemes.driver import Driver
from harness.model.schemes.finite_expectation import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.scheme import Expectation
from harness.solving.backward import EngineRun, Function, Slice
from harness.solving.grid.quadrature import PointwiseExpectation, Rule

# Outcomes times points in one call of the scheme: its temporaries then stay in cache.
_CHUNK = 60_000
_FEWEST_POINTS_IN_A_CHUNK = 16

# For a chunk of the points: the table at t_{i+1}, (outcomes, points, columns); a function that gives X_{i+1}; and E_i.
ChunkOutcomes = tuple[Array, Callable[[], Array], Expectation]
Outcomes = Callable[[slice], ChunkOutcomes]


def _side_by_side(y: Array, z: Array, kept: Kept) -> Array:
    """The table whose columns are the components of Y, then of Z, then of each kept value."""
    columns = [value.reshape(*y.shape[:-1], -1) for value in (y, z, *kept.values())]
    return np.concatenate(columns, axis=-1)


class QuadratureRun(EngineRun):
    """A run that takes E_i as a weighted sum over outcomes.

    What the scheme reads at t_{i+1} sits in one table, so that it can be gathered at once. That is Y, and for a
    scheme that takes `later`, Z and the kept values too.
    """

    steps_x_on_demand = True

    def terminal_table(self, x: Array) -> Array:
        """The table at the horizon, at the states `x`."""
        y = self.terminal_values(x)
        if not self.scheme.takes_later:
            return y
        z = self.scheme.start_z(Driver(self.problem, x), self.h)
        return _side_by_side(y, z, {})

    def table(self, later: Slice) -> Array:
        """The table of a slice, one row a point."""
        if not self.scheme.takes_later:
            return later.y
        if later.z is None:
            return self.terminal_table(later.x)
        return _side_by_side(later.y, later.z(), later.kept)

    def table_function(self, later: Slice) -> Function:
        """The table of a slice as a function of the state: exact at the horizon, and interpolated before it."""
        if later.z is None:
            return self.terminal_table
        if later.pushed is None:  # it was not reflected, as a stage never is
            y_at = self.continuation(later)
        else:
            y_at = self.y_function(later)
        if not self.scheme.takes_later:
            return y_at
        z_at = self.interpolant(later, later.z())
        kept_at = {name: self.interpolant(later, value) for name, value in later.kept.items()}

        def table_at(x: Array) -> Array:
            return _side_by_side(y_at(x), z_at(x), {name: value_at(x) for name, value_at in kept_at.items()})

        return table_at

    def apply(self, later: Slice, x: Array, size: int, outcomes: Outcomes) -> Slice:
        """One step of the scheme at the points `x`, a chunk at a time. Each point has about `size` outcomes."""
        y = np.empty((len(x), self.problem.n))
        z = np.empty((len(x), self.problem.n, self.problem.k))
        kept_by_chunk = []
        chunk = max(_CHUNK // size, _FEWEST_POINTS_IN_A_CHUNK)
        for first in range(0, len(x), chunk):
            points = slice(first, first + chunk)
            table, later_x, expectation = outcomes(points)
            f = Driver(self.problem, x[points], self.counts)
            later_y = table
            rest = None
            if self.scheme.takes_later:
                later_y, rest = self._split(later, table, later_x())
            y[points], z[points], handed_on = self.scheme.step_and_keep(f, self.t, later_y, self.h, expectation, rest)
            kept_by_chunk.append(means(handed_on, expectation, later_y.shape[:2]))

        kept = {}
        for name in kept_by_chunk[0]:
            kept[name] = np.concatenate([of_chunk[name] for of_chunk in kept_by_chunk])
        return Slice(later.index - 1, x, y, lambda: z, kept=kept)

    def expectation(self, rule: Rule, dw: Array, points: int) -> Expectation:
        """E_i over the outcomes `dw`, (Q, points, k). Its second axis has length 1 if all the points share them."""
        increments = self.scheme.weights(dw, self.h)
        if dw.shape[1] == 1:
            return FiniteExpectation(rule.probabilities.ravel(), increments[:, 0], points)
        probabilities = np.broadcast_to(rule.probabilities.reshape(len(dw), -1), dw.shape[:2])
        return PointwiseExpectation(probabilities, increments)

    def _split(self, later: Slice, table: Array, x: Array) -> tuple[Array, Later]:
        """Take a table at the states `x` apart: into Y_{i+1}, and the rest as the scheme's argument `later`."""
        shapes = [(self.problem.n,), (self.problem.n, self.problem.k)]
        shapes += [value.shape[1:] for value in later.kept.values()]
        widths = [math.prod(shape) for shape in shapes]
        blocks = np.split(table, np.cumsum(widths[:-1]), axis=-1)
        y, z, *kept_values = (
            block.reshape(*table.shape[:-1], *shape) for block, shape in zip(blocks, shapes, strict=True)
        )
        kept = dict(zip(later.kept, kept_values, strict=True))
        return y, Later(Driver(self.problem, x, self.counts), z, kept, self.times_from(later.index))
