"""Regression by a user's own basis or estimator."""

import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import ExtraTreeRegressor

import harness
from harness import InputError, Problem, Regression, solve

EXAMPLE = Path(__file__).parents[2] / "examples" / "scikit_learn_regression.py"
PLANE = Problem("-y^3 + 0.3*sum(z)", "sin(x1) * cos(x2)", dimension=2, x0=0.3)


def quadratics(x):
    return np.column_stack([x, x**2, x[:, 0] * x[:, -1]])


class Line:
    """A single-output estimator that owes nothing to scikit-learn, and that overwrites what it is given."""

    fitted = False

    def fit(self, x, y):
        assert y.ndim == 1
        assert not self.fitted
        self.fitted = True
        self.weights = np.linalg.lstsq(np.c_[np.ones(len(x)), x], y)[0]
        x[:] = y[:] = np.nan

    def predict(self, x):
        return self.weights[0] + x @ self.weights[1:]


def run(family, problem=PLANE, steps=3, seed=0, **options):
    return solve(problem, "implicit", steps, engine=Regression(600, family=family, seed=seed), **options)


@pytest.mark.parametrize(
    ("family", "size"),
    [(quadratics, 6), (make_pipeline(PolynomialFeatures(2), LinearRegression()), 6), (Line(), 3)],
    ids=["basis", "pipeline", "single output"],
)
def test_the_same_space_gives_the_same_solution(family, size):
    built_in = solve(PLANE, "implicit", 3, engine=Regression(600, basis=size), keep=True)
    own = run(family, keep=True)
    assert own.y0 == pytest.approx(built_in.y0, abs=1e-9)
    assert own.z0 == pytest.approx(built_in.z0, abs=1e-9)
    states = np.array([[0.1, 0.2], [40.0, -1.0]])
    assert own.y(1 / 3, states) == pytest.approx(built_in.y(1 / 3, states), abs=1e-8)


def test_a_basis_has_a_rank_and_a_standard_error():
    built_in = solve(PLANE, "implicit", 3, engine=Regression(600, basis=6))
    twice = run(lambda x: np.hstack([quadratics(x), quadratics(x)]))
    assert twice.rank == 6
    assert 1 < twice.condition < 10
    assert twice.y0_standard_error == pytest.approx(built_in.y0_standard_error, rel=1e-6)


def test_a_basis_sees_the_states_and_not_the_features():
    assert run(quadratics, PLANE.replace(features="x1")).y0 == run(quadratics).y0


def test_what_an_estimator_cannot_give_is_not_measured():
    found = run(BayesianRidge(), steps=2, estimate_error=True)
    assert (found.rank, found.condition, found.y0_standard_error, found.basis_miss) == (None,) * 4
    assert found.y0_error > found.residual.size > 0  # the residual needs none of those
    assert run(Line(), steps=2, replications=3).y0_standard_error > 0


def test_a_poor_basis_gets_a_warning_and_an_estimate_that_covers_it():
    engine = Regression(3000, family=lambda x: x)
    found = solve("cubic-z", "inner", 4, engine=engine, estimate_error=True)
    assert found.warnings
    assert 0.03 < abs(found.y0[0] - 0.63107188) < found.y0_error


def test_an_unset_random_state_is_seeded_on_a_copy():
    tree = ExtraTreeRegressor(max_depth=3)
    first, again = (run(make_pipeline(tree)).z0 for _ in range(2))
    assert np.array_equal(first, again)
    assert tree.random_state is None
    assert not hasattr(tree, "tree_")
    one, two = (run(ExtraTreeRegressor(max_depth=3, random_state=state)).z0 for state in (1, 2))
    assert not np.array_equal(one, two)


def test_an_explosion_is_no_fault_of_the_estimator():
    problem = Problem("-y^3", "100*x")
    assert solve(problem, "explicit", 8, engine=Regression(600, family=LinearRegression())).status == "exploded"


class Silent(Line):
    def predict(self, x):
        return None


class Lost(Line):
    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (3, "cannot be called, and has no `fit`"),
        (PolynomialFeatures(), "has no `predict`"),
        (LinearRegression, r"is a class.*LinearRegression\(\)"),
        ("hermit", "Did you mean 'hermite'"),
        (str(EXAMPLE), "py:name"),
        (f"{EXAMPLE}:estimater", "Did you mean 'estimator'"),
        (lambda x: x[:, 0], "must map states of shape"),
        (lambda x: x.T, "must map states of shape"),
        (lambda x: 1j * x, "real numbers"),
        (np.log, "log is not finite at x"),
        (lambda x: x - x.mean(axis=0), "its own state alone"),
        (lambda x: x[:, 5], "test_own_families.py:.*IndexError"),
        (LinearRegression(tol="x"), r"the family LinearRegression\(tol='x'\)"),
        (Silent(), "Silent must predict 1 value"),
        (Lost(), "not finite, from finite data"),
    ],
)
def test_a_bad_family_is_refused(family, message):
    with pytest.raises(InputError, match=message):
        run(family)


def test_basis_cannot_resize_a_family_of_ones_own():
    with pytest.raises(InputError, match="cannot change quadratics"):
        run(quadratics, basis=4)


def test_a_biased_estimator_gets_no_verdict():
    study = harness.rates("cubic", "implicit", [2, 4, 8], engine=Regression(300, family=DummyRegressor()))
    assert study.inconclusive
    assert "biased" in study.reason


def test_the_example_is_short_and_accurate():
    assert len(EXAMPLE.read_text().splitlines()) <= 10
    found = solve("cubic-z", "implicit", 4, engine=f"{EXAMPLE}:splines")
    assert found.y0 == pytest.approx(solve("cubic-z", "implicit", 4).y0, abs=0.01)


def test_a_cost_study_gives_no_size_for_an_estimator():
    study = harness.bench("fisher-kpp", "implicit", [2, 4], engine=Regression(300, family=Line()), rounds=3)
    assert {row["basis"] for row in study.costs} == {None}
    assert "None" not in str(study)


def test_tuning_searches_on_it():
    engine = Regression(500, family=lambda x: x ** np.arange(4))
    tuning = harness.tune("cubic", "inner", 2, parameters=["r0"], engine=engine, paths=500)
    assert tuning.engine == "regression"


def test_verify_takes_it_from_a_file_and_names_it(tmp_path):
    (tmp_path / "mine.py").write_text("def cubics(x):\n    return x ** [0, 1, 2, 3]\n")
    engine = Regression(400, family=f"{tmp_path / 'mine.py'}:cubics")
    found = harness.verify("fisher-kpp", "implicit", [2, 4, 8], engine=engine, out=tmp_path)
    assert json.dumps(engine.settings()["family"]) == '"cubics"'
    assert found.run.settings["rates"]["fisher-kpp"]["family"] == "cubics"
    assert not found.failed
