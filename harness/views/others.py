"""What `list`, `sweep`, `compare`, `report` and `reproduce` show."""

from typing import TYPE_CHECKING

from harness.reports.text.escaping import number
from harness.schema import grouped
from harness.views.blocks import Headline, Table, Verbatim, View, bare, why_stopped

if TYPE_CHECKING:
    from harness import Comparison, Sweep
    from harness.reports.page.report import Report
    from harness.workflows.contents import Contents
    from harness.workflows.reproduce import Reproduction


def contents(found: "Contents", verbose: bool) -> View:
    for title, rows in found.to_dict().items():
        listed = [
            row | {"parameters": ", ".join(f"{key}={value}" for key, value in row.get("parameters", {}).items())}
            for row in rows
        ]
        yield Table(title.capitalize(), listed, ["name", "parameters", "description"])


def sweep(result: "Sweep", verbose: bool) -> View:
    stopped = sum(row["status"] != "ok" for row in result.cells)
    outcome = f"{stopped} did not finish" if stopped else "all finished"
    yield Headline(f"{len(result.cells)} cells, {result.resumed} of them from an earlier sweep: {outcome}")
    for (problem,), cells in grouped(result.cells, ("problem",)).items():
        rows = [row | {"y0": number(bare(row["y0"]), 6)} for row in cells]
        yield Table(f"On {problem}", rows, ["scheme", "steps", "seed", "status", "y0", "error", "seconds"])
        yield why_stopped(rows)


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
