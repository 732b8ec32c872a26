"""A comparison as Markdown for a pull request, and as JUnit XML for a CI server."""

from collections.abc import Sequence
from xml.etree import ElementTree

from harness.records.compare import Comparison
from harness.records.findings import Finding
from harness.reports.tables.formats import markdown_table
from harness.reports.tables.table import Table
from harness.reports.text.escaping import for_markdown, printable

# GitHub refuses a comment of more than 65,536 characters.
_MOST_ROWS = 50
_LONGEST_SENTENCE = 300
_VERDICT_SIGNS = {True: "✅", False: "❌"}
# Each total that a JUnit suite states, and the path of the elements that it counts.
_JUNIT_TOTALS = {"tests": "testcase", "failures": "*/failure", "errors": "*/error", "skipped": "*/skipped"}


def markdown(comparison: Comparison) -> str:
    """The comparison as a comment on a pull request."""
    paragraphs = [
        f"## {_VERDICT_SIGNS[comparison.passed]} {comparison.headline}",
        for_markdown(f"From {comparison.old.label} to {comparison.new.label}."),
        *_section("Regressions", comparison.regressions),
        *_section("Improvements", comparison.improvements),
    ]
    if comparison.notes:
        paragraphs.append("### Notes")
        paragraphs.append("\n".join(f"- {for_markdown(note)}" for note in comparison.notes))
    if comparison.regressions:
        paragraphs.append("If these changes are intended, make the new run the baseline with `bsde-harness accept`.")
    return "\n\n".join(paragraphs) + "\n"


def _section(title: str, findings: Sequence[Finding]) -> list[str]:
    """The Markdown paragraphs that list the first findings under a title. There are none without findings."""
    if not findings:
        return []
    table = Table.of([_row(finding) for finding in findings[:_MOST_ROWS]])
    paragraphs = [f"### {title}", markdown_table(table).rstrip()]
    if len(findings) > _MOST_ROWS:
        paragraphs.append(f"And {len(findings) - _MOST_ROWS} more; `bsde-harness compare --json` lists them all.")
    return paragraphs


def _row(finding: Finding) -> dict[str, str]:
    """A finding as a row of the comment's table, with a long sentence cut short."""
    change = finding.sentence
    if len(change) > _LONGEST_SENTENCE:
        change = change[:_LONGEST_SENTENCE] + "…"
    return {
        "Problem": finding.problem,
        "Scheme": finding.scheme,
        "In": finding.place,
        "Kind": finding.kind,
        "Change": change,
    }


def junit(comparison: Comparison) -> str:
    """The comparison as JUnit XML: one test for each problem and scheme, failed by its regressions.

    Each note is a skipped test, or an error if the runs cannot be compared at all.
    """
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="bsde-harness compare")
    for (problem, scheme), findings in _findings_by_test(comparison).items():
        # A change in the problem itself belongs to no scheme.
        test = _add_child(suite, "testcase", classname=problem, name=scheme or "definition")
        _add_findings(test, findings)

    for index, note in enumerate(comparison.notes, start=1):
        test = _add_child(suite, "testcase", classname="comparison", name=f"note {index}")
        if comparison.comparable:
            _add_child(test, "skipped", message=note)
        else:
            _add_child(test, "error", message=note)

    for total, path in _JUNIT_TOTALS.items():
        suite.set(total, str(len(suite.findall(path))))
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _findings_by_test(comparison: Comparison) -> dict[tuple[str, str], list[Finding]]:
    """The findings of each (problem, scheme). One that was compared and did not change has an empty list."""
    by_test: dict[tuple[str, str], list[Finding]] = {}
    for problem, scheme, *_ in comparison.compared:
        by_test[problem, scheme] = []
    for finding in comparison.findings:
        by_test.setdefault((finding.problem, finding.scheme), []).append(finding)
    return by_test


def _add_findings(test: ElementTree.Element, findings: Sequence[Finding]) -> None:
    """Record the regressions as the test's failure, and the improvements as its output."""
    regressions = [finding for finding in findings if finding.worse]
    if regressions:
        kinds = ", ".join(dict.fromkeys(finding.kind for finding in regressions))
        details = "\n".join(map(str, regressions))
        _add_child(test, "failure", details, type=kinds, message=regressions[0].sentence)
    improvements = [f"Improved: {finding}" for finding in findings if not finding.worse]
    if improvements:
        _add_child(test, "system-out", "\n".join(improvements))


def _add_child(parent: ElementTree.Element, tag: str, text: str = "", **attributes: str) -> ElementTree.Element:
    """A new element under `parent`, without the characters that XML forbids."""
    element = ElementTree.SubElement(parent, tag, {name: printable(value) for name, value in attributes.items()})
    element.text = printable(text)
    return element
