"""What `rates` prints."""

from typing import TYPE_CHECKING

from harness.cli.views.layout import standing, table, text, why_stopped
from harness.reports.text import sentences

if TYPE_CHECKING:
    from harness import Claim, RateStudy

AT_THE_START = {
    "error_y0": "error in Y0",
    "local_order_y0": "order",
    "error_z0": "error in Z0",
    "local_order_z0": "order",
}


def rates(study: "RateStudy") -> None:
    rows = study.tables()["levels"]
    for row in rows:
        left_out = f"on the {row['floor_name']} floor" if row["on_floor"] else ""
        row["used"] = row["status"] if row["reason"] else "fitted" if row["fitted"] else left_out
    errors = {"error": "ERR", "local_order": "order", "error_y": "Y part", "local_order_y": "order"}
    rest = {"error_z": "Z part", "floor": "floor", "used": ""}
    table(f"{study.scheme} on {study.problem}, {study.engine} engine", rows, {"steps": "N"} | errors | rest)
    why_stopped(rows)
    table("At time 0", rows, {"steps": "N"} | AT_THE_START)
    if study.claim:
        pointwise = {"error_yt": "Y", "local_order_yt": "order", "error_zt": "Z", "local_order_zt": "order"}
        table("For the claim: errors against Y and Z at the grid's times", rows, {"steps": "N"} | pointwise)
    parts = study.tables()["split"]
    columns = {"steps": "N", "error_taming": "from taming", "error_stepping": "from time stepping"}
    table("The split of the error", parts, columns)
    if parts and not any(part["error_stepping"] for part in parts):
        text("The part from time stepping is not shown: it does not stand clear of the floors.")
    text(f"{standing(vars(study))}: {study.reason}")
    if sentence := sentences.split(study.tables()["rates"][0], parts):
        text(sentence)
    if study.order_y is not None:
        text(f"The order of Y alone is {study.order_y:.2f}{', on the same transient' * study.transient}.")
    if study.theorem and study.mu:
        first, second, misfit = study.theorem
        text(f"ERR² ≈ {first:.3g} h + {second:.3g} h^{min(study.mu, 2):.2g}, within {misfit:.0%} in ERR.")
    claim(study.claim)
    text(f"Measured against {study.reference}.\n" if study.reference else "")


def claim(found: "Claim | None") -> None:
    if found:
        text(f"The claimed order: {standing(vars(found))}. {found.reason}")
