"""A user's engine goes through every study, and the conformance check tells a sound one from a biased one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import harness
from harness import Cubature, Grid, InputError, PointEngine, Problem, Regression, rates, solve
from harness.solving.engines import choose_engine
from harness.testing import check_engine

EXAMPLE = Path(__file__).parents[2] / "examples" / "binomial_tree.py"
TREE = f"{EXAMPLE}:tree"
Tree = type(choose_engine(harness.load_problem("cubic"), TREE))


@dataclass
class EvenPoints(PointEngine):
    count: int = 41

    def points(self, problem, times, index):
        return problem.start + np.linspace(-9, 9, self.count)[:, None]

    def refined(self, problem):
        return EvenPoints(2 * self.count)


class RandomPoints(PointEngine):
    def __init__(self, seed=0):
        self.seed = seed

    def points(self, problem, times, index):
        noise = np.random.default_rng([self.seed, index]).standard_normal((400, problem.d))
        return problem.start + 2 * np.sqrt(times[index]) * noise

    def fit(self, x, values):
        coefficients = np.polynomial.polynomial.polyfit(x[:, 0], values, 7)
        return lambda states: np.polynomial.polynomial.polyval(states[:, 0], coefficients).T


def tree_with(dw=(1, -1), probabilities=lambda h: (0.5, 0.5)):
    class Changed(Tree):
        def rule(self, problem, t, h, x):
            return np.sqrt(h) * np.array(dw), probabilities(h)

    return Changed()


class Shrinking(Tree):
    def fit(self, x, values):
        return super().fit(x, 0.9999 * values)


BIASED = {
    "constants": Shrinking(),
    "the mean of X": tree_with(probabilities=lambda h: (0.5 + 0.001 * h**0.5, 0.5 - 0.001 * h**0.5)),
    "the variance of X": tree_with(dw=(1.001, -1.001)),
}


@pytest.mark.parametrize(
    "engine", [Grid(), Cubature(), Regression(20_000), TREE, EvenPoints(), RandomPoints()], ids=str
)
def test_sound_engines_conform(engine):
    check_engine(engine)


def test_the_grid_conforms_where_the_coefficients_vary():
    check_engine(Grid(), Problem("-y", "x", drift="-x", diffusion="1 + sin(x)/2"))


@pytest.mark.parametrize("engine", BIASED.values(), ids=BIASED)
def test_a_biased_engine_does_not_conform_and_decides_no_rate(engine):
    with pytest.raises(AssertionError, match="its E_i is biased on"):
        check_engine(engine)
    study = rates("fisher-kpp", "implicit", [8, 16, 32], engine=engine, order=1)
    assert (study.verdict, study.claim.verdict) == ("inconclusive", "inconclusive")
    assert "biased" in study.reason


def test_an_engine_that_draws_unseeded_numbers_does_not_conform():
    class Unseeded(RandomPoints):
        def points(self, problem, times, index):
            return np.random.default_rng().standard_normal((50, 1))

    with pytest.raises(AssertionError, match="two runs differ"):
        check_engine(Unseeded())


def test_the_tree_is_short_and_is_the_tree_of_the_textbooks():
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) <= 40
    steps = 8
    h = 1 / steps
    y = np.cos(1 + np.sqrt(h) * np.arange(-steps, steps + 1, 2))
    for _ in range(steps):
        z = (y[1:] - y[:-1]) / (2 * np.sqrt(h))
        y = (y[1:] + y[:-1]) / 2 + h * np.sin(z)
    found = solve(Problem("sin(z)", "cos(x)", x0=1), "explicit", steps, engine=TREE)
    assert (found.engine, found.y0[0], found.z0[0, 0]) == ("binomial-tree", pytest.approx(y[0]), pytest.approx(z[0]))


def test_the_tree_shows_order_one():
    study = rates("fisher-kpp", "implicit", engine=TREE)
    assert (study.verdict, study.order) == ("pass", pytest.approx(1, abs=0.06))
    assert not study.engine_error_measured
    assert "own error is not measured" in study.reason


def test_a_claim_that_the_tree_cannot_show_is_not_failed():
    study = rates("fisher-kpp", "heun", [8, 16, 32, 64], engine=TREE, order=2)
    assert study.claim.verdict == "inconclusive"


def test_the_residual_finds_an_error_that_an_engine_cannot_measure():
    found = solve("cubic-z", "implicit", 8, engine=TREE, estimate_error=True)
    assert set(found.y0_error_parts) == {"time", "binomial-tree", "sampling"}
    assert abs(found.y0[0] - 0.63107188) < found.y0_error
    biased = solve("cubic-z", "implicit", 64, engine=tree_with(dw=(1.2, -1.2)), estimate_error=True)
    assert 0.02 < abs(biased.y0[0] - 0.63107188) < biased.y0_error


def test_a_refined_form_gives_the_floor_and_the_estimate():
    found = solve("cubic-z", "implicit", 8, engine=EvenPoints(21), estimate_error=True)
    assert found.y0_error_parts["even-points"] > 0
    assert found.y0_error > abs(found.y0[0] - 0.63107188)
    coarse = rates("cubic-z", "implicit", [32, 64, 128], engine=EvenPoints(11))
    assert (coarse.verdict, coarse.levels[-1].floor_name) == ("inconclusive", "even-points")


def test_a_seed_gives_replications_and_a_sampling_floor():
    found = solve("fisher-kpp", "implicit", 4, engine=RandomPoints(), replications=3, seed=5)
    assert found.y0_standard_error[0] > 0
    assert rates("fisher-kpp", "implicit", [2, 4], engine=RandomPoints()).levels[0].floor_name == "sampling"


def test_the_default_fit_serves_two_dimensions():
    class Square(PointEngine):
        def points(self, problem, times, index):
            axis = np.linspace(-5, 5, 21)
            return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)

    problem = Problem("-y", "cos(x1 + x2/2)", dimension=2)
    assert solve(problem, "heun", 4, engine=Square()).y0 == pytest.approx(solve(problem, "heun", 4).y0, abs=1e-3)


def test_a_users_engine_goes_through_tune_bench_sweep_and_verify(tmp_path):
    tuning = harness.tune("fisher-kpp", "inner", 4, parameters=["r0"], engine=TREE, paths=2000)
    assert (tuning.engine, tuning.error <= tuning.given_error) == ("binomial-tree", True)
    costs = harness.bench("fisher-kpp", "inner", [4, 8], engine=EvenPoints(), rounds=1).costs
    assert {(row["engine"], row["status"], row["paths"]) for row in costs} == {("even-points", "ok", None)}
    cells = harness.sweep("fisher-kpp", "inner", [4], engine=TREE, timeout=100).cells
    assert [cell["status"] for cell in cells] == ["ok"]
    verified = harness.verify("fisher-kpp", "implicit", [8, 16, 32], engine=TREE, out=tmp_path, workers=1)
    assert (verified.crashes, verified.rates[0].verdict) == ([], "pass")
    assert harness.load_run(verified.run_file).rows("rates")[0]["engine"] == "binomial-tree"


class WrongPoints(PointEngine):
    def points(self, problem, times, index):
        return np.zeros((5, 3))


@pytest.mark.parametrize(
    ("engine", "message"),
    [
        (object(), "is not an engine"),
        (EvenPoints, "is a class"),
        ("tree", "Give your own as file.py:name"),
        (PointEngine(), "needs a method points"),
        (WrongPoints(), r"shape \(5, 3\), not \(points, 1\)"),
        (tree_with(dw=(1, 0, -1)), "the rule has shapes"),
    ],
)
def test_a_mistake_in_an_engine_is_named(engine, message):
    with pytest.raises(InputError, match=message):
        solve("cubic", "inner", 4, engine=engine)


def test_a_refusal_is_passed_on():
    with pytest.raises(InputError, match="its nodes recombine only"):
        rates("borrowing-call", "implicit", engine=TREE)
