"""What `verify`, `list`, `compare`, `report` and `reproduce` show."""

from typing import TYPE_CHECKING

from harness.reports.text import sentences
from harness.reports.text.answer import meaning
from harness.schema import Row, grouped
from harness.views import check, studies
from harness.views.blocks import Headline, Table, Verbatim, View

if TYPE_CHECKING:
    from harness import CheckReport, Comparison, RateStudy, Verification
    from harness.reports.page.report import Report
    from harness.workflows.contents import Contents
    from harness.workflows.reproduce import Reproduction


def verification(result: "Verification", verbose: bool) -> View:
    yield Headline(f"{result.report.headline}.")
    yield "\n".join(f"{row['scheme']} on {row['problem']}: {row['reason']}" for row in result.run.rows("crashes"))
    outside = {found.problem: found.outside_theorem for found in result.checks if found.outside_theorem}
    yield "\n".join(f"{problem}: {sentence}" for problem, sentence in outside.items())
    if any(set(found.failed) - set(found.scheme_failed) for found in result.checks if found.outside_theorem):
        yield "A failed assumption on f gives exit status 1, unless the problem lists it under `expected_failures`."
    pairs = list(zip(result.checks, result.rates, strict=True))
    for (problem,), rows in grouped((_verdicts(*pair) for pair in pairs), ("problem",)).items():
        yield Table(f"On {problem}", rows, ["scheme", "assumptions", "rate", "order", "guaranteed", "claim"])
    yield "An arrow marks an order that is still moving, and its limit." * any(one.transient for one in result.rates)
    for found, study in pairs:
        pair = f"{study.scheme} on {study.problem}"
        if verbose:
            yield from check.check_report(found, verbose)
        elif found.scheme_failed:
            yield f"The checks of {pair}: {check.overall(found)}."
            yield from check.check_result(found[found.scheme_failed[0]], verbose)
        elif found.inconclusive and not found.outside_theorem:
            yield f"The checks of {pair}: {check.overall(found)}. {found[found.inconclusive[0]].reason}"
        if study.claim and study.claim.verdict != "pass" and study.claim.expected is None:
            yield f"The claimed order of {pair}: {study.claim.reason}"
        if verbose or found.outside_theorem or (study.verdict != "pass" and study.expected is None):
            yield f"The rate of {pair}: {study.reason.removeprefix(found.outside_theorem or '').strip()}"
    yield from studies.cost_summary(result.run.tables(), verbose)
    if result.advice:
        yield "Taming makes most of the error in these cases. To find better parameters:"
        yield Verbatim("\n".join(f"  {row['command']}" for row in result.advice))
    yield Verbatim(f"Report: {result.report.page}\nRun: {result.run_file}")


def _verdicts(found: "CheckReport", study: "RateStudy") -> Row:
    assumptions = check.overall(found).partition(" (")[0]
    is_proved = assumptions == "pass" and found.guarantee.evidence == "proof"
    return vars(study) | {
        "assumptions": "proved" if is_proved else assumptions,
        "rate": meaning(vars(study)),
        "order": sentences.brief_order(vars(study)),
        "claim": study.claim and meaning(vars(study.claim)),
    }


def contents(found: "Contents", verbose: bool) -> View:
    for title, rows in found.to_dict().items():
        listed = [
            row | {"parameters": ", ".join(f"{key}={value}" for key, value in row.get("parameters", {}).items())}
            for row in rows
        ]
        yield Table(title.capitalize(), listed, ["name", "parameters", "description"])


def comparison(found: "Comparison", verbose: bool) -> View:
    headline, _, findings = str(found).partition("\n")
    yield Headline(headline)
    yield findings


def report(written: "Report", verbose: bool) -> View:
    others = f", and {len(written.files) - 1} more files beside it" if len(written.files) > 1 else ""
    yield Headline(f"{written.headline}.")
    yield Verbatim(f"Report: {written.page}{others}")


def reproduction(result: "Reproduction", verbose: bool) -> View:
    yield Table("The paper's claims", result.claims, ["claim", "verdict", "measured"])
    columns = {"scheme": "scheme", "steps": "N", "error_proxy": "against the proxy", "error_true": "true error"}
    yield Table("Convergence on cubic", result.convergence, columns | {"seconds": "seconds"})
    yield Verbatim(f"Figures and tables: {result.files[0].parent}")
