"""Watch a run at chosen times, on points where the true solution can be set beside it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import march
from harness.solving.engines import Engine
from harness.solving.grid.lattice_run import LatticeRun
from harness.solving.grid.quadrature_run import QuadratureRun
from harness.solving.grid.settings import Grid
from harness.solving.paths.brownian import BrownianPath, Sample
from harness.solving.paths.out_of_sample import stepped_states, true_states
from harness.solving.reference.averages import Values
from harness.solving.regression.engine import start_regression
from harness.solving.regression.settings import Regression

_EVERY_STEP_UP_TO = 128
# Lattice points less likely than this, against the centre, cannot show in a mean square.
_NEGLIGIBLE = 1e-11
_SIDE_IN_2D = 60
# On a line, the gap between compared points, in standard deviations of W so far and of W still to come.
_GAP_SO_FAR, _GAP_TO_COME = 0.08, 0.3


@cache
def watched_steps(steps: int) -> dict[int, float]:
    """The time indices at which errors are measured, each with the number of steps that it stands for.

    Errors vary smoothly in time except near the horizon, where every step is watched.
    """
    to_go = [1]
    while to_go[-1] < steps:
        gap = max(min(to_go[-1] // 10, steps // _EVERY_STEP_UP_TO), 1) | 1  # odd, as stages may alternate
        to_go.append(min(to_go[-1] + gap, steps))
    padded = np.array([0, *to_go, steps + 1])
    shares = (padded[2:] - padded[:-2]) / 2
    return {steps: 0.0} | {steps - k: float(share) for k, share in zip(to_go, shares, strict=True)}


@dataclass(frozen=True)
class Snapshot:
    """A run's Y and Z at one time. `x` is the true X there; `weights` is None on equally likely paths."""

    index: int
    x: Array
    values: Values
    weights: Array | None = None


@dataclass(frozen=True)
class OutOfSamplePaths:
    """Paths for one level, which no regression is fitted on. All of `levels` share their Brownian path."""

    problem: Problem
    steps: int
    levels: tuple[int, ...]
    sample: Sample
    forward: ForwardStep
    grid: TimeGrid

    @classmethod
    def choose(
        cls, problem: Problem, scheme: Scheme, engine: Engine, steps: int, levels: Sequence[int] = ()
    ) -> "OutOfSamplePaths":
        """On the scheme's time grid, with its step for X."""
        if isinstance(engine, Grid):  # more where they are cheap, since they are its only noise
            seed, count = 0, int(np.clip(2**20 // steps, 2**13, 2**15)) // problem.d**2
        else:
            seed, count = engine.seed, max(2**14 // math.ceil(problem.d / 2), 512)
            count = count if isinstance(engine, Regression) else min(count, 2**12)
        sample, grid = Sample(f"fresh {seed}", count), scheme.time_grid(problem)
        return cls(problem, steps, tuple(levels or [steps]), sample, scheme.forward_step(problem), grid)

    @cached_property
    def stepped(self) -> dict[int, Array]:
        """X as the scheme sees it."""
        return stepped_states(self.problem, self.steps, self._brownian(), self.forward, watched_steps(self.steps))

    @cached_property
    def true(self) -> dict[int, Array]:
        """Where the solution is read. A step of weak order 2 follows the law of X, not its path, so it is its own."""
        if self.forward.is_exact_on(self.problem) or self.forward.weak_order >= 2:
            return self.stepped
        return true_states(self.problem, self.steps, self._brownian(), watched_steps(self.steps))

    def _brownian(self) -> BrownianPath:
        return BrownianPath([self.sample], self.problem.k, self.grid, self.levels)


class Observation:
    """One run, as the snapshots from the horizon back to time 0. Iterating may raise `Explosion`.

    With `refinement` the run takes that many steps for each of the out-of-sample paths' steps.
    """

    def __init__(self, scheme: Scheme, engine: Engine, paths: OutOfSamplePaths, refinement: int = 1) -> None:
        self._paths, self._refinement = paths, refinement
        problem, steps = paths.problem, paths.steps * refinement
        self.run = (
            start_regression(problem, scheme, steps, engine, paths.sample, paths.levels)
            if isinstance(engine, Regression)
            else engine.start(problem, scheme, steps)
        )

    def __iter__(self) -> Iterator[Snapshot]:
        run, paths, count = self.run, self._paths, self._paths.sample.paths
        for current in march(run):
            index, between = divmod(current.index, self._refinement)
            if between or index not in watched_steps(paths.steps):
                continue
            with np.errstate(all="ignore"):
                z = current.z() if current.z else None
                if isinstance(run, LatticeRun):
                    rows, weights = _thinned(run, current.index)
                    snapshot = Snapshot(index, current.x[rows], _pick(current.y, z, rows), weights)
                elif not isinstance(run, QuadratureRun):
                    rows = np.arange(len(current.y) - count, len(current.y))
                    x = current.x[rows] if run.forward.is_brownian_on(run.problem) else paths.true[index]
                    snapshot = Snapshot(index, x, _pick(current.y, z, rows))
                elif index:
                    (y_of, z_of), x = run.functions(current), paths.stepped[index]
                    snapshot = Snapshot(index, paths.true[index], Values(y_of(x), z_of(x) if z_of else None))
                else:
                    snapshot = Snapshot(0, paths.true[0], _pick(current.y, z, np.zeros(count, dtype=int)))
            yield snapshot


def _thinned(run: LatticeRun, index: int) -> tuple[Array, Array]:
    """The lattice points that are worth comparing, and their weights."""
    weights = run.law(index)
    rows = np.arange(len(weights))
    if run.dimension == 1:
        gap = min(_GAP_SO_FAR * math.sqrt(index), _GAP_TO_COME * math.sqrt(run.steps - index))
        rows = rows[:: max(int(gap / run.spacing), 1)]
    else:
        side = math.isqrt(len(rows))
        stride = math.ceil(side / _SIDE_IN_2D)
        rows = rows.reshape(side, side)[::stride, ::stride].ravel()
    rows = rows[weights[rows] > _NEGLIGIBLE * weights.max()]
    return rows, weights[rows] / weights[rows].sum()


def _pick(y: Array, z: Array | None, rows: Array) -> Values:
    return Values(y[rows], None if z is None else z[rows])
