"""One step by quadrature, as both layouts of the grid take it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import advance
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.dry_run import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import Slice
from harness.solving.grid.quadrature import PointwiseExpectation, Rule, trapezoid
from harness.solving.grid.rough_terminal import RoughTerminal
from harness.solving.paths.reach import tilt

# Standard deviations that one step's rule must have to spare, beyond where its integrand peaks.
_ROOM_IN_A_STEP = 4.5
# Outcomes times points in one call of the scheme: its temporaries then stay in cache.
_CHUNK = 60_000
# By the Brownian dimension: the largest spacing in units of √h and of √T, and the half-width in standard deviations.
_SPACING_PER_STEP = {1: 0.8, 2: 1.0}
_SPACING_PER_HORIZON = {1: 0.02, 2: 0.1}
_DEVIATIONS = {1: 8.0, 2: 6.5}

# For some of the points: the table of what is known at t_{i+1}, (outcomes, points, columns); X_{i+1}; and E_i.
Outcomes = Callable[[slice], tuple[Array, Callable[[], Array], Expectation]]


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


@dataclass(frozen=True)
class Columns:
    """The shapes, for one point, of Z and of what is kept."""

    z: tuple[int, ...]
    kept: dict[str, tuple[int, ...]]

    def split(self, table: Array) -> tuple[Array, Array, Kept]:
        """Y, Z and the kept values."""
        shapes = [self.z[:1], self.z, *self.kept.values()]
        parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=-1)
        y, z, *kept = (part.reshape(*table.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True))
        return y, z, dict(zip(self.kept, kept, strict=True))


def side_by_side(y: Array, z: Array, kept: Kept) -> Array:
    return np.concatenate([value.reshape(*y.shape[:-1], -1) for value in (y, z, *kept.values())], axis=-1)


class GridRun(ABC):
    """What the two layouts share: a quadrature rule for ΔW, and the scheme applied to its outcomes."""

    warning: str | None = None  # why the result is not to be trusted, once the run has ended

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Resolution) -> None:
        self.problem, self.scheme, self.steps, self.counts = problem, scheme, steps, Counts()
        self.settings, self.dimension = settings, quadrature_dimension(problem, scheme)
        self.grid, self.forward = scheme.time_grid(problem), scheme.forward_step(problem)
        self.h = self.last_step = self.grid.step(steps - 1, steps)[1]  # `h` is that of the step being taken
        self.columns = Columns((problem.n, problem.k), {})
        if (far := tilt(problem)) / math.sqrt(steps) > settings.deviations(self.dimension) - _ROOM_IN_A_STEP:
            self.warning = (
                f"Most of E|g| comes from paths {far:g} standard deviations out, and so few steps of the grid's "
                "quadrature do not reach that far. Use more steps."
            )

    @abstractmethod
    def terminal(self) -> Slice: ...

    @abstractmethod
    def step(self, later: Slice) -> Slice: ...

    @abstractmethod
    def span(self, current: Slice) -> tuple[float, float]: ...

    def terminal_values(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.scheme.start(Driver(self.problem, x), self.problem.finite_terminal(x), self.last_step)

    def terminal_table(self, x: Array) -> Array:
        y = self.terminal_values(x)
        if not self.scheme.takes_later:
            return y
        return side_by_side(y, self.scheme.start_z(Driver(self.problem, x), self.last_step), {})

    def table(self, later: Slice) -> Array:
        """All that the scheme reads of a slice, one row a point."""
        if not self.scheme.takes_later:
            return later.y
        return side_by_side(later.y, later.z(), later.kept) if later.z else self.terminal_table(later.x)

    def frame(self, sigma: Array) -> Array:
        """The matrix, (..., k, dimension), that takes a node of the rule to ΔW."""
        return math.sqrt(self.h) * (np.eye(self.dimension) if self.dimension == self.problem.k else _row_space(sigma))

    def apply(self, index: int, x: Array, size: int, outcomes: Outcomes) -> Slice:
        """One step at the points `x`, each of which has about `size` outcomes."""
        y, z = np.empty((len(x), self.problem.n)), np.empty((len(x), self.problem.n, self.problem.k))
        (t, h), chunk, kept = self.grid.step(index, self.steps), max(_CHUNK // size, 16), []
        for first in range(0, len(x), chunk):
            points = slice(first, first + chunk)
            values, later_x, expectation = outcomes(points)
            f, later = Driver(self.problem, x[points], self.counts), None
            if self.scheme.takes_later:
                values, later_z, later_kept = self.columns.split(values)
                later_f = Driver(self.problem, later_x(), self.counts)
                later = Later(later_f, later_z, later_kept, self.grid.times(self.steps)[index + 1 :])
            y[points], z[points], handed_on = self.scheme.step_and_keep(f, t, values, h, expectation, later)
            kept.append(means(handed_on, expectation, values.shape[:2]))
        joined = {name: np.concatenate([part[name] for part in kept]) for name in kept[0]}
        self.columns = Columns(z.shape[1:], {name: value.shape[1:] for name, value in joined.items()})
        return Slice(index, x, y, lambda: z, kept=joined)

    def expectation(self, rule: Rule, frame: Array, points: int) -> Expectation:
        """The rule, the frame or both may vary by point."""
        if rule.nodes.ndim == frame.ndim == 2:
            return FiniteExpectation(rule.probabilities, self.scheme.weights(rule.nodes @ frame.T, self.h), points)
        size = len(rule.nodes)
        increments = self.scheme.weights(_times(frame, rule.nodes), self.h)
        return PointwiseExpectation(np.broadcast_to(rule.probabilities.reshape(size, -1), (size, points)), increments)

    def landing(self, t: float, x: Array, mean: Array, spread: Array, frame: Array) -> Callable[[Any, Array], Array]:
        """X_{i+1} as a function of some of the points and of nodes. Euler's step is `mean` + `spread` · node."""

        def land(points: Any, nodes: Array) -> Array:
            if self.forward == "euler":
                return mean[points] + _times(spread[points], nodes)
            dw = _times(frame if frame.ndim == 2 else frame[points], nodes)
            return self.problem.require_finite_state(advance(self.problem, self.forward, t, x[points], self.h, dw), t)

        return land

    def step_over_breaks(self, x: Array, mean: Array, sigma: Array) -> Slice | None:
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

        return self.apply(self.steps - 1, x, rough.outcomes, outcomes) if rough.found else None


def _row_space(sigma: Array) -> Array:
    return np.linalg.qr(sigma.swapaxes(-1, -2))[0]


def _times(matrices: Array, nodes: Array) -> Array:
    """Each point's matrix times each node, (Q, points, rows)."""
    nodes = nodes if nodes.ndim == 3 else nodes[:, None]
    # Row by row, as NumPy is slow along a short last axis.
    rows = (sum(row[..., j] * nodes[..., j] for j in range(nodes.shape[-1])) for row in np.moveaxis(matrices, -2, 0))
    return np.stack(list(rows), axis=-1)
