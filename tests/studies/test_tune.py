import json
from pathlib import Path

import numpy as np
import pytest

from harness import InputError, Problem, Run, load_scheme, project, report, stepper, taming, tune

FEW = {"paths": 5000, "basis": 6}


@pytest.mark.parametrize(
    ("scheme", "given", "best"),
    [("inner", 0.321, 0.086), pytest.param("outer", 0.983, 0.088, marks=pytest.mark.thorough)],
)
def test_it_finds_the_best_radius_of_a_scan(scheme, given, best, tmp_path):
    found = tune("quadratic", scheme, 64, **FEW)
    assert found.given_error == pytest.approx(given, rel=0.01)
    assert found.error < 1.02 * best
    assert load_scheme(found.best).parameters == found.tuned.parameters
    assert (found.hypotheses, found.failed, found.order.comparison, found.order.positivity) == (
        "pass",
        False,
        True,
        True,
    )
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["best"] == found.best
    assert f"Best: {found.error:.3g}" in Path(report(Run.of(found), out=tmp_path).page).read_text(encoding="utf-8")


def test_it_gives_the_best_setting_that_keeps_comparison():
    """On `quadratic`, h L = 2 r0 √h, so N = 16 needs r0 < 2."""
    found = tune("quadratic", "inner", 16, **FEW)
    assert found.parameters["r0"] > 2
    assert not found.order.comparison
    assert 1.8 < load_scheme(found.order.best).parameters["r0"] < 2
    assert found.error < found.order.error < found.given_error


@pytest.mark.thorough
def test_it_keeps_the_hypotheses_though_breaking_them_pays():
    @taming
    def mine(f, t, y, z, h, power=0.25):
        return f(t, project(y, h**-power), z)

    found = tune("quadratic", mine, 32, **FEW)
    assert (found.hypotheses, found.error < found.given_error) == ("pass", True)
    assert 0.25 < found.parameters["power"] <= 0.5


@pytest.mark.thorough
def test_a_tolerance_takes_the_fewest_steps():
    found = tune("quadratic", "outer", tolerance=0.1, **FEW)
    assert 0.09 < found.error <= 0.1
    assert found.steps < 64


@pytest.mark.parametrize(
    ("scheme", "options", "cause"),
    [
        ("inner", {}, "either steps"),
        ("inner", {"steps": 4, "tolerance": 0.1}, "either steps"),
        ("inner", {"tolerance": np.nan}, "positive"),
        ("inner", {"steps": 4, "parameters": ["r"]}, "r0"),
        ("inner", {"steps": 4, "parameters": ["gamma"]}, "inner:gamma=0.25"),
        (stepper(lambda f, t, y, h, E: (E(y), E.times_increment(y))), {"steps": 4}, "no numeric parameter"),
    ],
)
def test_bad_input(scheme, options, cause):
    with pytest.raises(InputError, match=cause):
        tune("cubic", scheme, **options)


def test_it_says_why_a_better_setting_was_passed_over():
    @taming
    def mine(f, t, y, z, h, power=0.2):
        return f(t, project(y, h**-power), z)

    found = tune(Problem("-y**3", "3 x"), mine, 32, **FEW)
    assert min(row["error"] or np.inf for row in found.scan) < 0.9 * found.error
    assert "does not keep the theorem's hypotheses" in found.passed_over


@pytest.mark.thorough
def test_it_finds_the_radius_in_z_outside_the_theorem():
    found = tune(Problem("5 z^2/2", "2 sin(x)"), "truncated-z", 16, paths=5000)
    assert found.hypotheses == "fail"
    assert found.best.startswith("truncated-z:rz=")
    assert found.error < 0.9 * found.given_error
