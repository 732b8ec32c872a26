"""The paper's assumptions and one-step theorems as Hypothesis properties, by name."""

from collections.abc import Callable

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
from harness.checks.declared_bounds import DECLARABLE, declared_bounds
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
from harness.testing.options import chosen_pairings

_IN_Z_OR_T = st.sampled_from([reg.LIPSCHITZ_IN_Z, reg.HOLDER_IN_T])
_GROWTH_PARTS = [(growth.LINEAR_GROWTH, 0.5), (growth.JOINT_GROWTH, 0.0)]
_ASSUMPTIONS: dict[str, Callable[[SchemeOnProblem, st.DataObject], Assumption]] = {
    "Growth": lambda tested, _: on_f(tested, growth.GROWTH, growth.POLYNOMIAL_GROWTH),
    "Mon": lambda tested, _: on_f(tested, mon.MON, mon.MONOTONICITY),
    "Reg": lambda tested, data: on_f(tested, reg.REG, data.draw(_IN_Z_OR_T)),
    "RegY": lambda tested, _: on_f(tested, regy.REGY, regy.LOCALLY_LIPSCHITZ_IN_Y),
    "MonGr": lambda tested, _: on_f(tested, mongr.MONGR, mongr.MONOTONE_GROWTH),
    "TGrowth": lambda tested, data: on_tamed(
        tested, growth.TGROWTH, *data.draw(st.sampled_from(_GROWTH_PARTS[: 1 + reg.reads_z(tested)]))
    ),
    "TMonGr": lambda tested, _: on_tamed(tested, mongr.TMONGR, mongr.MONOTONE_GROWTH),
    "TReg": lambda tested, data: on_tamed(tested, reg.TREG, data.draw(_IN_Z_OR_T)),
    "TRegY": lambda tested, _: up_to_a_remainder(tested, regy.TREGY, regy.TREGY_STRICT, regy.LIPSCHITZ_IN_Y, 0.5),
    "TMon": lambda tested, _: up_to_a_remainder(tested, mon.TMON, mon.TMON_STRICT, mon.MONOTONICITY, 0.0),
    "TCvg": lambda tested, _: vanishing_on_tamed(tested, tcvg.TCVG, tcvg.WEIGHTED_ERROR),
}
# Each theorem's hypotheses, and its conclusions.
_THEOREMS: dict[str, tuple[list[str], list[Inequality]]] = {
    "MartingaleRepresentation": ([], [DECOMPOSITION]),
    "SizeEstimate": (["TGrowth", "TMonGr", "TReg"], [PROVED_SIZE]),
    "Stability": (["Mon", "TReg", "TRegY", "TMon"], [PROVED_GAP]),
    "Comparison": (["ComparisonCondition"], [order.STAYS_ORDERED, order.LINEARISATION]),
    "Positivity": (["ComparisonCondition"], [order.STAYS_POSITIVE]),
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
    problems = problem_names() if metafunc.config.getoption("thorough") else DEFAULT_PROBLEMS
    pairings = chosen_pairings(metafunc.config, scheme_names(), problems)
    if "check" in metafunc.fixturenames:
        metafunc.parametrize("check", trials(pairings))
    elif "claim" in metafunc.fixturenames:
        claiming = [(tested.problem, tested.scheme) for tested in pairings if tested.scheme.order]
        metafunc.parametrize("claim", claim_trials(claiming))
    elif "tested" in metafunc.fixturenames:
        metafunc.parametrize("tested", pairings, ids=repr)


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
        assumption.check(data.draw(assumption.inputs()))
    elif name in _THEOREMS:
        _assert_theorem(name, tested, data)
    elif name == "Declared":
        _assert_declared(tested, data)
    else:
        raise unknown("property", name, PROPERTIES)


def _assert_theorem(name: str, tested: SchemeOnProblem, data: st.DataObject) -> None:
    hypotheses, conclusions = _THEOREMS[name]
    for check in CHECKS:
        if check.name in hypotheses and not evaluate(tested, check).passed:
            pytest.skip(f"the theorem needs {check.name}")
    if name == "MartingaleRepresentation" and not tested.is_taming:
        pytest.skip("the representation is written with f^h")
    if name == "Positivity" and (reason := order.why_not_positive(tested)):
        pytest.skip(reason)
    steps = st.sampled_from([2**k for k in STEP_OCTAVES])
    if "ComparisonCondition" in hypotheses:
        steps = step_counts(comparison_condition(tested).from_steps or 1, octaves=20)
    inputs = data.draw(any_inputs(tested, conclusions[0], steps))
    for inequality in conclusions:
        with np.errstate(all="ignore"):
            assert inequality.sides(inputs).constant[0] <= 0, f"{inequality.text} fails at {inequality.inputs(inputs)}"


def _assert_declared(tested: SchemeOnProblem, data: st.DataObject) -> None:
    names = [name for name in DECLARABLE if name not in expected_failures(tested)]
    bounds = [bound for name in names for bound in declared_bounds(tested, name)]
    if not bounds:
        pytest.skip("the scheme declares no constants")
    for bound in bounds:
        inputs = data.draw(any_inputs(tested, bound.inequality, step_counts()))
        with np.errstate(all="ignore"):
            assert not bound.is_violated(inputs), f"{bound.inequality.text} fails at {inputs}"
