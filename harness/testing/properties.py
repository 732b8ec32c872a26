"""The paper's assumptions and one-step theorems as Hypothesis properties, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import strategies as st

from harness.checks.conditions import comparison_positivity as order
from harness.checks.conditions import growth_tgrowth as growth
from harness.checks.conditions import mon_tmon as mon
from harness.checks.conditions import mongr_tmongr as mongr
from harness.checks.conditions import reg_treg as reg
from harness.checks.conditions import regy_tregy as regy
from harness.checks.conditions import tcvg
from harness.checks.conditions.comparison_condition import comparison_condition
from harness.checks.conditions.martingale_representation import DECOMPOSITION
from harness.checks.conditions.one_step_estimates import PROVED_GAP, PROVED_SIZE
from harness.checks.declared_bounds import DECLARABLE, DeclaredBound, declared_bounds
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate, expected_failures
from harness.checks.search.strategies import any_inputs, step_counts
from harness.checks.statements.finite_laws import STEP_OCTAVES
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import unknown
from harness.model.loading import DEFAULT_PROBLEMS, problem_names, scheme_names
from harness.testing.bounds import Assumption, on_f, on_tamed, up_to_a_remainder, vanishing_on_tamed
from harness.testing.decorator import claim_trials, trials
from harness.testing.options import chosen_cases

# Reg and TReg have two parts, of which each example tests one.
_IN_Z_OR_T = st.sampled_from([reg.LIPSCHITZ_IN_Z, reg.HOLDER_IN_T])
# The power of 1/h at which the paper lets a tamed driver's constants in y grow.
_HALF_POWER = 0.5
# A theorem that needs short steps is tested on this many doublings of N beyond the least.
_OCTAVES_OF_SHORT_STEPS = 20


def _tgrowth(case: SchemeOnProblem, data: st.DataObject) -> Assumption:
    """One of the parts of TGrowth. The second exists only for a driver that reads z."""
    parts = [(growth.LINEAR_GROWTH, _HALF_POWER)]
    if reg.reads_z(case):
        parts.append((growth.JOINT_GROWTH, 0.0))
    inequality, limit = data.draw(st.sampled_from(parts))
    return on_tamed(case, growth.TGROWTH, inequality, limit)


# How to get each assumption's bound for a case. One with several parts draws a part from `data`.
_ASSUMPTIONS: dict[str, Callable[[SchemeOnProblem, st.DataObject], Assumption]] = {
    "Growth": lambda case, _: on_f(case, growth.GROWTH, growth.POLYNOMIAL_GROWTH),
    "Mon": lambda case, _: on_f(case, mon.MON, mon.MONOTONICITY),
    "Reg": lambda case, data: on_f(case, reg.REG, data.draw(_IN_Z_OR_T)),
    "RegY": lambda case, _: on_f(case, regy.REGY, regy.LOCALLY_LIPSCHITZ_IN_Y),
    "MonGr": lambda case, _: on_f(case, mongr.MONGR, mongr.MONOTONE_GROWTH),
    "TGrowth": _tgrowth,
    "TMonGr": lambda case, _: on_tamed(case, mongr.TMONGR, mongr.MONOTONE_GROWTH),
    "TReg": lambda case, data: on_tamed(case, reg.TREG, data.draw(_IN_Z_OR_T)),
    "TRegY": lambda case, _: up_to_a_remainder(case, regy.TREGY, regy.TREGY_STRICT, regy.LIPSCHITZ_IN_Y, _HALF_POWER),
    "TMon": lambda case, _: up_to_a_remainder(case, mon.TMON, mon.TMON_STRICT, mon.MONOTONICITY, 0.0),
    "TCvg": lambda case, _: vanishing_on_tamed(case, tcvg.TCVG, tcvg.WEIGHTED_ERROR),
}


@dataclass(frozen=True)
class _Theorem:
    """The checks that must pass first, and the inequalities that then hold, all on the same inputs.

    `objection` gives any other reason why it does not apply to a case.
    """

    hypotheses: Sequence[str]
    conclusions: Sequence[Inequality]
    objection: Callable[[SchemeOnProblem], str | None] | None = None


def _why_no_representation(case: SchemeOnProblem) -> str | None:
    if case.is_taming:
        return None
    return "the representation is written with f^h"


_THEOREMS = {
    "MartingaleRepresentation": _Theorem([], [DECOMPOSITION], _why_no_representation),
    "SizeEstimate": _Theorem(["TGrowth", "TMonGr", "TReg"], [PROVED_SIZE]),
    "Stability": _Theorem(["Mon", "TReg", "TRegY", "TMon"], [PROVED_GAP]),
    "Comparison": _Theorem(["ComparisonCondition"], [order.STAYS_ORDERED, order.LINEARISATION]),
    "Positivity": _Theorem(["ComparisonCondition"], [order.STAYS_POSITIVE], order.why_not_positive),
}
PROPERTIES = (*_ASSUMPTIONS, *_THEOREMS, "Declared")
"""The names that `assert_holds` takes. `Declared` stands for the constants that the scheme declares."""


def parametrize_properties(metafunc: pytest.Metafunc) -> None:
    """Run each test on every chosen scheme and problem. Call it from `pytest_generate_tests`.

    Parameters
    ----------
    metafunc
        The hook's argument. A test that takes `check` or `claim` gets each check or claimed order, to call.
        One that takes `tested` gets each pair of a scheme and a problem, for `assert_holds`.

    Examples
    --------
    >>> def pytest_generate_tests(metafunc):
    ...     harness.testing.parametrize_properties(metafunc)
    """
    problems: Sequence[str] = DEFAULT_PROBLEMS
    if metafunc.config.getoption("thorough"):
        problems = problem_names()
    cases = chosen_cases(metafunc.config, scheme_names(), problems)
    if "check" in metafunc.fixturenames:
        metafunc.parametrize("check", trials(cases))
    elif "claim" in metafunc.fixturenames:
        claiming = [(case.problem, case.scheme) for case in cases if case.scheme.order]
        metafunc.parametrize("claim", claim_trials(claiming))
    elif "tested" in metafunc.fixturenames:
        metafunc.parametrize("tested", cases, ids=repr)


def assert_holds(name: str, tested: SchemeOnProblem, data: st.DataObject) -> None:
    """Draw one input, and assert an assumption or a theorem at it.

    A driver is held to the constants that the scheme declares, or else to those that the search inferred.
    A theorem whose hypotheses do not hold is skipped.

    Parameters
    ----------
    name
        One of `PROPERTIES`.
    tested
        The test's argument of that name, from `parametrize_properties`.
    data
        What Hypothesis's `st.data()` gives.

    Examples
    --------
    >>> from hypothesis import given, strategies as st
    >>> @given(st.data())
    ... def test_tgrowth(tested, data):
    ...     harness.testing.assert_holds("TGrowth", tested, data)
    """
    if name in _ASSUMPTIONS:
        assumption = _ASSUMPTIONS[name](tested, data)
        inputs = data.draw(assumption.inputs())
        assumption.check(inputs)
    elif name in _THEOREMS:
        _assert_theorem(_THEOREMS[name], tested, data)
    elif name == "Declared":
        _assert_declared(tested, data)
    else:
        raise unknown("property", name, PROPERTIES)


def _assert_theorem(theorem: _Theorem, case: SchemeOnProblem, data: st.DataObject) -> None:
    """Draw one input, and assert each of the theorem's conclusions at it."""
    _skip_unless_it_applies(theorem, case)
    if "ComparisonCondition" in theorem.hypotheses:  # it holds only from some N on
        least_steps = comparison_condition(case).from_steps or 1
        steps = step_counts(least_steps, octaves=_OCTAVES_OF_SHORT_STEPS)
    else:
        steps = st.sampled_from([2**octave for octave in STEP_OCTAVES])
    inputs = data.draw(any_inputs(case, theorem.conclusions[0], steps))
    for inequality in theorem.conclusions:
        with np.errstate(all="ignore"):
            # A conclusion has its constants built in, so it must need no more.
            needed = inequality.sides(inputs).constant[0]
            assert needed <= 0, f"{inequality.text} fails at {inequality.inputs(inputs)}"


def _skip_unless_it_applies(theorem: _Theorem, case: SchemeOnProblem) -> None:
    for check in CHECKS:
        if check.name in theorem.hypotheses and not evaluate(case, check).passed:
            pytest.skip(f"the theorem needs {check.name}")
    if theorem.objection is not None:
        reason = theorem.objection(case)
        if reason:
            pytest.skip(reason)


def _assert_declared(case: SchemeOnProblem, data: st.DataObject) -> None:
    """Assert each bound that the scheme declares at one drawn input, apart from those of checks declared to fail."""
    bounds: list[DeclaredBound] = []
    for name in DECLARABLE:
        if name not in expected_failures(case):
            bounds += declared_bounds(case, name)
    if not bounds:
        pytest.skip("the scheme declares no constants")
    for bound in bounds:
        inputs = data.draw(any_inputs(case, bound.inequality, step_counts()))
        with np.errstate(all="ignore"):
            assert not bound.is_violated(inputs), f"{bound.inequality.text} fails at {inputs}"
