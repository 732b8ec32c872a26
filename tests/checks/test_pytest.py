"""The plug-in and the decorator, as a user runs them."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MINE = """
import numpy as np
from harness import taming

@taming
def soft(f, t, y, z, h):
    r = h ** -0.25
    return f(t, r * np.tanh(y / r), z)

@taming
def bare(f, t, y, z, h):
    return f(t, y, z)
"""


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-v", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def elsewhere(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "wave.toml").write_text('driver = "y - y**3"\nterminal = "x"\n')
    return tmp_path


def test_properties_takes_files_from_outside_the_checkout(elsewhere):
    schemes = [part for name in ("soft", "bare") for part in ("--scheme", f"{elsewhere}/mine.py:{name}")]
    status, output = run_pytest(ROOT, "properties", *schemes, "--problem", elsewhere / "wave.toml")
    assert status == 1
    assert "[soft-wave-TGrowth] PASSED" in output
    assert "[bare-wave-TGrowth] FAILED" in output
    assert not [line for line in output.splitlines() if "soft-wave" in line and "FAILED" in line]
    assert "the left side is" in output
    assert "test_tgrowth[soft-wave] PASSED" in output
    assert "test_tgrowth[bare-wave] FAILED" in output
    assert "proved soft-wave-Growth: " in output


def test_a_scheme_that_ends_the_process_does_not_end_pytest_with_success(elsewhere):
    (elsewhere / "mine.py").write_text(MINE.replace("r = h", "h < 1e-3 and __import__('os')._exit(0)\n    r = h"))
    status, _ = run_pytest(ROOT, "properties/test_checks.py", "-x", "--scheme", f"{elsewhere}/mine.py:soft")
    assert status != 0


@pytest.mark.parametrize(("option", "value", "hint"), [("--scheme", "iner", "inner"), ("--problem", "cubik", "cubic")])
def test_bad_input_is_a_usage_error(option, value, hint):
    status, output = run_pytest(ROOT, "properties", option, value)
    assert status == pytest.ExitCode.USAGE_ERROR
    assert f"Did you mean '{hint}'" in output
    assert "Traceback" not in output


def test_the_decorator_needs_no_plugin_and_its_expected_failures_are_strict(elsewhere):
    (elsewhere / "test_mine.py").write_text(
        """
from harness import taming
from harness.testing import parametrize_with_checks
from mine import bare, soft

honest = taming(bare, name="honest", expected_failures={"TGrowth": "untamed"})
modest = taming(soft, name="modest", expected_failures={"TGrowth": "untrue"})

@parametrize_with_checks([soft, honest, modest], "cubic")
def test_scheme(check):
    check()
"""
    )
    status, output = run_pytest(elsewhere, "-k", "TGrowth")
    assert status == 1
    for name, outcome in [("soft", "PASSED"), ("honest", "XFAIL"), ("modest", "FAILED")]:
        assert f"test_scheme[{name}-cubic-TGrowth] {outcome}" in output
