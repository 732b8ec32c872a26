"""What `verify` prints."""

from typing import TYPE_CHECKING

from harness.cli.views.bench import time_to_tolerance
from harness.cli.views.check import counterexamples
from harness.cli.views.layout import standing, table, text
from harness.reports.text import sentences

if TYPE_CHECKING:
    from harness import Verification


def verification(result: "Verification") -> None:
    rows, reasons = [], []
    for found, study in zip(result.checks, result.rates, strict=True):
        declared = [row.name for row in found.checks if row.failed and row.expected and not row.note]
        assumptions = "fail" if found.failed else "inconclusive" if found.inconclusive else "pass"
        rows.append(
            vars(study)
            | {"assumptions": "fail, as declared" if declared and not found.failed else assumptions}
            | {"which": ", ".join(found.failed or declared or found.inconclusive), "rate": standing(vars(study))}
            | {"order": sentences.order(vars(study)), "claim": study.claim and standing(vars(study.claim))}
        )
        if study.claim and study.claim.verdict != "pass" and study.claim.expected is None:
            reasons.append(f"The claimed order of {study.scheme} on {study.problem}: {study.claim.reason}\n")
        if study.verdict != "pass" and study.expected is None:
            reasons.append(f"The rate of {study.scheme} on {study.problem}: {study.reason}\n")
        counterexamples(found, found.failed[:1])
    time_to_tolerance(result.run.rows("tolerances"), result.run.rows("costs"))
    table("Verdicts", rows, ["problem", "scheme", "assumptions", "which", "rate", "order", "guaranteed", "claim"])
    for reason in reasons:
        text(reason)
    if result.advice:
        text("Taming makes most of the error of these. To find better parameters:")
        for row in result.advice:
            parts = f"{row['error_taming']:.2g} from taming and {row['error_stepping']:.2g} from time stepping"
            text(f"  {row['scheme']} on {row['problem']}, N = {row['steps']}: {parts}\n    {row['command']}")
        text("")
    text(f"{result.report.headline}.\nReport: {result.report.page}\nRun: {result.run_file}")
