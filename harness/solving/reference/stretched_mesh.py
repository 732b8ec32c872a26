"""The mesh of the PDE solve, and the terminal value on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.paths.reach import reach
from harness.solving.reference.time_stepping import PdeFailure


class _LatticeRule(NamedTuple):
    """A mean over the unit cube, from the points j · generator / size (mod 1) for j below `size`."""

    size: int
    generator: list[int]


# By dimension: the rule for every cell, and the rule for those that a jump crosses, of which there may be so many.
_USUAL_RULE = {1: _LatticeRule(64, [1]), 2: _LatticeRule(13, [1, 8])}
_FINE_RULE = {1: _LatticeRule(32_768, [1]), 2: _LatticeRule(1597, [1, 987])}
_MOST_CROSSED_CELLS = {1: 64, 2: 1500}
# A fourth difference above this share of the values marks a jump.
_JUMP = 0.01
_POINTS_AT_ONCE = 200_000


class StretchedMesh:
    """Nodes x = centre + scale · sinh(ξ) for even ξ: close together where X is likely, and far apart in its tails."""

    def __init__(self, problem: Problem, deviations: float, nodes: int) -> None:
        box = reach(problem, deviations)
        margin = 0.02 * (box.high - box.low)
        self._low = box.low - margin
        self._high = box.high + margin
        self._centre = box.centre
        self._scale = 2 * box.spread
        first, last = np.arcsinh((np.array([self._low, self._high]) - self._centre) / self._scale)
        self.even = np.linspace(first, last, nodes)  # ξ, with a column for each axis
        self.axes = list(self.stretch(self.even).T)

    def stretch(self, even: Array) -> Array:
        """The states x at these values of ξ."""
        return self._centre + self._scale * np.sinh(even)

    def clip(self, x: Array) -> Array:
        """The nearest states that the mesh covers."""
        return np.clip(x, self._low, self._high)


def smoothed_terminal(g: Callable[[Array], Array], mesh: StretchedMesh, size: float) -> Array:
    """g on the mesh, as cell averages sharpened back to fourth order. Point values would misplace a kink or a jump.

    `size` is that of u, against which a jump is measured.
    """
    d = len(mesh.axes)
    rule = _USUAL_RULE[d]
    centres = np.stack(np.meshgrid(*mesh.even.T, indexing="ij"), axis=-1)
    values = _cell_averages(g, mesh, centres.reshape(-1, d), rule).reshape(*centres.shape[:-1], -1)
    crossed = _cells_crossed_by_a_jump(values, size)
    if len(crossed[0]):
        values[crossed] = _cell_averages(g, mesh, centres[crossed], _FINE_RULE[d])

    # The mean of a smooth g at m even points of a cell exceeds g by (1 − 1/m²)/24 times its second difference.
    excess = (1 - rule.size**-2) / 24
    for axis in range(d):
        inner_cells = (slice(None),) * axis + (slice(1, -1),)
        values[inner_cells] -= excess * np.diff(values, 2, axis=axis)
    if not np.isfinite(values).all():
        raise PdeFailure("the PDE could not be solved: g is not finite around the states that X reaches")
    return values


def _cell_averages(g: Callable[[Array], Array], mesh: StretchedMesh, centres: Array, rule: _LatticeRule) -> Array:
    """The mean of g over each cell with one of these centres in ξ."""
    lattice = np.arange(rule.size)[:, None] * rule.generator % rule.size
    in_unit_cell = (lattice + 0.5) / rule.size - 0.5
    if len(mesh.axes) == 2:  # with its mirror images, the rule has no moments that the sharpening would miss
        in_unit_cell = np.concatenate([in_unit_cell * signs for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1])])
    offsets = in_unit_cell[:, None] * (mesh.even[1] - mesh.even[0])

    chunks = min(len(centres) * len(offsets) // _POINTS_AT_ONCE + 1, len(centres))
    averages = [g(mesh.stretch(chunk + offsets)).mean(axis=0) for chunk in np.array_split(centres, chunks)]
    return np.concatenate(averages)


def _cells_crossed_by_a_jump(averages: Array, size: float) -> tuple[Array, ...]:
    """The indices of the cells with the largest fourth differences, where those are a real share of the values."""
    from scipy.ndimage import correlate1d

    d = averages.ndim - 1
    fourth_differences = sum(np.abs(correlate1d(averages, [1, -4, 6, -4, 1], axis)) for axis in range(d))
    roughness = np.nan_to_num(fourth_differences / (size + np.abs(averages))).max(axis=-1)
    roughest = np.argsort(-roughness, axis=None)[: _MOST_CROSSED_CELLS[d]]
    # Within two cells of an edge, the difference reaches beyond the mesh.
    is_inner = np.pad(np.ones([side - 4 for side in roughness.shape], dtype=bool), 2)
    has_jump = (roughness > _JUMP) & is_inner
    return np.unravel_index(roughest[has_jump.flat[roughest]], roughness.shape)
