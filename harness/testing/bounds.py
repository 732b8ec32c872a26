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
from harness.checks.search.best_constant import best_constant, over_steps
from harness.checks.search.counterexamples import confirmed
from harness.checks.search.other_steps import unusual_steps
from harness.checks.search.strategies import any_inputs, any_step_count
from harness.checks.search.trend import fit
from harness.checks.search.verdicts import above, at_unusual_steps
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict


@dataclass(frozen=True)
class Assumption:
    """left ≤ constant(h) × weight + remainder, for f^h or, where it is not `tamed`, for f."""

    tested: SchemeOnProblem
    inequality: Inequality
    constant: Callable[[float], float]
    suspected: bool = False  # the search fails its check
    is_declared: bool = False
    tamed: bool = True

    def inputs(self) -> st.SearchStrategy[Inputs]:
        """(N, i, x, y, z), and the second of a pair. Faults that the search knows of are among them."""
        drawn = any_inputs(self.tested, self.inequality, any_step_count(self.tested) if self.tamed else None)
        return drawn | st.sampled_from(self._known_faults) if self._known_faults else drawn

    @cached_property
    def _known_faults(self) -> list[Inputs]:
        """A few dozen examples would not hit a switching surface by chance."""
        tested, found = self.tested, []
        steps = [*map(tested.step, (2, 6, 14, 29)), *unusual_steps(tested)[:6]] if self.tamed else [None]
        for h in steps if self.suspected else ():
            with np.errstate(all="ignore"), suppress(PluginError):
                found += [best_constant(tested, self.inequality, h, tested.box(reach)) for reach in (12, tested.reach)]
        return [best.inputs for best in found if best.value > self.constant(best.inputs.h or 1.0)]

    @property
    def _origin(self) -> str:
        if self.is_declared:
            return "The constant is the one that the scheme declares."
        if self.suspected:
            return "The constant is what long steps and moderate inputs need; the search found none that serves all."
        return "The constant is the one that the search inferred, with a margin."

    def check(self, inputs: Inputs) -> None:
        """Fails the test with lines that reproduce the violation, once ball arithmetic has confirmed it."""
        constant = self.constant(inputs.h or 1.0)
        with np.errstate(all="ignore"), suppress(PluginError):  # a radius made with log(1/h) is undefined at N = 1
            if self.inequality.sides(inputs).constant[0] > constant + SLACK * abs(constant):
                place = (
                    f" At N = {self.tested.steps(inputs.step)}, i = {round(inputs.t / inputs.step)}."
                    if self.tamed
                    else ""
                )
                found = confirmed(self.inequality, inputs, constant, self._origin + place)
                assert found is None, str(found)


@cached
def on_f(tested: SchemeOnProblem, check: Check, inequality: Inequality) -> Assumption:
    _require_decided(tested, check)
    reach = tested.reach if inferred(tested, check).passed else _MODERATE
    with np.errstate(all="ignore"):
        constant = above(best_constant(tested, inequality, None, tested.box(reach)).value)
    return Assumption(tested, inequality, lambda h: constant, inferred(tested, check).failed, tamed=False)


@cached
def on_tamed(tested: SchemeOnProblem, check: Check, inequality: Inequality, limit: float = 0.0) -> Assumption:
    """The constant is the declared one, or else C h^−limit."""
    _require_decided(tested, check)
    if law := _declared(tested, check, inequality):
        return law
    factor = above(_envelope(tested, check, inequality, limit))
    return Assumption(tested, inequality, lambda h: factor * h**-limit, inferred(tested, check).failed)


@cached
def up_to_a_remainder(
    tested: SchemeOnProblem, check: Check, strict: Check, inequality: Inequality, limit: float
) -> Assumption:
    """TRegY or TMon: as declared, or with no remainder where that holds, or with one that vanishes."""
    _require_decided(tested, check)
    if law := _declared(tested, check, inequality):
        return law
    if inferred(tested, strict).passed:
        return on_tamed(tested, strict, inequality, limit)
    natural = 4 * (1 + abs(np.nan_to_num(inferred(tested, check).constant)))
    return vanishing_on_tamed(tested, check, excess(inequality, lambda h: natural * h**-limit))


@cached
def vanishing_on_tamed(tested: SchemeOnProblem, check: Check, inequality: Inequality) -> Assumption:
    """The constant is C h^μ, with half the exponent with which the search saw it fall."""
    _require_decided(tested, check)
    if law := _declared(tested, check, TAMING_ERROR):
        return law
    series = over_steps(tested, inequality, 0.0)
    with np.errstate(all="ignore"):
        values = np.maximum([series.at(k).value for k in _octaves(tested)], 1e-300)
        fall = -fit(np.array(_octaves(tested))[-5:], np.log2(values[-5:])).slope
    mu = float(np.clip(fall / 2, 0.02, 0.5)) if inferred(tested, check).passed else 0.25
    factor = 4 * above(_envelope(tested, check, inequality, -mu))
    return Assumption(tested, inequality, lambda h: factor * h**mu, inferred(tested, check).failed)


# Where a check fails, the constant is the one that long steps need up to this log2 of a size.
_MODERATE = 3


def _octaves(tested: SchemeOnProblem) -> list[int]:
    return [k for k in tested.octaves if k <= COUNTABLE_OCTAVE]


def _require_decided(tested: SchemeOnProblem, check: Check) -> None:
    result = inferred(tested, check)
    if result.failed and (expected := expected_failures(tested).get(check.name)):
        pytest.xfail(expected)
    if result.verdict == Verdict.NOT_APPLICABLE:
        pytest.skip(result.reason)


def _declared(tested: SchemeOnProblem, check: Check, inequality: Inequality) -> Assumption | None:
    for claim in declared_bounds(tested, check.name):
        if claim.base.sides is inequality.sides:
            return Assumption(
                tested, claim.inequality, partial(claim.value, tested), inferred(tested, check).failed, is_declared=True
            )
    return None


def _envelope(tested: SchemeOnProblem, check: Check, inequality: Inequality, limit: float) -> float:
    """The least C with which C h^−limit covers what the search found."""
    with np.errstate(all="ignore"):
        if inferred(tested, check).failed:
            found = [best_constant(tested, inequality, tested.step(k), tested.box(_MODERATE)) for k in (1, 2, 4)]
        else:
            series = over_steps(tested, inequality, max(limit, 0.0))
            found = [*map(series.at, _octaves(tested)), *at_unusual_steps(tested, inequality, max(limit, 0.0))]
    return max(best.value * best.inputs.step**limit for best in found)
