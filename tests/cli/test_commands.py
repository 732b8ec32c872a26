import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness import load_run

QUICK = "--steps 4,8,16 --paths 4000 --basis 5 --rounds 2"
NOISY = """
from harness import taming
print("loading")

@taming(name="[bold]<b>mine[/x]")
def biased(f, t, y, z, h):
    print("hello")
    return 0.9 * f(t, y.clip(-h**-0.25, h**-0.25), z)
"""


def test_list(command):
    found = json.loads(command("list --json").stdout)
    assert {"inner", "cubic", "TGrowth"} <= {row["name"] for rows in found.values() for row in rows}
    assert "multiplicative-d" in command("list").stdout


def test_solve(command):
    found = json.loads(command("solve --scheme implicit --problem cubic-z --steps 10 --engine grid --json").stdout)
    assert (found["status"], found["y0"], found["z0"]) == (
        "ok",
        [pytest.approx(0.6820263)],
        [[pytest.approx(0.1386682)]],
    )
    assert "standard error" in command("solve --steps 4 --paths 1e3 --family local --replications 3").stdout
    assert len(json.loads(command("solve --steps 2 --scheme inner --scheme outer --json").stdout)["results"]) == 2


def test_an_explosion_exits_1(command):
    found = json.loads(command("solve --scheme explicit --steps 10 --json", 1).stdout)
    assert (found["status"], found["y0"]) == ("exploded", None)


def test_a_declared_failure_is_shown_and_exits_0(command):
    rows = {row["name"]: row for row in json.loads(command("check --scheme explicit --json").stdout)["checks"]}
    assert rows["TGrowth"]["verdict"] == "fail"
    assert rows["TGrowth"]["counterexample"]["left"] > rows["TGrowth"]["counterexample"]["right"]
    assert "fails at" in command("check --scheme inner:gamma=0.3", 1).stdout


def test_rates_and_strict(command):
    line = "rates --scheme outer --problem quadratic --steps 4,8,16 --no-split"
    found = json.loads(command(f"{line} --json").stdout)
    assert {"order", "interval", "guaranteed", "verdict"} <= set(found)
    assert {"steps", "error", "error_y", "error_z"} <= set(found["levels"][0])
    assert "Not yet asymptotic" in command(f"{line} --strict", 1).stdout


def test_a_plugins_prints_and_name_stay_text(command):
    Path("mine.py").write_text(NOISY)
    line = "rates --scheme mine.py:biased --steps 4,8 --no-split"
    assert json.loads(command(f"{line} --json", 1).stdout)["verdict"] == "fail"
    assert "[bold]<b>mine[/x] on cubic" in command(line, 1).stdout


def test_bench_accept_compare_and_report(command):
    assert "The fastest run within" in command(f"bench {QUICK} --out old.json").stdout
    command("accept old.json --baseline baseline.json")
    command(f"bench {QUICK} --out same.json")
    command("compare baseline.json same.json --no-timing")
    command(f"bench {QUICK} --scheme implicit --out fewer.json --history past")
    assert "inner" in command("compare baseline.json fewer.json --markdown a.md --junit a.xml", 1).stdout
    assert "<failure" in Path("a.xml").read_text()
    command(f"bench {QUICK} --problem quadratic --out other.json")
    assert "not comparable" in command("compare baseline.json other.json", 2).stderr
    written = json.loads(command("report old.json --history past --out page --tables csv --json").stdout)
    assert "page/tables/costs.csv" in written["files"]


def test_new_then_verify(command):
    command("new")
    assert "nothing was written" in command("new", 2).stderr
    line = "verify --scheme my_scheme.py:my_taming --problem my_problem.toml --steps 16,32,64 --strict --workers 1"
    assert "my_taming passes on my_problem" in command(line).stdout
    run = load_run("reports/latest")
    assert set(run["costs"].scheme) == {"my_taming", "implicit"}
    assert len(list(Path("reports/history").iterdir())) == 1
    assert Path("reports/latest/report.html").is_file()


def test_new_keeps_a_projects_own_files(command):
    Path("conftest.py").write_text("# theirs")
    done = command("new")
    assert "conftest.py exists, and is unchanged" in done.stderr
    assert Path("conftest.py").read_text() == "# theirs"
    assert Path(".github/workflows/bsde-harness.yml").is_file()


def test_tune(command):
    assert "Best: --scheme inner:r0=" in command("tune --problem quadratic --steps 64 --paths 5000 --basis 6").stdout


def test_sweep(command):
    line = "sweep --steps 4,8 --seeds 0,1 --paths 2000 --out sweep.json"
    assert "8 cells, 0 of them" in command(line).stdout
    assert json.loads(command(f"{line} --json").stdout)["resumed"] == 8
    assert len(load_run("sweep.json")["cells"]) == 8


def test_reproduce(command):
    found = json.loads(command("reproduce --quick --json").stdout)
    verdicts = {row["claim"]: row["verdict"] for row in found["claims"]}
    assert verdicts["with 30 functions, Y stays positive"] == "pass"
    assert verdicts["multiplicative-d converges more slowly"] == "pass"
    coarsest = {row["scheme"]: row["error_true"] for row in found["convergence"] if row["steps"] == 4}
    assert [coarsest["implicit"], coarsest["inner"]] == pytest.approx([0.0778, 0.0930], rel=0.05)
    assert sum(Path(name).stat().st_size > 10_000 for name in found["files"] if name.endswith(".png")) == 3


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --steps 0", "steps must be"),
        ("solve --steps ten", "'ten' is not one"),
        ("rates --steps 4,8.5", "8.5"),
        ("solve --steps 4 --problem missing.toml", "cannot open missing.toml"),
        ("solve --steps 4 --engine grid --family local", "--family is for"),
        ("bench --tolerance 0", "positive"),
        ("bench --budget 1 --steps 4", "budget limits the search"),
        ("tune --scheme inner", "either steps"),
        ("verify --workers 0", "workers must be"),
        ("bench --out .", "it is a folder"),
        ("compare a.json b.json", "a.json does not exist"),
        ("sweep --workers 2 --scheduler x", "not both"),
    ],
)
def test_bad_input_exits_2(command, line, cause):
    assert cause in command(line, 2).stderr


def test_a_setting_that_does_nothing_is_not_ignored(command):
    assert "paths has no effect" in command("solve --steps 2 --engine grid --paths 100").stderr


def python(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def test_ctrl_c_ends_cleanly(tmp_path):
    (tmp_path / "mine.py").write_text(NOISY.replace('print("hello")', 'h < 1e-3 and print("running", flush=True)'))
    arguments = ["-m", "harness", "solve", "--scheme", "mine.py:biased", "--steps", "100000"]
    with python(*arguments, cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        assert "running\n" in process.stderr
        process.send_signal(signal.SIGINT)
        rest = process.communicate()[1]
    assert (process.returncode, rest.replace("running", "").split()) == (130, ["interrupted."])


def test_help_imports_no_numerics_and_survives_an_ascii_terminal():
    code = "import sys, harness.cli.app; print(*{'numpy', 'pandas', 'sympy', 'numba'} & set(sys.modules))"
    assert python("-c", code).communicate() == ("\n", "")
    assert "sweep" in python("-m", "harness", "--help", env=os.environ | {"PYTHONIOENCODING": "ascii"}).communicate()[0]
