"""The examples and the manual's snippets run as they are written."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted([*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*.toml")])
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def save_named_files(page):
    """A block whose first line is `# name.py` or `# name.toml` is a file."""
    for block in blocks(page, "(?:python|toml)"):
        if named := re.match(r"# (\w+\.(?:py|toml))\n", block):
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


@pytest.mark.parametrize("shorter", [" --steps 16,32,64 --workers 1", pytest.param("", marks=pytest.mark.thorough)])
def test_the_readmes_commands(command, shorter):
    readme = ROOT / "README.md"
    save_named_files(readme)
    lines = re.findall(r"^bsde-harness ([^#\n]*)", "".join(blocks(readme, "sh")), flags=re.MULTILINE)
    outputs = [command(line + shorter * line.startswith("verify")).stdout for line in lines]
    assert any("soft passes on wave" in output for output in outputs)


@pytest.mark.parametrize(
    "name",
    ["README.md", "docs/how-to/schemes.md", "docs/how-to/problems.md", "docs/how-to/rates.md", "docs/how-to/audit.md"],
)
def test_python_snippets(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for page in (ROOT / "README.md", ROOT / name):
        save_named_files(page)
    Path("snippets.py").write_text("\n".join(blocks(ROOT / name, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "snippets.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
