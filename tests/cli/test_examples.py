"""The examples and the manual's snippets run as they are written."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from harness.cli.app import app

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted([*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*.toml")])
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def save_if_named(block):
    """A block whose first line is `# name.py` or `# name.toml` is a file."""
    if named := re.match(r"# ([\w-]+\.(?:py|toml))\n", block):
        Path(named[1]).write_text(block, encoding="utf-8")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs_its_own_command(command, example):
    if "pystopt" in example.read_text(encoding="utf-8"):
        pytest.importorskip("pystopt")
    shutil.copytree(ROOT / "examples", "examples")
    (line,) = re.findall(r"bsde-harness (.*)", example.read_text(encoding="utf-8"))
    if line.startswith("solve"):  # the stated solution at x0 is 0.9385
        assert float(re.search(r"Y0 = (\S+)", command(line).stdout)[1]) == pytest.approx(0.9385, abs=0.005)
    else:
        assert "pass" in command(f"{line} --strict").stdout


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_a_page_shows_what_its_commands_print(name, tmp_path, monkeypatch):
    """Files and commands are taken in order. `...` stands for lines left out, and times may differ."""
    monkeypatch.chdir(tmp_path)
    page, commands = (ROOT / name).read_text(encoding="utf-8"), 0
    for block in re.findall(r"^```\w+\n(.*?)^```", page, flags=re.DOTALL | re.MULTILINE):
        save_if_named(block)
        for line, shown in re.findall(r"^\$ bsde-harness (.*)\n((?:[^$].*\n|\n)*)", block, flags=re.MULTILINE):
            printed = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False).stdout
            if line.startswith("bench"):
                # A spread is left out when its ends round alike.
                shown, printed = (re.sub(r"\s\([\d.–]+\)", "", text) for text in (shown, printed))
                shown, printed = (re.sub(r"\d[\d.,e-]*( m?s\b)?|─+", "#", text) for text in (shown, printed))
            options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.OutputChecker().check_output(shown, printed, options), f"{line} now prints:\n{printed}"
            commands += 1
    assert commands


@pytest.mark.parametrize("name", ["schemes", "problems", "rates", "audit", "notebook"])
def test_python_snippets(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "how-to" / f"{name}.md"
    for block in blocks(ROOT / "README.md", "(?:python|toml)") + blocks(page, "(?:python|toml)"):
        save_if_named(block)
    Path("snippets.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "snippets.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
