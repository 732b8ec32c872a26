"""Explain an error in Y0 by where the residual lies."""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.problems.display import show
from harness.model.problems.forward import BEST, accurate_forward, choose_forward
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.solving.engines import cubature_advice
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.batch import Span
from harness.solving.residual.verdict import ResidualTest
from harness.solving.residual.walk import weighted
from harness.solving.run_warnings import RunWarning, WarningKind
from harness.solving.solution import Solution

_MAIN_SHARE = 0.5  # a cause is named if it accounts for this much of the error
_SAMPLING_DEVIATIONS = 3
_DEVIATIONS_IN_A_SAMPLE = 3  # beyond these, a sample of X has hardly a point
_SUBSTEPS = 8  # in which the true X takes one step of the run
_LEAST_MISS_NAMED = 0.01  # it is given in whole per cent


@dataclass(frozen=True)
class FailedTest:
    """A run whose Y0 did not pass the residual test."""

    problem: Problem
    scheme: Scheme
    solution: Solution
    approximation: Approximation
    test: ResidualTest
    time_share: float  # of the error: what more steps would remove

    def warning(self) -> RunWarning:
        """How far off Y0 is, as far as the test can tell, and what is to blame."""
        test = self.test
        if not math.isfinite(test.bound):
            finding = "Y0 could not be tested: on new paths, X or the driver overflows"
            return RunWarning(WarningKind.UNTESTED, f"{finding}. {self._general_advice()}")
        cause = self._main_cause()
        explanation = self._explanation(cause)
        if not test.linearisation_holds:
            finding = "Y0 may be far off: its residual is too large for the equation to be linearised"
            return RunWarning(WarningKind.LARGE_RESIDUAL, f"{finding}. {explanation}")
        corrected = f"the residual test gives {show(test.y0_corrected, 4)} ± {_two_digits(test.doubt)}"
        if test.size + test.second_order <= test.margin:
            return RunWarning(WarningKind.UNTESTED, f"Y0 is not confirmed: {corrected}. {self._general_advice()}")
        if not test.shows_an_error:
            return RunWarning(cause, f"Y0 is not confirmed: {corrected}. {explanation}")
        return RunWarning(cause, f"Y0 is off by about {_two_digits(test.size)}: {corrected}. {explanation}")

    def _main_cause(self) -> WarningKind:
        """The first of the causes that accounts for most of the error. The specific ones come first."""
        shares = {
            WarningKind.TAMING: self._share(self._from_taming()),
            WarningKind.FORWARD_STEP: self._share(self._from_forward_step()),
            WarningKind.SAMPLING: float(self._is_within_sampling_error()),
            WarningKind.Z: self._share(self._from_z()),
            WarningKind.FIT: self._share_of_fit(),
            WarningKind.TERMINAL_VALUE: self._span_shares()[-1],
            WarningKind.SOME_TIMES: max(self._span_shares()),
        }
        for cause, share in shares.items():
            if share > _MAIN_SHARE:
                return cause
        return WarningKind.ALL_STEPS

    def _share(self, correction: Array) -> float:
        """How much of the whole correction to Y0 this part of it makes up."""
        if self.test.size == 0:
            return 0.0
        return float(-correction @ (self.test.error / self.test.size)) / self.test.size

    @property
    def _spans(self) -> list[Span]:
        assert self.test.newton is not None
        return self.test.newton.batches[0].spans

    def _run_step_at(self, t: float) -> float:
        """The length of the run's step that holds the time t."""
        grid, steps = self.scheme.time_grid(self.problem), self.solution.steps
        index = int(np.searchsorted(grid.times(steps), t, side="right")) - 1
        return grid.step(index, steps)[1]

    def _from_taming(self) -> Array:
        """∫ E[Γ (f − f^h)] dt."""
        total = np.zeros(self.problem.n)
        taming = self.scheme.taming or self.scheme  # a stepper may have one
        if isinstance(taming, str) or taming.kind != "taming":
            return total
        for span in self._spans:
            at = span.at
            y = self.problem.on_domain(at.y)
            tamed = taming.tamed(Driver(self.problem, at.x), at.t, y, at.z, self._run_step_at(at.t))
            total += span.duration * weighted(span.step, at.f - tamed).mean(axis=0)
        return total

    def _from_forward_step(self) -> Array:
        """The sum over the steps of E[Γ (y(true X) − y(the run's X))], where both take that one step from one state."""
        problem = self.problem
        if self.scheme.forward_step(problem).is_exact_on(problem):
            return np.zeros(problem.n)
        noise = np.random.default_rng(0)
        # The first step stands for no other, since x0 may lie where X stays only for a moment.
        at_x0 = np.broadcast_to(problem.start, self._spans[0].at.x.shape)
        total = self._change_by_one_step(0.0, at_x0, noise).mean(axis=0)
        end_of_first_step = self._run_step_at(0.0)
        for span in self._spans:
            duration = min(span.duration, span.start + span.duration - end_of_first_step)
            if duration > 0:
                change = self._change_by_one_step(span.at.t, span.at.x, noise)
                total += duration / self._run_step_at(span.at.t) * weighted(span.step, change).mean(axis=0)
        return total

    def _change_by_one_step(self, t: float, x: Array, noise: np.random.Generator) -> Array:
        """y(true X) − y(the run's X), a step of the run after each of the states `x`."""
        problem = self.problem
        used = self.scheme.forward_step(problem)
        h = self._run_step_at(t)
        later_t = min(t + h, problem.horizon)
        dw = math.sqrt(h / _SUBSTEPS) * noise.standard_normal((_SUBSTEPS, len(x), problem.k))
        change = np.zeros((len(x), problem.n))
        for sign in (1, -1):
            true_x = _in_substeps(problem, accurate_forward(problem), t, x, h, sign * dw)
            run_x = used(problem, t, x, h, sign * dw.sum(axis=0))
            change += (self.approximation.y(later_t, true_x) - self.approximation.y(later_t, run_x)) / 2
        return change

    def _from_z(self) -> Array:
        """What f makes of the gap between z and the slope of y, to first and to second order."""
        assert self.test.newton is not None
        return self.test.newton.mean_of("through_z") + self.test.newton.mean_of("second_order_in_z")

    def _is_within_sampling_error(self) -> bool:
        standard_error = self.solution.y0_standard_error
        if standard_error is None:
            return False
        return self.test.size <= _SAMPLING_DEVIATIONS * math.hypot(*standard_error)

    def _share_of_fit(self) -> float:
        """The engine's share of the error: what more steps would not remove. It is 0 if the law is moved."""
        if self._law_is_moved():
            return 0.0
        return 1 - self.time_share

    def _law_is_moved(self) -> bool:
        """Whether the slope of f in z moves W, by the horizon, further than a run's points reach."""
        shift = np.zeros(self.problem.k)
        for span in self._spans:
            if span.at.c is not None:
                shift += span.duration * np.einsum("piik->k", span.at.c) / span.at.y.size
        return math.hypot(*shift) > _DEVIATIONS_IN_A_SAMPLE * math.sqrt(self.problem.horizon)

    def _span_shares(self) -> list[float]:
        """The share of the error that arises in each span of time."""
        assert self.test.newton is not None
        assert self.solution.y0 is not None
        errors = self.test.newton.mean_of("span_errors")
        # The walk starts from the run's Y at its first step, so the rest of that step belongs to the first span.
        errors[0] += self.approximation.y(0.0, self.problem.start[None])[0] - self.solution.y0
        return [self._share(error) for error in errors]

    def _explanation(self, cause: WarningKind) -> str:
        """Where the residual lies, and what to do about it."""
        advice = self._general_advice()
        match cause:
            case WarningKind.TAMING:
                return "The taming removes too much of f at this N. Enlarge its radius, or try `tune`."
            case WarningKind.FORWARD_STEP:
                return self._about_forward_step()
            case WarningKind.SAMPLING:
                return "That is within the run's sampling error. Use more paths."
            case WarningKind.Z:
                return f"Most of the residual enters through Z, which is not the slope of Y. {advice}"
            case WarningKind.FIT:
                return f"Most of the error is the engine's, and more steps would not mend it. {advice}"
            case WarningKind.TERMINAL_VALUE:
                why = "g is too rough or too large for this run"
                if self._law_is_moved():
                    why = "the slope of f in z moves X to where the run has no points"
                return f"Most of the residual lies next to the terminal value: {why}. {advice}"
            case WarningKind.SOME_TIMES:
                span = self._spans[int(np.argmax(self._span_shares()))]
                end = span.start + span.duration
                return f"Most of the residual lies between t = {span.start:.2g} and {end:.2g}. {advice}"
        return f"The residual is spread over the steps. {advice}"

    def _about_forward_step(self) -> str:
        used = self.scheme.forward_step(self.problem)
        best = choose_forward(self.problem, BEST)
        blame = f"Most of the error comes from {used.informal_title} for X."
        if best == used:
            return f"{blame} The steps are too long for X: use more."
        return f"{blame} Use --forward {best}, or more steps."

    def _general_advice(self) -> str:
        sentences = []
        best = choose_forward(self.problem, BEST)
        if self.problem.has_fast_drift and best.weak_order > self.scheme.forward_step(self.problem).weak_order:
            # A fit knows nothing of where X should have gone, so the residual cannot always show this cause.
            sentences.append(f"X may not follow its fast drift closely: try --forward {best}.")
        if self.time_share >= _MAIN_SHARE:
            sentences.append("Use more steps.")
        if self.time_share <= _MAIN_SHARE:
            sentences += self._advice_on_the_engine()
        return " ".join(filter(None, sentences))

    def _advice_on_the_engine(self) -> list[str]:
        if not self.solution.is_sampled:
            return [f"Refine the {self.solution.engine} engine."]
        sentences = []
        miss = self.solution.basis_miss
        if miss is not None and miss >= _LEAST_MISS_NAMED:
            sentences.append(f"The basis misses about {miss:.0%} of the variation of Y or Z.")
        if self.problem.is_reflected and self.test.error[0] > 0:
            sentences.append("Regression is biased upwards by an obstacle, and more so as N grows.")
        sentences.append("Use a larger basis or `features`, and more paths.")
        sentences.append(cubature_advice(self.problem, self.scheme))
        return sentences


def _two_digits(number: float) -> str:
    """As 0.013 or 860, and with an exponent only if it is very large or small."""
    return f"{float(f'{number:.2g}'):g}"


def _in_substeps(problem: Problem, forward: ForwardStep, t: float, x: Array, h: float, dw: Array) -> Array:
    """X at t + h, by one short step for each of the increments `dw`, (substeps, paths, k)."""
    length = h / len(dw)
    for number, increment in enumerate(dw):
        x = forward(problem, t + number * length, x, length, increment)
    return x
