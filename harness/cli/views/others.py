"""What `list`, `report` and `reproduce` print."""

from typing import TYPE_CHECKING

from harness.cli.views.layout import table, text

if TYPE_CHECKING:
    from harness.reports.page.report import Report
    from harness.workflows.contents import Contents
    from harness.workflows.reproduce import Reproduction


def contents(found: "Contents") -> None:
    for title, rows in found.to_dict().items():
        listed = [
            row | {"parameters": ", ".join(f"{key}={value}" for key, value in row.get("parameters", {}).items())}
            for row in rows
        ]
        table(title.capitalize(), listed, ["name", "parameters", "description"])


def report(written: "Report") -> None:
    others = f", and {len(written.files) - 1} more files beside it" if len(written.files) > 1 else ""
    text(f"{written.headline}.\nReport: {written.page}{others}")


def reproduction(result: "Reproduction") -> None:
    columns = {"scheme": "scheme", "steps": "N", "error_proxy": "against the proxy", "error_true": "true error"}
    table("Convergence on cubic", result.convergence, columns | {"seconds": "seconds"})
    table("The paper's claims", result.claims, ["claim", "verdict", "measured"])
    text(f"Figures and tables: {result.files[0].parent}")
