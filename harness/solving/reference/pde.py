"""Solve u_t + ½ tr(σσ* ∇²u) + b·∇u + f = 0 by the method of lines, for d = 1 and 2.

Space has fourth-order differences on a stretched mesh, and time SciPy's adaptive integrators. The result is
a spline in x and in √(T − t), in which a kink of g unfolds smoothly. With an obstacle L, the equation is the
variational inequality max(u_t + ... + f, L − u) = 0.
"""

import math
from bisect import bisect_left
from itertools import pairwise
from typing import Any

import numpy as np

from harness.arrays import Array, tensor
from harness.model.problems.growth import grows_faster_than_z
from harness.model.problems.problem import Problem
from harness.solving.paths.reach import reach
from harness.solving.reference.time_stepping import PdeFailure as PdeFailure
from harness.solving.reference.time_stepping import integrate, smooth_spans

# By dimension, at quality 1.
_NODES = {1: 1201, 2: 111}
_SNAPSHOTS = {1: 256, 2: 64}
_DEVIATIONS = {1: 8.5, 2: 7.0}
_TOLERANCE = {1: 1e-9, 2: 1e-8}
# Lattice rules, as a count and a generator: for every cell, and for those that a jump crosses.
_CELL_RULES = {1: [(64, [1]), (32_768, [1])], 2: [(13, [1, 8]), (1597, [1, 987])]}
_MOST_CROSSED_CELLS = {1: 64, 2: 1500}
_MAX_EVALUATIONS = {1: 150_000, 2: 30_000}
# The time in which u settles on the obstacle, as a share of T. For d = 2 the integrator is explicit, and must step so.
_SETTLING = {1: 1e-4, 2: 5e-4}
# A free boundary limits the mesh to about six digits, and each node that it crosses costs the integrator more beyond.
_TOLERANCE_WITH_OBSTACLE = 1e-8
_DEGREE_IN_TIME = 5


class PdeSolution:
    """A `quality` below 1 makes the mesh coarser and narrower, and the tolerance looser."""

    def __init__(self, problem: Problem, quality: float) -> None:
        from scipy.interpolate import CubicSpline, make_interp_spline

        self._problem, d = problem, problem.d
        self.tolerance = (_TOLERANCE_WITH_OBSTACLE if problem.is_reflected else _TOLERANCE[d]) / quality**4
        box = reach(problem, _DEVIATIONS[d] * quality**0.2)
        margin = 0.02 * (box.high - box.low)
        self._low, self._high = box.low - margin, box.high + margin
        self._centre, self._scale = box.centre, 2 * box.spread
        ends = np.arcsinh((np.array([self._low, self._high]) - self._centre) / self._scale)
        self._even = np.linspace(ends[0], ends[1], round(_NODES[d] * quality))
        axes = list(self._stretched(self._even).T)
        self._ends = np.sqrt(smooth_spans(problem) / problem.horizon)
        spans = [
            np.linspace(first, last, max(round(_SNAPSHOTS[d] * quality * (last - first)), _DEGREE_IN_TIME) + 1)
            for first, last in pairwise(self._ends)
        ]
        with np.errstate(all="ignore"):
            values = self._integrate(_Lines(problem, axes, quality), spans)
        middle = np.moveaxis(values, 0, d)[tuple(map(np.searchsorted, axes, problem.start))]
        if np.abs(middle - problem.on_domain(middle)).max() > 1e-3 * np.abs(middle).max() + 1e-6 * _size(problem):
            raise PdeFailure("the solution of the PDE leaves the problem's domain")
        if d == 1:  # polynomial pieces take more memory than B-splines, and a tenth of the time
            self._knots, values = axes, np.moveaxis(CubicSpline(axes[0], values, axis=1).c, 2, 0)
        else:
            across = make_interp_spline(axes[0], values, axis=1)
            along = make_interp_spline(axes[1], across.c, axis=2)
            self._knots, values = [across.t, along.t], along.c.swapaxes(0, 2)
        by_span = zip(spans, np.split(values, np.cumsum([len(roots) for roots in spans[:-1]], dtype=int)), strict=True)
        self._coefficients = [make_interp_spline(roots, part, k=_DEGREE_IN_TIME) for roots, part in by_span]

    def y(self, t: float, x: Array) -> Array:
        return self._problem.reflect(t, x, self._spline(t)(np.clip(x, self._low, self._high)))

    def z(self, t: float, x: Array) -> Array:
        spline, inside = self._spline(t), np.clip(x, self._low, self._high)
        gradient = np.stack([spline(inside, nu=order) for order in np.eye(self._problem.d, dtype=int)], axis=-1)
        return self._problem.times_sigma(gradient, t, x)

    def _spline(self, t: float) -> Any:
        """A function of the states, and of `nu`, the order of the derivative along each axis."""
        from scipy.interpolate import NdBSpline, PPoly

        root = math.sqrt(1 - t / self._problem.horizon)
        coefficients = self._coefficients[bisect_left(self._ends[1:-1], root)](root)
        if self._problem.d == 2:
            return NdBSpline(tuple(self._knots), coefficients, 3)
        pieces = PPoly.construct_fast(coefficients, self._knots[0])
        return lambda x, nu=(0,): pieces(x[..., 0], nu[0])

    def _integrate(self, lines: "_Lines", spans: list[Array]) -> Array:
        """u where the time to go is T times the square of an entry of a span."""
        problem, terminal, band = self._problem, self._smoothed_terminal(), 3 * self._problem.n - 1
        method = {"method": "LSODA", "lband": band, "uband": band} if problem.d == 1 else {"method": "RK45"}
        times = [problem.horizon * roots**2 for roots in spans]
        tolerances = {"rtol": self.tolerance, "atol": self.tolerance * _size(problem)}
        values = integrate(lines, terminal.ravel(), times, _MAX_EVALUATIONS[problem.d], **tolerances, **method)
        return values.reshape(-1, *terminal.shape)

    def _stretched(self, even: Array) -> Array:
        return self._centre + self._scale * np.sinh(even)

    def _smoothed_terminal(self) -> Array:
        """Cell averages, sharpened back to fourth order. Point values would misplace a kink or a jump."""
        d = self._problem.d
        centres = np.stack(np.meshgrid(*self._even.T, indexing="ij"), axis=-1)
        usual, fine = _CELL_RULES[d]
        total = self._cell_averages(centres.reshape(-1, d), *usual).reshape(*centres.shape[:-1], -1)
        crossed = _crossed_by_a_jump(total, _size(self._problem))
        if len(crossed[0]):
            total[crossed] = self._cell_averages(centres[crossed], *fine)
        for axis in range(d):
            inner = (slice(None),) * axis + (slice(1, -1),)
            total[inner] -= (1 - usual[0] ** -2) / 24 * np.diff(total, 2, axis=axis)
        if not np.isfinite(total).all():
            raise PdeFailure("the PDE could not be solved: g is not finite around the states that X reaches")
        return total

    def _cell_averages(self, centres: Array, count: int, generator: list[int]) -> Array:
        shares = (np.arange(count)[:, None] * generator % count + 0.5) / count - 0.5
        if len(generator) == 2:  # with its mirror images, the rule has no moments that the sharpening would miss
            shares = np.concatenate([shares * signs for signs in ([1, 1], [1, -1], [-1, 1], [-1, -1])])
        offsets = shares[:, None] * (self._even[1] - self._even[0])
        chunks = np.array_split(centres, min(len(centres) * len(offsets) // 200_000 + 1, len(centres)))
        return np.concatenate([self._problem.g(self._stretched(chunk + offsets)).mean(axis=0) for chunk in chunks])


def _crossed_by_a_jump(averages: Array, size: float) -> tuple[Array, ...]:
    """The cells with the largest fourth differences, where those are a real share of the values."""
    from scipy.ndimage import correlate1d

    d = averages.ndim - 1
    fourth = sum(np.abs(correlate1d(averages, [1, -4, 6, -4, 1], axis)) for axis in range(d))
    share = np.nan_to_num(fourth / (size + np.abs(averages))).max(axis=-1)
    worst = np.argsort(-share, axis=None)[: _MOST_CROSSED_CELLS[d]]
    inner = np.pad(np.ones([side - 4 for side in share.shape], dtype=bool), 2)
    return np.unravel_index(worst[((share > 0.01) & inner).flat[worst]], share.shape)


def _size(problem: Problem) -> float:
    """Of u, from g or else from the source term, so that tolerances do not depend on the units of y."""
    x = problem.typical_states[-1]
    y, z = problem.g(x), np.zeros((problem.n, problem.k))
    with np.errstate(all="ignore"):
        source = np.nan_to_num([problem.f(share * problem.horizon, x, y, z) for share in (0.13, 0.47, 0.89)], posinf=0)
    return float(np.abs(y).mean() or problem.horizon * np.abs(source).mean()) or 1.0


class _Lines:
    """The right side of the ordinary differential equations, in the time to go."""

    def __init__(self, problem: Problem, axes: list[Array], quality: float) -> None:
        from scipy import sparse

        self.problem, self.x = problem, tensor(axes)
        identity = sparse.identity(len(axes[0]))

        def along(axis: int, matrix: Any) -> Any:
            return matrix if problem.d == 1 else sparse.kron(*[matrix, identity][:: 1 - 2 * axis], format="csr")

        pairs = [[along(axis, matrix) for matrix in _differences(nodes)] for axis, nodes in enumerate(axes)]
        self.first, self.second = zip(*pairs, strict=True)
        self.spacing = tensor([np.gradient(nodes) for nodes in axes])
        self.needs_upwinding = problem.n == 1 and grows_faster_than_z(problem.parts)
        self.steady = "t" not in problem.parts.drift.reads | problem.parts.diffusion.reads
        self.settling = _SETTLING[problem.d] * problem.horizon / quality**2
        self.at_start = self.coefficients(0.0)

    def coefficients(self, t: float) -> tuple[Array, Array]:
        sigma = self.problem.sigma(t, self.x)
        return self.problem.b(t, self.x), np.einsum("pjk,plk->pjl", sigma, sigma)

    def upwinding(self, t: float, u: Array, z: Array, f: Array, covariance: Array) -> Array:
        """∂f/∂z carries u along as a drift does. Where that outruns the diffusion over one cell, central differences
        oscillate, which a superlinear f amplifies. This is the least diffusion to add; it is 0 where u is resolved."""
        problem, added = self.problem, np.zeros_like(u)
        y, sigma = problem.on_domain(u), problem.sigma(t, self.x)
        for j, second in enumerate(self.second):
            bend = second @ u
            turn = (bend * self.spacing[:, j, None])[..., None] * sigma[:, None, j] / 2  # of z, over half a cell
            carried = np.maximum(*(np.abs(problem.f(t, self.x, y, z + side) - f) for side in (turn, -turn)))
            added += np.sign(bend) * np.maximum(carried - np.abs(bend) * covariance[:, j, j, None] / 2, 0)
        return added

    def __call__(self, to_go: float, flat: Array) -> Array:
        problem = self.problem
        t, u = max(problem.horizon - to_go, 0.0), flat.reshape(-1, problem.n)
        drift, covariance = self.at_start if self.steady else self.coefficients(t)
        slopes = [matrix @ u for matrix in self.first]
        z = np.zeros((problem.n, problem.k))
        if "z" in problem.parts.driver.reads:
            z = problem.times_sigma(np.stack(slopes, axis=-1), t, self.x)
        rate = value = problem.f(t, self.x, problem.on_domain(u), z)
        for j, slope in enumerate(slopes):
            rate = rate + drift[:, j, None] * slope + covariance[:, j, j, None] / 2 * (self.second[j] @ u)
        if self.needs_upwinding:
            rate += self.upwinding(t, u, z, value, covariance)
        if problem.d == 2:
            rate += covariance[:, 0, 1, None] * (self.first[0] @ slopes[1])
        if problem.is_reflected:
            # u may fall no faster than would take it to L in the settling time. Unlike a penalty, this has no bias.
            rate = np.maximum(rate, (problem.barrier(max(t - self.settling, 0.0), self.x) - u) / self.settling)
        return rate.ravel()


def _differences(nodes: Array) -> tuple[Any, Any]:
    """Matrices of the first and second derivative. At an edge u is taken to continue as a line."""
    from scipy import sparse

    size = len(nodes)
    first, second = sparse.lil_array((size, size)), sparse.lil_array((size, size))
    stencils = [
        (np.arange(2, size - 2), [-2, -1, 0, 1, 2]),
        (np.array([1, size - 2]), [-1, 0, 1]),
        (np.array([0]), [0, 1]),
        (np.array([size - 1]), [-1, 0]),
    ]
    for rows, offsets in stencils:
        columns = rows[:, None] + offsets
        width = np.ptp(nodes[columns], axis=-1, keepdims=True)
        distances = (nodes[columns] - nodes[rows, None]) / width
        taylor = np.linalg.inv(distances[..., None] ** np.arange(len(offsets)))
        first[rows[:, None], columns] = taylor[:, 1] / width
        if len(offsets) > 2:
            second[rows[:, None], columns] = 2 * taylor[:, 2] / width**2
    return first.tocsr(), second.tocsr()
