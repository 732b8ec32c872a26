"""Schemes that exit, crash or hang."""

import json
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

import harness
from harness import InputError
from tests.records.synthetic import run_of, study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs fork and signals")

PLUGIN = """
import ctypes, os, pathlib, sys
from harness import project, taming

@taming
def misbehaves(f, t, y, z, h, how=0, below=0.01):
    if h < below:
        if how == 0:
            sys.exit()
        if how == 1:
            os._exit(0)
        if how == 2:
            ctypes.string_at(0)
        if how == 3:
            ctypes.CDLL(None).exit(0)
        pathlib.Path("spinning").touch()
        sum(range(10**18))  # it never lets go of the GIL
    return f(t, project(y, h**-0.5), z)
"""
COMMAND = [sys.executable, "-m", "harness"]
thorough = pytest.mark.thorough


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PLUGIN)


@pytest.mark.parametrize("line", ["solve --steps 200", "check", "rates --steps 200", "tune --steps 200"])
def test_sys_exit_is_an_error_that_points_at_its_line(command, line):
    assert "mine.py:9: SystemExit" in command(f"{line} --scheme mine.py:misbehaves:below=1", status=2).stderr


@pytest.mark.parametrize(
    ("how", "status"), [(1, 2), pytest.param(2, 139, marks=thorough), pytest.param(3, 2, marks=thorough)]
)
def test_a_command_that_is_ended_from_within_says_so(how, status):
    scheme = f"mine.py:misbehaves:how={how}"
    done = subprocess.run([*COMMAND, "solve", "--steps", "200", "--scheme", scheme], capture_output=True, text=True)
    assert done.returncode == status
    assert "did not finish" in done.stderr
    assert scheme in done.stderr


def test_verify_names_a_lost_scheme_and_its_run_never_passes(command):
    baseline = run_of(study()).save("baseline.json")
    line = "verify --problem cubic --steps 2 --engine grid --workers 1 --json --scheme mine.py:misbehaves:how=1,below=1"
    printed = json.loads(command(line, status=1).stdout)
    assert [(row["scheme"], row["status"]) for row in printed["crashes"]] == [("misbehaves:how=1,below=1", "crashed")]
    assert "misbehaves" in command(f"compare {baseline} reports/latest", status=1).stdout
    assert "did not finish" in command("accept", status=2).stderr


@thorough
def test_verify_keeps_the_results_of_the_others():
    schemes = ["inner", *(f"mine.py:misbehaves:how={how}" for how in range(5))]
    result = harness.verify("fisher-kpp", schemes, [4, 8, 16], engine="grid", timeout=30)
    assert result.failed
    assert [row["status"] for row in result.crashes] == ["crashed"] * 4 + ["timed-out"]
    assert [study.scheme for study in (*result.checks, *result.rates)] == ["inner"] * 2
    assert {row["scheme"] for row in harness.load_run(result.run_file).rows("costs")} == {"inner", "implicit"}


def test_an_earlier_run_is_kept_but_does_not_pass_for_new(tmp_path):
    earlier, later = run_of(study()), run_of(study())
    path = earlier.save(tmp_path / "out" / "run.json")
    with pytest.raises(InputError, match="unknown scheme"):
        harness.verify("cubic", "mine.py:renamed", out=path.parent)
    assert harness.load_run(path) == earlier
    assert harness.compare(path, earlier).passed
    for use in (lambda: harness.compare(earlier, path), lambda: harness.accept(path.parent, "baseline.json")):
        with pytest.raises(InputError, match="the latest verify did not finish"):
            use()
    assert harness.compare(earlier, later.save(path)).passed


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("verify --workers 1", signal.SIGKILL),
        pytest.param("verify", signal.SIGTERM, marks=thorough),
        pytest.param("verify", signal.SIGINT, marks=thorough),
        pytest.param("solve --steps 4", signal.SIGKILL, marks=thorough),
        pytest.param("sweep --timeout 100", signal.SIGKILL, marks=thorough),
        pytest.param("sweep --workers 1", signal.SIGTERM, marks=thorough),
        pytest.param("sweep --workers 1", signal.SIGKILL, marks=thorough),
    ],
)
def test_no_process_outlives_the_command(line, ending):
    arguments = [*line.split(), "--problem", "cubic", "--scheme", "mine.py:misbehaves:how=4,below=1"]
    # A shell starts its background jobs with Ctrl-C ignored, and the command would inherit that.
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL, preexec_fn=heed_ctrl_c) as process:
        wait_until(lambda: Path("spinning").exists() or process.poll() is not None)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(ending)
    try:
        assert family
        assert process.returncode == (130 if ending == signal.SIGINT else -ending)
        assert wait_until(lambda: not any(map(is_alive, family)))
    finally:
        for member in filter(is_alive, family):
            member.kill()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()
