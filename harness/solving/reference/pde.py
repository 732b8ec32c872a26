"""Solve u_t + ½ tr(σσ* ∇²u) + b·∇u + f = 0 by the method of lines, for d = 1 and 2.

Space has fourth-order differences on a stretched mesh, and time SciPy's adaptive integrators. The result is
a spline in x and in √(T − t), in which a kink of g unfolds smoothly. With an obstacle L, the equation is the
variational inequality max(u_t + ... + f, L − u) = 0. With exercise dates the PDE is solved on one period after
another, each of which has max(u, L) as its terminal value and its own end in place of T.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.paths.reach import reach
from harness.solving.reference.method_of_lines import MethodOfLines
from harness.solving.reference.smooth_spans import smooth_spans_by_period
from harness.solving.reference.stretched_mesh import StretchedMesh, smoothed_terminal
from harness.solving.reference.time_stepping import PdeFailure, integrate


class _Resolution(NamedTuple):
    """How finely the PDE is solved at quality 1."""

    nodes: int  # along each axis
    deviations: float  # how far the mesh reaches, in standard deviations of X
    snapshots: int  # the times at which u is stored
    tolerance: float  # of the integrator
    most_evaluations: int
    # The time in which u settles on the obstacle, as a share of T. An explicit integrator must step as finely.
    settling: float


_RESOLUTION_BY_DIMENSION = {
    1: _Resolution(nodes=1201, deviations=8.5, snapshots=256, tolerance=1e-9, most_evaluations=150_000, settling=1e-4),
    2: _Resolution(nodes=111, deviations=7.0, snapshots=64, tolerance=1e-8, most_evaluations=30_000, settling=5e-4),
}
# A free boundary limits the mesh to about six digits, and each node that it crosses costs the integrator more beyond.
_TOLERANCE_WITH_OBSTACLE = 1e-8
_DEGREE_IN_TIME = 5
# The coarse solves that find where a coupled X goes, and how many standard deviations of it their mesh must hold.
_PILOT_QUALITY, _MOST_PILOTS, _PILOT_DEVIATIONS = 0.4, 6, 4.5
_ROUNDING = 1e-14


class _Period(NamedTuple):
    """u between two exercise dates, or between 0 and T if there are none.

    Time is measured by its "root" √((end − t) / (end − start)), which runs from 0 at the end to 1 at the start.
    """

    start: float
    end: float
    span_ends: Array  # as roots
    coefficients_by_span: list[Any]  # each a function of the root

    def coefficients(self, t: float) -> Array:
        """Those of the spline in x at time t."""
        root = math.sqrt(1 - (t - self.start) / (self.end - self.start))
        span = bisect_left(self.span_ends[1:-1], root)
        return self.coefficients_by_span[span](root)


class PdeSolution:
    """u and ∇u σ from one solve. A `quality` below 1 makes the mesh coarser and narrower, and the tolerance looser.

    The mesh covers the X of the problem, or of `located`, which is a coupled problem frozen near its solution.
    """

    def __init__(self, problem: Problem, quality: float, located: Problem | None = None) -> None:
        self._problem = problem
        resolution = _RESOLUTION_BY_DIMENSION[problem.d]
        self._resolution = resolution
        # The tolerance follows the error of the mesh, which is of fourth order.
        if problem.is_reflected and problem.exercise is None:
            self.tolerance = _TOLERANCE_WITH_OBSTACLE / quality**4
        else:
            self.tolerance = resolution.tolerance / quality**4
        deviations = resolution.deviations * quality**0.2
        self._mesh = StretchedMesh(located or problem, deviations, round(resolution.nodes * quality))

        self._quality = quality
        settling_time = resolution.settling * problem.horizon / quality**2
        with np.errstate(all="ignore"):
            self._rate = MethodOfLines(problem, self._mesh.axes, settling_time)

        self._periods: list[_Period] = []
        terminal: Callable[[Array], Array] = problem.g
        bounds = reversed(list(pairwise(problem.period_ends)))
        for (start, end), times_to_go in zip(bounds, smooth_spans_by_period(problem), strict=True):
            self._periods.insert(0, self._solve_period(start, end, times_to_go, terminal))
            terminal = partial(self.y, start)

    def _solve_period(
        self, start: float, end: float, times_to_go: Array, terminal: Callable[[Array], Array]
    ) -> _Period:
        """u from its `terminal` values at `end` back to `start`. `times_to_go` are the ends of the smooth spans."""
        length = end - start
        span_ends = np.sqrt((times_to_go - times_to_go[0]) / length)
        snapshots_in_period = self._resolution.snapshots * self._quality * math.sqrt(length / self._problem.horizon)
        roots_by_span = []
        for first, last in pairwise(span_ends):
            intervals = max(round(snapshots_in_period * (last - first)), _DEGREE_IN_TIME)
            roots_by_span.append(np.linspace(first, last, intervals + 1))

        with np.errstate(all="ignore"):
            snapshots = self._integrate(terminal, [times_to_go[0] + length * roots**2 for roots in roots_by_span])
        self._require_domain(snapshots)
        self._knots, coefficients = _splines_in_space(self._mesh.axes, snapshots)
        return _Period(start, end, span_ends, _splines_in_time(roots_by_span, coefficients))

    def y(self, t: float, x: Array) -> Array:
        u = self._spline_at(t)(self._mesh.clip(x))
        return self._problem.reflect(t, x, u)

    def z(self, t: float, x: Array) -> Array:
        spline = self._spline_at(t)
        inside = self._mesh.clip(x)
        slopes = [spline(inside, nu=orders) for orders in np.eye(self._problem.d, dtype=int)]
        y = None
        if self._problem.is_coupled:
            y = self._problem.on_domain(self._problem.reflect(t, x, spline(inside)))
        return self._problem.times_sigma(np.stack(slopes, axis=-1), t, x, y)

    def covers(self, x: Array) -> bool:
        """Whether all these states lie on the mesh."""
        return bool((self._mesh.clip(x) == x).all())

    def _spline_at(self, t: float) -> Any:
        """u(t, ·), as a function of the states and of `nu`, the order of the derivative along each axis."""
        from scipy.interpolate import NdBSpline, PPoly

        # A date belongs to the period that it starts, even if t is rounded down.
        number = bisect_right(self._periods, t + _ROUNDING * self._problem.horizon, key=lambda period: period.start)
        coefficients = self._periods[max(number - 1, 0)].coefficients(t)
        if self._problem.d == 2:
            return NdBSpline(tuple(self._knots), coefficients, 3)
        pieces = PPoly.construct_fast(coefficients, self._knots[0])
        return lambda x, nu=(0,): pieces(x[..., 0], nu[0])

    def _integrate(self, g: Callable[[Array], Array], times_to_go: list[Array]) -> Array:
        """u on the mesh at each of the times. The first axis is time, and the last the components of u."""
        problem = self._problem
        size = _typical_size(problem)
        terminal = smoothed_terminal(g, self._mesh, size)

        options: dict[str, Any] = {"rtol": self.tolerance, "atol": self.tolerance * size}
        if problem.d == 1:
            # A node is coupled to two more on each side, so implicit steps need only a banded Jacobian.
            band = 3 * problem.n - 1
            options |= {"method": "LSODA", "lband": band, "uband": band}
        else:
            options |= {"method": "RK45"}
        values = integrate(self._rate, terminal.ravel(), times_to_go, self._resolution.most_evaluations, **options)
        return values.reshape(-1, *terminal.shape)

    def _require_domain(self, snapshots: Array) -> None:
        """Raise if u ever leaves the problem's domain at the node beside x0, by more than the mesh's error explains."""
        problem = self._problem
        node = tuple(map(np.searchsorted, self._mesh.axes, problem.start))
        history = np.moveaxis(snapshots, 0, problem.d)[node]
        excursion = np.abs(history - problem.on_domain(history)).max()
        allowed = 1e-3 * np.abs(history).max() + 1e-6 * _typical_size(problem)
        if excursion > allowed:
            raise PdeFailure("the solution of the PDE leaves the problem's domain")


def locate_x(problem: Problem) -> Problem:
    """A problem whose X goes where the true one does. A coupled one is frozen at a coarse solution.

    That solution needs a mesh itself, so it is found again until its own X stays well within its mesh.
    """
    if not problem.is_coupled:
        return problem
    located = problem.at_first_guess
    for _ in range(_MOST_PILOTS):
        pilot = PdeSolution(problem, _PILOT_QUALITY, located)
        located = problem.frozen(pilot.y, pilot.z)
        box = reach(located, _PILOT_DEVIATIONS)
        if pilot.covers(np.array([box.low, box.high])):
            return located
    raise PdeFailure("X outruns every mesh for the PDE, so the coupled problem may have no solution on this horizon")


def _splines_in_space(axes: list[Array], snapshots: Array) -> tuple[list[Array], Array]:
    """The knots of cubic splines through the snapshots, and their coefficients, whose first axis is time."""
    from scipy.interpolate import CubicSpline, make_interp_spline

    if len(axes) == 1:  # polynomial pieces take more memory than B-splines, and a tenth of the time
        pieces = CubicSpline(axes[0], snapshots, axis=1)
        return axes, np.moveaxis(pieces.c, 2, 0)
    along_first = make_interp_spline(axes[0], snapshots, axis=1)
    along_both = make_interp_spline(axes[1], along_first.c, axis=2)
    return [along_first.t, along_both.t], along_both.c.swapaxes(0, 2)


def _splines_in_time(roots_by_span: list[Array], values: Array) -> list[Any]:
    """A spline through the values for each span. One spline for all would ring where a coefficient jumps."""
    from scipy.interpolate import make_interp_spline

    splines = []
    first = 0
    for roots in roots_by_span:
        splines.append(make_interp_spline(roots, values[first : first + len(roots)], k=_DEGREE_IN_TIME))
        first += len(roots)
    return splines


def _typical_size(problem: Problem) -> float:
    """The size of u, from g or else from the source term, so that tolerances do not depend on the units of y."""
    x = problem.typical_states[-1]
    y = problem.g(x)
    size_of_g = float(np.abs(y).mean())
    if size_of_g:
        return size_of_g
    z = np.zeros((problem.n, problem.k))
    with np.errstate(all="ignore"):
        sources = [problem.f(share * problem.horizon, x, y, z) for share in (0.13, 0.47, 0.89)]
    size_of_source = float(problem.horizon * np.abs(np.nan_to_num(sources, posinf=0)).mean())
    return size_of_source or 1.0
