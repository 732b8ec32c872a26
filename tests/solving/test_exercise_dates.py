"""An obstacle that binds only on listed dates. The true values were computed apart from the harness."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.reference.true_values import find_true_values

THREE_DATES = 0.1064343
ONE_DATE = 0.1029308  # with exercise = [0.3]
PAYOFF = "max(1.1 - x, 0)"


@pytest.fixture(scope="module")
def put():
    return harness.load_problem("bermudan")


@pytest.fixture(scope="module")
def one_date(put):
    return put.replace(exercise=[0.3])


@given(st.sets(st.integers(1, 996), min_size=1, max_size=9), st.integers(0, 40), st.sampled_from([1, 2.5]))
def test_every_grid_holds_the_dates_and_the_levels_of_a_study_halve_each_other(numerators, spare, grading):
    dates = tuple(sorted(numerator / 997 for numerator in numerators))
    grid = TimeGrid(1.0, grading, dates=dates)
    times = grid.times(grid.fewest_steps + spare)
    assert {0.0, *dates, 1.0} <= set(times)
    assert (np.diff(times) > 0).all()
    coarse, fine = grid.levels_like([4, 8])
    assert grid.times(fine)[::2] == pytest.approx(grid.times(coarse))


def test_an_even_grid_that_holds_the_dates_stays_even():
    assert TimeGrid(1.0, dates=(0.3,)).times(20) == pytest.approx(np.linspace(0, 1, 21))


def test_the_reference_has_the_true_values(put, one_date):
    assert find_true_values(put).y0.value == pytest.approx(THREE_DATES, abs=1e-7)
    assert find_true_values(one_date).y0.value == pytest.approx(ONE_DATE, abs=1e-7)


@pytest.mark.parametrize(
    ("scheme", "grid"),
    [
        ("crank-nicolson", {"steps": 11}),
        ("adams-bashforth", {"steps": 11, "grading": 2}),
        ("runge-kutta-3", {"times": "0,0.2,0.6,0.9,1"}),
    ],
)
def test_the_values_hold_on_grids_that_would_miss_the_dates(put, one_date, scheme, grid):
    for problem, true in ((put, THREE_DATES), (one_date, ONE_DATE)):
        found = harness.solve(problem, scheme, **grid)
        assert found.y0 == pytest.approx(true, abs=1e-5)
        assert not found.warnings


def test_a_multistep_scheme_starts_afresh_at_a_date_and_keeps_its_order():
    problem = harness.Problem("-y^3", "cos(x)", obstacle="0.9 + sin(x) / 4", exercise=[0.5])
    y0 = [harness.solve(problem, "adams-bashforth", steps).y0[0] for steps in (16, 32, 64)]
    assert (y0[0] - y0[1]) / (y0[1] - y0[2]) == pytest.approx(4, abs=0.6)


def test_regression_and_its_residual_test_stop_only_on_the_dates(one_date):
    found = harness.solve(one_date, "implicit", 16, paths=50_000, forward="exact")
    assert found.y0 == pytest.approx(ONE_DATE, rel=0.015)
    assert found.residual.y0_corrected == pytest.approx(ONE_DATE, abs=found.residual.margin + 1e-4)


@pytest.mark.thorough
def test_the_residual_test_finds_the_error_of_a_coarse_run():
    problem = harness.Problem("-y^3", "cos(x)", obstacle="1.5 + sin(x)", exercise=[0.3, 0.7])
    true = find_true_values(problem).y0.value
    found = harness.solve(problem, "implicit", 16)
    assert found.warnings
    assert found.residual.y0_corrected == pytest.approx(true, abs=abs(found.y0 - true)[0] / 4)
    # On four steps the terms of second order are large, and the test must own up to them.
    rough = harness.solve(problem, "implicit", 4).residual
    assert rough.y0_corrected == pytest.approx(true, abs=rough.doubt)


class Line(harness.PointEngine):
    def points(self, problem, times, index):
        return np.linspace(0.2, 3, 1401)

    def rule(self, problem, t, h, x):
        nodes = np.linspace(-6, 6, 121)
        density = np.exp(-(nodes**2) / 2)
        return h**0.5 * nodes, density / density.sum()

    def fit(self, x, values):
        return lambda states: np.stack([np.interp(states[:, 0], x[:, 0], column) for column in values.T], axis=-1)


def test_an_engine_of_ones_own_needs_to_know_nothing_of_the_dates(one_date):
    assert harness.solve(one_date, "heun", 4, engine=Line()).y0 == pytest.approx(ONE_DATE, abs=1e-5)


def test_a_kept_solution_is_pushed_up_only_on_the_date(one_date):
    found = harness.solve(one_date, "implicit", 8, keep=True)
    pushes = np.diff(found.sample(200).k, axis=0).max(axis=(1, 2))
    assert found.times[:-1][pushes > 0].tolist() == [0.3]
    assert found.y(0.3, 0.8) == pytest.approx(0.3)
    assert found.y(found.times[-2], 0.8) < 0.295


def test_time_zero_is_a_date_only_if_it_is_listed(put):
    deep = put.replace(x0=0.5)
    assert harness.solve(deep, "heun", 4).y0 < 0.59
    assert harness.solve(deep.replace(exercise=[0, 0.5, 1]), "heun", 4).y0 == pytest.approx(0.6)


def test_a_stated_solution_must_jump_at_the_dates():
    keys = {"driver": "0", "obstacle": "2", "exercise": [0.5]}
    right = harness.Problem(**keys, solution="where(t < 0.5, 2, 1)")
    assert find_true_values(right).y0.value == 2
    with pytest.raises(harness.InputError, match="ignores the exercise date"):
        find_true_values(harness.Problem(**keys, solution="1"))


@pytest.mark.parametrize(
    "obstacle",
    [
        f"where(abs(t - 0.3) < 1e-9, {PAYOFF}, 0)",
        f"where(t >= 0.3, where(t <= 0.3, {PAYOFF}, 0), 0)",
        f"where(abs(sin(4 pi t)) < 1e-9, {PAYOFF}, 0)",
        f"where((t - 1/3)^2 < 1e-18, {PAYOFF}, 0)",
        f"where(t == 0.3, {PAYOFF}, 0)",
        lambda t, x: np.maximum(1.1 - x, 0) * np.isclose(t, 1 / 3),
        lambda t, x: np.maximum(1.1 - x, 0) * (t in (0.3, 0.7)),
    ],
)
def test_an_obstacle_that_binds_at_an_instant_is_refused(put, obstacle):
    with pytest.raises(harness.InputError, match="the key `exercise`"):
        put.replace(obstacle=obstacle, exercise=None)


@pytest.mark.parametrize("obstacle", [f"{PAYOFF} * (1 - abs(t - 0.3))", f"where(abs(t - 0.3) < 0.01, {PAYOFF}, 0)"])
def test_a_peak_or_a_window_is_no_instant(put, obstacle):
    assert put.replace(obstacle=obstacle, exercise=None).obstacle_binds_at(0.31)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exercise": [1, 2]}, "cannot hold 2"),
        ({"exercise": []}, "non-empty"),
        ({"obstacle": None}, "needs `obstacle`"),
    ],
)
def test_bad_dates_are_refused(put, keys, message):
    with pytest.raises(harness.InputError, match=message):
        put.replace(**keys)


def test_too_few_steps_are_refused(put):
    with pytest.raises(harness.InputError, match="4 periods"):
        harness.solve(put, "implicit", 3)


@pytest.mark.thorough
def test_a_claimed_order_is_judged_on_dates_that_no_even_grid_holds():
    problem = harness.Problem("-y^3", "cos(x)", obstacle="0.9 + sin(x) / 4", exercise=["1/pi", 0.8])
    study = harness.rates(problem, "implicit", order=(1, 0.5), budget=0)
    assert study.claim.verdict == "pass"
    assert study.claim.order_y == pytest.approx(1, abs=0.1)
