"""A scheme applied to the outcomes of a quadrature rule for ΔW. The grid and the cubature engine both step so."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.dry_run import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import Slice
from harness.solving.grid.quadrature import PointwiseExpectation, Rule

# Outcomes times points in one call of the scheme: its temporaries then stay in cache.
_CHUNK = 60_000

Function = Callable[[Array], Array]
# For some of the points: the table of what is known at t_{i+1}, (outcomes, points, columns); X_{i+1}; and E_i.
Outcomes = Callable[[slice], tuple[Array, Callable[[], Array], Expectation]]


@dataclass(frozen=True)
class _Columns:
    """Y, Z and the kept values sit side by side in one table. These are the shapes, for one point, of the last two."""

    z: tuple[int, ...]
    kept: dict[str, tuple[int, ...]]

    def split(self, table: Array) -> tuple[Array, Array, Kept]:
        """Y, Z and the kept values."""
        shapes = [self.z[:1], self.z, *self.kept.values()]
        parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=-1)
        y, z, *kept = (part.reshape(*table.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True))
        return y, z, dict(zip(self.kept, kept, strict=True))


def _side_by_side(y: Array, z: Array, kept: Kept) -> Array:
    return np.concatenate([value.reshape(*y.shape[:-1], -1) for value in (y, z, *kept.values())], axis=-1)


class QuadratureRun(ABC):
    """`warning` says why the result is not to be trusted, once the run has ended."""

    warning: str | None = None

    def __init__(self, problem: Problem, scheme: Scheme, steps: int) -> None:
        self.problem, self.scheme, self.steps, self.counts = problem, scheme, steps, Counts()
        self.grid, self.forward = scheme.time_grid(problem), scheme.forward_step(problem)
        self.h = self.last_step = self.grid.step(steps - 1, steps)[1]  # `h` is that of the step being taken

    @abstractmethod
    def terminal(self) -> Slice: ...

    @abstractmethod
    def step(self, later: Slice) -> Slice: ...

    @abstractmethod
    def span(self, current: Slice) -> tuple[float, float]: ...

    @abstractmethod
    def interpolant(self, current: Slice, values: Array) -> Function:
        """The function of x that has these values on the slice's points."""

    def continuation(self, current: Slice) -> Function:
        """Y_i before any reflection, which is smoother than after it."""
        return self.interpolant(current, current.continuation)

    def functions(self, current: Slice, reflected: bool = True) -> tuple[Function, Function | None]:
        """Y_i and Z_i at states (points, d). They outlast later steps, and are NaN where the run knows nothing."""
        if current.z is None:
            return self.terminal_values, None
        y, t = self.continuation(current), self.grid.step(current.index, self.steps)[0]
        z = self.interpolant(current, current.z())
        return (lambda x: self.problem.reflect(t, x, y(x))) if reflected else y, z

    def findings(self) -> dict[str, Any]:
        """Fields of the `Solution`, once the run has ended."""
        return {"reason": self.warning or ""}

    def terminal_values(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.scheme.start(Driver(self.problem, x), self.problem.finite_terminal(x), self.last_step)

    def terminal_table(self, x: Array) -> Array:
        y = self.terminal_values(x)
        if not self.scheme.takes_later:
            return y
        return _side_by_side(y, self.scheme.start_z(Driver(self.problem, x), self.last_step), {})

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
            y, t = self.continuation(later), self.grid.step(later.index, self.steps)[0]
            return lambda x: self.problem.reflect(t, x, y(x))
        (y, z), kept = (
            self.functions(later),
            {name: self.interpolant(later, value) for name, value in later.kept.items()},
        )
        assert z is not None
        return lambda x: _side_by_side(y(x), z(x), {name: value(x) for name, value in kept.items()})

    def apply(self, later: Slice, x: Array, size: int, outcomes: Outcomes) -> Slice:
        """One step at the points `x`, each of which has about `size` outcomes."""
        index, columns = (
            later.index - 1,
            _Columns((self.problem.n, self.problem.k), {name: value.shape[1:] for name, value in later.kept.items()}),
        )
        y, z = np.empty((len(x), self.problem.n)), np.empty((len(x), self.problem.n, self.problem.k))
        (t, h), chunk, kept = self.grid.step(index, self.steps), max(_CHUNK // size, 16), []
        for first in range(0, len(x), chunk):
            points = slice(first, first + chunk)
            values, later_x, expectation = outcomes(points)
            f, beside = Driver(self.problem, x[points], self.counts), None
            if self.scheme.takes_later:
                values, later_z, later_kept = columns.split(values)
                later_f = Driver(self.problem, later_x(), self.counts)
                beside = Later(later_f, later_z, later_kept, self.grid.times(self.steps)[index + 1 :])
            y[points], z[points], handed_on = self.scheme.step_and_keep(f, t, values, h, expectation, beside)
            kept.append(means(handed_on, expectation, values.shape[:2]))
        joined = {name: np.concatenate([part[name] for part in kept]) for name in kept[0]}
        return Slice(index, x, y, lambda: z, kept=joined)

    def expectation(self, rule: Rule, frame: Array, points: int) -> Expectation:
        """The rule, the frame or both may vary by point."""
        if rule.nodes.ndim == frame.ndim == 2:
            return FiniteExpectation(rule.probabilities, self.scheme.weights(rule.nodes @ frame.T, self.h), points)
        size = len(rule.nodes)
        increments = self.scheme.weights(each_times(frame, rule.nodes), self.h)
        return PointwiseExpectation(np.broadcast_to(rule.probabilities.reshape(size, -1), (size, points)), increments)


def each_times(matrices: Array, nodes: Array) -> Array:
    """Each point's matrix times each node, (Q, points, rows)."""
    nodes = nodes if nodes.ndim == 3 else nodes[:, None]
    # Row by row, as NumPy is slow along a short last axis.
    rows = (sum(row[..., j] * nodes[..., j] for j in range(nodes.shape[-1])) for row in np.moveaxis(matrices, -2, 0))
    return np.stack(list(rows), axis=-1)


def only_at(start: Array, value: Array) -> Function:
    """At time 0 a run has one point."""
    return lambda x: np.where((x == start).all(axis=-1).reshape(-1, *[1] * value.ndim), value, np.nan)
