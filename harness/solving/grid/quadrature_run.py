"""A scheme applied to the outcomes of a quadrature rule for ΔW. The grid and the cubature engine both step so."""

import math
from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.model.schemes.driver import Driver
from harness.model.schemes.dry_run import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.scheme import Expectation
from harness.solving.backward import EngineRun, Function, Slice
from harness.solving.grid.quadrature import PointwiseExpectation, Rule

# Outcomes times points in one call of the scheme: its temporaries then stay in cache.
_CHUNK = 60_000

# For some of the points: the table of what is known at t_{i+1}, (outcomes, points, columns); X_{i+1}; and E_i.
Outcomes = Callable[[slice], tuple[Array, Callable[[], Array], Expectation]]


def _side_by_side(y: Array, z: Array, kept: Kept) -> Array:
    return np.concatenate([value.reshape(*y.shape[:-1], -1) for value in (y, z, *kept.values())], axis=-1)


class QuadratureRun(EngineRun):
    """What the scheme reads at t_{i+1} sits in one table: Y, and if it takes `later`, Z and the kept values."""

    def terminal_table(self, x: Array) -> Array:
        y = self.terminal_values(x)
        if not self.scheme.takes_later:
            return y
        return _side_by_side(y, self.scheme.start_z(Driver(self.problem, x), self.h), {})

    def table(self, later: Slice) -> Array:
        """All that the scheme reads of a slice, one row a point."""
        if not self.scheme.takes_later:
            return later.y
        return _side_by_side(later.y, later.z(), later.kept) if later.z else self.terminal_table(later.x)

    def table_function(self, later: Slice) -> Function:
        """The same at any state."""
        if later.z is None:
            return self.terminal_table
        if not self.scheme.takes_later:
            return self.y_function(later)
        y, z = self.y_function(later), self.interpolant(later, later.z())
        kept = {name: self.interpolant(later, value) for name, value in later.kept.items()}
        return lambda x: _side_by_side(y(x), z(x), {name: value(x) for name, value in kept.items()})

    def apply(self, later: Slice, x: Array, size: int, outcomes: Outcomes) -> Slice:
        """One step at the points `x`, each of which has about `size` outcomes."""
        y, z = np.empty((len(x), self.problem.n)), np.empty((len(x), self.problem.n, self.problem.k))
        chunk, kept = max(_CHUNK // size, 16), []
        for first in range(0, len(x), chunk):
            points = slice(first, first + chunk)
            table, later_x, expectation = outcomes(points)
            f = Driver(self.problem, x[points], self.counts)
            values, beside = self._split(later, table, later_x()) if self.scheme.takes_later else (table, None)
            y[points], z[points], handed_on = self.scheme.step_and_keep(f, self.t, values, self.h, expectation, beside)
            kept.append(means(handed_on, expectation, values.shape[:2]))
        joined = {name: np.concatenate([part[name] for part in kept]) for name in kept[0]}
        return Slice(later.index - 1, x, y, lambda: z, kept=joined)

    def expectation(self, rule: Rule, dw: Array, points: int) -> Expectation:
        """E_i over the outcomes `dw`, (Q, points, k). Its second axis has length 1 if all the points share them."""
        increments = self.scheme.weights(dw, self.h)
        if dw.shape[1] == 1:
            return FiniteExpectation(rule.probabilities.ravel(), increments[:, 0], points)
        return PointwiseExpectation(np.broadcast_to(rule.probabilities.reshape(len(dw), -1), dw.shape[:2]), increments)

    def _split(self, later: Slice, table: Array, x: Array) -> tuple[Array, Later]:
        """Y_{i+1} and the rest of the table, which is that at the states `x`."""
        n, k = self.problem.n, self.problem.k
        shapes = [(n,), (n, k), *(value.shape[1:] for value in later.kept.values())]
        parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=-1)
        y, z, *kept = (part.reshape(*table.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True))
        f, times = Driver(self.problem, x, self.counts), self.grid.times(self.steps)[later.index :]
        return y, Later(f, z, dict(zip(later.kept, kept, strict=True)), times)
