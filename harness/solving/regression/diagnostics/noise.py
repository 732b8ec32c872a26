"""What sampling noise does to Y0, estimated from a few of a run's paths while it runs.

To first order, the error of Y0 is the mean over the paths of each one's residuals, carried back through the linearised
scheme. So the spread of that sum gives a standard error.
With an obstacle, the mean of the sums is what stopping as the run does is worth beyond Y0. That takes every path.
"""

import math
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from harness.arrays import Array, finite_or_zero
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import Slice
from harness.solving.regression.diagnostics.poor_basis import Miss, probe_basis, probed_steps
from harness.solving.regression.projections.projector import FitSettings

_ROWS = 2048
# A rare payoff carries the variance on paths that a small sample would miss.
_EXTREME_ROWS = 512
_NUDGE = 1e-4
# Where f is steep in z, the weights that build up along a path have heavy tails, which the fits would damp. If fewer
# paths than this carry the variance, it says nothing of the run's.
_FEWEST_CARRIERS = 10


class WatchedRun(Protocol):
    """What `Noise` reads of a regression run."""

    problem: Problem
    scheme: Scheme
    settings: FitSettings
    grid: TimeGrid
    steps: int
    t: float
    h: float
    increments: Array  # the latest ΔW

    def unnoticed(self) -> AbstractContextManager[None]:
        """A context in which calls of the scheme leave no mark on the run."""


class Noise:
    """Show it every slice of the run, from the horizon back."""

    def __init__(self, run: WatchedRun) -> None:
        problem = run.problem
        settings = run.settings
        self._run = run
        self._settings = settings
        self._reflected = problem.is_reflected
        self._reads_z = "z" in problem.parts.driver.reads
        self._misses: list[Miss] = []
        self._probed = probed_steps(run.grid.times(run.steps))
        self._largest_spread = 0.0

    def see(self, current: Slice) -> None:
        """Carry each watched path's influence on Y0 back over the step that gave this slice."""
        if current.z is None:
            self._rows, self._shares = _stratified_sample(current.y[: self._settings.paths], self._reflected)
            self._later = current.y[self._rows]
            self._influence = np.zeros_like(self._later)
            self._largest_spread = math.hypot(*self._spread(self._later))
            return
        problem = self._run.problem
        x = current.x[self._rows]
        y = current.y[self._rows]
        z = np.zeros((problem.n, problem.k))
        if self._reads_z:
            z = current.z()[self._rows]
        try:
            with np.errstate(all="ignore"), self._run.unnoticed():
                self._carry_back(self._run.t, self._run.h, x, current.continuation[self._rows], z)
            if current.pushed is not None:  # the path stops here, and nothing later matters to it
                self._influence[current.pushed[self._rows] > 0] = 0.0
        except (InputError, np.linalg.LinAlgError):  # the scheme need not work off the run's own values
            self._influence = np.full_like(y, np.nan)
        if current.index in self._probed:
            self._probe_basis(current.index, x[:_ROWS], y[:_ROWS], z[:_ROWS])
        self._largest_spread = max(self._largest_spread, math.hypot(*self._spread(y)))
        self._later = y

    def _probe_basis(self, index: int, x: Array, y: Array, z: Array) -> None:
        """Note what the basis is seen to miss at this step, from the residuals of the fits of Y and Z."""
        run = self._run
        of_z = None
        if self._reads_z:
            weights = run.scheme.weights(run.increments[self._rows[:_ROWS]], run.h)
            of_z = (self._later[:_ROWS] - y)[..., None] * weights[:, None, :] - z
        miss = probe_basis(Driver(run.problem, x), run.t, self._probed[index], y, z, self._influence[:_ROWS], of_z)
        if miss is not None:
            self._misses.append(miss)

    def findings(self) -> dict[str, object]:
        """Fields of the run's `Solution`."""
        found: dict[str, object] = {
            "y0_standard_error": self.standard_error(),
            "basis_miss": max((miss.share for miss in self._misses), default=None),
            "basis_effect": max((miss.effect for miss in self._misses), default=None),
            "reflection_bias": None,
        }
        gap = -float(self._shares @ self._influence[:, 0])
        if self._reflected and math.isfinite(gap):
            found["reflection_bias"] = gap
        return found

    def standard_error(self) -> Array | None:
        """The standard error of Y0, or None where one run cannot tell it."""
        error = self._along_paths()
        if error is None:
            return None
        size_of_y = self._largest_spread + float(np.abs(self._later).max())
        if math.hypot(*error) > size_of_y > 0:  # the steps blow small errors up, so no linearisation holds
            return None
        # In effect, how many paths carry the variance: 1 over the sum of the squares of their shares in it.
        with np.errstate(all="ignore"):
            deviations = (self._influence - self._shares @ self._influence) / self._spread(self._influence)
            carriers = 1 / ((self._shares[:, None] * deviations**2) ** 2).sum(axis=0)
        if self._reads_z and (carriers < _FEWEST_CARRIERS).any():
            return None
        return error

    def _along_paths(self) -> Array | None:
        """The standard error of the mean of the paths' influences, if it is finite."""
        error = self._spread(self._influence) / math.sqrt(self._settings.paths - 1)
        if not np.isfinite(error).all():
            return None
        return error

    def _spread(self, values: Array) -> Array:
        """The standard deviation over all paths. It is scaled first, so that the squares cannot overflow."""
        with np.errstate(all="ignore"):
            deviations = values - self._shares @ values
            unit = np.abs(deviations).max(axis=0)
            return unit * np.sqrt(self._shares @ (deviations / np.where(unit > 0, unit, 1)) ** 2)

    def _carry_back(self, t: float, h: float, x: Array, y: Array, z: Array) -> None:
        """Add this step's residual to each path's influence, and pass the old influence through the slopes of h f.

        A taming is linearised as it is, by differences. Any other scheme is taken to be near the implicit one.
        """
        scheme = self._run.scheme
        influence = self._influence
        f = Driver(self._run.problem, x)
        explicit = scheme.kind == "taming"

        def drift(y: Array, z: Array) -> Array:
            if explicit:
                return h * scheme.tamed(f, t, y, z, h)
            return h * f(t, y, z)

        at = y
        if explicit:
            at = self._later
        value = drift(at, z)
        residual = self._later + value - y
        change = np.zeros_like(y)
        if explicit:
            change = drift(at + _NUDGE * influence, z) - value
        if self._reads_z:
            weights = scheme.weights(self._run.increments[self._rows], h)[:, None, :]
            # The slope in z is taken at Y_i. At Y_{i+1} it would move with H, as no error of Z does.
            known = value
            if explicit:
                known = drift(y, z)
            scatter = (self._later - (y - known) * self._settings.centre_z)[..., None] * weights - z
            change += drift(y, z + _NUDGE * (scatter + influence[..., None] * weights)) - known
        influence = influence + residual + finite_or_zero(change) / _NUDGE  # a nudge may leave f's domain
        if not explicit:
            matrix = np.eye(y.shape[1]) - h * finite_or_zero(f.dy(t, y, z))
            if y.shape[1] == 1:
                influence = influence / matrix[..., 0]
            else:
                influence = np.linalg.solve(matrix, influence[..., None])[..., 0]
        self._influence = influence


def _stratified_sample(terminal: Array, every_path: bool) -> tuple[Array, Array]:
    """The first rows and those whose terminal value is extreme, and the share of all paths that each stands for."""
    paths = len(terminal)
    if every_path or paths <= _ROWS + _EXTREME_ROWS:
        return np.arange(paths), np.full(paths, 1 / paths)
    deviations = np.abs(terminal - np.median(terminal[:_ROWS], axis=0))
    largest = deviations.max(axis=0)
    distances = (deviations / np.where(largest > 0, largest, 1)).max(axis=1)
    extreme = np.argpartition(distances, -_EXTREME_ROWS)[-_EXTREME_ROWS:]
    rows = np.union1d(np.arange(_ROWS), extreme)
    ordinary = ~np.isin(rows, extreme)
    return rows, np.where(ordinary, (paths - _EXTREME_ROWS) / ordinary.sum(), 1) / paths
