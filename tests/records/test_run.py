import json
import math
import platform
import subprocess
from pathlib import Path

import numpy as np
import pytest

from harness import InputError, Run, Verdict, accept, compare, load_run, report
from harness.schema import COLUMNS
from tests.records.synthetic import HOSTILE, Tables, run_of, study

NAMES = {"problem": "p", "scheme": "s"}


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


def test_a_run_comes_back_as_it_was_saved(tmp_path):
    run = run_of(*(study(name, explodes_at=(4,)) for name in (*HOSTILE, "inf", "θ\udcff")))
    assert load_run(run.save(tmp_path / "new" / "folder" / "run.json")) == run


def test_the_sample_of_format_1_opens_for_good(tmp_path):
    """The sample holds some rows of a real `verify` and a real sweep. Never edit it or make it again."""
    sample = Path(__file__).with_name("format-1.json")
    run = load_run(sample)
    newer = ("split", "drivers", "tuning", "claims", "equal_error", "crashes", "stability")
    assert all(run.rows(table) for table in COLUMNS if table not in newer)
    assert run.settings["seed"] == 0
    rates = run["rates"].set_index(["problem", "scheme"])
    assert rates.loc[("cubic", "multiplicative-d"), ["verdict", "guaranteed"]].tolist() == ["pass", 0.25]
    assert compare(sample, run.save(tmp_path / "again.json")).passed
    assert report(sample, out=tmp_path).headline == "3 of 5 schemes pass on cubic and quadratic"


def test_a_run_from_before_the_column_levels_off_gets_it_from_its_reasons(tmp_path):
    path = run_of(study()).save(tmp_path / "run.json")
    fields = json.loads(path.read_text())
    reasons = ["At N = 64, the finest level, the time-discretisation error is 0.1 and does not fall.", "", None]
    fields["tables"]["equal_error"] = [NAMES | {"reason": reason} for reason in reasons]
    path.write_text(json.dumps(fields))
    assert [row["levels_off"] for row in load_run(path).rows("equal_error")] == [True, False, False]


def test_a_run_from_before_the_column_declared_gets_it_from_its_symbols(tmp_path):
    path = run_of(study()).save(tmp_path / "run.json")
    fields = json.loads(path.read_text())
    fields["tables"]["constants"] = [NAMES | {"check": "TGrowth", "symbol": symbol} for symbol in ("K", "declared K")]
    path.write_text(json.dumps(fields))
    assert [row["declared"] for row in load_run(path).rows("constants")] == [False, True]


def test_a_run_takes_the_settings_that_its_results_carry():
    result = study()
    result.settings = {"seed": 3, "rounds": 7}
    assert Run.of(result, settings={"rounds": 9}).settings == {"seed": 3, "rounds": 9}


def test_the_file_is_strict_json_with_one_row_a_line(tmp_path):
    row = NAMES | {"steps": np.int64(4), "error": np.inf, "error_y": -math.inf, "error_z": np.float32("nan")}
    row |= {
        "fitted": np.True_,
        "h": np.longdouble(0.25),
        "status": Verdict.PASS,
        "array": np.array([1, np.nan]),
    }
    path = Run.of(Tables(levels=[row, row])).save(tmp_path / "run.json")
    stored = json.loads(path.read_text(), parse_constant=refuse_constant)["tables"]["levels"]
    assert [json.loads(line.rstrip(",")) for line in path.read_text().splitlines() if '"steps"' in line] == stored
    expected = {
        "steps": 4,
        "error": math.inf,
        "error_y": -math.inf,
        "error_z": None,
        "fitted": True,
        "h": 0.25,
    }
    assert load_run(path).rows("levels")[0].items() >= (expected | {"status": "pass", "array": [1, None]}).items()


def test_unknown_fields_tables_and_columns_survive(tmp_path):
    path = run_of(study()).save(tmp_path / "run.json")
    fields = json.loads(path.read_text()) | {"lab": {"room": 4}}
    fields["tables"]["memory"] = [{"bytes": 7}]
    fields["tables"]["rates"][0]["mood"] = "fine"
    path.write_text(json.dumps(fields), encoding="utf-16")
    run = load_run(path)
    assert json.loads(run.save(tmp_path / "again.json").read_text()) == fields
    assert (run["memory"]["bytes"][0], run["rates"]["mood"][0]) == (7, "fine")


def test_frames_always_have_the_documented_columns_and_types():
    run = Run.of(Tables(costs=[NAMES | {"steps": 4}, NAMES], cells=[NAMES | {"seed": 2**64}]))
    assert {table: tuple(frame.columns) for table, frame in run.frames.items()} == COLUMNS
    assert run["costs"].dtypes[["steps", "error", "pareto"]].astype(str).tolist() == [
        "Int64",
        "float64",
        "boolean",
    ]
    assert run["cells"]["seed"][0] == 2**64
    assert run.to_frame().to_dict("records") == [NAMES | {"costs": 2, "cells": 1}]
    with pytest.raises(InputError, match="Did you mean 'levels'"):
        run["level"]


def test_every_column_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "run-format.md").read_text(encoding="utf-8")
    sections = {section.split("`")[1]: section for section in page.split("\n### ")[1:]}
    shared = {"problem", "scheme"}
    for table, columns in COLUMNS.items():
        assert [column for column in columns if f"`{column}`" not in sections[table] and column not in shared] == []


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "is empty"),
        (lambda text: text[:12], "truncated"),
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format 2, which is newer.*upgrade"),
        (lambda text: text.replace('"version": 1', '"version": "one"'), "format version is 'one'"),
        (lambda text: '{"benchmarks": []}', "not a saved run"),
        (lambda text: "driver = 'y'", "not a saved run"),
        (lambda text: "[" * 100_000, "not a saved run"),
        (lambda text: text.replace('\n"id"', '\n<<<<<<< HEAD\n"id"'), "merge conflict"),
        (lambda text: text.replace('"machine":', '"host":'), "field 'machine' is missing"),
        (lambda text: text.replace('"created": "', '"created": "x'), "is damaged"),
        (
            lambda text: text.replace('"order": 1.0', '"order": "high"'),
            "row 1 of table 'rates' has order = 'high'",
        ),
        (lambda text: text.replace('"rates": [', '"rates": [3,'), "'rates' is not a list of rows"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, spoil, message):
    path = run_of(study()).save(tmp_path / "bad.json")
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=f"bad.json .*{message}"):
        load_run(path)


def test_bad_paths_are_named_with_their_cause(tmp_path):
    with pytest.raises(InputError, match=r"run\.json does not exist"):
        load_run(tmp_path)
    run = run_of(study())
    with pytest.raises(InputError, match="cannot write"):
        run.save(tmp_path)
    with pytest.raises(InputError, match="one of its folders is a file"):
        run.save(run.save(tmp_path / "run.json") / "below.json")
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]


def test_the_commit_is_that_of_the_current_directory(tmp_path, monkeypatch):
    def git(*arguments):
        identity = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *identity, *arguments], text=True).strip()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    assert Run.of().commit is None
    git("init", "-q")
    Path("mine.py").write_text("1")
    git("add", "mine.py")
    git("commit", "-qm", "First")
    Path("untracked.json").write_text("1")
    assert (Run.of().commit, Run.of().dirty) == (git("rev-parse", "HEAD"), False)
    Path("mine.py").write_text("2")
    assert Run.of().label == git("rev-parse", "HEAD")[:7] + "+"


def test_a_run_names_no_host_and_no_private_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BSDE_HARNESS_MACHINE", raising=False)
    here = Run.of().machine["id"]
    monkeypatch.setattr(platform, "node", lambda: "secret-host")
    reason = f"see {Path.cwd()}/mine.py and {Path.home()}/wave.toml"
    run = Run.of(
        Tables(checks=[NAMES | {"name": "Mon", "reason": reason}]),
        settings={"schemes": [Path.cwd() / "mine.py"]},
    )
    assert run.settings == {"schemes": ["mine.py"]}
    assert run.rows("checks")[0]["reason"] == "see mine.py and ~/wave.toml"
    assert b"secret-host" not in run.to_bytes()
    assert run.machine["id"] != here


def test_hosts_given_one_name_are_one_machine(monkeypatch):
    monkeypatch.setenv("BSDE_HARNESS_MACHINE", "bench-rack")
    here = Run.of().machine
    monkeypatch.setattr(platform, "node", lambda: "another-container")
    assert Run.of().machine == here


def test_accepting_replaces_the_baseline_only_with_a_usable_run(tmp_path):
    run, baseline = run_of(study()), tmp_path / "reports" / "baseline.json"
    saved = run.save(tmp_path / "run.json")
    assert load_run(accept(saved, baseline)) == run
    saved.write_text(saved.read_text()[:500])
    for unusable, message in ((saved, "truncated"), (Run.of(), "cannot be a baseline")):
        with pytest.raises(InputError, match=message):
            accept(unusable, baseline)
    assert load_run(baseline) == run
