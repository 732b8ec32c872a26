"""One run of a scheme by least-squares Monte Carlo."""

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
from harness.model.problems.functions import PythonFunction
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import EngineRun, Function, Slice
from harness.solving.paths.brownian import BrownianPath, PathGroup
from harness.solving.paths.forward_paths import BackwardPaths, arrays_held, backward_paths
from harness.solving.regression.diagnostics.noise import Noise
from harness.solving.regression.expectation import FusedExpectation, PlainExpectation
from harness.solving.regression.projections.own_family import OwnFamily
from harness.solving.regression.projections.projector import FitSettings, Projection, Projector, fitted_function
from harness.solving.regression.projections.workspace import Workspace
from harness.solving.regression.spot_check import choose_rows, difference, self_contained
from harness.solving.regression.state import State
from harness.solving.regression.traced_step import TracedStep, inputs
from harness.tracing.refusal import NotTraceable, is_library, refuse, tracing
from harness.tracing.shapes import MAX_WIDTH
from harness.tracing.tracer import Stored

# On fewer paths, compiling a scheme would take longer than running it.
FUSE_FROM_PATHS = 10_000
_ROUGH_PATHS, _ROUGH_PATHS_PER_FUNCTION = 4096, 20


def start_regression(
    problem: Problem,
    scheme: Scheme,
    steps: int,
    settings: FitSettings,
    out_of_sample: PathGroup | None = None,
    levels: Iterable[int] = (),
) -> "RegressionRun":
    """A run on simulated paths. `out_of_sample` paths ride along without being fitted; `levels` share the path."""
    groups = [PathGroup(f"fit {settings.seed}", settings.paths)]
    if out_of_sample:
        groups.append(out_of_sample)
    forward = scheme.forward_step(problem)
    _require_memory(problem, forward, steps, sum(group.paths for group in groups), settings)
    brownian = BrownianPath(groups, problem.k, scheme.time_grid(problem).fixed(steps), [steps, *levels])
    paths = backward_paths(problem, steps, brownian, forward)
    return RegressionRun(problem, scheme, steps, settings, paths)


def _require_memory(problem: Problem, forward: ForwardStep, steps: int, rows: int, settings: FitSettings) -> None:
    """Refuse a run that would not fit in the free memory, before the system kills it."""
    size = settings.functions(problem)
    # Numbers for each path. Two design matrices are allowed for, as the most stable projection holds them.
    for_paths = max(problem.d, problem.k) * arrays_held(problem, steps, forward)
    for_z_and_y = 4 * problem.n * problem.k + 12 * problem.n
    for_design = 0
    if size is not None and settings.family_on(problem) != "local":
        for_design = 2 * size
    needed = 8 * rows * (for_paths + for_z_and_y + for_design)
    available = psutil.virtual_memory().available
    if needed <= available:
        return
    sizes = f"{steps:,} steps"
    if size is not None:
        sizes += f" and {size} basis functions"
    raise InputError(
        f"{rows:,} paths in {problem.d} dimension(s), with {sizes}, need about "
        f"{needed / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB is free. Use fewer paths."
    )


def _why_never_compiled(problem: Problem, settings: FitSettings) -> str:
    """Why no scheme is compiled with these settings, or "" if one may be."""
    if isinstance(settings.family_on(problem), OwnFamily):
        return "a basis or an estimator of one's own runs on plain arrays"
    if settings.paths < FUSE_FROM_PATHS:
        return f"schemes are compiled from {FUSE_FROM_PATHS:,} paths on"
    if max(problem.n * problem.k, problem.d) > MAX_WIDTH:
        return f"X or Z has more than {MAX_WIDTH} entries"
    return ""


class RegressionRun(EngineRun):
    """The scheme is first traced and fused into kernels. It runs on plain arrays from the step at which it does
    something that cannot be traced, keeps state, or gives a kernel that differs from NumPy. `not_compiled` says which.

    `rank` and `condition` are the worst that the design matrix had after time 0, or None for an estimator, which has
    no such matrix. `increments` is the latest ΔW.
    """

    carries_test_paths = True

    def __init__(
        self, problem: Problem, scheme: Scheme, steps: int, settings: FitSettings, paths: BackwardPaths
    ) -> None:
        super().__init__(problem, scheme, steps)
        self.settings = settings
        self._paths = paths
        self._workspace = Workspace()
        self._later: Later | None = None
        self._size = settings.functions(problem)
        self.rank = self._size
        self.condition: float | None = None
        if self._size is not None:
            self.condition = 1.0
        self.not_compiled = _why_never_compiled(problem, settings)
        self._traced: TracedStep | None = None
        self._traced_for: object = None  # the `_kind_of_step` that was traced
        self._checked_programs: set[frozenset[Any]] = set()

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

    def watch_noise(self) -> Noise | None:
        """None for an estimator: the analysis of the noise holds only for a linear projection."""
        if self._size is None:
            return None
        return Noise(self)

    def terminal(self) -> Slice:
        x, _ = next(self._paths)
        y = self.terminal_values(x)
        self._state = self._current_state()
        # One trace may serve every step if their lengths are equal and nothing can change unseen between them.
        self._serves_any_time = self.grid.is_uniform and self._state.is_complete
        # A copy, since g(x) = x is a view of an array that the paths reuse.
        return Slice(self.steps, x, np.array(y, dtype=float, order="C"), None)

    def step(self, later: Slice) -> Slice:
        if self.scheme.takes_later:
            self._later = self._as_later(later)
        x, self.increments = next(self._paths)
        self._workspace.next_step(reuse=self.compiled)  # a scheme on plain arrays may keep them
        project = Projector(self.problem, self.t, x, self.settings, self._size, self._workspace)
        current = None
        if self.compiled:
            current = self._fused_step(later, x, project)
        if current is None:
            current = self._plain_step(later, x, project)
        if project.used:
            self._note_conditioning(project.used)
        return current

    def span(self, current: Slice) -> tuple[float, float]:
        fitted = current.y[: self.settings.paths]
        return float(fitted.min()), float(fitted.max())

    def interpolant(self, current: Slice, values: Array) -> Function:
        t, _ = self.grid.step(current.index, self.steps)
        return fitted_function(self.problem, t, current.x, values, self.settings, self.settings.paths)

    def rough_interpolant(self, current: Slice, values: Array) -> Function:
        """Fitted on a few of the paths. The values are nearly in the span of the basis, so they hold no noise."""
        t, _ = self.grid.step(current.index, self.steps)
        rows = max(_ROUGH_PATHS, _ROUGH_PATHS_PER_FUNCTION * (self._size or 0))
        return fitted_function(self.problem, t, current.x, values, self.settings, min(rows, self.settings.paths))

    @contextmanager
    def unnoticed(self) -> Iterator[None]:
        """Calls of the scheme in this block leave no trace in the state that it keeps."""
        state = self._state
        if not self.compiled:  # the scheme may rightly have changed its state since the start
            state = self._current_state()
        try:
            yield
        finally:
            state.restore()

    def _note_conditioning(self, projection: Projection) -> None:
        """Keep the lowest rank and the highest condition number so far."""
        if self.rank is not None and projection.rank is not None:
            self.rank = min(self.rank, projection.rank)
        if self.condition is not None and projection.condition is not None:
            self.condition = max(self.condition, projection.condition)

    def _current_state(self) -> State:
        """A snapshot of what the scheme, and a driver that is a Python function, could keep between calls."""
        parts = self.problem.parts
        drivers = parts.driver_parts.values() or [parts.driver]
        return State(self.scheme, *(driver.function for driver in drivers if isinstance(driver, PythonFunction)))

    def _as_later(self, later: Slice) -> Later:
        """What a scheme that takes `later` sees of the slice at t_{i+1}."""
        f = Driver(self.problem, later.x.copy(), self.counts)  # the paths reuse x
        if later.z:
            z = later.z()
        else:
            z = np.array(self.scheme.start_z(f, self.h), dtype=float, order="C")
        return Later(f, z, later.kept, self.times_from(later.index))

    def _plain_step(self, later: Slice, x: Array, project: Projector) -> Slice:
        """The step on NumPy arrays."""
        expectation = PlainExpectation(project, self.scheme, self.increments, self.h, self.settings.centre_z)
        f = Driver(self.problem, x.copy(), self.counts)  # the paths reuse x, and the scheme may keep it
        try:
            y, z, kept = self.scheme.step_and_keep(f, self.t, later.y, self.h, expectation, self._later)
            own_y = self._workspace.take(y.shape)  # memory that the next step will not write to
            own_y[:] = y
            return Slice(later.index - 1, x, own_y, lambda: z, kept=kept)
        except NotTraceable:  # it used a traced array of an earlier step
            raise PluginError(
                f"{locate(self.scheme.function)}: {self.scheme.name} keeps arrays between calls in a place that the "
                "harness cannot watch. Keep them in a dict or a list that the function names."
            ) from None

    def _fused_step(self, later: Slice, x: Array, project: Projector) -> Slice | None:
        """The step by kernels, or None if it must be taken on plain arrays. `not_compiled` then says why."""
        index = later.index - 1
        arrays = inputs(x, self.increments, later.y, self._later)
        try:
            with tracing():
                traced = self._trace(arrays, project)
                current, counts = traced.run(index, arrays, project)
                if self.compiled and math.isnan(current.squares or 0):
                    self.not_compiled = "a step gave NaN, and was taken again on plain arrays"
                if self.compiled:
                    self._spot_check(index, x, later.y, traced)
        except NotTraceable as refusal:
            self.not_compiled = self._explain_refusal(refusal)
        # A real mistake in the scheme comes up again, with a better message, on plain arrays.
        except Exception as error:
            self.not_compiled = f"trying it as a kernel failed: {error}".splitlines()[0]

        if not self.compiled:
            if self._traced:
                self._traced.tape.close()
            self._refuse_if_stateful()
            return None
        self.counts.driver_evaluations += counts.driver_evaluations
        self.counts.newton_iterations += counts.newton_iterations
        return current

    def _explain_refusal(self, refusal: NotTraceable) -> str:
        """Name the user's line that could not be traced, or the scheme if the refusal came from none of its lines."""
        modules = [frame.f_globals.get("__name__") for frame, _ in walk_tb(refusal.__traceback__)]
        if all(is_library(module) for module in modules):
            return f"{locate(self.scheme.function)}: its result, or the driver, cannot be traced"
        return f"this line cannot be traced: {refusal}"

    def _kind_of_step(self) -> object:
        """All but t that a trace depends on: the length of the step and of the later one, and what that one kept."""
        if self._later is None:
            return self.h
        kept_shapes = [(name, value.shape) for name, value in self._later.kept.items()]
        return self.h, self._later.h, kept_shapes

    def _trace(self, arrays: dict[Any, Array], project: Projector) -> TracedStep:
        """The last step's trace if it serves, or else a new one."""
        kind = self._kind_of_step()
        if self._traced and self._serves_any_time and kind == self._traced_for:
            return self._traced
        if self._traced:
            self._traced.tape.close()
        expectation = partial(FusedExpectation, project, self.scheme, self.settings.centre_z)
        trace_at = partial(TracedStep, self.problem, self.scheme, self.h, arrays, self._later, expectation)
        self._traced = trace_at(self.t)
        self._traced_for = kind
        self._refuse_if_stateful()

        if self._serves_any_time and self.compiled:
            # Trace it again with a symbol for t. Whatever that makes go wrong only means that the step depends on t.
            is_free_of_t = False
            with suppress(NotTraceable, Exception), tracing():
                symbol = Stored(refuse, ())
                formulas = trace_at(symbol).tape.formulas()
                is_free_of_t = formulas is not None and formulas == self._traced.tape.formulas()
            changed_state = self._state.restore()
            self._serves_any_time = is_free_of_t and not changed_state
        return self._traced

    def _refuse_if_stateful(self) -> None:
        """If tracing changed the scheme's state, undo that, and stop compiling."""
        changed = self._state.restore()
        if changed:
            self.not_compiled = f"{locate(self.scheme.function)}: it keeps state between calls, in `{changed}`"

    def _spot_check(self, index: int, x: Array, later_y: Array, traced: TracedStep) -> None:
        """Compare the kernels with NumPy on a few rows, and stop compiling if they differ.

        That is done at the first, middle and last steps, and whenever the scheme takes another branch.
        """
        is_middle_or_last = index in (0, self.steps // 2)
        if traced.programs in self._checked_programs and not is_middle_or_last:
            return
        self._checked_programs.add(traced.programs)
        numbers: list[float] = []
        for kernel in traced.tape.kernels:
            numbers += kernel.flat.numbers
        rows = choose_rows(self.problem, self.h, x, self.increments, later_y, numbers)
        scheme = self.scheme
        if self._later:
            scheme = self_contained(scheme, self._later)
        disagreement = difference(self.problem, scheme, self.t, self.h, self.settings.centre_z, rows)
        if disagreement:
            self.not_compiled = f"{locate(self.scheme.function)}: {disagreement}"
        self._refuse_if_stateful()
