"""The cost at equal time-discretisation error is a product of two measurements. Real runs must bear it out."""

import statistics
from functools import partial

import pytest

from harness import Regression, bench, load_problem, load_scheme, rates
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.cost.stopwatch import time_interleaved

ATTEMPTS = 3  # a busy spell during either timing can spoil one


def measured_over_predicted(problem):
    """For the ratio that `bench` leads with, and for the two times behind it."""
    row = next(row for row in bench(problem, "inner").equal_error if row["scheme"] == "inner" and row["headline"])
    steps = {"inner": row["steps"], "implicit": row["peer_steps"]}
    engine = Regression(row["paths"], row["basis"])
    work = {
        name: partial(run_once, load_problem(problem), load_scheme(name), n, engine, True) for name, n in steps.items()
    }
    with single_threaded_kernels():
        seconds = {
            name: statistics.median(t.seconds for t in taken) for name, taken in time_interleaved(work, 7).items()
        }
    for name, count in steps.items():
        assert rates(problem, name, [count], split=False).levels[0].error == pytest.approx(row["tolerance"], rel=0.1)
    return {
        "inner": seconds["inner"] / row["seconds"],
        "implicit": seconds["implicit"] / row["peer_seconds"],
        "their ratio": seconds["inner"] / seconds["implicit"] / row["ratio"],
    }


@pytest.mark.parametrize("problem", ["cubic", "quadratic"])
def test_two_real_runs_confirm_the_prediction(ratios, problem):
    for _ in range(ATTEMPTS):
        shares = measured_over_predicted(problem)
        if confirmed := all(0.8 < share < 1.2 for share in shares.values()):
            break
    ratios += [{"measure": f"equal error on {problem}, real / predicted: {k}", "value": v} for k, v in shares.items()]
    assert confirmed, shares
