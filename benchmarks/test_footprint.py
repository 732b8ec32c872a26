"""Memory, growth with the size of a run, and the time that commands take."""

import re
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from harness import Regression, load_problem, load_scheme
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.cost.stopwatch import time_interleaved

COMMAND = [sys.executable, "-m", "harness"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems count peak memory in other units")
@pytest.mark.parametrize("problem", ["cubic", "borrowing-call"])
def test_peak_memory(ratios, problem):
    # Through a small process in between: a child starts with its parent's peak.
    arguments = [*COMMAND, "solve", "--problem", problem, "--steps", "2048", "--paths", "100000"]
    probe = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=2);"
    probe += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    for _ in range(2):  # the first run may compile
        done = subprocess.run([sys.executable, "-c", probe, *arguments], capture_output=True, text=True)
    assert "Y0" in done.stderr
    ratios.append({"measure": f"peak MB: {problem}, 2,048 steps, 100,000 paths", "value": int(done.stdout) * 1.024e-3})


@pytest.mark.parametrize(("grown", "steps", "paths"), [("steps", 640, 100_000), ("paths", 64, 1_000_000)])
def test_ten_times_the_work(ratios, grown, steps, paths):
    run = partial(run_once, load_problem("cubic"), load_scheme("inner"))
    work = {"small": partial(run, 64, Regression(100_000)), "large": partial(run, steps, Regression(paths))}
    with single_threaded_kernels():
        assert work["large"]().z0 == pytest.approx(work["small"]().z0, abs=0.02)
        times = time_interleaved(work, 7)
    shares = [large.seconds / small.seconds for small, large in zip(times["small"], times["large"], strict=True)]
    ratios.append({"measure": f"ten times the {grown}: time ratio", "value": statistics.median(shares)})


@pytest.mark.parametrize("arguments", ["--help", "solve --steps 10", "solve --steps 10 --paths 20000"])
def test_start_up(ratios, arguments):
    command = partial(subprocess.run, [*COMMAND, *arguments.split()], capture_output=True)
    assert command().returncode == 0
    seconds = [sample.seconds for sample in time_interleaved({"": command}, 5)[""]]
    ratios.append({"measure": f"seconds: {arguments}", "value": statistics.median(seconds)})


@pytest.mark.parametrize("cache", ["cold", "warm"])
@pytest.mark.parametrize("what", ["the defaults", "the README's example"])
def test_verify(ratios, tmp_path_factory, monkeypatch, what, cache):
    folder = tmp_path_factory.getbasetemp() / what.split()[-1]
    folder.mkdir(exist_ok=True)
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    for text, name in re.findall(r"^```\w+\n(# (\w+\.\w+)\n.*?)^```", readme, flags=re.DOTALL | re.MULTILINE):
        (folder / name).write_text(text, encoding="utf-8")
    arguments = [] if what == "the defaults" else ["--scheme", "mine.py:soft", "--problem", "wave.toml"]
    command = [*COMMAND, "verify", *arguments, "--out", cache]
    if cache == "warm" and not (folder / "kernels").exists():
        pytest.skip("the cold run fills the cache")
    monkeypatch.setenv("BSDE_HARNESS_CACHE", str(folder / "kernels"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "numba"))
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    ratios.append({"measure": f"seconds: verify, {what}, {cache}", "value": time.perf_counter() - began})
    assert done.returncode == 0, done.stderr
