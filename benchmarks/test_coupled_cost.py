"""A coupled solve against a decoupled one: the same equation, with its solution written into b and σ as a formula."""

import statistics
from functools import partial

import pytest

from harness import load_problem, load_scheme
from harness.solving.engines import choose_engine
from harness.solving.single_run import run_once
from harness.studies.cost.stopwatch import time_interleaved

STEPS = 32
MOST_DECOUPLED_SOLVES = 10
# `feedback` has no closed form, so g stands in for its solution.
DECOUPLED = {
    "burgers": {"drift": "1/(1 + exp(t/2 - x))"},
    "control": {"drift": "-tanh(T - t) x"},
    "feedback": {"drift": "sin(x)", "diffusion": "1 + 0.3 sin(x)"},
    "sines": {"diffusion": "s sum(sin(x))"},
}


@pytest.mark.parametrize("name", DECOUPLED)
def test_a_coupled_solve_costs_at_most_ten_decoupled_ones(ratios, name):
    coupled = load_problem(name)
    problems = {"coupled": coupled, "decoupled": coupled.replace(**DECOUPLED[name])}
    engine = choose_engine(coupled, None)
    runs = {key: partial(run_once, each, load_scheme("implicit"), STEPS, engine) for key, each in problems.items()}

    evaluations = {key: run().driver_evaluations for key, run in runs.items()}
    seconds = {key: statistics.median(t.seconds for t in taken) for key, taken in time_interleaved(runs, 3).items()}
    measured = {
        "evaluations of f": evaluations["coupled"] / evaluations["decoupled"],
        "time": seconds["coupled"] / seconds["decoupled"],
    }
    ratios += [{"measure": f"coupled / decoupled on {name}: {key}", "value": value} for key, value in measured.items()]
    assert measured["evaluations of f"] <= MOST_DECOUPLED_SOLVES
