"""The paper's schemes against values worked out by hand."""

import dataclasses
import math

import pytest

from harness import check, load_problem, load_scheme
from harness.checks.conditions.comparison_condition import comparison_condition
from harness.checks.conditions.growth_tgrowth import tamed_growth
from harness.checks.guarantee import guarantee
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.loading import problem_names, scheme_names
from tests.checks.zoo import untamed_step


@pytest.mark.parametrize(
    ("scheme", "exponent"),
    [
        *((f"inner:gamma={gamma}", 2 * gamma) for gamma in (0.1, 0.25, 0.3)),
        *((f"outer:beta={beta}", 2 * beta / 3) for beta in (0.5, 0.75, 0.9)),
        *((f"multiplicative-c:alpha={alpha}", 2 * alpha / 3) for alpha in (0.25, 0.5, 0.8)),
        *((f"multiplicative-d:alpha={alpha}", alpha) for alpha in (0.25, 0.5, 0.6)),
    ],
)
def test_the_exponent_of_the_best_growth_constant(scheme, exponent, seed):
    result = tamed_growth(SchemeOnProblem.load("cubic", scheme, seed))
    assert result.exponent == pytest.approx(exponent, abs=0.001)
    assert result.verdict == ("pass" if exponent <= 0.5 else "fail")


@pytest.mark.parametrize(
    ("problem", "scheme", "steps"),
    [
        ("cubic", "inner", 10),
        ("cubic", "outer", 8),
        ("quadratic", "inner", 5),
        ("quadratic", "outer", 4),
        ("cubic:T=2", "inner", 19),  # 3 √h < 1
        ("cubic", "inner:r0=2", 145),  # 12 √h < 1
        ("cubic-z", "inner:increments=two-point", 17),  # 3 √h + √h < 1
    ],
)
def test_the_steps_from_which_order_is_guaranteed(problem, scheme, steps, seed):
    assert comparison_condition(SchemeOnProblem.load(problem, scheme, seed)).from_steps == steps


def pytest_generate_tests(metafunc):
    """Every built-in on the whole catalogue if thorough; else those that declare failures, and a sample."""
    if "pair" in metafunc.fixturenames:
        wide = ("default-risk", "hjb", "two-rates")  # a check in 100 dimensions takes 20 s
        problems, schemes = [name for name in problem_names() if name not in wide], scheme_names()
        pairs = [(problem, scheme) for scheme in schemes for problem in [*problems, *(f"{p}:d=3" for p in wide)]]
        if not metafunc.config.getoption("thorough"):
            untamed = [(p, s) for p in ("cubic-z", "fisher-kpp") for s in ("explicit", "theta")]
            pairs = [*zip(problems, reversed(schemes), strict=False), *untamed]
        metafunc.parametrize("pair", dict.fromkeys(pairs), ids="-".join)


def test_a_builtin_fails_exactly_what_it_declares(pair):
    report = check(*pair)
    assert [str(report[name]) for name in report.failed] == []
    # The theorem needs a Lipschitz drift, and no search can settle AXi without one.
    undecidable = ["AXi"] if load_problem(pair[0]).has_fast_drift else []
    assert report.inconclusive == undecidable
    assert [result.name for result in report.checks if result.expected and not result.failed] == []


@pytest.mark.parametrize(
    ("problem", "scheme", "verdict", "mu", "failed", "blame"),
    [
        ("cubic", "inner", "pass", math.inf, (), None),
        ("cubic", "multiplicative-d:alpha=0.3", "pass", 0.3, (), None),
        ("cubic", "implicit", "pass", math.inf, (), None),
        ("cubic", "theta", "pass", math.inf, (), None),
        ("ginzburg-landau", "theta", "pass", math.inf, (), None),
        ("borrowing-call", "explicit", "pass", math.inf, (), None),
        ("cubic", "explicit", "fail", math.inf, ("TGrowth",), "scheme"),
        ("cubic", "inner:gamma=0", "fail", None, ("TCvg",), "scheme"),
        ("cubic", "theta:theta=0.4", "fail", math.inf, ("Moments",), "scheme"),
        ("quadratic", untamed_step, "fail", math.inf, ("Moments",), "scheme"),
        ("trigonometric", "inner", "fail", math.inf, ("Growth", "Mon", "Reg", "RegY", "MonGr"), "problem"),
    ],
)
def test_the_guarantee(problem, scheme, verdict, mu, failed, blame):
    found = guarantee(problem, scheme)
    assert (found.verdict, found.mu, found.failed, found.blame) == (verdict, mu, failed, blame)


def test_declaring_constants_changes_no_verdict():
    declared = load_scheme("multiplicative-c")
    reports = [check("quadratic", s) for s in (declared, dataclasses.replace(declared, constants=None))]
    assert [report["TRegY"].mode for report in reports] == ["declared", "inferred"]
    assert [result.verdict for result in reports[0].checks] == [result.verdict for result in reports[1].checks]
