"""The bound that a property test holds a driver to: the constant that the scheme declares, or else one inferred."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pytest
from hypothesis import strategies as st

from harness.checks.agreement import inferred
from harness.checks.conditions.check import Check
from harness.checks.conditions.remainder import excess
from harness.checks.conditions.tcvg import TAMING_ERROR
from harness.checks.declared_bounds import SLACK, declared_bounds
from harness.checks.run import expected_failures
from harness.checks.search.best_constant import Best, best_constant, over_steps
from harness.checks.search.counterexamples import confirmed
from harness.checks.search.growing_constant import above, at_unusual_steps
from harness.checks.search.other_steps import unusual_steps
from harness.checks.search.strategies import any_inputs, any_step_count
from harness.checks.search.trend import fit
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# Where a check fails, no constant serves all inputs. The one used then is what long steps and moderate inputs need:
# these octaves of h, and sizes up to 2 to this power.
_LONG_STEP_OCTAVES = (1, 2, 4)
_MODERATE_REACH = 3
# Inputs that break it are then looked for at these octaves of h and at a few unusual steps, both within this reach and
# within the whole range.
_FAULT_OCTAVES = (2, 6, 14, 29)
_UNUSUAL_STEPS = 6
_FAULT_REACH = 12
# A constant that is fitted, not searched for, is given this factor to spare.
_SPARE = 4
# The exponent μ of a vanishing constant is fitted on this many of the shortest steps, and held within this range.
_FITTED_OCTAVES = 5
_LEAST_EXPONENT = 0.02
_GREATEST_EXPONENT = 0.5
# It is this where the check does not pass, so that no fall was seen.
_DEFAULT_EXPONENT = 0.25


@dataclass(frozen=True)
class Assumption:
    """left ≤ constant(h) × weight + remainder, for f^h or, where it is not `tamed`, for f."""

    case: SchemeOnProblem
    inequality: Inequality
    constant: Callable[[float], float]
    search_failed: bool = False
    is_declared: bool = False
    tamed: bool = True

    def inputs(self) -> st.SearchStrategy[Inputs]:
        """A strategy for (N, i, x, y, z), and the second of a pair. Faults that the search knows of are among them."""
        step_counts = None
        if self.tamed:
            step_counts = any_step_count(self.case)
        drawn = any_inputs(self.case, self.inequality, step_counts)
        if self._known_faults:
            return drawn | st.sampled_from(self._known_faults)
        return drawn

    def check(self, inputs: Inputs) -> None:
        """Assert the inequality at `inputs`. A violation counts once ball arithmetic has confirmed it."""
        constant = self._constant_at(inputs)
        with np.errstate(all="ignore"), suppress(PluginError):  # a radius made with log(1/h) is undefined at N = 1
            needed = self.inequality.sides(inputs).constant[0]
            if needed > constant + SLACK * abs(constant):
                remark = self._origin_of_constant
                if self.tamed:
                    remark += f" At N = {self.case.steps(inputs.step)}, i = {round(inputs.t / inputs.step)}."
                counterexample = confirmed(self.inequality, inputs, constant, remark)
                assert counterexample is None, str(counterexample)

    def _constant_at(self, inputs: Inputs) -> float:
        # The inputs of f have no h, and its constant reads none.
        return self.constant(inputs.h or 1.0)

    @cached_property
    def _known_faults(self) -> list[Inputs]:
        """Inputs at which the search finds the constant too small, if it has failed the check.

        A few dozen random examples would not hit a switching surface by chance.
        """
        if not self.search_failed:
            return []
        case = self.case
        steps: list[float | None] = [None]
        if self.tamed:
            steps = [case.step(octave) for octave in _FAULT_OCTAVES]
            steps += unusual_steps(case)[:_UNUSUAL_STEPS]
        boxes = (case.box(_FAULT_REACH), case.box())
        worst: list[Best] = []
        for h in steps:
            with np.errstate(all="ignore"), suppress(PluginError):
                worst += [best_constant(case, self.inequality, h, box) for box in boxes]
        return [found.inputs for found in worst if found.value > self._constant_at(found.inputs)]

    @property
    def _origin_of_constant(self) -> str:
        if self.is_declared:
            return "The constant is the one that the scheme declares."
        if self.search_failed:
            return "The constant is what long steps and moderate inputs need; the search found none that serves all."
        return "The constant is the one that the search inferred, with a margin."


@cached
def on_f(case: SchemeOnProblem, check: Check, inequality: Inequality) -> Assumption:
    """An assumption on f itself, with a constant just above the best that the search finds."""
    _skip_unless_testable(case, check)
    result = inferred(case, check)
    if result.passed:
        box = case.box()
    else:
        box = case.box(_MODERATE_REACH)
    with np.errstate(all="ignore"):
        constant = above(best_constant(case, inequality, None, box).value)
    return Assumption(case, inequality, lambda h: constant, result.failed, tamed=False)


@cached
def on_tamed(case: SchemeOnProblem, check: Check, inequality: Inequality, limit: float = 0.0) -> Assumption:
    """An assumption on f^h, with the declared constant or else C h^−limit."""
    _skip_unless_testable(case, check)
    declared = _as_declared(case, check, inequality)
    if declared is not None:
        return declared
    factor = above(_least_factor(case, check, inequality, limit))
    return Assumption(case, inequality, lambda h: factor * h**-limit, inferred(case, check).failed)


@cached
def up_to_a_remainder(
    case: SchemeOnProblem, check: Check, strict: Check, inequality: Inequality, limit: float
) -> Assumption:
    """TRegY or TMon: as declared, or with no remainder if the `strict` check passes, or with one that vanishes."""
    _skip_unless_testable(case, check)
    declared = _as_declared(case, check, inequality)
    if declared is not None:
        return declared
    if inferred(case, strict).passed:
        return on_tamed(case, strict, inequality, limit)
    # The main term gets a generous constant. What the left side exceeds it by is the remainder.
    inferred_constant = abs(np.nan_to_num(inferred(case, check).constant))
    factor = _SPARE * (1 + inferred_constant)
    remainder = excess(inequality, lambda h: factor * h**-limit)
    return vanishing_on_tamed(case, check, remainder)


@cached
def vanishing_on_tamed(case: SchemeOnProblem, check: Check, inequality: Inequality) -> Assumption:
    """An assumption on f^h whose constant vanishes with h: as declared, or else C h^μ.

    μ is half the exponent with which the search saw the constant fall, so that an error in that fit fails no test.
    """
    _skip_unless_testable(case, check)
    declared = _as_declared(case, check, TAMING_ERROR)
    if declared is not None:
        return declared
    observed = _observed_exponent(case, inequality)
    result = inferred(case, check)
    if result.passed:
        mu = float(np.clip(observed / 2, _LEAST_EXPONENT, _GREATEST_EXPONENT))
    else:
        mu = _DEFAULT_EXPONENT
    factor = _SPARE * above(_least_factor(case, check, inequality, -mu))
    return Assumption(case, inequality, lambda h: factor * h**mu, result.failed)


def _observed_exponent(case: SchemeOnProblem, inequality: Inequality) -> float:
    """The μ with which the best constant falls like h^μ on the shortest steps. At octave k, h goes like 2^−k."""
    series = over_steps(case, inequality, 0.0)
    octaves = _countable_octaves(case)
    with np.errstate(all="ignore"):
        constants = [series.at(octave).value for octave in octaves]
        logarithms = np.log2(np.maximum(constants, 1e-300))  # a constant of 0 has no logarithm
        return -fit(np.array(octaves[-_FITTED_OCTAVES:]), logarithms[-_FITTED_OCTAVES:]).slope


def _countable_octaves(case: SchemeOnProblem) -> list[int]:
    """The octaves of h that the search covers and that a test can draw a number of steps for."""
    return [octave for octave in case.octaves if octave <= COUNTABLE_OCTAVE]


def _skip_unless_testable(case: SchemeOnProblem, check: Check) -> None:
    """End the test if the check fails as declared, or does not apply."""
    result = inferred(case, check)
    if result.failed:
        declared_reason = expected_failures(case).get(check.name)
        if declared_reason:
            pytest.xfail(declared_reason)
    if result.verdict == Verdict.NOT_APPLICABLE:
        pytest.skip(result.reason)


def _as_declared(case: SchemeOnProblem, check: Check, inequality: Inequality) -> Assumption | None:
    """The inequality with the constant that the scheme declares for it, if it declares one."""
    for bound in declared_bounds(case, check.name):
        if bound.base.sides is inequality.sides:
            constant = partial(bound.value, case)
            return Assumption(case, bound.inequality, constant, inferred(case, check).failed, is_declared=True)
    return None


def _least_factor(case: SchemeOnProblem, check: Check, inequality: Inequality, limit: float) -> float:
    """The least C with which C h^−limit covers the constants that the search found."""
    with np.errstate(all="ignore"):
        if inferred(case, check).failed:
            box = case.box(_MODERATE_REACH)
            found = [best_constant(case, inequality, case.step(octave), box) for octave in _LONG_STEP_OCTAVES]
        else:
            allowed_growth = max(limit, 0.0)
            series = over_steps(case, inequality, allowed_growth)
            found = [series.at(octave) for octave in _countable_octaves(case)]
            found += at_unusual_steps(case, inequality, allowed_growth)
    return max(best.value * best.inputs.step**limit for best in found)
