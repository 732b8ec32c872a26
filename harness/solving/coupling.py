"""Coupled equations, in which b or σ depends on Y or Z, by Markovian iteration (Bender and Zhang, 2008).

Freeze functions y(t, x) and z(t, x) in b and σ, run the scheme on that decoupled problem, take its Y and Z as the new
functions, and repeat. At the fixed point, the step of X from t_i reads the scheme's own Y_i and Z_i. Neither the scheme
nor the engine knows of any of this.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, NoUniqueRootError, PluginError
from harness.model.problems.coefficients import FunctionOfTime
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts
from harness.solving.backward import EngineRun, Slice, march
from harness.solving.coupling_report import Coupling, Unsettled
from harness.solving.engine import Engine, PathEngine
from harness.solving.explosions import Explosion
from harness.solving.residual.approximation import Approximation, Recorder

# The iteration stops this far from its fixed point, in units of (h/T)² times the variation of the solution. That is
# far below the error of any scheme, since none has an order above 2 here.
_TOLERANCE = 1e-3
_SHARE_OF_ENGINE_ERROR = 0.1  # nor need it come nearer than this share of the engine's own error
USUAL_ITERATIONS = 5  # for models of the work
_MOST_ITERATIONS = 60
# It gives up if so many runs in a row bring no change below this share of the least before them.
_PATIENCE, _PROGRESS = 10, 0.8
# A change that has stopped falling may be the engine's jitter, but only up to this share of the variation.
_MOST_JITTER = 0.05
_LEAST_VARIATION = 1e-4  # of the size of Y, so that a constant solution is not compared with its rounding


def start_at_fixed_point(
    start_run: Callable[[Engine, Problem], EngineRun],
    start_last_run: Callable[[Problem], EngineRun],
    engine: Engine,
    problem: Problem,
) -> EngineRun:
    """Iterate, and start one more run on the problem as it is frozen then. Its counts include the iteration.

    Both functions start the same scheme on a decoupled problem. Raises `Unsettled`, or `Explosion` if the scheme
    fails on the first try.
    """
    iteration = _Iteration(start_run, engine, problem)
    with np.errstate(all="ignore"):
        coupling = iteration.settle()
    run = start_last_run(problem.frozen(iteration.latest.y, iteration.latest.z))
    run.coupling = coupling
    run.counts.driver_evaluations += iteration.counts.driver_evaluations
    run.counts.newton_iterations += iteration.counts.newton_iterations
    return run


def advice_if_unsettled(engine: Engine) -> str:
    """What to try next. An engine that draws all its paths first cannot correct them on the way, as the grid can."""
    advice = "The problem may have no solution on this horizon: try a shorter one. If it has one, use more steps"
    if isinstance(engine, PathEngine):
        return f"{advice}, or for d ≤ 2 the grid engine"
    return advice


class _Sweep(NamedTuple):
    """What one run of the iteration gave."""

    solution: Approximation
    states: Array  # typical ones of X under the functions that it started from
    floor: float | None  # the engine's bound on its own error, if it keeps one
    largest_step: float


class _Iteration:
    """`latest` holds the functions so far, and `changes` how far each run moved them, as a share of their variation."""

    def __init__(self, start_run: Callable[[Engine, Problem], EngineRun], engine: Engine, problem: Problem) -> None:
        self._start_run = start_run
        self._problem = problem
        self._engine = engine
        self.latest = Approximation(*problem.parts.first_guess)
        self.changes: list[float] = []
        self.counts = Counts()
        self._runs = 0

    def settle(self) -> Coupling:
        """Iterate until the fixed point is near, or the changes are down to the engine's jitter."""
        for _ in range(_MOST_ITERATIONS):
            sweep = self._next_sweep()
            variation = _variation(self._problem, sweep.solution, sweep.states)
            change = _distance(self._problem, sweep.solution, self.latest, sweep.states) / variation
            self._last_sweep = sweep
            self.latest = sweep.solution
            self.changes.append(change)
            if not math.isfinite(change):
                raise self._unsettled("Y or Z is not finite where X goes")

            remaining = _distance_to_fixed_point(self.changes)
            if remaining <= self._tolerance(sweep, variation):
                return self._report(remaining * variation)
            has_stopped_falling = change > min(self.changes)
            if has_stopped_falling and change <= _MOST_JITTER and change * variation <= self._engine_error:
                return self._report(change * variation)
            earlier, recent = self.changes[:-_PATIENCE], self.changes[-_PATIENCE:]
            if earlier and min(recent) > _PROGRESS * min(earlier):
                raise self._unsettled(f"its changes no longer fall, and the last was {change:.2g} of the solution")
        raise self._unsettled(f"it contracts too slowly, and the last change was {change:.2g} of the solution")

    def _next_sweep(self) -> _Sweep:
        """One more run. If it fails where the first did not, the iteration is to blame, so that is `Unsettled`."""
        if not self.changes:
            return self._sweep(self._engine)
        try:
            return self._sweep(self._engine)
        except (PluginError, NoUniqueRootError):
            raise
        except (Explosion, InputError) as failure:
            raise self._unsettled(f"the last of them failed ({str(failure).rstrip('.')})") from None

    def _sweep(self, engine: Engine) -> _Sweep:
        """One run with the `latest` functions in b and σ."""
        self._runs += 1
        functions = _CorrectedOnTheWay(self.latest)
        frozen = self._problem.frozen(functions.y, functions.z)
        states = frozen.typical_states
        run = self._start_run(engine, frozen)
        recorder = Recorder(run, every_step=True)
        try:
            for current in march(run):
                recorder.see(current)
                if run.steps_x_on_demand and current.z is not None:
                    functions.correct(run.t, _recorded(recorder, current, engine))
        finally:
            functions.release()
            self.counts.driver_evaluations += run.counts.driver_evaluations
            self.counts.newton_iterations += run.counts.newton_iterations
        floor = None
        if run.floor is not None:
            floor = run.floor.total
        return _Sweep(_recorded(recorder, current, engine), states, floor, run.grid.largest_step(run.steps))

    def _tolerance(self, sweep: _Sweep, variation: float) -> float:
        """How near to the fixed point is near enough, as a share of the `variation`."""
        step = sweep.largest_step / self._problem.horizon
        engine_error = 0.0
        if isinstance(self._engine, PathEngine):
            functions = self._engine.functions(self._problem) or 1
            engine_error = min(math.sqrt(functions / self._engine.paths), _MOST_JITTER)  # the noise of a fit
        elif sweep.floor is not None:
            engine_error = min(sweep.floor / variation, _MOST_JITTER)
        return max(_TOLERANCE * step**2, _SHARE_OF_ENGINE_ERROR * engine_error)

    @cached_property
    def _engine_error(self) -> float:
        """How far the solution moves with the engine's sample or settings.

        An engine with cells or trees jumps when X moves ever so little, so no iteration can settle more finely.
        """
        last = self._last_sweep
        if last.floor is not None:
            return last.floor
        other = self._engine.for_floor(self._problem)
        if self._engine.is_sampled:
            other = self._engine.replica(1)
        if other is None:
            return 0.0
        try:
            return _distance(self._problem, self._sweep(other).solution, last.solution, last.states)
        except Explosion:
            return 0.0

    def _report(self, remaining: float) -> Coupling:
        """The record of an iteration that has settled. It counts the final run, which is still to come."""
        return Coupling(self._runs + 1, _contraction(self.changes), remaining, tuple(self.changes))

    def _unsettled(self, cause: str) -> Unsettled:
        coupling = Coupling(self._runs, _contraction(self.changes), None, tuple(self.changes))
        return Unsettled(coupling, self.counts, cause, advice_if_unsettled(self._engine))


class _CorrectedOnTheWay:
    """The functions of the last run, corrected by what the present one has found so far, as by Gauss and Seidel.

    Once the run has come back to the time s, y(t) before s is old(t) + new(s) − old(s). That is off by only h times
    the last error, so each run gains a whole order in h, however strong the coupling is over the horizon.
    """

    def __init__(self, old: Approximation) -> None:
        self._old: Approximation | None = old
        self._new: Approximation | None = None
        self._reached = math.inf

    def correct(self, reached: float, new: Approximation) -> None:
        """`new` holds from the time `reached` on."""
        self._reached = reached
        self._new = new

    def release(self) -> None:
        """Caches keep the frozen problem alive, and must not keep two whole solutions with it."""
        self._old = None
        self._new = None

    def y(self, t: float, x: Array) -> Array:
        assert self._old is not None
        if self._new is None:
            return self._old.y(t, x)
        return self._corrected(self._old.y, self._new.y, t, x)

    def z(self, t: float, x: Array) -> Array:
        assert self._old is not None
        assert self._old.z is not None
        if self._new is None:
            return self._old.z(t, x)
        assert self._new.z is not None
        return self._corrected(self._old.z, self._new.z, t, x)

    def _corrected(self, old: FunctionOfTime, new: FunctionOfTime, t: float, x: Array) -> Array:
        if t >= self._reached:
            return new(t, x)
        return old(t, x) + new(self._reached, x) - old(self._reached, x)


def _recorded(recorder: Recorder, latest: Slice, engine: Engine) -> Approximation:
    """Y and Z from the time of the `latest` slice on."""
    assert latest.z is not None
    functions = recorder.approximation(latest.z()[0])
    if functions is None:
        raise InputError(
            f"the {engine.name} engine cannot give Y and Z between its points, which a coupled problem needs. "
            "Its runs must have an `interpolant`."
        )
    return functions


def _contraction(changes: list[float]) -> float | None:
    """The geometric mean of the ratios of one change to the one before."""
    if len(changes) < 2:
        return None
    return float((changes[-1] / changes[0]) ** (1 / (len(changes) - 1)))


def _distance_to_fixed_point(changes: list[float]) -> float:
    """By Banach's bound, q/(1 − q) times the last change, where q is its ratio to the one before."""
    if changes[-1] == 0:
        return 0.0
    if len(changes) < 2 or changes[-1] >= changes[-2]:
        return math.inf
    ratio = changes[-1] / changes[-2]
    return changes[-1] * ratio / (1 - ratio)


def _along(problem: Problem, function: FunctionOfTime | None, states: Array) -> Array:
    """The function on typical states before the horizon, (times, paths, entries). Without one, zeros."""
    times = np.linspace(0, problem.horizon, len(states))[:-1].tolist()
    if function is None:
        return np.zeros((len(times), 1, 1))
    return np.array([function(t, x).reshape(len(x), -1) for t, x in zip(times, states, strict=False)])


def _norm(problem: Problem, y: Array, z: Array) -> float:
    """That of ERR_N: the root of max_t E‖y‖² + ∫ E‖z‖² dt."""
    in_y = (y**2).sum(axis=-1).mean(axis=1).max()
    in_z = problem.horizon * (z**2).sum(axis=-1).mean()
    return float(np.sqrt(in_y + in_z))


def _distance(problem: Problem, first: Approximation, second: Approximation, states: Array) -> float:
    in_y = _along(problem, first.y, states) - _along(problem, second.y, states)
    in_z = _along(problem, first.z, states) - _along(problem, second.z, states)
    return _norm(problem, in_y, in_z)


def _variation(problem: Problem, solution: Approximation, states: Array) -> float:
    """The norm of the solution less the mean of Y, so that a constant added to Y loosens no tolerance."""
    y = _along(problem, solution.y, states)
    mean = y.mean(axis=(0, 1))
    variation = _norm(problem, y - mean, _along(problem, solution.z, states))
    return max(variation, _LEAST_VARIATION * math.hypot(*mean)) or 1.0
