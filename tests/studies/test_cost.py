import numpy as np
import pytest

from harness import InputError, Run, bench, compare, load_scheme, project, taming
from harness.reports.text import costs
from harness.studies.cost.pareto import front, seconds_to_reach, time_to_tolerances
from harness.studies.cost.stopwatch import time_interleaved

SMALL = {"paths": 5000, "basis": 6, "rounds": 2}


def test_every_combination_has_an_error_counts_and_samples():
    study = bench("cubic", ["implicit", "inner"], [4, 32], paths=[2000, 20_000], basis=[4, 6], rounds=3)
    frame = study.to_frame().set_index(["scheme", "steps", "paths", "basis"])
    assert (len(frame), len(study.timings)) == (16, 48)
    assert frame.loc[("inner", 32, 20_000, 6), "driver_evaluations"] == 32 * 20_000
    assert 2 < frame.loc[("implicit", 32, 20_000, 6), "newton_iterations"] / (32 * 20_000) < 5
    assert frame.loc[("inner", 32, 20_000, 6), "error"] < frame.loc[("inner", 4, 20_000, 6), "error"] / 2


def test_an_explosion_is_a_row():
    study = bench("quadratic", "explicit", [8], **SMALL)
    assert [(row["status"], row["seconds"]) for row in study.costs] == [("exploded", None)]
    assert not study.failed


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
    return bench("cubic", ["implicit", "inner"], rounds=1, tolerances=[0.1, 0.03, 0.012, 1e-9], budget=0.04, basis=10)


def test_every_tolerance_is_measured_extrapolated_or_blocked(searched):
    own = [row for row in searched.tolerances if row["scheme"] == "inner"]
    assert [row["status"] for row in own] == ["measured", "measured", "extrapolated", "blocked"]
    errors = {(row["steps"], row["paths"]): row["error"] for row in searched.costs if row["scheme"] == "inner"}
    assert all(errors[row["steps"], row["paths"]] <= row["tolerance"] for row in own[:2])
    assert (own[2]["seconds"], own[2]["seconds_extrapolated"] > own[1]["seconds"]) == (None, True)
    assert "basis floor" in own[3]["reason"]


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
    (note,) = costs.about_the_times(study.tolerances, study.costs)
    assert "plain was not compiled" in note
    assert "test_cost.py:" in note
    assert "with plain not compiled" in next(costs.against_the_peer(study.tolerances, study.costs))
