"""Start a run of any scheme on any engine. One with stages or starting values is wrapped, so that it shows N steps.

A coupled problem is first iterated to its fixed point, so starting a run on one may raise `Explosion`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.plugins import call_plugin
from harness.model.problems.problem import Problem
from harness.model.schemes.probes import require_starting_count
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.step_options import EXACT, read_start_substeps
from harness.model.schemes.substeps import by_substeps, substep_grid
from harness.solving.backward import EngineRun, ErrorBound, Function, Slice, march
from harness.solving.coupling import USUAL_ITERATIONS, start_at_fixed_point
from harness.solving.engine import Engine
from harness.solving.explosions import Explosion
from harness.solving.reference.solution import Reference, find_reference
from harness.solving.step_counts import MAX_STEPS

if TYPE_CHECKING:
    from harness.solving.paths.brownian import PathGroup

Start = Callable[[Problem, Scheme, int], EngineRun]


def start_run(engine: Engine, problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
    """As `Engine.start`, for any scheme."""
    return _started(engine, engine.start, problem, scheme, steps)


def start_run_everywhere(engine: Engine, problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
    """As `Engine.start_everywhere`, for any scheme."""
    return _started(engine, engine.start_everywhere, problem, scheme, steps)


def start_run_with_test_paths(
    engine: Engine, problem: Problem, scheme: Scheme, steps: int, paths: "PathGroup", levels: Sequence[int]
) -> EngineRun:
    """As `Engine.start_with_test_paths`, for any scheme. The `levels` count substeps."""

    def start(problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
        return engine.start_with_test_paths(problem, scheme, steps, paths, levels)

    return _started(engine, start, problem, scheme, steps)


def run_work(engine: Engine, problem: Problem, scheme: Scheme, steps: int) -> float:
    """As `Engine.work`, for any scheme: that of all its substeps, and of all the runs that a coupling takes."""
    work = engine.work(problem, _on_substeps(problem, scheme, steps), steps * scheme.substeps)
    if problem.is_coupled:
        return USUAL_ITERATIONS * work
    return work


def _started(engine: Engine, start: Start, problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
    """Call the engine's `start`, after settling any coupling, and on substeps if there are stages or a history."""
    if problem.is_coupled:
        start_any_run = partial(start_run, scheme=scheme, steps=steps)
        start_last_run = partial(_started, engine, start, scheme=scheme, steps=steps)
        return start_at_fixed_point(start_any_run, start_last_run, engine, problem)
    if not scheme.is_composite:
        return start(problem, scheme, steps)
    if problem.period_ends[1:-1] and (not scheme.starts_itself or scheme.start_substeps != 1):
        raise InputError(
            f"{scheme.name} has starting values only at the horizon, but Y jumps at each exercise date, where it would "
            "need new ones. Use a scheme that starts itself, such as adams-bashforth, or runge-kutta-3."
        )
    starting_values = _StartingValues(engine, problem, scheme, steps)
    inner = start(problem, _on_substeps(problem, scheme, steps), steps * scheme.substeps)
    return WholeStepRun(problem, scheme, steps, inner, starting_values)


def _on_substeps(problem: Problem, scheme: Scheme, steps: int) -> Scheme:
    """The ordinary stepper that the engine runs, on the grid of the substeps."""
    flat = by_substeps(problem, scheme)
    grid = substep_grid(problem, scheme, steps)
    if grid == flat.time_grid(problem):
        return flat
    return replace(flat, grading=1.0, times=grid.listed)


class _StartingValues:
    """Y and Z at the first `count` times before the horizon, as functions of x: exact, or from a run of the starter."""

    def __init__(self, engine: Engine, problem: Problem, scheme: Scheme, steps: int) -> None:
        self.count = 0
        self.run: EngineRun | None = None  # that of the starter
        self._steps = steps
        self._functions: Iterator[tuple[Function, Function]] = iter(())
        if scheme.starts_itself and scheme.start_substeps == 1:
            return
        self.count = require_starting_count(problem, scheme)
        if scheme.starter == EXACT:
            times = scheme.time_grid(problem).times(steps)
            self._functions = _exact_functions(_reference(engine, problem), times[-2::-1].tolist())
        else:
            substeps = _start_substeps(problem, scheme, steps)
            self.run = start_run_everywhere(engine, problem, _starter(problem, scheme), steps * substeps)
            self._functions = _computed_functions(self.run, substeps)

    def put_in(self, current: Slice) -> Slice:
        """The slice with its starting values, if it has any. Call it once for each whole step."""
        if self._steps - current.index > self.count:
            return current
        y_at, z_at = next(self._functions)
        y = np.array(y_at(current.x), dtype=float, order="C")
        z = np.array(z_at(current.x), dtype=float, order="C")
        return replace(current, y=y, z=lambda: z, squares=None)


def _reference(engine: Engine, problem: Problem) -> Reference:
    """The solution for an exact start: the problem's, or else the engine's. A string says why there is none."""
    reference = find_reference(problem)
    if isinstance(reference, str):
        with np.errstate(all="ignore"):
            reference = engine.own_reference(problem.unfrozen) or reference
    if isinstance(reference, str):
        raise InputError(
            f"start=exact needs the true solution of {problem.name}, but {reference}. "
            "State the `solution`, or start by another scheme."
        )
    return reference


def _exact_functions(reference: Reference, times: list[float]) -> Iterator[tuple[Function, Function]]:
    for t in times:
        yield partial(reference.best.y, t), partial(reference.best.z, t)


def _computed_functions(run: EngineRun, substeps: int) -> Iterator[tuple[Function, Function]]:
    """Y before any reflection, and Z, after every `substeps` steps of the run. It goes no further than it is asked."""
    try:
        for current in march(run):
            if current.z is not None and current.index % substeps == 0:
                y_at, z_at = run.functions(current, reflected=False)
                assert z_at is not None
                yield y_at, z_at
    except Explosion as explosion:
        index = explosion.step // substeps
        t = float(run.grid.at(index * substeps / run.steps))
        raise Explosion(index, t, f"in its start by {run.scheme.name}, {explosion.cause}") from None


def _start_substeps(problem: Problem, scheme: Scheme, steps: int) -> int:
    """Into how many steps the starter divides each of the scheme's."""
    substeps: Any = scheme.start_substeps
    if callable(substeps):
        h = scheme.time_grid(problem).largest_step(steps)
        substeps = read_start_substeps(call_plugin(substeps, h))
    if steps * substeps > MAX_STEPS:
        raise InputError(f"{steps} steps of {substeps} start_substeps each would be finer than {MAX_STEPS:,} steps.")
    return int(substeps)


def _starter(problem: Problem, scheme: Scheme) -> Scheme:
    """The scheme that makes the starting values, with this one's times, step for X, terminal values and taming."""
    if scheme.starts_itself:
        return replace(scheme, start_substeps=1)
    starter = scheme.starter
    assert isinstance(starter, Scheme)
    shared: dict[str, Any] = {"grading": scheme.grading, "times": scheme.times, "forward": scheme.forward_step(problem)}
    if scheme.terminal is not None:
        shared["terminal"] = lambda f, xi, h: scheme.start(f, xi, h)
    if scheme.terminal_z is not None and starter.takes_later:
        shared["terminal_z"] = lambda f, z, h: scheme.start_z(f, h)
    if starter.kind == "stepper" and starter.taming is None:
        shared["taming"] = scheme.taming
    return replace(starter, **shared)


class WholeStepRun(EngineRun):
    """N whole steps, around an engine's `inner` run of all their substeps. Its slices are those of the inner run."""

    _runs_composite_schemes = True

    def __init__(
        self, problem: Problem, scheme: Scheme, steps: int, inner: EngineRun, starting_values: _StartingValues
    ) -> None:
        super().__init__(problem, scheme, steps)
        self._inner = inner
        self._starting_values = starting_values
        self._noise: Any = None
        self.counts = inner.counts
        self.carries_test_paths = inner.carries_test_paths
        self.covers_all_states = inner.covers_all_states
        self.steps_x_on_demand = inner.steps_x_on_demand

    def terminal(self) -> Slice:
        return replace(self._inner.terminal(), index=self.steps)

    def step(self, later: Slice) -> Slice:
        """Take the substeps of one whole step, and replace the result by a starting value where one is due."""
        current = self._substep(self.as_inner(later))
        while current.index % self.scheme.substeps:
            if not np.isfinite(current.y).all():
                raise Explosion(later.index - 1, self.t, "Y is not finite at a stage: the driver overflowed")
            if self._noise is not None:
                self._noise.see(current)
            current = self._substep(current)
        current = self._starting_values.put_in(replace(current, index=later.index - 1))
        if current.index == 0:
            self._finish()
        return current

    def _substep(self, later: Slice) -> Slice:
        inner = self._inner
        inner.t, inner.h = inner.grid.step(later.index - 1, inner.steps)
        return inner.step(later)

    def _finish(self) -> None:
        """Take over the inner run's warning, and add the starter's work."""
        self.warning = self._inner.warning
        starter = self._starting_values.run
        if starter is not None:
            self.counts.driver_evaluations += starter.counts.driver_evaluations
            self.counts.newton_iterations += starter.counts.newton_iterations
        elif self.steps <= self._starting_values.count:
            self.warning = f"With N = {self.steps}, Y0 is an exact starting value: the scheme took no step of its own."

    def as_inner(self, current: Slice) -> Slice:
        """The slice with its index among the substeps."""
        return replace(current, index=current.index * self.scheme.substeps)

    def span(self, current: Slice) -> tuple[float, float]:
        return self._inner.span(self.as_inner(current))

    def weighted_rows(self, current: Slice) -> tuple[Array, Array] | None:
        return self._inner.weighted_rows(self.as_inner(current))

    def interpolant(self, current: Slice, values: Array) -> Function:
        return self._inner.interpolant(self.as_inner(current), values)

    def rough_interpolant(self, current: Slice, values: Array) -> Function:
        return self._inner.rough_interpolant(self.as_inner(current), values)

    def continuation(self, current: Slice) -> Function:
        return self._inner.continuation(self.as_inner(current))

    def functions(self, current: Slice, reflected: bool = True) -> tuple[Function, Function | None]:
        if self._is_all_start(current):
            return super().functions(current, reflected)
        return self._inner.functions(self.as_inner(current), reflected)

    def known_functions(self, current: Slice) -> tuple[Function, Function | None]:
        if self._is_all_start(current):
            return super().known_functions(current)
        return self._inner.known_functions(self.as_inner(current))

    def _is_all_start(self, current: Slice) -> bool:
        """Whether this is time 0 and a starting value. An engine that takes its last step again would lose that."""
        return current.index == 0 and self.steps <= self._starting_values.count

    @property
    def floor(self) -> ErrorBound | None:
        """The inner run's, to which the starter's adds."""
        own = self._inner.floor
        starter = self._starting_values.run
        if own is None or starter is None or starter.floor is None:
            return own
        return replace(own, y=own.y + starter.floor.y, z=own.z + starter.floor.z)

    @property
    def cause_of_floor(self) -> str:
        return self._inner.cause_of_floor

    def watch_noise(self) -> Any:
        self._noise = self._inner.watch_noise()
        if self._noise is None:
            return None
        return _NoiseOfWholeSteps(self._noise, self.as_inner)

    def statistics(self) -> dict[str, Any]:
        return self._inner.statistics()

    def findings(self) -> dict[str, Any]:
        return self._inner.findings() | super().findings()


@dataclass(frozen=True)
class _NoiseOfWholeSteps:
    """The inner run's watch on its noise, for a caller who shows it whole steps. The run shows it the stages."""

    _noise: Any
    _as_inner: Callable[[Slice], Slice]

    def see(self, current: Slice) -> None:
        self._noise.see(self._as_inner(current))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._noise, name)
