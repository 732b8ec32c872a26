"""What `check` shows."""

from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from harness.reports.tables.table import Table
from harness.reports.text.answer import MEANINGS, State, in_words, meaning
from harness.reports.text.escaping import number
from harness.schema import Row
from harness.views.blocks import Headline, Verbatim, View

if TYPE_CHECKING:
    from harness import CheckReport, CheckResult, Guarantee
    from harness.checks.statements.outcome import Counterexample

PROVED = "proved"  # what is shown for a pass that has a proof
_NAMES_IN_A_HEADLINE = 3
_FINDINGS = ("LocalOrder", "LinearStability", "Overshoot")
_WORST_FIRST = (
    MEANINGS[State.FAIL],
    MEANINGS[State.OUTSIDE],
    MEANINGS[State.DECLARED],
    MEANINGS[State.INCONCLUSIVE],
    PROVED,
    MEANINGS[State.PASS],
    MEANINGS[State.NOTED],
    MEANINGS[State.NOT_APPLICABLE],
)


class Summary(Enum):
    """What all the checks of a scheme come to. The values are the words for it."""

    OUTSIDE_THEOREM = "outside the theorem"
    FAIL = MEANINGS[State.FAIL]
    DECLARED = MEANINGS[State.DECLARED]
    INCONCLUSIVE = MEANINGS[State.INCONCLUSIVE]
    PASS = MEANINGS[State.PASS]


class Overall(NamedTuple):
    """The worst verdict that counts, with the checks that have it. It prints as in "fail (TMon and TReg)"."""

    summary: Summary
    checks: Sequence[str] = ()

    def __str__(self) -> str:
        if not self.checks:
            return self.summary.value
        return f"{self.summary.value} ({in_words(self.checks, _NAMES_IN_A_HEADLINE)})"


def overall(report: "CheckReport") -> Overall:
    """What the checks come to. A scheme's own failure counts even on a problem that is outside the theorem."""
    if report.scheme_failed:
        return Overall(Summary.FAIL, report.scheme_failed)
    if report.outside_theorem:
        return Overall(Summary.OUTSIDE_THEOREM)
    if report.failed:
        return Overall(Summary.FAIL, report.failed)
    declared = _declared_failures(report)
    if declared:
        return Overall(Summary.DECLARED, declared)
    if report.inconclusive:
        return Overall(Summary.INCONCLUSIVE, report.inconclusive)
    return Overall(Summary.PASS)


def check_report(report: "CheckReport", verbose: bool) -> View:
    """The overall verdict, the guarantee, the checks by outcome, and the counterexample to the first failure."""
    rows = report.tables()["checks"]
    yield Headline(f"The checks of {report.scheme} on {report.problem}: {overall(report)}")
    yield report.guarantee.reason
    yield _checks_by_outcome(rows)

    failures = _failures_to_explain(report)
    if verbose:
        yield from map(_details, rows)
    else:
        yield _findings_on_a_stepper(report)
        yield "\n".join(f"{name} is inconclusive. {report[name].reason}" for name in report.inconclusive)
        failures = failures[:1]  # later failures tend to follow from the first
    for name in failures:
        yield from check_result(report[name], verbose=False)

    footnote = "A pass that is not proved means that a search found no counterexample."
    if not verbose:
        footnote += " For details, use --verbose, or to_frame() in Python."
    yield footnote


def check_result(result: "CheckResult", verbose: bool) -> View:
    """One check's outcome, with its counterexample, the statement that was proved, or the reason."""
    yield Headline(f"{result.name}: {_outcome(vars(result))}")
    if result.counterexample:
        yield from counterexample(result.counterexample, verbose)
    else:
        yield result.statement or result.reason


def counterexample(example: "Counterexample", verbose: bool) -> View:
    """The counterexample as it prints itself, with its closing code kept apart so that it is not wrapped."""
    yield str(example).removesuffix(example.snippet).strip()
    yield Verbatim(example.snippet)


def guarantee(result: "Guarantee", verbose: bool) -> View:
    yield Headline(f"The guarantee: {result.verdict}")
    yield result.reason


def _checks_by_outcome(checks: Sequence[Row]) -> Table:
    """A row for each outcome, worst first, with the names of the checks that have it."""
    names: dict[str, list[str]] = {outcome: [] for outcome in _WORST_FIRST}
    for check in checks:
        names[_outcome(check)].append(check["name"])
    return Table.of([{"verdict": outcome, "checks": ", ".join(own)} for outcome, own in names.items() if own])


def _findings_on_a_stepper(report: "CheckReport") -> str:
    """What a stepper's author wants to know whatever the verdict: its local order, its longest step, its overshoot."""
    lines = []
    for name in _FINDINGS:
        result = report[name]
        if result.passed or (result.failed and result.note):
            lines.append(f"{name}: {result.reason}")
    return "\n".join(lines)


def _failures_to_explain(report: "CheckReport") -> Sequence[str]:
    """The failed checks of the most pressing kind: the scheme's own, else the problem's, else the declared ones."""
    if report.scheme_failed:
        return report.scheme_failed
    if report.failed:
        return report.failed
    return _declared_failures(report)


def _declared_failures(report: "CheckReport") -> list[str]:
    """The checks that fail as was declared, apart from mere notes."""
    return [check.name for check in report.checks if check.failed and check.expected and not check.note]


def _outcome(check: Row) -> str:
    """A check's verdict in words, which tell a proof from a search that found nothing."""
    if check["evidence"] == "proof":
        return PROVED
    return meaning(check)


def _details(check: Row) -> str:
    """A check's outcome, and indented below it all that is known: the constants, the search and the proof."""
    figures = []
    for column in ("constant", "exponent", "limit"):
        if check[column] is not None:
            figures.append(f"{column} {number(check[column])}")
    lines = [check["statement"] or check["reason"], ", ".join(figures)]
    if check["searched"]:
        lines.append(f"searched {check['searched']}")
    if check["unproved"]:
        lines.append(f"not proved: {check['unproved']}")
    return f"{check['name']}: {_outcome(check)}\n  " + "\n  ".join(filter(None, lines))
