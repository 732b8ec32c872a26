"""Audits against given values with no problem, and several solvers beside our own schemes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from harness import InputError, Problem, Run, audit, compare, compare_solvers, solver

STEPS = np.array([4, 8, 16, 32, 64])
DECAY = Problem("-y", "x", x0=1, solution="exp(t - 1)*x", name="decay")


def table(limit, **more):
    return pd.DataFrame({"N": STEPS, "Y0": limit + 0.1 / STEPS + 0.01 / STEPS**2, **more})


def test_a_table_is_judged_against_given_values_with_no_problem():
    sound = table(0.7, Z0_1=1 + 0.1 / STEPS, Z0_2=2 + 0.3 / STEPS)
    result = audit(sound, true_y0=0.7, true_z0=[1, 2], accuracy=1e-9, order=1)
    assert (result.verdict, result.limit["true_y0"]) == ("pass", [0.7])
    assert result.order_z == pytest.approx(1, abs=0.01)
    assert audit(sound, true_y0=0.7, true_z0=[1, 2.1], accuracy=1e-9).reason.startswith("Z0_2 tends to 2,")
    assert audit(sound, true_y0=0.7, accuracy=1e-9).notes == ["Z0 was not judged, since none is given."]


def test_a_bias_within_the_accuracy_does_not_fail():
    failed = [audit(table(0.703), true_y0="0.7", accuracy=accuracy).failed for accuracy in (1e-6, 1e-2, None)]
    assert failed == [True, False, False]
    assert audit(table(0.703), true_y0="0.700000").limit["bias"] == pytest.approx(0.003, rel=0.05)


def test_given_values_replace_the_problems_own_and_the_gate_notices():
    own, given = audit(table(0.7), DECAY), audit(table(0.7), DECAY, true_y0=0.7, accuracy=0)
    assert (own.verdict, given.verdict) == ("fail", "pass")
    assert [found.kind for found in compare(Run.of(own), Run.of(given)).regressions] == ["problem"]


def test_step_sizes_need_the_horizon_and_errors_need_nothing():
    by_h = pd.DataFrame({"h": 0.3 / STEPS, "error": 1 / STEPS})
    assert [level["steps"] for level in audit(by_h, horizon=0.3).levels] == STEPS.tolist()
    with pytest.raises(InputError, match="--horizon"):
        audit(by_h)


def test_a_function_needs_no_problem():
    pair = solver(lambda problem, steps, seed: ([1 + 1 / steps, 2], np.ones(6)))
    assert audit(pair, true_y0=[1, 2], accuracy=0).verdict == "pass"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Give --problem, or --true-y0"),
        ({"true_z0": 1}, "need --true-y0"),
        ({"true_y0": "half"}, "one finite number"),
        ({"true_y0": np.nan}, "one finite number"),
        ({"true_y0": 1, "accuracy": -1}, "0 or more"),
        ({"true_y0": [1, 2]}, "has 2 entries"),
        ({"true_y0": [1, 2], "problem": DECAY}, "where this problem has 1"),
        ({"horizon": 2, "problem": DECAY}, "has its own"),
        ({"norm": "path", "problem": DECAY}, "gives only numbers"),
        ({"norm": "l2", "problem": DECAY}, "norm"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        audit(table(0.7), **settings)


def test_solvers_and_schemes_share_one_norm_one_table_and_one_figure():
    timed = table(1 / np.e, seconds=STEPS / 100)
    result = compare_solvers({"timed": timed, "untimed": table(0.4)}, DECAY, schemes="implicit", steps=[4, 8, 16])
    assert {name: one.verdict for name, one in result.audits.items()} == {
        "timed": "pass",
        "untimed": "fail",
        "implicit": "pass",
    }
    errors = result.to_frame().set_index(["scheme", "steps"]).error
    assert errors["timed", 8] == pytest.approx(0.1 / 8 + 0.01 / 64)
    assert errors["implicit", 8] == pytest.approx((1 + 1 / 8) ** -8 - 1 / np.e)
    axes = result.plot(Figure().subplots())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("seconds", "error in Y0")
    assert axes.get_legend_handles_labels()[1] == ["timed", "implicit"]
    assert "untimed gives no times" in str(result)


def test_a_scheme_is_measured_over_the_path_as_a_solver_is():
    @solver
    def by_hand(problem, steps, seed):
        """The implicit scheme's own functions, joined by lines in t. Its Z is the slope of the next Y."""
        times = np.linspace(0, 1, steps + 1)
        slopes = (1 + 1 / steps) ** (steps * (times - 1))
        return lambda t, x: np.interp(t, times, slopes) * x, lambda t, x: np.interp(t, times[:-1], slopes[1:])

    result = compare_solvers([by_hand], DECAY, schemes=["implicit"], norm="path", steps=[16], seeds=[0])
    outside, own = (row["error"] for row in result.errors)
    assert result.norm == "error over the path"
    assert own == pytest.approx(outside, rel=0.05)


def test_a_scheme_supplies_the_estimate_that_a_table_is_measured_against():
    problem = Problem("-y", "sum(x)", dimension=3, x0=1)
    result = compare_solvers([table(3 / np.e + 0.1)], problem, schemes="implicit", steps=[8], seeds=[0], paths=2000)
    assert result.norm == "estimated error in Y0"
    assert result.errors[4]["error"] == pytest.approx(0.1 + 0.1 / 64, abs=0.005)
    assert result.verdict == "inconclusive"


def test_errors_alone_are_not_set_beside_values():
    with pytest.raises(InputError, match="gives errors alone"):
        compare_solvers([table(0.7), pd.DataFrame({"N": STEPS, "error": 1 / STEPS})], DECAY)
