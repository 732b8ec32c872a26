"""Output in an encoding that lacks the paper's symbols."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from harness.reports.tables.table import Table
from harness.reports.text.code_pages import for_encoding, spell_what_it_lacks
from harness.views.blocks import show

ROOT = Path(__file__).parents[2]
LEGACY = ["ascii", "cp1252", "cp437", "cp1251", "cp932", "gbk", "latin-1"]


def stream_in(encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding, newline="\n", write_through=True)
    spell_what_it_lacks(stream)
    return stream


@pytest.mark.parametrize(
    ("encoding", "text", "expected"),
    [
        ("cp1252", "‖f‖ ≤ K h^−½ for Hölder f", "||f|| <= K h^-½ for Hölder f"),
        ("ascii", "‖f‖ ≤ K h^−½", "||f|| <= K h^-(1/2)"),
        ("cp1252", "10²⁴ y² h⁻¹ Y₀", "10^24 y² h^-1 Y_0"),
        ("ascii", "x²y + 2μh − √h ΔW", "x^2 y + 2 mu h - sqrt h Delta W"),
        ("ascii", "⟨y, f⟩ → ∞, M̄ ≥ λ", "<y, f> -> inf, M_bar >= lambda"),
        ("ascii", "Itô: Ŷ ≠ Y", "Ito: Y_hat != Y"),
        ("cp1252", "波動", r"\u6ce2\u52d5"),
        ("cp932", "波動 ≤ μ", "波動 <= μ"),
        ("utf-8", "‖f‖ ≤ μ \udcff", r"‖f‖ ≤ μ \udcff"),
    ],
)
def test_a_stream_spells_only_what_it_lacks(encoding, text, expected):
    stream = stream_in(encoding)
    print(text, file=stream)
    assert stream.buffer.getvalue().decode(encoding) == expected + "\n"


def test_every_symbol_in_our_messages_has_a_spelling():
    folders = ("checks", "cli", "views", "solving", "studies", "workflows")
    sources = [path for folder in folders for path in (ROOT / "harness" / folder).rglob("*.py")]
    symbols = set("".join(path.read_text(encoding="utf-8") for path in sources))
    assert "‖" in symbols
    assert {symbol for symbol in symbols if re.search(r"\\\w", for_encoding(symbol, "ascii"))} == set()


@pytest.mark.parametrize("encoding", LEGACY)
def test_help_and_tables_stay_in_the_streams_encoding_and_in_line(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := stream_in(encoding))
    typer.echo("h⁴")
    show([Table.of([{"ϵ₀": "⟨y⁴⟩", "n": 1}, {"ϵ₀": "y", "n": 2}], title="title")])
    echoed, _, heading, _, *rows = stream.buffer.getvalue().decode(encoding).strip().splitlines()
    assert echoed == "h^4"
    assert rows[0].startswith("<y^4>")
    assert "|" not in heading
    assert heading.rindex("n") == rows[0].rindex("1") == rows[1].rindex("2")


def test_the_command_on_both_streams_and_as_json(tmp_path):
    def run(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-m", "harness", *arguments]
        return subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, encoding="cp1252")

    assert "é <= mu" in run("é ≤ μ").stderr
    (tmp_path / "mine.toml").write_text('name = "‖f‖ ≤ μ"\ndriver = "-y"\nterminal = "x"', encoding="utf-8")
    solve = ("solve", "--problem", "mine.toml", "--steps", "2", "--engine", "grid")
    assert "||f|| <= mu" in run(*solve).stdout
    assert json.loads(run(*solve, "--json").stdout)["problem"] == "‖f‖ ≤ μ"
