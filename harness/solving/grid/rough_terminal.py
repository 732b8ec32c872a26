"""A rule for the step next to the horizon, where g may jump or have a kink: a "break".

The scheme is not linear in Y_N, so g cannot be smoothed first. Instead each point integrates along parallel lines in
the noise ΔW/√h, on panels that are halved until g is a polynomial on each. In one dimension there is one line. After
that step Y is smooth on the scale of the grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from harness.arrays import Array
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem
from harness.solving.grid.quadrature import Rule

# Lobatto's seven nodes on [−1, 1]. With Gauss's, a jump could hide between the last node and the end of the panel.
_NODES = np.concatenate([[-1], legendre.Legendre.basis(6).deriv().roots(), [1]])
# Takes values at the nodes to Legendre coefficients. The first of those is the mean, so its row holds the weights.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, 6))
_WEIGHTS = _TO_LEGENDRE[0]
# The nodes as shares of a panel, with its ends just inside it, so that a jump at an end is read from within.
_SHARES = (_NODES * (1 - 1e-10) + 1) / 2
# By the Brownian dimension: the error allowed on a panel, against the spread of g, and the widest panel.
_TOLERANCE = {1: 1e-10, 2: 1e-5}
_WIDEST = {1: 1.0, 2: 1.7}
# The most times that a panel is halved, and the number of halvings that shows a break.
_DEEPEST = 30
_DEPTH_OF_A_BREAK = 5
_MOST_HALVES_PER_PANEL = 16  # g may be rough everywhere
# In two dimensions: the lines that all the points share out, the bounds for one point, and the directions tried.
_LINES_IN_ALL = 100_000
_FEWEST_LINES = 19
_MOST_LINES = 1501
_DIRECTIONS = 6
# By the Brownian dimension: one point in this many looks for breaks. Neighbours reach nearly the same states.
_SCOUT_STRIDE = {1: 5, 2: 29}
# The relative error of a computed x or g: about ten units in the last place.
_ROUNDING = 2e-15


@dataclass(frozen=True)
class _Panels:
    """Panels of lines. Each belongs to a `point`, starts at `origin` in the noise, and runs for `width`."""

    point: Array
    origin: Array
    width: Array

    def __len__(self) -> int:
        return len(self.point)

    def __getitem__(self, rows: Array) -> "_Panels":
        return _Panels(self.point[rows], self.origin.take(rows, axis=0), self.width[rows])

    def halved(self, rows: Array, direction: Array) -> "_Panels":
        """Both halves of each of the panels in those rows, which run along `direction`."""
        halves = self[np.repeat(rows, 2)]
        halves.width[:] /= 2
        halves.origin[1::2] += halves.width[1::2, None] * direction
        return halves


def _sorted_by_point(groups: list[_Panels]) -> _Panels:
    """All the panels of the groups, with those of each point together."""
    panels = _Panels(
        np.concatenate([group.point for group in groups]),
        np.concatenate([group.origin for group in groups]),
        np.concatenate([group.width for group in groups]),
    )
    return panels[np.argsort(panels.point, kind="stable")]


class RoughTerminal:
    """Looks for breaks of g within reach of some points, and gives each point a rule that follows them.

    From each point, X_N = mean + spread · noise, with `mean` (points, d) and `spread` (points, d, dimension). Where
    that holds only roughly, `land(points, noise)` gives X_N itself. `spacing` and `deviations` are those of the
    grid's own rule.
    """

    def __init__(
        self,
        problem: Problem,
        mean: Array,
        spread: Array,
        spacing: float,
        deviations: float,
        land: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        self._problem = problem
        self._mean = mean
        self._spread = spread
        self._land = land
        self._dimension = spread.shape[-1]
        self._deviations = deviations

        # Along a line: the edges of the first panels. Their nodes are about as dense as those of the grid's rule.
        panel_width = min(6 * spacing, _WIDEST[self._dimension])
        panel_count = 2 * math.ceil(deviations / panel_width)
        self._edges = np.linspace(-deviations, deviations, panel_count + 1)
        # Across the lines: the distance of each from the origin.
        lines = 1
        if self._dimension == 2:
            lines = int(np.clip(_LINES_IN_ALL // len(mean), _FEWEST_LINES, _MOST_LINES))
        self._across = (np.arange(lines) - (lines - 1) / 2) * (2 * deviations / (lines + 1))

        self._typical_spreads = [float(column.std()) for column in self._watched(problem.typical_states[-1])]
        self._tolerance = _TOLERANCE[self._dimension]
        if len(mean) == 1:  # the errors of many points average out in the next step, but not those of a lone one
            self._tolerance *= 0.01
        # How far X_N can be from 0, in units of the noise. The rounding of x grows with it.
        noise_unit = np.abs(spread).sum(axis=-1)
        mean_in_units = np.divide(np.abs(mean), noise_unit, out=np.zeros_like(mean), where=noise_unit > 0)
        self._size_of_x = mean_in_units.max(axis=-1) + deviations

        self._direction = self._direction_across_the_breaks()
        self.found = self._direction is not None  # whether g has a break within reach
        panels_from_halving = 64 // self._dimension**3
        self.outcomes = lines * (len(self._edges) + panels_from_halving) * len(_NODES)  # about, for each point

    def rule(self, points: slice) -> Rule:
        """The rule of each of these points, padded to one length with nodes of probability 0."""
        assert self._direction is not None
        rows = np.arange(len(self._mean))[points]
        first_panels = self._first_panels(rows, self._direction, self._across, self._edges)
        panels = _sorted_by_point(self._refine(first_panels, self._direction, self._tolerance))

        # Lay the panels out with one column for each point. The places left over have width 0.
        column = panels.point - rows[0]
        place = np.arange(len(column)) - np.searchsorted(column, column)
        origin = np.zeros((place.max() + 1, len(rows), self._dimension))
        width = np.zeros((place.max() + 1, len(rows)))
        origin[place, column] = panels.origin
        width[place, column] = panels.width

        # Lobatto's rule on each panel, against the Gaussian density.
        nodes = origin + _SHARES[:, None, None, None] * (width[..., None] * self._direction)
        weights = (_WEIGHTS[:, None, None] * width * _density(nodes)).reshape(-1, len(rows))
        return Rule(nodes.reshape(-1, len(rows), self._dimension), weights / weights.sum(axis=0))

    def _direction_across_the_breaks(self) -> Array | None:
        """Of a few directions, the one whose lines meet most breaks. None if no line meets any.

        Once the lines cross the breaks, the integral along a line is smooth from one line to the next.
        """
        scouts = np.arange(len(self._mean))[:: _SCOUT_STRIDE[self._dimension]]
        directions = np.ones((1, 1))
        across = np.zeros(1)
        if self._dimension == 2:
            # This odd offset, and the one below, keep the lines and their panels out of step with the lattice.
            angles = 0.2137 + np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
            directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
            if len(scouts) == 1:  # a single line could miss a break
                across = self._across[:: len(self._across) // 15]
        edges = self._edges + 0.0318

        break_counts = [self._count_breaks(scouts, direction, across, edges) for direction in directions]
        if not any(break_counts):
            return None
        return directions[np.argmax(break_counts)]

    def _count_breaks(self, rows: Array, direction: Array, across: Array, edges: Array) -> int:
        """How many panels of these points' lines come from halving as often as only a break needs."""
        first_panels = self._first_panels(rows, direction, across, edges)
        by_depth = self._refine(first_panels, direction, _TOLERANCE[1], _DEPTH_OF_A_BREAK)
        if len(by_depth) > _DEPTH_OF_A_BREAK:
            return len(by_depth[-1])
        return 0

    def _first_panels(self, rows: Array, direction: Array, across: Array, edges: Array) -> _Panels:
        """For each point in `rows`, the panels between `edges` on lines at the distances `across` from the origin.

        Those whose middle lies beyond the reach of the rule are left out.
        """
        normal = np.zeros(1)
        if self._dimension == 2:
            normal = np.array([-direction[1], direction[0]])
        width = edges[1] - edges[0]
        origins = (across[:, None, None] * normal + edges[:-1, None] * direction).reshape(-1, self._dimension)
        middles = origins + width / 2 * direction
        origins = origins[np.linalg.norm(middles, axis=-1) <= self._deviations]
        point = np.repeat(rows, len(origins))
        return _Panels(point, np.tile(origins, (len(rows), 1)), np.full(len(point), width))

    def _refine(self, panels: _Panels, direction: Array, tolerance: float, deepest: int = _DEEPEST) -> list[_Panels]:
        """Halve the rough panels until none is left, and give the panels that were accepted at each depth.

        At depth `deepest`, or when there would be too many halves, all that remain are accepted.
        """
        by_depth: list[_Panels] = []
        most_halves = _MOST_HALVES_PER_PANEL * len(panels)
        while len(panels):
            is_rough = self._too_rough(panels, direction, tolerance)
            if len(by_depth) == deepest or 2 * is_rough.sum() > most_halves:
                return [*by_depth, panels]
            by_depth.append(panels[np.flatnonzero(~is_rough)])
            panels = panels.halved(np.flatnonzero(is_rough), direction)
        return by_depth

    def _too_rough(self, panels: _Panels, direction: Array, tolerance: float) -> Array:
        """Which panels must be halved: those whose error, times their probability, exceeds tolerance × the spread of g.

        The error of the polynomial through the nodes is estimated by its last two Legendre coefficients.
        """
        along = panels.width[:, None] * direction
        columns = self._watched(self._states_at_nodes(panels, along))
        mass = panels.width * _density(panels.origin + along / 2)
        x_in_widths = self._size_of_x[panels.point] / panels.width
        is_rough = np.zeros(len(panels), dtype=bool)
        for column, typical_spread in zip(columns, self._typical_spreads, strict=True):
            mean, slope, fifth, sixth = np.abs(_TO_LEGENDRE[[0, 1, 5, 6]] @ column)
            # What the rounding of x and of g explains is no roughness.
            error = sixth + fifth / 50 - _ROUNDING * (mean + slope * x_in_widths)
            if typical_spread:
                is_rough |= error * mass > tolerance * typical_spread
            else:  # it is constant on the typical states, so its size here must serve as the scale
                is_rough |= error * mass > tolerance * mean
        return is_rough

    def _states_at_nodes(self, panels: _Panels, along: Array) -> Array:
        """X_N at the nodes of the panels, (nodes, panels, d). `along` runs from the start of each to its end."""
        if self._land is not None:
            return self._land(panels.point, panels.origin + _SHARES[:, None, None] * along)
        spread = self._spread.take(panels.point, axis=0)
        start = self._mean.take(panels.point, axis=0) + np.einsum("pdr,pr->pd", spread, panels.origin)
        return start + _SHARES[:, None, None] * np.einsum("pdr,pr->pd", spread, along)

    def _watched(self, x: Array) -> list[Array]:
        """The functions that must be smooth on a panel, at the states x: each component of g, and each |switch|.

        A switch is zero where the formula of g changes branch, so |switch| has a kink there. That finds a window too
        narrow to hold a node. Values that are not finite count as 0.
        """
        terminal = self._problem.parts.terminal
        with np.errstate(all="ignore"):
            functions = [self._problem.g(x)]
            if isinstance(terminal, Formula) and terminal.switches:
                functions.append(np.abs(terminal.switches(t=self._problem.horizon, x=x)))
        columns = []
        for values in functions:
            for column in np.moveaxis(values, -1, 0):
                columns.append(np.where(np.isfinite(column), column, 0.0))
        return columns


def _density(nodes: Array) -> Array:
    """exp(−‖node‖²/2): the Gaussian density, but for its constant."""
    return np.exp(-0.5 * np.einsum("...r,...r->...", nodes, nodes))
