"""A claimed order passes, fails or stays open on the errors alone."""

import math
from dataclasses import replace

import pytest

from harness import InputError, Problem, Run, compare, rates, solve_implicit, stepper
from harness.series import Point, Series
from harness.studies.convergence.against_claim import judge_claim
from harness.studies.error.observation import watched_steps

SMOOTH = Problem("y - y^3 + sin(z)/2", "sin(x)", x0=0.5, name="smooth")
LEVELS = [8, 16, 32, 64]


def verdict(error, claimed, levels=(8, 16, 32, 64, 128), floor=1e-14):
    points = [Point(n, 1 / n, abs(error(1 / n)), floor) for n in levels]
    return judge_claim((claimed, None), {"Y": Series(points), "Z": Series()}, 1e-8).verdict


@pytest.mark.parametrize(
    ("error", "claimed", "expected"),
    [
        (lambda h: h * h - h**3, 2, "pass"),
        (lambda h: h * h, 1, "pass"),
        (lambda h: h + h * h, 2, "fail"),
        (lambda h: h**1.5, 2, "fail"),
        (lambda h: 0.1 + h * h, 1, "fail"),
        (lambda h: h * h + h / 1000, 2, "inconclusive"),  # a term of order 1 is just showing
        (lambda h: h * h + h / 50, 2, "inconclusive"),
        (lambda h: h / (1 + 30 * h), 1, "inconclusive"),  # a slow start
        (lambda h: math.sqrt(h * math.log(1 / h)), 0.5, "inconclusive"),
        (lambda h: 0.0, 3, "pass"),
    ],
)
def test_verdicts_on_known_errors(error, claimed, expected):
    assert verdict(error, claimed) == expected


def test_a_floor_never_fails_a_claim():
    assert verdict(lambda h: max(h * h, 2e-3), 2, floor=2e-3) == "inconclusive"
    assert verdict(lambda h: max(h * h, 1e-5), 2, levels=[4, 8, 16, 32, 512, 1024], floor=1e-5) == "pass"


@pytest.mark.parametrize("scheme", ["crank-nicolson", "heun", "adams-bashforth"])
def test_the_schemes_of_order_two_pass(scheme):
    study = rates(SMOOTH, scheme, LEVELS, order=2)
    assert (study.claim.verdict, study.failed, study.inconclusive) == ("pass", False, False)
    assert (study.claim.order_y, study.claim.order_z) == pytest.approx((2, 2), abs=0.1)
    if scheme == "crank-nicolson":  # by Fourier series
        assert (study.levels[0].error_y0, study.levels[0].error_z0) == pytest.approx((5.583e-4, 6.9236e-3), rel=1e-3)


@pytest.mark.parametrize("scheme", ["implicit", pytest.param("theta", marks=pytest.mark.thorough)])
def test_a_scheme_of_order_one_fails_and_the_gate_sees_it(scheme):
    modest, bold = (rates(SMOOTH, scheme, LEVELS, order=order) for order in (1, (1, 2)))
    assert (modest.claim.verdict, bold.claim.verdict, bold.verdict, bold.failed) == ("pass", "fail", "pass", True)
    assert "Y reaches order 1" in bold.claim.reason
    assert "Z has settled below order 2" in bold.claim.reason
    assert [found.table for found in compare(Run.of(modest), Run.of(bold)).regressions] == ["claims"]


def test_the_gate_refuses_a_claim_that_is_lowered_or_dropped():
    study = rates(SMOOTH, "crank-nicolson", [8, 16, 32], order=2)
    claims = (study.claim, replace(study.claim, claimed_z=1.0), None)
    first, lower, none = (Run.of(replace(study, claim=claim)) for claim in claims)
    assert "in Z went from 2.0 to 1.0" in str(compare(first, lower).regressions[0])
    assert "the claimed order" in str(compare(first, none).regressions[0])
    assert compare(none, first).passed


@stepper(order=2)
def wrong_weights(f, t, y, h, E, later):
    F = later.f(t + h, y, later.z)
    z = E.times_increment(2 * y + h * F) - E(later.z)
    return solve_implicit(f, t, E(y + 0.4 * h * F), z, 0.6 * h), z


@stepper(order=2)
def wrong_time(f, t, y, h, E, later):
    F = later.f(t, y, later.z)
    z = E.times_increment(y + h * F)
    return E(y + h / 2 * F) + h / 2 * f(t, E(y + h * F), z), z


@pytest.mark.parametrize(
    ("scheme", "problem"), [(wrong_weights, SMOOTH), (wrong_time, SMOOTH.replace(driver="y - y^3 + sin(z)/2 + t"))]
)
def test_a_slip_in_a_scheme_fails_its_own_claim(scheme, problem):
    assert rates(problem, scheme, [32, 64, 128], budget=1).claim.verdict == "fail"


@pytest.mark.thorough
@pytest.mark.parametrize(("forward", "expected"), [("exact", "pass"), ("second-order", "pass"), ("euler", "fail")])
def test_geometric_x(forward, expected):
    problem = Problem("cos(y) - y/2 + sin(z)/2", "sin(x)", drift="x/10", diffusion="0.3*x", x0=1)
    assert rates(problem, "crank-nicolson", LEVELS, order=2, forward=forward).claim.verdict == expected


def test_a_proxy_decides_no_claim_and_a_published_value_gives_the_error_in_y0():
    published = {"y0": 3, "accuracy": 1e-3, "source": "the heat equation"}
    problem = Problem("0", "sum(x^2)", dimension=3, published=published)
    study = rates(problem, "explicit", [2, 4, 8], paths=2000, order=2)
    assert study.claim.verdict == "inconclusive"
    assert "the heat equation" in study.reference
    assert all(level.error_y0 < 0.2 and level.error_z0 is None for level in study.levels)


@pytest.mark.parametrize("order", [0, -1, math.nan, math.inf, "2", True, (1, 2, 3)])
def test_a_bad_order_is_refused(order):
    with pytest.raises(InputError, match="claimed order"):
        rates(SMOOTH, "implicit", order=order)


def test_stages_that_alternate_are_both_seen_on_fine_levels():
    watched = list(watched_steps(1024))
    assert sum(index % 2 for index in watched) / len(watched) == pytest.approx(0.5, abs=0.02)


def test_errors_that_grow_are_said_to_diverge():
    points = [Point(n, 1 / n, 1.2**n, 1e-14) for n in (8, 16, 32, 64)]
    assert "diverges" in judge_claim((2, None), {"Y": Series(points), "Z": Series()}, 0.0).reason
