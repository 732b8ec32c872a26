"""Watch a run at chosen times, on points where the true solution can be set beside it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.substeps import substep_grid
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import Slice, march
from harness.solving.engine import Engine
from harness.solving.paths.brownian import BrownianPath, PathGroup
from harness.solving.paths.out_of_sample import stepped_states, true_states
from harness.solving.reference.averages import Values
from harness.solving.reference.solution import Field
from harness.solving.runs import start_run_with_test_paths

_EVERY_STEP_UP_TO = 128


@cache
def watched_steps(steps: int) -> dict[int, float]:
    """The time indices at which errors are measured, each with the number of steps that it stands for.

    Errors vary smoothly in time except near the horizon, where every step is watched.
    """
    to_go = [1]  # how many steps each watched time lies before the horizon
    while to_go[-1] < steps:
        gap = min(to_go[-1] // 10, steps // _EVERY_STEP_UP_TO)
        odd_gap = max(gap, 1) | 1  # so that a scheme that alternates between two kinds of step is seen after both
        to_go.append(min(to_go[-1] + odd_gap, steps))
    # Each time stands for half of the gap on either side of it, as in the trapezoid rule.
    padded = np.array([0, *to_go, steps + 1])
    shares = (padded[2:] - padded[:-2]) / 2
    watched = {steps: 0.0}
    for distance, share in zip(to_go, shares.tolist(), strict=True):
        watched[steps - distance] = share
    return watched


@dataclass(frozen=True)
class Snapshot:
    """A run's Y and Z at one time. `x` is the true X there; `weights` is None on equally likely paths."""

    index: int
    x: Array
    values: Values
    paths: "OutOfSamplePaths"  # with the X that the run sees
    weights: Array | None = None


@dataclass(frozen=True)
class OutOfSamplePaths:
    """Paths for one level, which no regression is fitted on. All of `levels` share their Brownian path.

    X moves by the `substeps` of each step, which make the `path_grid`. The `levels` count those too.
    The true X of a coupled problem follows its true `solution`, and the X of a run follows the run's own.
    """

    problem: Problem
    steps: int
    levels: tuple[int, ...]
    sample: PathGroup
    forward: ForwardStep
    grid: TimeGrid
    substeps: int
    path_grid: TimeGrid
    solution: Field | None = None

    @classmethod
    def choose(
        cls, problem: Problem, scheme: Scheme, engine: Engine, steps: int, levels: Sequence[int] = ()
    ) -> "OutOfSamplePaths":
        """On the scheme's time grid, with its step for X."""
        seed, count = engine.test_paths(problem, steps)
        sample = PathGroup(f"fresh {seed}", count)
        grid = scheme.time_grid(problem).fixed(steps)
        substeps = scheme.substeps
        path_levels = tuple(count * substeps for count in levels or [steps])
        path_grid = substep_grid(problem, scheme, steps).fixed(steps * substeps)
        return cls(problem, steps, path_levels, sample, scheme.forward_step(problem), grid, substeps, path_grid)

    @property
    def follow_true_x(self) -> bool:
        """Whether the scheme's X is the true one."""
        return self.forward.is_brownian_on(self.problem)

    @cached_property
    def stepped(self) -> dict[int, Array]:
        """X as the scheme sees it."""
        return self._at_watched_steps(partial(stepped_states, forward=self.forward))

    @cached_property
    def true(self) -> dict[int, Array]:
        """Where the solution is read. A step of weak order 2 follows the law of X, not its path, so it is its own."""
        if self.problem.is_coupled and self.solution is not None:
            solved = replace(self, problem=self.problem.frozen(self.solution.y, self.solution.z))
            return solved._at_watched_steps(true_states)
        if self.forward.is_exact_on(self.problem) or self.forward.weak_order >= 2:
            return self.stepped
        return self._at_watched_steps(true_states)

    def _at_watched_steps(self, simulate: Callable[..., dict[int, Array]]) -> dict[int, Array]:
        """The states that `simulate` gives on the substeps, by the index of the whole step."""
        brownian = BrownianPath([self.sample], self.problem.k, self.path_grid, self.levels)
        indices = {index * self.substeps for index in watched_steps(self.steps)}
        states = simulate(self.problem, self.steps * self.substeps, brownian, indices=indices)
        return {index // self.substeps: x for index, x in states.items()}


class Observation:
    """One run, as the snapshots from the horizon back to time 0. Iterating may raise `Explosion`.

    With `refinement` the run takes that many steps for each of the out-of-sample paths' steps.
    """

    def __init__(self, scheme: Scheme, engine: Engine, paths: OutOfSamplePaths, refinement: int = 1) -> None:
        self.scheme = scheme
        self.engine = engine
        self.paths = paths
        self._refinement = refinement
        steps = paths.steps * refinement
        self.run = start_run_with_test_paths(engine, paths.problem, scheme, steps, paths.sample, paths.levels)
        self._own_paths = paths
        if paths.problem.is_coupled:
            self._own_paths = replace(paths, problem=self.run.problem)

    def __iter__(self) -> Iterator[Snapshot]:
        watched = watched_steps(self.paths.steps)
        for current in march(self.run):
            index, between = divmod(current.index, self._refinement)
            if between or index not in watched:
                continue
            with np.errstate(all="ignore"):
                snapshot = self._snapshot(current, index)
            yield snapshot

    def _snapshot(self, current: Slice, index: int) -> Snapshot:
        """Y and Z on the run's own points where it can spare an interpolation, and else along the paths."""
        run, paths, own_paths = self.run, self.paths, self._own_paths
        weighted = run.weighted_rows(current)
        if weighted is not None:
            rows, weights = weighted
            return Snapshot(index, current.x[rows], _pick(current, rows), own_paths, weights)
        if run.carries_test_paths:
            rows = np.arange(len(current.y) - paths.sample.paths, len(current.y))
            if paths.follow_true_x:
                return Snapshot(index, current.x[rows], _pick(current, rows), own_paths)
            return Snapshot(index, paths.true[index], _pick(current, rows), own_paths)
        if index == 0:  # every path is at x0, the slice's one point
            return Snapshot(0, paths.true[0], _pick(current, np.zeros(paths.sample.paths, dtype=int)), own_paths)
        y_function, z_function = run.functions(current)
        x = own_paths.stepped[index]
        z = None
        if z_function is not None:
            z = z_function(x)
        return Snapshot(index, paths.true[index], Values(y_function(x), z), own_paths)


def _pick(current: Slice, rows: Array) -> Values:
    if current.z is None:
        return Values(current.y[rows], None)
    z = current.z()
    return Values(current.y[rows], z[rows])
