"""The table that papers print: N, the errors that the verdicts use, those in Y0 and Z0, and their observed orders."""

import math
from collections.abc import Sequence

from harness.reports.tables.formats import TABLE_FORMATS
from harness.reports.text.escaping import Formatted
from harness.schema import STUDY_KEY, Row, grouped
from harness.series import with_observed_orders

# By the ending of their columns: the headings of an error and of its order.
_HEADINGS = {"": ("ERR", "Order")} | {
    f"_{part}": (f"Error in {name}", f"Order in {name}")
    for part, name in {"yt": "Y", "zt": "Z", "y0": "Y0", "z0": "Z0"}.items()
}


def convergence_table(levels: Sequence[Row]) -> list[Row]:
    """It names the problem, the scheme and the engine only where the levels differ in them."""
    naming = {key: key.capitalize() for key in STUDY_KEY if len(grouped(levels, (key,))) > 1}
    # Runs that were saved by earlier releases have orders on floors too.
    rows = [row for study in grouped(levels, STUDY_KEY).values() for row in with_observed_orders(study)]
    # An audit's error is that in Y0.
    rows = [row | {"error": None, "local_order": None} if row.get("engine") == "outside" else row for row in rows]
    filled = {
        key: heading
        for part, headings in _HEADINGS.items()
        for key, heading in zip((f"error{part}", f"local_order{part}"), headings, strict=True)
        if any(row.get(key) is not None for row in rows)
    }
    return [{name: row.get(key) for key, name in (naming | {"steps": "N"} | filled).items()} for row in rows if filled]


def render(levels: Sequence[Row], suffix: str) -> str:
    """CSV keeps every digit. For readers, errors have three digits and an exponent, and orders two decimals."""
    rows = convergence_table(levels)
    return TABLE_FORMATS[suffix](rows if suffix == "csv" else for_readers(rows))


def for_readers(rows: Sequence[Row]) -> list[Row]:
    return [{name: _formatted(name, value) for name, value in row.items()} for row in rows]


def _formatted(heading: str, value: object) -> object:
    if isinstance(value, float) and math.isfinite(value):
        return Formatted(value, ".2e" if heading.upper().startswith("ERR") else ".2f")
    return value
