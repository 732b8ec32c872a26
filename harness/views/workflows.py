"""What `verify`, `list`, `compare`, `report` and `reproduce` show."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from harness.reports.tables.table import Table
from harness.reports.text import sentences
from harness.reports.text.answer import meaning
from harness.results import Verdict
from harness.schema import Row, grouped_by
from harness.views import check, studies
from harness.views.blocks import Headline, Verbatim, View

if TYPE_CHECKING:
    from harness import CheckReport, Claim, Comparison, RateStudy, Verification
    from harness.reports.page.report import Report
    from harness.workflows.contents import Contents
    from harness.workflows.reproduce import Reproduction

# The columns of the table of verdicts. Beside claims, the observed orders take the place of the theorem's.
_VERDICT_COLUMNS = ["scheme", "assumptions", "rate", "order", "guaranteed", "in Y", "in Z"]
_VERDICT_COLUMNS_WITH_CLAIMS = ["scheme", "claim", "in Y", "in Z", "assumptions", "rate"]
_CONVERGENCE_HEADINGS = {
    "scheme": "scheme",
    "steps": "N",
    "error_proxy": "against the proxy",
    "error_true": "true error",
    "seconds": "seconds",
}


def verification(result: "Verification", verbose: bool) -> View:
    """The headline, a table of verdicts for each problem, the reason for each surprise, the costs, and what to do."""
    yield Headline(f"{result.report.headline}.")
    yield "\n".join(f"{row['scheme']} on {row['problem']}: {row['reason']}" for row in result.run.rows("crashes"))
    yield from _problems_outside_the_theorem(result.checks)

    cases = list(zip(result.checks, result.rates, strict=True))
    verdicts = [_verdict_row(checks, study) for checks, study in cases]
    has_claims = any(study.claim for study in result.rates)
    columns = _VERDICT_COLUMNS
    if has_claims:
        columns = _VERDICT_COLUMNS_WITH_CLAIMS
    for problem, rows in grouped_by(verdicts, "problem").items():
        yield Table.of(rows, {column: column for column in columns}, title=f"On {problem}").without_empty_columns()
    if any(row["in Y"] or row["in Z"] for row in verdicts):
        yield "The orders in Y and in Z are observed at the grid's times. The rate is the theorem's, for ERR_N."
    if not has_claims and any(study.transient for study in result.rates):
        yield "An arrow marks an order that is still moving, and its limit."
    for checks, study in cases:
        yield from _reasons(checks, study, verbose)

    yield from studies.cost_summary(result.run.tables(), every_row=verbose)
    if result.advice:
        yield "Taming makes most of the error in these cases. To find better parameters:"
        yield Verbatim("\n".join(f"  {row['command']}" for row in result.advice))
    yield Verbatim(f"Report: {result.report.page}\nRun: {result.run_file}")


def _problems_outside_the_theorem(reports: Sequence["CheckReport"]) -> View:
    """Why the theorem does not cover a problem, once for each, and whether that sets the exit status."""
    outside = [checks for checks in reports if checks.outside_theorem]
    reasons = {checks.problem: checks.outside_theorem for checks in outside}
    yield "\n".join(f"{problem}: {reason}" for problem, reason in reasons.items())

    problem_fails_undeclared = any(set(checks.failed) - set(checks.scheme_failed) for checks in outside)
    if problem_fails_undeclared:
        yield "A failed assumption on f gives exit status 1, unless the problem lists it under `expected_failures`."


def _verdict_row(checks: "CheckReport", study: "RateStudy") -> Row:
    """One scheme's row in the table of a problem's verdicts."""
    summary = check.overall(checks).summary
    if summary is check.Summary.PASS and checks.guarantee.evidence == "proof":
        assumptions = check.PROVED
    else:
        assumptions = summary.value
    lead = study.headline
    row: Row = {
        "problem": study.problem,
        "scheme": study.scheme,
        "assumptions": assumptions,
        "rate": meaning(vars(study) | {"verdict": lead.rate}),
        "order": sentences.brief_order(vars(study)),
        "guaranteed": study.guaranteed,
        "in Y": sentences.observed_order(lead.order_y),
        "in Z": sentences.observed_order(lead.order_z),
    }
    if study.claim:
        row["claim"] = f"{meaning(vars(study.claim))}, {sentences.claimed_orders(lead)}"
    return row


def _reasons(checks: "CheckReport", study: "RateStudy", verbose: bool) -> View:
    """The reasons that are printed under the table, for one scheme on one problem.

    Of the checks, it gives the first that the scheme fails, or else the first undecided one if the theorem covers the
    problem. It gives the reason of a claim or a rate that did not pass, unless that was declared, and always that of
    a rate outside the theorem. With `verbose` it gives the whole report of the checks, and the rate's reason anyway.
    """
    case = f"{study.scheme} on {study.problem}"
    if study.claim and (verbose or _is_a_surprise(study.claim)):
        yield f"The claimed order of {case}: {study.claim.reason}"

    if verbose:
        yield from check.check_report(checks, verbose)
    elif checks.scheme_failed:
        first_failure = checks[checks.scheme_failed[0]]
        yield f"The checks of {case}: {check.overall(checks)}."
        yield from check.check_result(first_failure, verbose)
    elif checks.inconclusive and not checks.outside_theorem:
        first_undecided = checks[checks.inconclusive[0]]
        yield f"The checks of {case}: {check.overall(checks)}. {first_undecided.reason}"

    needs_explaining = checks.outside_theorem or _is_a_surprise(study)
    is_explained = study.claim is not None and study.reason in study.claim.reason
    if verbose or (needs_explaining and study.headline.rate_counts and not is_explained):
        # The reason opens with why the problem is outside the theorem, which was said once for all its schemes.
        reason = study.reason.removeprefix(checks.outside_theorem or "").strip()
        yield f"The rate of {case}: {reason}"


def _is_a_surprise(judged: "RateStudy | Claim") -> bool:
    """Whether it did not pass, though no failure was declared."""
    return judged.verdict != Verdict.PASS and judged.expected is None


def contents(result: "Contents", verbose: bool) -> View:
    """A table each of the schemes, the problems and the checks."""
    for kind, entries in result.to_dict().items():
        rows = []
        for entry in entries:
            defaults = [f"{name}={value}" for name, value in entry.get("parameters", {}).items()]
            rows.append(entry | {"parameters": ", ".join(defaults)})
        yield Table.of(rows, ["name", "parameters", "description"], title=kind.capitalize())


def comparison(result: "Comparison", verbose: bool) -> View:
    """The comparison as it prints itself, with its first line as the headline."""
    headline, _, findings = str(result).partition("\n")
    yield Headline(headline)
    yield findings


def report(written: "Report", verbose: bool) -> View:
    """The report's headline, and where it was written."""
    yield Headline(f"{written.headline}.")
    where = f"Report: {written.page}"
    if len(written.files) > 1:
        where += f", and {len(written.files) - 1} more files beside it"
    yield Verbatim(where)


def reproduction(result: "Reproduction", verbose: bool) -> View:
    """The verdicts on the paper's claims, the errors behind them, and where the figures were written."""
    yield Table.of(result.claims, ["claim", "verdict", "measured"], title="The paper's claims")
    yield Table.of(result.convergence, _CONVERGENCE_HEADINGS, title="Convergence on cubic")
    yield Verbatim(f"Figures and tables: {result.files[0].parent}")
