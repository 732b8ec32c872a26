"""A comparison as Markdown for a pull request, and as JUnit XML for a CI server."""

from xml.etree import ElementTree

from harness.records.compare import Comparison
from harness.records.judges import Finding
from harness.reports.tables.formats import markdown_table
from harness.reports.text.escaping import for_markdown, printable

# GitHub refuses a comment of more than 65,536 characters.
_MOST_ROWS = 50
_LONGEST_SENTENCE = 300


def markdown(comparison: Comparison) -> str:
    """The comparison as a comment on a pull request."""
    runs = f"From {comparison.old.label} to {comparison.new.label}."
    parts = [f"## {'✅' if comparison.passed else '❌'} {comparison.headline}", for_markdown(runs)]
    for title, findings in (("Regressions", comparison.regressions), ("Improvements", comparison.improvements)):
        if findings:
            parts += [f"### {title}", markdown_table([_row(found) for found in findings[:_MOST_ROWS]]).rstrip()]
        if len(findings) > _MOST_ROWS:
            parts.append(f"And {len(findings) - _MOST_ROWS} more; `bsde-harness compare --json` lists them all.")
    if comparison.notes:
        parts += ["### Notes", "\n".join(f"- {for_markdown(note)}" for note in comparison.notes)]
    if comparison.regressions:
        parts.append("If these changes are intended, make the new run the baseline with `bsde-harness accept`.")
    return "\n\n".join(parts) + "\n"


def junit(comparison: Comparison) -> str:
    """One test for each problem and scheme, failed by its regressions. Notes are skipped tests."""
    suite = ElementTree.Element("testsuite", name="bsde-harness compare")
    studies = [*comparison.compared, *((found.problem, found.scheme) for found in comparison.findings)]
    for problem, scheme in dict.fromkeys(study[:2] for study in studies):
        case = _child(suite, "testcase", classname=problem, name=scheme or "definition")
        own = [found for found in comparison.findings if (found.problem, found.scheme) == (problem, scheme)]
        if worse := [found for found in own if found.worse]:
            kinds = ", ".join(dict.fromkeys(found.kind for found in worse))
            _child(case, "failure", "\n".join(map(str, worse)), type=kinds, message=worse[0].sentence)
        if better := [f"Improved: {found}" for found in own if not found.worse]:
            _child(case, "system-out", "\n".join(better))
    for index, note in enumerate(comparison.notes, start=1):
        case = _child(suite, "testcase", classname="comparison", name=f"note {index}")
        _child(case, "skipped" if comparison.comparable else "error", message=note)
    totals = {"tests": "testcase", "failures": "*/failure", "errors": "*/error", "skipped": "*/skipped"}
    suite.attrib |= {total: str(len(suite.findall(path))) for total, path in totals.items()}
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _row(found: Finding) -> dict[str, str]:
    cut = found.sentence[:_LONGEST_SENTENCE] + "…" * (len(found.sentence) > _LONGEST_SENTENCE)
    return {"Problem": found.problem, "Scheme": found.scheme, "In": found.place, "Kind": found.kind, "Change": cut}


def _child(parent: ElementTree.Element, tag: str, text: str = "", **attributes: str) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag, {name: printable(value) for name, value in attributes.items()})
    element.text = printable(text)
    return element
