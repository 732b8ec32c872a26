"""A run, with all that can be said of how far to trust it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving import diagnostics
from harness.solving.causes import FailedTest
from harness.solving.engine import Engine
from harness.solving.engines import exact_engine
from harness.solving.finer_steps import follow_to_finer_steps
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.verdict import ResidualTest, measure_y0, screen_y0
from harness.solving.run_warnings import RunWarning, WarningKind
from harness.solving.single_run import averaged, run_recorded
from harness.solving.solution import Solution
from harness.solving.threads import single_threaded_blas
from harness.solving.y0_error import NoY0, can_extrapolate, parts_by_extrapolation, parts_by_residual, time_error


def assessed_run(
    problem: Problem, scheme: Scheme, steps: int, engine: Engine, replications: int = 1, estimate_error: bool = False
) -> Solution:
    """Run the scheme, and return its solution with every warning that applies. `estimate_error` adds `y0_error`.

    Y0 is checked by the residual test, which puts the run's Y and Z into the equation along new paths. That needs them
    as functions of t and x, the `approximation`, which only the first of the `replications` records.
    """
    first_run, approximation = run_recorded(problem, scheme, steps, engine)
    solution = averaged(first_run, problem, scheme, engine, replications)
    if solution.status != "ok":
        return solution

    solution = _with_diagnostics(problem, scheme, solution)
    if approximation is None:
        return _untested(solution, f"the {engine.name} engine cannot give Y between its points")

    run = _RecordedRun(problem, scheme, engine, first_run, approximation)
    # The error is estimated from finer runs where the engine allows it, and else from the test's own figure.
    estimate_rests_on_test = estimate_error and not can_extrapolate(problem, engine)
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            test = run.test(solution, sharp=estimate_rests_on_test)
        except InputError as error:  # the test goes to states at which the run never called the user's functions
            return _untested(solution, str(error).rstrip("."))
        if problem.is_coupled and not test.passes:
            outcome = follow_to_finer_steps(problem, scheme, engine, first_run, test)
            if isinstance(outcome, Solution):
                return outcome
            test = outcome
        solution = run.with_findings(solution, test)
        if estimate_error:
            return run.with_error(solution, test)
        return solution


def _with_diagnostics(problem: Problem, scheme: Scheme, solution: Solution) -> Solution:
    """The solution with its engine's own warning, and with those that are read off the problem and the scheme."""
    assert solution.y0 is not None
    messages = {
        WarningKind.ENGINE: solution.reason,
        WarningKind.DOMAIN: diagnostics.outside_domain(problem, solution.y0),
        WarningKind.JUMP: diagnostics.missed_jump(problem, scheme),
        WarningKind.PULSE: diagnostics.missed_pulse(problem, scheme, solution.steps),
        WarningKind.SEVERAL_ROOTS: diagnostics.several_roots(problem, solution.newton_iterations),
    }
    for kind, message in messages.items():
        if message:
            solution = solution.with_warning(RunWarning(kind, message))
    return solution


def _untested(solution: Solution, cause: str) -> Solution:
    return solution.with_warning(RunWarning(WarningKind.UNTESTED, f"Y0 could not be tested: {cause}."))


# After these, finer runs and the residual test may agree with each other and still be wrong.
_SPOIL_AN_ESTIMATE = (WarningKind.DOMAIN, WarningKind.JUMP, WarningKind.PULSE)


@dataclass(frozen=True)
class _RecordedRun:
    """A finished run whose Y and Z are at hand as functions. With replications, it is the first of them."""

    problem: Problem
    scheme: Scheme
    engine: Engine
    first_run: Solution
    approximation: Approximation

    def test(self, solution: Solution, sharp: bool) -> ResidualTest:
        """The residual test of Y0. A `sharp` one measures the error, where another only passes or fails it."""
        assert solution.y0 is not None
        seed = getattr(self.engine, "seed", None) or 0
        arguments = (self.problem, self.approximation, solution.y0, solution.steps, seed)
        if not sharp:
            return screen_y0(*arguments)
        measured = measure_y0(*arguments)
        if measured.passes or measured.shows_an_error or not measured.linearisation_holds:
            return measured
        # Measuring spends its work on steps. Where noise leaves the question open, screening spends it on paths.
        return min(measured, screen_y0(*arguments), key=lambda test: test.margin)

    def with_findings(self, solution: Solution, test: ResidualTest) -> Solution:
        """The solution with the test's figures, and a warning if Y0 or Z0 does not pass."""
        z0 = solution.z0
        assert z0 is not None
        frozen = self.problem.frozen(self.approximation.y, self.approximation.z)
        if not test.passes:
            failed = FailedTest(frozen, self.scheme, solution, self.approximation, test, self._time_share(test))
            solution = solution.with_warning(failed.warning())
        first_step = self.scheme.time_grid(self.problem).step(0, solution.steps)[1]
        forward = self.scheme.forward_step(self.problem)
        about_z0 = diagnostics.z0_off_the_slope(frozen, self.approximation, z0, first_step, forward)
        if about_z0:
            solution = solution.with_warning(RunWarning(WarningKind.Z0, about_z0))
        return replace(solution, residual=test.without_paths())

    def with_error(self, solution: Solution, test: ResidualTest) -> Solution:
        """The solution with its `y0_error`, or with a warning that says why it has none."""
        kinds = {warning.kind for warning in solution.warnings}
        # An engine that doubts itself cannot be extrapolated. The test can stand in only if it sees the error.
        is_unseen = WarningKind.ENGINE in kinds and not test.shows_an_error
        if is_unseen or kinds.intersection(_SPOIL_AN_ESTIMATE) or not test.linearisation_holds:
            message = "No error is estimated, since after such a warning any estimate could be far too small."
            return solution.with_warning(RunWarning(WarningKind.NO_ESTIMATE, message))
        try:
            parts = self._error_parts(solution, test)
        except NoY0:
            message = "No error is estimated: a finer run exploded."
            return solution.with_warning(RunWarning(WarningKind.NO_ESTIMATE, message))
        except InputError as error:  # as when the engine refuses so many steps. The run itself stands.
            message = f"No error is estimated: {error}"
            return solution.with_warning(RunWarning(WarningKind.NO_ESTIMATE, message))
        return replace(solution, y0_error=sum(parts.values()), y0_error_parts=parts)

    def _time_share(self, test: ResidualTest) -> float:
        """How much of the error that the test found is the time step's, from 0 to 1. It is ½ if that is not known."""
        engine_is_exact = self.engine == exact_engine(self.problem) and not self.first_run.reason
        fits_nothing = self.first_run.steps == 1
        if engine_is_exact or fits_nothing:
            return 1.0
        if self._time_error is None or not test.size > 0:
            return 0.5
        along_error = float(self._time_error @ (test.error / test.size))
        return float(np.clip(along_error / test.size, 0, 1))

    @cached_property
    def _time_error(self) -> Array | None:
        return time_error(self.problem, self.scheme, self.engine, self.first_run)

    def _error_parts(self, solution: Solution, test: ResidualTest) -> dict[str, float]:
        """The error in Y0 by cause: from finer runs if the engine can be trusted, and else from a sharp test."""
        if not can_extrapolate(self.problem, self.engine):
            return parts_by_residual(self.engine, solution, test, self._time_share(test))
        if self.first_run.reason:  # the engine's own warning
            sharp = self.test(solution, sharp=True)
            return parts_by_residual(self.engine, solution, sharp, self._time_share(sharp))
        parts = parts_by_extrapolation(self.problem, self.scheme, self.engine, solution)
        extrapolated = sum(parts.values())
        # Finer runs do not show an error that they all share, such as that of a taming whose radius is far too small.
        if test.shows_an_error and test.bound > extrapolated:
            sharp = self.test(solution, sharp=True)
            if sharp.size + sharp.second_order > extrapolated:
                parts["residual"] = sharp.bound - extrapolated
        return parts
