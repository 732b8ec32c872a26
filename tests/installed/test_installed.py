"""The package as users get it: installed in a new environment and run from an empty folder."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

pytestmark = pytest.mark.installs
ROOT = Path(__file__).parents[2]
VERIFY = ["verify", "--scheme", "my_scheme.py:my_taming", "--problem", "my_problem.toml", "--steps", "16,32,64"]


def run(*command, status=0, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def install(folder, *requirements):
    """A new environment's bin folder."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    run(sys.executable, "-m", "pip", "--python", folder / "bin" / "python", "install", *requirements)
    return folder / "bin"


def use_as_a_newcomer(programs, folder, **environment):
    folder.mkdir()
    options = {"cwd": folder, "env": os.environ | {"BSDE_HARNESS_CACHE": str(folder / "cache")} | environment}
    run(programs / "bsde-harness", "new", **options)
    assert "my_taming passes" in run(programs / "bsde-harness", *VERIFY, **options)
    assert "passed" in run(programs / "pytest", **options)
    return options


def use_both_pytest_commands_and_the_gate(programs, options):
    pytest_, harness = programs / "pytest", programs / "bsde-harness"
    compare = [harness, "compare", "--no-timing", "reports/baseline.json", "reports/latest/benchmark.json"]
    assert "checks are proved" in run(pytest_, "properties", **options)
    assert "No baseline was compared" in run(pytest_, "--benchmark", **options)
    run(harness, "accept", "reports/latest/benchmark.json", **options)
    assert "No regressions" in run(*compare, **options)

    scheme = options["cwd"] / "my_scheme.py"
    elsewhere = shutil.copy(scheme, options["cwd"].parent / "elsewhere.py")
    assert "passed" in run(pytest_, "--benchmark", "--scheme", elsewhere, "--save-run", "other.json", **options)

    scheme.write_text(scheme.read_text(encoding="utf-8").replace("-1 / (2 *", "-1.5 / (2 *"), encoding="utf-8")
    assert "TGrowth" in run(pytest_, "properties", status=1, **options)
    assert "regression: my_taming on my_problem" in run(pytest_, "--benchmark", status=1, **options)
    assert "TGrowth" in run(*compare, status=1, **options)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_from_a_wheel_into_a_read_only_environment(wheel, tmp_path):
    programs = install(tmp_path / "env", "--no-compile", wheel, ROOT / "examples" / "packaged")
    package = next(programs.parent.glob("lib/*/site-packages/harness"))
    assert (package / "py.typed").exists()
    assert list(package.parent.glob("bsde_harness-*/licenses/LICENSE"))
    # Permissions do not stop root. A file in the place of each cache folder stops anyone.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    before = set(package.rglob("*"))
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "BSDE_HARNESS_CACHE"], str(tmp_path / "home" / "x"))
    options = use_as_a_newcomer(programs, tmp_path / "work", **nowhere)
    assert set(package.rglob("*")) == before
    assert "hypotheses of the convergence theorem hold" in run(programs / "bsde-harness", "check", "--scheme", "arctan")

    for folder in list(package.rglob("__pycache__")):
        folder.unlink()
    use_both_pytest_commands_and_the_gate(programs, options | {"env": None})

    # An unrelated project keeps its own options and its own harness.py, and loads none of our libraries.
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "conftest.py").write_text("def pytest_addoption(parser):\n    parser.addoption('--scheme')\n")
    (tmp_path / "other" / "harness.py").write_text("THEIRS = True\n")
    test = "import sys, harness\ndef test_a():\n    assert harness.THEIRS and 'numpy' not in sys.modules\n"
    (tmp_path / "other" / "test_a.py").write_text(test)
    for command in ([programs / "pytest"], [programs / "python", "-m", "pytest"]):
        assert "1 passed" in run(*command, "--scheme", "x", cwd=tmp_path / "other")


def test_from_a_git_url(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "--no-gpg-sign", "-m", "Copy", cwd=source)
    use_as_a_newcomer(install(tmp_path / "env", f"git+{source.as_uri()}"), tmp_path / "work")


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest SciPy and NumPy have no wheels for this Python")
def test_with_the_lowest_versions_declared(wheel, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lowest = [line.replace(">=", "==") for line in project["dependencies"] + project["optional-dependencies"]["dask"]]
    programs = install(tmp_path / "env", wheel, *lowest)
    use_as_a_newcomer(programs, tmp_path / "work")
    chosen = [
        "tests/model",
        "tests/records",
        "tests/reports",
        "tests/cli/test_commands.py",
        "tests/studies/test_sweep.py",
    ]
    assert "passed" in run(programs / "pytest", "-p", "no:cacheprovider", *chosen, cwd=ROOT)
