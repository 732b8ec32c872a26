import dataclasses
import math

import numpy as np
import pytest

from harness import InputError, Problem, Regression, Run, bench, compare, load_problem, load_scheme, project, taming
from harness.reports import costs
from harness.studies.cost.answers import steps_to_reach
from harness.studies.cost.pareto import front, seconds_to_reach, time_to_tolerances
from harness.studies.cost.refinement import Configuration, refine
from harness.studies.cost.stopwatch import time_interleaved

SMALL = {"paths": 5000, "basis": 6, "rounds": 2}


def test_every_combination_has_an_error_counts_and_samples():
    study = bench("cubic", "inner", [4, 32], paths=[2000, 20_000], basis=[4, 6], rounds=3)
    frame = study.to_frame().set_index(["scheme", "steps", "paths", "basis"])
    assert (len(frame), len(study.timings)) == (16, 48)
    assert frame.loc[("inner", 32, 20_000, 6), "driver_evaluations"] == 32 * 20_000
    assert 2 < frame.loc[("implicit", 32, 20_000, 6), "newton_iterations"] / (32 * 20_000) < 5
    assert frame.loc[("inner", 32, 20_000, 6), "error"] < frame.loc[("inner", 4, 20_000, 6), "error"] / 2


def test_an_explosion_is_a_row():
    study = bench("quadratic", "explicit", [8], **SMALL)
    assert [(row["status"], row["seconds"]) for row in study.costs if row["scheme"] == "explicit"] == [
        ("exploded", None)
    ]
    assert not study.failed


def test_a_scheme_that_declares_that_it_diverges_gets_no_ratio():
    """On these levels the grid cuts its explosion off."""
    study = bench("cubic", "explicit", [32, 64, 128], paths=2000, rounds=1)
    assert {row["ratio"] for row in of("explicit", [*study.equal_error, *study.tolerances])} == {None}
    assert "does not converge" in next(costs.headlines(study.equal_error, study.tolerances, study.costs))


def test_two_schemes_cannot_share_a_name():
    with pytest.raises(InputError, match="two schemes are called inner"):
        bench("cubic", ["inner", taming(lambda f, t, y, z, h: y, name="inner")])


def test_the_front_and_the_time_to_a_tolerance():
    case = {"problem": "p", "scheme": "s", "engine": "e", "status": "ok"}
    rows = [case | {"seconds": s, "error": e, "steps": s} for s, e in [(1, 0.4), (2, 0.5), (4, 0.1), (9, 0.1)]]
    assert front(rows) == [rows[0], rows[2]]
    assert seconds_to_reach(front(rows), 0.2) == pytest.approx(2)
    assert [row["seconds"] for row in time_to_tolerances(rows, [0.5, 0.2, 0.01])] == [1, 4, None]


def test_work_is_interleaved():
    calls = []
    time_interleaved({name: lambda name=name: calls.append(name) for name in "abc"}, 4)
    assert [sorted(calls[k : k + 3]) for k in range(0, 12, 3)] == [list("abc")] * 4


@pytest.mark.parametrize(
    ("changed", "kinds"),
    [
        (lambda f, t, y, z, h: f(t, project(y, h**-0.25), z), set()),
        (lambda f, t, y, z, h: f(t, project(y, 0.9 * h**-0.25), z), {"error"}),
        (lambda f, t, y, z, h: sum(f(t, project(y, h**-0.25), z) for _ in range(2)) / 2, {"count"}),
    ],
)
def test_the_gate_sees_a_changed_scheme(changed, kinds):
    old, new = (
        Run.of(bench("cubic", scheme, [8, 16], **SMALL))
        for scheme in (load_scheme("inner"), taming(changed, name="inner"))
    )
    assert {found.kind for found in compare(old, new, timing=False).regressions} == kinds


@pytest.fixture(scope="module")
def searched():
    return bench("cubic", ["inner", "outer"], rounds=2, tolerances=[0.1, 0.03, 0.012, 1e-9], budget=0.04, basis=10)


def of(scheme, rows):
    return [row for row in rows if row["scheme"] == scheme]


def test_every_tolerance_is_measured_or_says_what_was_seen(searched):
    own = of("inner", searched.tolerances)
    assert [row["status"] for row in own] == ["measured", "measured", "not reached", "not reached"]
    errors = {(row["steps"], row["paths"]): row["error"] for row in of("inner", searched.costs)}
    assert all(errors[row["steps"], row["paths"]] <= row["tolerance"] for row in own[:2])
    assert [(row["seconds"], row["least_error"]) for row in own[2:]] == [(None, min(errors.values()))] * 2
    assert f"more steps brought it down from {errors[32, 20_000]:.3g}" in own[2]["reason"]
    assert {row["seconds_extrapolated"] for row in searched.tolerances} == {None}


def test_the_cost_at_equal_time_discretisation_error(searched):
    """On the grid, implicit has errors of 0.0167 and 0.00434 at N = 64 and 256, and inner 0.0139 and 0.00312."""
    for scheme in ("inner", "implicit"):
        errors = [row["tolerance"] for row in of(scheme, searched.equal_error) if row["ratio"]]
        assert max(errors) >= 10 * min(errors)
    (row,) = (row for row in of("inner", searched.equal_error) if row["headline"])
    assert (row["tolerance"], row["steps"], row["peer_steps"], row["paths"]) == (0.005, 163, 222, 20_000)
    assert row["seconds"] == pytest.approx(row["steps"] * row["step_seconds"])
    assert row["ratio_low"] <= row["ratio"] == row["seconds"] / row["peer_seconds"] <= row["ratio_high"]
    assert of("inner", searched.equal_error)[-1]["reason"].startswith("At N = 512, the finest level")


def test_each_sentence_quotes_the_table(searched):
    sentences = list(costs.headlines(searched.equal_error, searched.tolerances, searched.costs))
    table = costs.comparison(searched.equal_error, searched.tolerances, every_row=False).rows
    assert [row["Scheme"] for row in table] == ["inner", "outer"]
    for sentence, row in zip(sentences, table, strict=True):
        assert sentence.startswith(f"{row['Scheme']} takes {row['Ratio']} times as long as implicit")
        assert row["Spread"] in sentence
        assert sentence.endswith(f"error of {row['Error']} in ERR_N.")


def test_a_figure_does_not_depend_on_what_else_was_asked_for(searched):
    def cases(rows):
        return {row["tolerance"]: (row["steps"], row["peer_steps"], row["paths"]) for row in of("outer", rows)}

    def runs(study):
        """Which of them is the fastest is up to the clock."""
        return {(row["scheme"], row["steps"], row["paths"], row["basis"], row["error"]) for row in study.costs}

    alone = bench("cubic", "outer", rounds=1, tolerances=[0.1], budget=5)
    assert set() < runs(alone) <= runs(searched)
    assert cases(alone.equal_error).items() <= cases(searched.equal_error).items()


def test_a_claimed_order_above_1_is_judged_at_the_grids_times():
    def steps(order):
        study = bench("fisher-kpp", "heun", [2, 4, 8, 16, 32], order=order, tolerances=[0.003], **SMALL)
        return next(row for row in of("heun", study.equal_error) if row["tolerance"] == 0.003)

    plain, claimed = steps(None), steps(2)
    assert (plain["measure"], claimed["measure"]) == ("ERR_N", "at the grid's times")
    assert 2 * claimed["steps"] < claimed["peer_steps"]
    assert claimed["steps"] < plain["steps"]


@pytest.mark.parametrize(
    ("curve", "steps"),
    [
        ([(4, 0.4), (16, 0.1)], 8),
        ([(1, 0.1), (4, 0.4), (16, 0.1)], 8),
        ([(4, math.inf), (16, 0.1)], 16),
        ([(4, 0.15), (16, 0.1)], None),
        ([(4, 0.4), (16, 0.21)], None),
    ],
)
def test_steps_are_read_between_measured_levels_only(curve, steps):
    assert steps_to_reach(curve, 0.2) == steps


@pytest.mark.parametrize(
    ("error", "budget", "said"),
    [
        (
            lambda n, m, k: 1 / n + 0.5,
            1,
            "More steps gave 0.516. More paths gave 0.531. So no single refinement helps.",
        ),
        (
            lambda n, m, k: 100 / m**0.5,
            0.03,
            "more paths brought it down from 0.354. The next run is beyond the budget.",
        ),
        (lambda n, m, k: 1 / k if k < 14 else None, 1, "A larger basis gave no result."),
    ],
)
def test_a_limit_is_named_only_from_runs(error, budget, said):
    cubic, first = load_problem("cubic"), [Configuration(steps, Regression(20_000, 10)) for steps in (4, 8, 16)]

    def richer(engine):
        return dataclasses.replace(engine, basis=engine.basis + 4)

    assert said in refine(cubic, first, richer, budget, 0, lambda c: error(c.steps, c.engine.paths, c.engine.basis))


def test_a_baseline_of_fixed_cases_compares_with_a_search(searched):
    fixed = Run.of(bench("cubic", "inner", [4, 16], paths=20_000, rounds=1))
    comparison = compare(fixed, Run.of(searched), timing=False)
    assert (comparison.passed, comparison.findings) == (True, ())
    assert not compare(Run.of(searched), fixed, timing=False).passed


def test_a_scheme_that_is_not_compiled_is_named_with_its_line():
    @taming
    def plain(f, t, y, z, h):
        return f(t, np.asarray(y).clip(-2, 2), z)

    study = bench("cubic", ["implicit", plain], [4], paths=20_000, rounds=1, tolerances=[1])
    assert [row["compiled"] for row in study.costs] == [True, False]
    (note,) = costs.notes(study.equal_error, study.tolerances, study.costs)
    assert "plain was not compiled" in note
    assert "test_cost.py:" in note
    assert "with plain not compiled" in next(costs.headlines(study.equal_error, study.tolerances, study.costs))


def test_a_scheme_with_a_wrong_limit_has_times_for_the_errors_that_it_reaches():
    biased = taming(lambda f, t, y, z, h: 0.8 * f(t, y, z), name="biased")
    study = bench(Problem("-y", "1"), biased, [1, 2, 4, 8, 16, 32], tolerances=[0.1], paths=2000, rounds=1)
    # Y0 = (1 − 0.8/N)^N rises to e^−0.8, which is 0.081 above the solution. Only N = 1 is further off than 0.1.
    rows = of("biased", study.equal_error)
    assert [(row["status"], row["steps"]) for row in rows if row["tolerance"] == 0.1] == [("measured", 2)]
    assert rows[-1]["status"] == "not reached"
    assert any("biased may not converge" in note for note in costs.notes(study.equal_error, [], study.costs))
