"""What `check` prints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from harness.cli.views.layout import standing, table, text
from harness.reports.text.escaping import number
from harness.schema import Row

if TYPE_CHECKING:
    from harness import CheckReport


def checks(found: "CheckReport") -> None:
    rows, title = found.tables()["checks"], f"{found.scheme} on {found.problem}"
    proved = [row | {"check": row["name"]} for row in rows if row["evidence"] == "proof"]
    searched = [
        {"check": row["name"], "verdict": standing(row), "reason": _with_details(row)}
        for row in rows
        if row["evidence"] != "proof"
    ]
    table(f"{title}: proved", proved, ["check", "verdict", "statement"])
    table(f"{title}: searched", searched, ["check", "verdict", "reason"])
    # Later failures tend to follow from the first. --json has them all.
    counterexamples(found, found.failed[:2] or [row.name for row in found.checks if row.failed and not row.note][:1])
    text(f"{found.guarantee.reason}\nA searched pass means that no counterexample was found in the range searched.\n")


def _with_details(row: Row) -> str:
    facts = [f"{key} {number(row[key])}" for key in ("constant", "exponent", "limit") if row[key] is not None]
    facts += [f"searched {row['searched']}"] if row["searched"] else []
    facts += [f"not proved: {row['unproved']}"] if row["unproved"] else []
    return row["reason"] + (f" [{'; '.join(facts)}]" if facts else "")


def counterexamples(found: "CheckReport", names: Sequence[str]) -> None:
    for name in names:
        text(f"{found.scheme} on {found.problem}, {found[name]}\n")
