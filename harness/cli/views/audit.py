"""What `audit` prints."""

from typing import TYPE_CHECKING

from harness.cli.views.layout import bare, table, text, why_stopped
from harness.cli.views.rates import AT_THE_START, claim
from harness.reports.text.escaping import number

if TYPE_CHECKING:
    from harness import Audit


def audit(result: "Audit") -> None:
    tables = result.tables()
    rows = tables["levels"]
    for row in rows:
        left_out = f"on the {row['floor_name']} floor" if row.get("on_floor") else ""
        row["used"] = row["status"] if row["reason"] else "fitted" if row["fitted"] else left_out
        row["y0"] = number(bare(row.get("y0")), 8)
    rest = {"floor": "floor", "runs": "runs", "seconds": "seconds", "used": ""}
    table(f"{result.scheme} on {result.problem}", rows, {"steps": "N", "y0": "Y0"} | AT_THE_START | rest)
    why_stopped(rows)
    table("Time for one run to reach an error in Y0", tables["tolerances"], ["tolerance", "seconds", "steps"])
    text(f"The limit: {result.limit['verdict']}. {result.limit['reason']}")
    if result.interval and result.window:
        (low, high), (first, last) = result.interval, result.window
        text(f"The error in Y0 has order {result.order:.2f} ({low:.2f} to {high:.2f}) over N = {first} to {last}.")
    claim(result.claim)
    for note in result.notes:
        text(note)
    text(f"Measured against {result.reference}.")
