"""One run of a scheme by least-squares Monte Carlo."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from traceback import walk_tb
from typing import Any

import numpy as np
import psutil

from harness.arrays import Array
from harness.errors import InputError, PluginError
from harness.model.plugins import locate
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import EngineRun, Function, Slice
from harness.solving.paths.brownian import BrownianPath, Sample
from harness.solving.paths.forward_paths import BackwardPaths, arrays_held, backward_paths
from harness.solving.regression.diagnostics.noise import Noise
from harness.solving.regression.expectation import FusedExpectation, PlainExpectation
from harness.solving.regression.projections.projector import Design, Projector, Workspace, fitted_function
from harness.solving.regression.spot_check import choose_rows, difference
from harness.solving.regression.state import State
from harness.solving.regression.traced_step import TracedStep, inputs
from harness.tracing.refusal import NotTraceable, is_library, refuse, tracing
from harness.tracing.tracer import MAX_WIDTH, Stored

# On fewer paths, compiling a scheme would take longer than running it.
FUSE_FROM_PATHS = 10_000


def start_regression(
    problem: Problem,
    scheme: Scheme,
    steps: int,
    settings: Design,
    out_of_sample: Sample | None = None,
    levels: Iterable[int] = (),
) -> "RegressionRun":
    """A run on simulated paths. `out_of_sample` paths ride along without being fitted; `levels` share the path."""
    samples = [Sample(f"fit {settings.seed}", settings.paths), *([out_of_sample] if out_of_sample else [])]
    forward = scheme.forward_step(problem)
    _require_memory(problem, forward, steps, sum(sample.paths for sample in samples), settings)
    brownian = BrownianPath(samples, problem.k, scheme.time_grid(problem), [steps, *levels])
    paths = backward_paths(problem, steps, brownian, forward)
    return RegressionRun(problem, scheme, steps, settings, paths)


def _require_memory(problem: Problem, forward: ForwardStep, steps: int, rows: int, settings: Design) -> None:
    n, d, size = problem.n, problem.d, settings.functions(problem)
    design = 0 if settings.family_on(problem) == "local" else 2 * size
    needed = 8 * rows * (max(d, problem.k) * arrays_held(problem, steps, forward) + 4 * n * problem.k + 12 * n + design)
    available = psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"{rows:,} paths in {d} dimension(s), with {steps:,} steps and {size} basis functions, need about "
            f"{needed / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB is free. Use fewer paths."
        )


class RegressionRun(EngineRun):
    """The scheme is first traced and fused. It runs on plain arrays from the step at which it does something
    that cannot be traced, keeps state, or gives a kernel that differs from NumPy.

    `rank` and `condition` are the worst that the design matrix had after time 0. `increments` is the latest ΔW.
    """

    carries_test_paths = True

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, settings: Design, paths: BackwardPaths) -> None:
        super().__init__(problem, scheme, steps)
        self.settings, self._paths, self._workspace = settings, paths, Workspace()
        self._later: Later | None = None
        self._size = self.rank = settings.functions(problem)
        self.condition = 1.0
        self._checked: set[frozenset[Any]] = set()
        self._traced: TracedStep | None = None
        self._kind: object = None  # of the steps that it serves, if it serves at `_any_time`
        self.not_compiled = ""
        if settings.paths < FUSE_FROM_PATHS:
            self.not_compiled = f"schemes are compiled from {FUSE_FROM_PATHS:,} paths on"
        elif max(problem.n * problem.k, problem.d) > MAX_WIDTH:
            self.not_compiled = f"X or Z has more than {MAX_WIDTH} entries"

    @property
    def compiled(self) -> bool:
        return not self.not_compiled

    def statistics(self) -> dict[str, Any]:
        return {
            "rank": self.rank,
            "condition": self.condition,
            "compiled": self.compiled,
            "not_compiled": self.not_compiled,
        }

    def watch_noise(self) -> Noise:
        return Noise(self)

    def terminal(self) -> Slice:
        x, _ = next(self._paths)
        y = self.terminal_values(x)
        self._state = self._current_state()
        self._any_time = self.grid.is_uniform and self._state.is_complete
        # A copy, since g(x) = x is a view of an array that the paths reuse.
        return Slice(self.steps, x, np.array(y, dtype=float, order="C"), None)

    def step(self, later: Slice) -> Slice:
        self._later = self._look_at(later) if self.scheme.takes_later else None
        x, self.increments = next(self._paths)
        self._workspace.next_step(reuse=self.compiled)
        project = Projector(self.problem, self.t, x, self.settings, self._size, self._workspace)
        current = self._fused_step(later, x, project) if self.compiled else None
        current = current or self._plain_step(later, x, project)
        if project.used:
            self.rank = min(self.rank, project.used.rank)
            self.condition = max(self.condition, project.used.condition)
        return current

    def span(self, current: Slice) -> tuple[float, float]:
        fitted = current.y[: self.settings.paths]
        return float(fitted.min()), float(fitted.max())

    def interpolant(self, current: Slice, values: Array) -> Function:
        return fitted_function(
            self.problem, self.grid.step(current.index, self.steps)[0], current.x, values, self.settings
        )

    @contextmanager
    def unnoticed(self) -> Iterator[None]:
        """Calls of the scheme in this block leave no trace in the state that it keeps."""
        state = self._state if self.compiled else self._current_state()
        try:
            yield
        finally:
            state.restore()

    def _current_state(self) -> State:
        return State(self.scheme, self.problem.driver if callable(self.problem.driver) else None)

    def _look_at(self, later: Slice) -> Later:
        f = Driver(self.problem, later.x.copy(), self.counts)  # the paths reuse x
        z = later.z() if later.z else np.array(self.scheme.start_z(f, self.h), dtype=float, order="C")
        return Later(f, z, later.kept, self.grid.times(self.steps)[later.index :])

    def _plain_step(self, later: Slice, x: Array, project: Projector) -> Slice:
        expectation = PlainExpectation(project, self.scheme, self.increments, self.h, self.settings.centre_z)
        f = Driver(self.problem, x.copy(), self.counts)  # the paths reuse x, and the scheme may keep it
        try:
            y, z, kept = self.scheme.step_and_keep(f, self.t, later.y, self.h, expectation, self._later)
            own = self._workspace.take(y.shape)  # memory that the next step will not write to
            own[:] = y
            return Slice(later.index - 1, x, own, lambda: z, kept=kept)
        except NotTraceable:
            raise PluginError(
                f"{locate(self.scheme.function)}: {self.scheme.name} keeps arrays between calls in a place that the "
                "harness cannot watch. Keep them in a dict or a list that the function names."
            ) from None

    def _fused_step(self, later: Slice, x: Array, project: Projector) -> Slice | None:
        """None if the step must be taken on plain arrays. `not_compiled` then says why."""
        index, arrays = later.index - 1, inputs(x, self.increments, later.y, self._later)
        try:
            with tracing():
                traced = self._trace(arrays, project)
                current, counts = traced.run(index, arrays, project)
                if self.compiled and math.isnan(current.squares or 0):
                    self.not_compiled = "a step gave NaN, and was taken again on plain arrays"
                if self.compiled:
                    self._spot_check(index, x, later.y, traced)
        except NotTraceable as refusal:
            self.not_compiled = f"this line cannot be traced: {refusal}"
            if all(is_library(frame.f_globals.get("__name__")) for frame, _ in walk_tb(refusal.__traceback__)):
                self.not_compiled = f"{locate(self.scheme.function)}: its result, or the driver, cannot be traced"
        # A real mistake in the scheme comes up again, with a better message, on plain arrays.
        except Exception as error:
            self.not_compiled = f"trying it as a kernel failed: {error}".splitlines()[0]
        if not self.compiled:
            if self._traced:
                self._traced.tape.close()
            self._refuse_state()
            return None
        self.counts.driver_evaluations += counts.driver_evaluations
        self.counts.newton_iterations += counts.newton_iterations
        return current

    def _trace(self, arrays: dict[Any, Array], project: Projector) -> TracedStep:
        """The last step's trace if it serves, or else a new one."""
        later = self._later
        kind = (self.h, later and (later.h, [(name, value.shape) for name, value in later.kept.items()]))
        if self._traced and self._any_time and kind == self._kind:
            return self._traced
        expectation = partial(FusedExpectation, project, self.scheme, self.settings.centre_z)
        trace = partial(TracedStep, self.problem, self.scheme, self.h, arrays, later, expectation)
        if self._traced:
            self._traced.tape.close()
        self._traced, self._kind = trace(self.t), kind
        self._refuse_state()
        if self._any_time and self.compiled:
            self._any_time = False
            # Whatever a symbol for t makes go wrong only means that the step depends on t.
            with suppress(NotTraceable, Exception), tracing():
                formulas = trace(Stored(refuse, ())).tape.formulas()
                self._any_time = formulas is not None and formulas == self._traced.tape.formulas()
            self._any_time &= not self._state.restore()
        return self._traced

    def _refuse_state(self) -> None:
        if name := self._state.restore():
            self.not_compiled = f"{locate(self.scheme.function)}: it keeps state between calls, in `{name}`"

    def _spot_check(self, index: int, x: Array, later_y: Array, traced: TracedStep) -> None:
        """At the first, middle and last steps, and whenever the scheme takes another branch."""
        if traced.programs in self._checked and index not in (0, self.steps // 2):
            return
        self._checked.add(traced.programs)
        numbers = (number for kernel in traced.tape.kernels for number in kernel.flat[2])
        rows = choose_rows(self.problem, self.h, x, self.increments, later_y, numbers)
        scheme = _self_contained(self.scheme, self._later) if self._later else self.scheme
        if found := difference(self.problem, scheme, self.t, self.h, self.settings.centre_z, rows):
            self.not_compiled = f"{locate(self.scheme.function)}: {found}"
        self._refuse_state()


def _self_contained(scheme: Scheme, like: Later) -> Scheme:
    """For the spot check: the same lines as a step from Y_{i+1} alone, with the rest of `like` made up from that."""

    def step(f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
        def made_up(model: Array, seed: int) -> Array:
            factors = np.random.default_rng(seed).uniform(0.5, 1, model.shape[1:])
            return (y[:, :1] if model.ndim == 2 else y[:, :1, None]) * factors

        kept = {name: made_up(value, seed) for seed, (name, value) in enumerate(like.kept.items(), 1)}
        new_y, z, kept_now = scheme.step_and_keep(f, t, y, h, E, Later(f, made_up(like.z, 0), kept, like.times))
        for value in kept_now.values():
            E(value)  # whatever is fitted is compared
        return new_y, z

    return dataclasses.replace(scheme, function=step, parameters={}, terminal_z=None, takes_later=False)
