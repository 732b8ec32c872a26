"""What a release offered keeps working. The lists were made by the releases themselves, so never remove a line."""

import json
from pathlib import Path

import pytest

from tests.released_names import STORED, command_line_flags, python_names

RELEASED = json.loads(STORED.read_text(encoding="utf-8"))
# One counterexample of each kind from the baseline of each release.
COUNTEREXAMPLES = json.loads(Path(__file__).with_name("released-snippets.json").read_text(encoding="utf-8"))
# These arguments were renamed by a release. Scripts of earlier ones can give them by position only.
RENAMED = {
    "harness.Grid.deviations(d)": "harness.Grid.deviations(dimension)",
    "harness.Grid.deviations(noises)": "harness.Grid.deviations(dimension)",
    "harness.Grid.spacing(d)": "harness.Grid.spacing(dimension)",
    "harness.Grid.spacing(noises)": "harness.Grid.spacing(dimension)",
    "harness.Grid.trapezoid(noises)": "harness.Grid.trapezoid(dimension)",
    "harness.Problem.sample_walk(loudness)": "harness.Problem.sample_walk(noise_factor)",
}


def as_named_now(line):
    name, space, remark = line.partition(" ")
    return RENAMED.get(name, name) + space + remark


def test_every_released_name_member_and_parameter_still_exists():
    released = {as_named_now(line) for line in RELEASED["python"]}
    assert sorted(released - set(python_names())) == []


def test_every_released_command_and_flag_still_exists():
    assert sorted(set(RELEASED["flags"]) - set(command_line_flags())) == []


@pytest.mark.parametrize("name", COUNTEREXAMPLES)
def test_a_counterexample_that_a_release_saved_still_replays(name, capsys):
    saved = COUNTEREXAMPLES[name]
    exec(saved["snippet"], {})
    left, right = map(float, capsys.readouterr().out.split(">"))
    assert left > right
    assert left == pytest.approx(saved["left"], rel=1e-3)
