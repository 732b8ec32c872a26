import json
import math

import pytest

from harness import InputError, compare
from tests.records.synthetic import STEPS, Tables, run_of, study

OTHER_SEED = {"seed": 2}


def against_baseline(settings=None, timing=True, **changes):
    old = run_of(study("steady"), study("edited"))
    new = run_of(study("steady", seed=1), study("edited", seed=2, **changes), settings=settings)
    return compare(old, new, timing=timing)


def named(findings):
    return {(found.problem, found.scheme, found.kind) for found in findings}


def edited(result, table, **values):
    for row in result.tables()[table]:
        row.update(values)
    return result


def test_unchanged_code_passes_with_nothing_to_say():
    comparison = against_baseline()
    assert (comparison.passed, comparison.findings, comparison.notes) == (True, (), ())
    assert comparison.headline == "No regressions and no improvements in 28 compared cases"


@pytest.mark.parametrize(
    ("changes", "kinds", "words"),
    [
        ({"error": 1.1}, {"error"}, "+10%"),
        ({"error": 1.1, "uncertainty": 0.5}, {"error"}, "5 of 5 cases"),
        ({"order": 0.5}, {"order", "error"}, "The order dropped from 1.00 to 0.50"),
        ({"growth": "fail"}, {"verdict"}, "TGrowth went from pass to fail"),
        ({"growth": "inconclusive"}, {"verdict"}, "pass to inconclusive"),
        ({"growth": "not-applicable"}, {"verdict"}, "pass to not-applicable"),
        ({"evaluations": 2}, {"count"}, "Driver evaluations rose"),
        ({"slowdown": 2}, {"time"}, "slower over 5 cases"),
        ({"explodes_at": (8,)}, {"verdict"}, "from ok to exploded at N = 8"),
        ({"steps": (4, 8, 32, 64)}, {"missing"}, "lacks 1 of 5 cases in costs: N = 16"),
    ],
)
def test_each_regression_is_caught_and_named(changes, kinds, words):
    comparison = against_baseline(**changes)
    assert not comparison.passed
    assert named(comparison.regressions) == {("cubic", "edited", kind) for kind in kinds}
    assert words in str(comparison)
    assert not comparison.improvements

    undone = compare(comparison.new, comparison.old)
    assert undone.passed
    assert named(undone.improvements) == {("cubic", "edited", kind) for kind in kinds - {"missing"}}


def test_a_dropped_scheme_is_missing_from_every_table():
    comparison = compare(run_of(study("a"), study("b")), run_of(study("a")))
    assert [(found.scheme, found.kind, found.table) for found in comparison.regressions] == [
        ("b", "missing", table) for table in ("checks", "levels", "rates", "costs")
    ]


def test_a_table_that_was_not_made_is_a_note_and_an_emptied_one_is_a_regression():
    old, costs = run_of(study()), study().tables()["costs"]
    bench_alone = compare(old, run_of(Tables(costs=costs)))
    assert bench_alone.passed
    assert "no checks table" in bench_alone.notes[0]
    assert named(compare(old, run_of(Tables(costs=costs, checks=[]))).regressions) == {("cubic", "good", "missing")}


@pytest.mark.parametrize("new", [study(problem="other"), Tables()])
def test_runs_with_nothing_in_common_do_not_pass(new):
    comparison = compare(run_of(study()), run_of(new))
    assert (comparison.comparable, comparison.passed) == (False, False)
    assert "no case in common" in comparison.notes[0]


def test_equal_seeds_catch_a_loss_that_other_seeds_must_put_down_to_sampling():
    old, worse = run_of(study(uncertainty=0.15)), study(uncertainty=0.15, error=1.1)
    assert not compare(old, run_of(worse)).passed
    assert not compare(old, run_of(worse, settings={"seed": 1, "schemes": ["good", "more"], "new": 1})).passed
    reseeded = compare(old, run_of(worse, settings=OTHER_SEED))
    assert reseeded.passed
    assert "seed: 1 → 2" in reseeded.notes[0]


def test_other_seeds_still_catch_a_loss_beyond_the_uncertainty():
    assert not against_baseline(OTHER_SEED, error=1.1).passed
    assert not against_baseline(OTHER_SEED, error=50, uncertainty=1).passed
    assert against_baseline(OTHER_SEED, order=0.92, error=0.5).passed
    assert ("cubic", "edited", "order") in named(against_baseline(OTHER_SEED, order=0.8).regressions)


def test_under_other_seeds_a_sampled_study_must_change_in_every_case():
    def sampled(settings=None, **changes):
        costs = edited(study(**changes), "costs", engine="regression").tables()["costs"]
        return run_of(Tables(costs=costs), settings=settings)

    for luck in ({"order": 0.5}, {"error": 1.6}, {"explodes_at": (4,)}):
        assert not compare(sampled(), sampled(**luck)).passed
        assert compare(sampled(), sampled(OTHER_SEED, **luck)).passed
    for defect in ({"error": 3}, {"explodes_at": STEPS}, {"evaluations": 2}):
        assert not compare(sampled(), sampled(OTHER_SEED, **defect)).passed


def test_rounding_on_another_processor_is_no_change():
    assert not against_baseline(error=1 + 1e-6, order=1 - 1e-6).findings
    assert not compare(run_of(study(error=1e-15)), run_of(study(error=3e-15))).findings


def test_a_loss_in_y_alone_is_caught():
    comparison = compare(run_of(study()), run_of(edited(study(), "levels", error_y=0.2)))
    assert [found.sentence.split(" rose")[0] for found in comparison.regressions] == ["The error in Y"]


@pytest.mark.parametrize(("value", "kind"), [(math.nan, "missing"), (math.inf, "error")])
def test_an_error_that_is_no_longer_finite_is_caught(value, kind):
    comparison = compare(run_of(study()), run_of(edited(study(), "costs", error=value)))
    assert [found.kind for found in comparison.regressions] == [kind]
    assert json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["regressions"][0]["kind"] == kind


def test_only_newton_counts_have_slack():
    def counted(evaluations, iterations):
        return run_of(edited(study(), "costs", driver_evaluations=evaluations, newton_iterations=iterations))

    assert compare(counted(5000, 1000), counted(5004, 1002)).passed
    assert "Newton iterations rose" in str(compare(counted(5000, 1000), counted(5000, 1100)))
    assert not compare(counted(5000, 0), counted(5001, 0)).passed


def test_a_rate_study_may_settle_on_fewer_levels_but_not_be_given_fewer():
    def rate_study(steps, **fit):
        tables = edited(study(steps=steps), "rates", **fit).tables()
        return Tables(levels=tables["levels"], rates=tables["rates"])

    unasked = {"steps": None}
    old, fewer = run_of(rate_study(STEPS), settings=unasked), STEPS[:-1]
    settled = compare(old, run_of(rate_study(fewer), settings=unasked))
    assert settled.passed
    assert "stopped refining sooner" in settled.notes[0]
    for new in (
        run_of(rate_study(fewer, verdict="inconclusive"), settings=unasked),
        run_of(rate_study(fewer, window_last=STEPS[-1]), settings=unasked),
        run_of(rate_study(fewer), settings={"steps": fewer}),
    ):
        assert "missing" in {found.kind for found in compare(old, new).regressions}


def test_sweep_cells_are_matched_by_seed():
    def cell(seed, error, status="ok"):
        return {"problem": "p", "scheme": "s", "steps": 8, "seed": seed, "status": status, "error": error}

    old = run_of(Tables(cells=[cell(1, 0.1), cell(2, 0.3)]), settings={"seeds": [1, 2], "paths": 99})

    def against(*cells, **settings):
        return compare(old, run_of(Tables(cells=cells), settings={"seeds": [1, 2, 3]} | settings))

    assert against(cell(2, 0.3), cell(1, 0.1), cell(3, 9)).passed
    assert "seed 2" in against(cell(1, 0.1), cell(2, 0.33)).regressions[0].sentence
    assert against(cell(1, 0.1), cell(2, None, "timed-out")).regressions[0].new == "timed-out"
    assert "were not compared" in against(cell(1, 0.1), cell(2, 0.33), paths=10).notes[1]


def test_time_is_relative_to_the_calibration():
    assert against_baseline(machine_speed=0.3).passed
    assert not against_baseline(machine_speed=2, slowdown=2).passed


def test_a_significant_slowdown_below_the_minimum_effect_passes():
    assert against_baseline(slowdown=1.35).passed


def test_time_is_not_judged_across_machines_or_when_switched_off():
    assert against_baseline(slowdown=5, timing=False).passed
    comparison = compare(run_of(study()), run_of(study(slowdown=5), machine={"id": "elsewhere"}))
    assert comparison.passed
    assert comparison.notes == ("Time was not compared: the runs come from different machines.",)


def test_one_slow_case_among_steady_ones_is_caught():
    slow = study(seed=1)
    for row in slow.tables()["timings"]:
        row["seconds"] *= 2 if row["steps"] == 64 else 1
    (found,) = compare(run_of(study()), run_of(slow)).regressions
    assert (found.kind, "N = 64" in found.sentence) == ("time", True)


def test_too_few_samples_are_said_to_be_too_few():
    comparison = compare(*(run_of(study(steps=(4,), rounds=2, slowdown=factor)) for factor in (1, 9)))
    assert "too few samples" in comparison.notes[0]


def test_heavy_noise_raises_no_alarm_and_hides_no_doubling():
    def noisy(seed, slowdown=1):
        results = [study(f"s{k}", noise=0.2, seed=[seed, k], slowdown=1 if k else slowdown) for k in range(10)]
        return run_of(*results)

    for seed in range(0, 60, 3):
        old = noisy(seed)
        assert not compare(old, noisy(seed + 1)).findings
        assert named(compare(old, noisy(seed + 2, 2)).findings) == {("cubic", "s0", "time")}


def test_paths_are_compared_like_runs(tmp_path):
    old = run_of(study()).save(tmp_path / "old.json")
    run_of(study("good", evaluations=2)).save(tmp_path / "latest" / "run.json")
    frame = compare(str(old), tmp_path / "latest").to_frame()
    assert frame[["kind", "worse", "old", "new"]].to_numpy().tolist() == [["count", True, 400, 800]]
    with pytest.raises(InputError, match=r"Run\.of"):
        compare(old, study())


def test_a_notebook_shows_names_as_text():
    name = "<script>"
    shown = compare(run_of(study(name)), run_of(study(name, error=2), settings={"seed": name}))._repr_html_()
    assert name not in shown
    assert "&lt;script&gt;" in shown
