import subprocess
import sys
from pathlib import Path

from harness import load_run

ROOT = Path(__file__).parents[2]


def test_it_saves_a_run_of_files_from_elsewhere_and_gates_on_it(tmp_path):
    (tmp_path / "wave.toml").write_text('driver = "y - y^3"\nterminal = "x"')
    run = tmp_path / "run.json"

    def benchmark(radius, *options):
        (tmp_path / "mine.py").write_text(
            "from harness import taming\n@taming\ndef mine(f, t, y, z, h):\n"
            f"    return f(t, y.clip(-{radius}, {radius}), z)"
        )
        chosen = ["--scheme", f"{tmp_path}/mine.py:mine", "--problem", str(tmp_path / "wave.toml")]
        command = [sys.executable, "-m", "pytest", "--benchmark", *chosen, f"--save-run={run}", *options]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    first = benchmark("h**-0.25")
    assert first.returncode == 0, first.stdout + first.stderr
    assert set(load_run(run)["costs"].scheme) == {"mine"}
    worse = benchmark("1.0", f"--compare-with={run}")
    assert worse.returncode == 1
    assert "regression: mine on wave" in worse.stdout
