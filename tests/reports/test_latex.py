"""Escaping and layout, and both under pdflatex where it is installed."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness import load_run
from harness.reports.tables import digests
from harness.reports.tables.formats import latex_table
from harness.reports.tables.latex_layout import TEXT_WIDTH
from harness.reports.tables.table import Table
from harness.reports.text.escaping import for_latex, formula_for_latex
from harness.reports.text.latex import ems
from tests.records.synthetic import HOSTILE

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
NAMES = (*HOSTILE, "y⁴ ϵ₀ ∇f′ μ̄", "Łódź Wąsik þ ệ", "波動 волна 🙂", "W" * 90, "\N{COMBINING TILDE}", "", "a b " * 60)
AWKWARD = {
    "names": [{"Name": name, "Again": name, "Value": -1.23e-100} for name in NAMES],
    "headings": [dict.fromkeys(NAMES, value) for value in (1, 10**40, float("-inf"))],
    "groups": [{"Name": name, "N": n} | dict.fromkeys("abcdefghi", 1e-9) for name in NAMES for n in range(3)],
    "twins": [{f"c{column}": 123456 for column in range(30)}] * 2,
}


def parts(latex):
    """Each environment's name, and its rows as lists of cells, with the heading first."""
    found = re.findall(r"\\begin\{(\w+)\}.*?\\toprule\n(.*?)\\bottomrule", latex, flags=re.DOTALL)
    return [
        (name, [line.removesuffix(r" \\").split(" & ") for line in body.splitlines() if line.endswith(r" \\")])
        for name, body in found
    ]


def compiled(folder, body, packages="booktabs,longtable", size=10):
    preamble = rf"\documentclass[{size}pt]{{article}}\usepackage{{{packages}}}"
    (folder / "paper.tex").write_text(f"{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "paper"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="latin-1")
    assert done.returncode == 0, done.stdout[-1000:]
    return (folder / "paper.log").read_text(encoding="latin-1")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y⁴", r"y\textsuperscript{4}"),
        ("ϵ₀", r"\ensuremath{\epsilon}\textsubscript{0}"),
        ("∇f′", r"\ensuremath{\nabla}f\ensuremath{{}^\prime}"),
        ("Hölder M̄", r"H\"{o}lder \={M}"),
        ("ℝ⅓", r"\ensuremath{\mathbf{R}}\ensuremath{\frac{1}{3}}"),
        ("波", "{[}U+6CE2{]}"),
        ("a--b", "a-{}-b"),
    ],
)
def test_characters(text, expected):
    assert for_latex(text) == expected


def test_all_of_unicode_becomes_balanced_ascii():
    latex = for_latex("".join(map(chr, [*range(0x3400), *range(0x1D400, 0x1D800), 0xD800, sys.maxunicode])))
    assert latex.isascii()
    assert len(re.findall(r"(?<!\\)\{", latex)) == len(re.findall(r"(?<!\\)\}", latex))


def test_a_formula_has_its_scripts_set_and_stays_text():
    assert formula_for_latex("K_y^h ≤ h^−0.5 + h^(1/(2m)) for all h") == (
        r"K\textsubscript{y}\textsuperscript{h} \ensuremath{\le} h\textsuperscript{\ensuremath{-}0.5}"
        r" + h\textsuperscript{1/(2m)} for all h"
    )
    assert formula_for_latex("$x^(}%) ^") == r"\$x\textsuperscript{\}\%} \textasciicircum{}"


def test_only_a_long_table_breaks_over_pages_and_repeats_its_heading():
    assert parts(latex_table(Table.of([{"N": 1}]))) == [("tabular", [["N"], ["1"]])]
    long = latex_table(Table.of([{"N": n} for n in range(100)]))
    assert parts(long) == [("longtable", [["N"], *([str(n)] for n in range(100))])]
    assert "\\midrule\\endhead" in long


def test_a_wide_table_is_split_and_each_part_names_its_rows():
    rows = [{"Scheme": "ab"[n % 2], "N": n // 2} | {f"c{k}": 10**6 + 100 * k + n for k in range(20)} for n in range(4)]
    split = [table for _, table in parts(latex_table(Table.of(rows)))]
    assert len(split) == 3
    joined = [{} for _ in rows]
    for heading, *lines in split:
        assert heading[:2] == ["Scheme", "N"]
        assert sum(max(map(ems, column)) for column in zip(heading, *lines, strict=True)) < TEXT_WIDTH
        for row, line in zip(joined, lines, strict=True):
            row.update(zip(heading, line, strict=True))
    assert joined == [{key: str(value) for key, value in row.items()} for row in rows]


def test_rows_that_nothing_tells_apart_are_numbered():
    assert {tuple(line[0] for line in table) for _, table in parts(latex_table(Table.of(AWKWARD["twins"])))} == {
        ("Row", "1", "2")
    }


def test_repeated_names_become_headings_over_their_rows():
    rows = [{"Scheme": name * 30, "N": n} | dict.fromkeys("abcdef", 10**7) for name in "xy" for n in range(3)]
    latex = latex_table(Table.of(rows))
    assert [latex.count(f"Scheme: {name * 30}") for name in "xy"] == [1, 1]
    assert [table[0] for _, table in parts(latex)] == [["N", *"abcdef"]]


def test_long_text_wraps_within_the_page():
    ((_, (_, line)),) = parts(latex_table(Table.of([{"Name": "x" * 200, "Why": "because " * 50}])))
    assert sum(float(re.match(r"\\parbox\[t\]\{(.+?)em", cell)[1]) for cell in line) < TEXT_WIDTH
    assert line[0].count(r"\allowbreak") == 199


@needs_pdflatex
@pytest.mark.parametrize("size", [10, *(pytest.param(size, marks=pytest.mark.thorough) for size in (11, 12))])
def test_the_baselines_tables_and_awkward_ones_fit_an_article(tmp_path, size):
    run = load_run(Path(__file__).parents[2] / "reports" / "baseline.json")
    tables = [digests.digest(name, run.rows(name), ["problem", "engine"]) for name in digests.DIGESTED]
    tables += [digests.verdicts(run.rows("checks")), *map(Table.of, AWKWARD.values())]
    log = compiled(tmp_path, "".join(map(latex_table, tables)), size=size)
    assert re.findall("(?:Overfull|Missing character).*", log) == []


@needs_pdflatex
def test_a_document_with_only_booktabs_compiles_every_symbol_and_a_long_table(tmp_path):
    symbols = {for_latex(chr(code)) for code in range(0x1F000)}
    body = "\n".join(sorted(latex for latex in symbols if "U+" not in latex))
    long = latex_table(Table.of([{"N": n} for n in range(40)]))
    assert "Missing character" not in compiled(tmp_path, rf"{body}\begin{{table}}{long}\end{{table}}", "booktabs")
