"""A rule for the step next to the horizon, where g may jump or have a kink.

The scheme is not linear in Y_N, so g cannot be smoothed first. Instead each point integrates along lines in ΔW,
on panels that are halved until g is a polynomial on each. After that step Y is smooth on the scale of the grid.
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

# Lobatto's rule, since a jump could hide between Gauss's last node and the end of the panel.
_NODES = np.concatenate([[-1], legendre.Legendre.basis(6).deriv().roots(), [1]])
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, 6))
_SHARES, _WEIGHTS = (_NODES * (1 - 1e-10) + 1) / 2, _TO_LEGENDRE[0]
# By the Brownian dimension: the error allowed on a panel, against the spread of g, and the widest panel.
_TOLERANCE = {1: 1e-10, 2: 1e-5}
_WIDEST = {1: 1.0, 2: 1.7}
_DEEPEST, _DEPTH_OF_A_BREAK = 30, 5
_MOST_HALVES_PER_PANEL = 16  # g may be rough everywhere
_LINES_IN_ALL, _FEWEST_LINES, _MOST_LINES = 100_000, 19, 1501
_DIRECTIONS = 6


@dataclass(frozen=True)
class _Panels:
    """Each starts at `origin` in the noise, and runs for `width` along the lines' direction."""

    point: Array
    origin: Array
    width: Array

    def __getitem__(self, rows: Array) -> "_Panels":
        return _Panels(self.point[rows], self.origin.take(rows, axis=0), self.width[rows])


class RoughTerminal:
    """From each point, X_N = mean + spread · noise, with `mean` (points, d) and `spread` (points, d, dimension).

    Where that holds only roughly, `land(points, noise)` gives X_N itself.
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
        self._problem, self._mean, self._spread, self._land = problem, mean, spread, land
        self._dimension, self._deviations = spread.shape[-1], deviations
        count = 2 * math.ceil(deviations / min(6 * spacing, _WIDEST[self._dimension]))
        self._edges = np.linspace(-deviations, deviations, count + 1)
        self._typical_spread = [float(column.std()) for column in self._watched(problem.typical_states[-1])]
        lines = int(np.clip(_LINES_IN_ALL // len(mean), _FEWEST_LINES, _MOST_LINES)) if self._dimension == 2 else 1
        self._across = (np.arange(lines) - (lines - 1) / 2) * (2 * deviations / (lines + 1))
        # The errors of many points average out in the next step. A lone point has none to share them with.
        self._slack = 1.0 if len(mean) > 1 else 0.01
        # How many lengths of the noise x is from 0: the rounding of x grows with it.
        reach = np.abs(spread).sum(axis=-1)
        self._blur = np.divide(np.abs(mean), reach, out=np.zeros_like(mean), where=reach > 0).max(axis=-1) + deviations
        self._direction = self._direction_across_the_breaks()
        self.found = self._direction is not None  # whether g has a break within reach
        self.outcomes = lines * (len(self._edges) + 64 // self._dimension**3) * len(_NODES)  # about, for each point

    def rule(self, points: slice) -> Rule:
        """The rule of each of these points, padded to one length with nodes of probability 0."""
        assert self._direction is not None
        rows = np.arange(len(self._mean))[points]
        start = self._first_panels(rows, self._direction, self._across, self._edges)
        levels = self._refine(start, self._direction, _TOLERANCE[self._dimension] * self._slack)
        panels = _Panels(*(np.concatenate(parts) for parts in zip(*(vars(p).values() for p in levels), strict=True)))
        panels = panels[np.argsort(panels.point, kind="stable")]
        column = panels.point - rows[0]
        place = np.arange(len(column)) - np.searchsorted(column, column)
        origin, width = np.zeros((place.max() + 1, len(rows), self._dimension)), np.zeros((place.max() + 1, len(rows)))
        origin[place, column], width[place, column] = panels.origin, panels.width
        nodes = origin + _SHARES[:, None, None, None] * (width[..., None] * self._direction)
        weights = (_WEIGHTS[:, None, None] * width * _density(nodes)).reshape(-1, len(rows))
        return Rule(nodes.reshape(-1, len(rows), self._dimension), weights / weights.sum(axis=0))

    def _direction_across_the_breaks(self) -> Array | None:
        """Of a few, the one whose lines meet most breaks. Between the lines the integrand is then smooth."""
        # The odd offsets keep the lines and their panels out of step with the lattice.
        angles = 0.2137 + np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1) if self._dimension == 2 else np.ones((1, 1))
        rows = np.arange(len(self._mean))[:: 5 if self._dimension == 1 else 29]
        across = self._across[:: len(self._across) // 15] if len(rows) == 1 < self._dimension else np.zeros(1)
        breaks = []
        for direction in directions:
            start = self._first_panels(rows, direction, across, self._edges + 0.0318)
            levels = self._refine(start, direction, _TOLERANCE[1], _DEPTH_OF_A_BREAK)
            breaks.append(len(levels[-1].point) if len(levels) > _DEPTH_OF_A_BREAK else 0)
        return directions[np.argmax(breaks)] if any(breaks) else None

    def _first_panels(self, rows: Array, direction: Array, across: Array, edges: Array) -> _Panels:
        normal = np.array([-direction[1], direction[0]]) if self._dimension == 2 else np.zeros(1)
        width = edges[1] - edges[0]
        origins = (across[:, None, None] * normal + edges[:-1, None] * direction).reshape(-1, self._dimension)
        origins = origins[np.linalg.norm(origins + width / 2 * direction, axis=-1) <= self._deviations]
        point = np.repeat(rows, len(origins))
        return _Panels(point, np.tile(origins, (len(rows), 1)), np.full(len(point), width))

    def _refine(self, panels: _Panels, direction: Array, tolerance: float, deepest: int = _DEEPEST) -> list[_Panels]:
        """The panels that were accepted at each depth."""
        levels: list[_Panels] = []
        most = _MOST_HALVES_PER_PANEL * len(panels.point)
        while len(panels.point):
            rough = self._too_rough(panels, direction, tolerance)
            if len(levels) == deepest or 2 * rough.sum() > most:
                return [*levels, panels]
            levels.append(panels[np.flatnonzero(~rough)])
            panels = panels[np.repeat(np.flatnonzero(rough), 2)]
            panels.width[:] /= 2
            panels.origin[1::2] += panels.width[1::2, None] * direction
        return levels

    def _too_rough(self, panels: _Panels, direction: Array, tolerance: float) -> Array:
        along = panels.width[:, None] * direction
        if self._land:
            values = self._watched(self._land(panels.point, panels.origin + _SHARES[:, None, None] * along))
        else:
            spread = self._spread.take(panels.point, axis=0)
            first = self._mean.take(panels.point, axis=0) + np.einsum("pdr,pr->pd", spread, panels.origin)
            values = self._watched(first + _SHARES[:, None, None] * np.einsum("pdr,pr->pd", spread, along))
        mass = panels.width * _density(panels.origin + along / 2)
        blur = self._blur[panels.point] / panels.width
        rough = np.zeros(len(mass), dtype=bool)
        for column, typical in zip(values, self._typical_spread, strict=True):
            mean, slope, fifth, sixth = np.abs(_TO_LEGENDRE[[0, 1, 5, 6]] @ column)
            # What the rounding of x and of g explains is no roughness.
            error = sixth + fifth / 50 - 2e-15 * (mean + slope * blur)
            rough |= error * mass > tolerance * (typical or mean)
        return rough

    def _watched(self, x: Array) -> list[Array]:
        """g, and a kink wherever its formula changes branch: a narrow window could fall between two nodes."""
        terminal = self._problem.parts.terminal
        with np.errstate(all="ignore"):
            parts = [self._problem.g(x)]
            if isinstance(terminal, Formula) and terminal.switches:
                parts.append(np.abs(terminal.switches(t=self._problem.horizon, x=x)))
        return [np.where(np.isfinite(column), column, 0.0) for part in parts for column in np.moveaxis(part, -1, 0)]


def _density(nodes: Array) -> Array:
    return np.exp(-0.5 * np.einsum("...r,...r->...", nodes, nodes))
