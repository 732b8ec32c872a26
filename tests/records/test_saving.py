"""Saving under real concurrent and killed processes."""

import subprocess
import sys
from datetime import UTC, datetime

import pytest

from harness import InputError, load_run
from harness.records import history
from tests.records.synthetic import run_of, study

PRELUDE = """
import os, sys
from harness import Run, accept
from harness.records import history
class Result:
    def tables(self):
        return {"costs": [{"problem": "p", "scheme": "s", "steps": n} for n in range(500)]}
"""


def start(code, folder, *arguments):
    command = [sys.executable, "-c", PRELUDE + code, *arguments]
    return subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    "save",
    ["run.save('history/run.json')", "accept(run, 'history/run.json')", "history.append(run, 'history')"],
)
def test_a_writer_killed_half_way_leaves_earlier_runs_readable(tmp_path, save):
    earlier = [run_of(study("first")), run_of(study("second"))]
    folder = tmp_path / "history"
    history.append(earlier[0], folder)
    earlier[1].save(folder / "run.json")
    hang_half_way = f"""
def hang(descriptor):
    os.ftruncate(descriptor, 1000)
    print("writing", flush=True)
    input()
os.fsync = hang
run = Run.of(Result())
{save}
"""
    with start(hang_half_way, tmp_path) as writer:
        assert writer.stdout.readline() == "writing\n"
        writer.kill()
    assert len(list(folder.iterdir())) == 3
    assert history.read(folder) == earlier
    assert load_run(earlier[0].save(folder / "run.json")) == earlier[0]


def test_concurrent_writers_lose_nothing(tmp_path):
    code = """
runs = [Run.of(Result(), settings={"writer": sys.argv[1], "turn": turn}) for turn in range(4)]
print("ready", flush=True)
input()
runs[0].save("out/run.json")
for run in runs:
    history.append(run, "history")
"""
    writers = [start(code, tmp_path, name) for name in "abcd"]
    assert [writer.stdout.readline() for writer in writers] == ["ready\n"] * 4
    for writer in writers:
        print(file=writer.stdin, flush=True)
    for writer in writers:
        writer.communicate()
    assert [writer.returncode for writer in writers] == [0] * 4
    saved = sorted((run.settings["writer"], run.settings["turn"]) for run in history.read(tmp_path / "history"))
    assert saved == [(name, turn) for name in "abcd" for turn in range(4)]
    assert sorted(run.settings["writer"] for run in history.read(tmp_path / "out")) == list("abcd")


def test_saving_after_an_earlier_run_simply_replaces_it(tmp_path):
    for name in "ab":
        code = "for _ in range(2): Run.of(Result(), settings={'writer': sys.argv[1]}).save('run.json')"
        start(code, tmp_path, name).communicate()
    assert [run.settings["writer"] for run in history.read(tmp_path)] == ["b"]


def test_history_is_in_time_order_and_skips_a_damaged_file(tmp_path):
    runs = [run_of(study(), created=datetime(2030, 1, day, tzinfo=UTC)) for day in (1, 2, 3)]
    runs[2].save(tmp_path / "0-first-by-name.json")
    paths = [history.append(run, tmp_path) for run in reversed(runs)]
    paths[1].write_bytes(paths[1].read_bytes()[:300])
    with pytest.warns(UserWarning, match=f"{paths[1].name} is truncated"):
        assert history.read(tmp_path) == [runs[0], runs[2]]
    assert history.read(tmp_path / "not-yet") == []
    with pytest.raises(InputError, match="is a file"):
        history.read(paths[0])
