import os
import subprocess
import sys
from pathlib import Path

from harness import Run, bench, load_run

ROOT = Path(__file__).parents[2]
SMALL = {"steps": (8, 16), "paths": 2000, "rounds": 1}


def test_it_saves_a_run_of_files_from_elsewhere_and_gates_on_it_with_or_without_workers(tmp_path):
    problem, scheme, run = tmp_path / "wave.toml", f"{tmp_path}/mine.py:mine", tmp_path / "run.json"
    problem.write_text('driver = "y - y^3"\nterminal = "x"')
    (tmp_path / "small_study.py").write_text(
        f"import functools, harness.testing.costs as c\nc.bench = functools.partial(c.bench, **{SMALL})"
    )

    def clip_at(radius):
        (tmp_path / "mine.py").write_text(
            "from harness import taming\n@taming\ndef mine(f, t, y, z, h):\n"
            f"    return f(t, y.clip(-{radius}, {radius}), z)"
        )

    def benchmark(*options):
        command = [sys.executable, "-m", "pytest", "--assert=plain", "-p", "small_study", "--benchmark", *options]
        command += ["--scheme", scheme, "--problem", str(problem), f"--save-run={run}", f"--compare-with={run}"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(tmp_path)])}
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    clip_at("h**-0.25")
    baseline = Run.of(bench(str(problem), scheme, **SMALL))
    baseline.save(run)
    same = benchmark("-n", "1")
    assert same.returncode == 0, same.stdout + same.stderr
    assert "-n is ignored" in same.stdout
    saved = load_run(run)
    assert saved.id != baseline.id
    assert set(saved["costs"].scheme) == {"mine", "implicit"}
    assert list(saved["costs"].error) == list(baseline["costs"].error)

    clip_at("1.0")
    worse = benchmark()
    assert worse.returncode == 1
    assert "regression: mine on wave" in worse.stdout
