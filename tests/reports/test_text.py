"""Users' names through each format, read back with that format's own parser where there is one."""

import csv
import io
import re
from xml.etree import ElementTree

import matplotlib
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

from harness import compare
from harness.reports import gate
from harness.reports.plots import style
from harness.reports.tables.formats import csv_table, latex_table, markdown_table
from harness.reports.tables.table import Table
from harness.reports.text.escaping import for_latex, one_line, slug
from tests.records.synthetic import HOSTILE, Tables, run_of, study

NAMES = (*HOSTILE, "*a* `b` ~~c~~ &amp;", r"\input{x}", r"\$a$", "![i](http://a.example/i.png)")


def markdown_texts(source):
    """The text of each cell, heading and paragraph. Anything but plain text in one is an error."""
    blocks = [token for token in MarkdownIt().enable(["table", "strikethrough"]).parse(source) if token.children]
    assert {child.type for block in blocks for child in block.children} <= {"text", "code_inline"}
    return ["".join(child.content for child in block.children).replace("\N{WORD JOINER}", "") for block in blocks]


@pytest.mark.parametrize("name", NAMES)
def test_markdown_keeps_a_name_in_its_cell(name):
    assert markdown_texts(markdown_table(Table.of([{name: name, "n": 1}]))) == [
        one_line(name),
        "n",
        one_line(name),
        "1",
    ]


def test_markdown_gives_github_nothing_to_act_on():
    table = markdown_table(Table.of([{"name": "$x$ @team #12 www.a.example http://a.example :smile:"}]))
    assert not re.search(r"(?<!\\)\$|@\w|#1|www\.|://|:smile", table)


@pytest.mark.parametrize("name", NAMES)
def test_latex_has_only_our_own_markup(name):
    header, row = (line for line in latex_table(Table.of([{name: name, "n": 2.5e-7}])).splitlines() if " & " in line)
    for line, ending in ((header, r" & n \\"), (row, r" & $2.5 \times 10^{-7}$ \\")):
        assert line.endswith(ending)
        cell = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[][*]\}", "", line.removesuffix(ending))
        assert not set(cell) & set("\\&%$#_{}^~<>|[]*")


def test_latex_spells_out_symbols():
    assert for_latex("λ≤Δ_1") == r"\ensuremath{\lambda}\ensuremath{\le}\ensuremath{\Delta}\_1"


def test_csv_disarms_formulas_and_leaves_numbers_alone():
    names = ["=1+1", "+a", "-a", "@a", "\t=1", 'a,"b"\nc', "$x^$"]
    header, *rows = csv.reader(io.StringIO(csv_table(Table.of([{"=h": name, "n": -0.1} for name in names]))))
    assert header == ["'=h", "n"]
    assert rows == [[f"'{name}", "-0.1"] for name in names[:5]] + [[name, "-0.1"] for name in names[5:]]


def test_plot_labels_are_drawn_literally():
    figure, output = Figure(), io.BytesIO()
    axes = figure.subplots()
    for name in NAMES:
        axes.plot([0, 1], label=style.label(name))
    axes.legend()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(output, format="svg")
    texts = {
        node.text.lstrip("\N{ZERO WIDTH SPACE}")
        for node in ElementTree.fromstring(output.getvalue()).iterfind(".//{*}text")
    }
    assert texts >= set(map(one_line, NAMES))


def test_names_that_differ_get_different_files():
    names = ["a-b", "a b", "A-B", "a/b", "", "é", "ü", "x" * 300, "x" * 301]
    assert len({slug(name).lower() for name in names}) == len(names)


@pytest.fixture(scope="module")
def comparison():
    old = run_of(*(study(name, name) for name in NAMES), study("steady"), study("mended", error=2))
    worse = (study(name, name, growth="fail") for name in NAMES)
    return compare(old, run_of(*worse, study("steady"), study("mended"), settings={"seed": " ".join(NAMES)}))


def test_the_pull_request_comment_names_every_change(comparison):
    texts = markdown_texts(gate.markdown(comparison))
    assert texts[0].startswith(f"❌ {len(NAMES)} regressions and 2 improvements")
    assert set(texts) >= {*map(one_line, NAMES), "mended", "Regressions", "Improvements", "Notes"}
    assert "steady" not in texts


def test_the_comment_fits_github_however_much_changed():
    def run(verdict):
        row = {"problem": "p", "scheme": "s", "verdict": verdict, "reason": "because " * 500}
        return run_of(Tables(checks=[row | {"name": str(index)} for index in range(500)]))

    comment = gate.markdown(compare(run("pass"), run("fail")))
    assert len(comment) < 65_536
    assert "And 450 more" in comment


def test_junit_fails_exactly_the_schemes_that_regressed(comparison):
    (suite,) = ElementTree.fromstring(gate.junit(comparison).encode())
    assert (suite.get("tests"), suite.get("failures"), suite.get("skipped")) == tuple(
        map(str, (len(NAMES) + 3, len(NAMES), 1))
    )
    failed = {case.get("name"): case.find("failure") for case in suite if case.find("failure") is not None}
    assert set(failed) == {name.replace("\a", "\N{REPLACEMENT CHARACTER}") for name in NAMES}
    assert failed["a|b"].get("message") == "TGrowth went from pass to fail. K of a|b"


def test_runs_that_are_not_comparable_are_an_error_in_both_formats():
    comparison = compare(run_of(study("a")), run_of(study("b")))
    assert ElementTree.fromstring(gate.junit(comparison))[0].get("errors") == "1"
    assert gate.markdown(comparison).startswith("## ❌ The runs are not comparable")
