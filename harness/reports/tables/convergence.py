"""The table that papers print: N, the errors in Y0 and Z0, and their observed orders."""

import math
from collections.abc import Sequence

from harness.reports.tables.formats import TABLE_FORMATS
from harness.reports.text.escaping import Formatted
from harness.schema import STUDY_KEY, Row, grouped

_HEADINGS = {
    "steps": "N",
    "error_y0": "Error in Y0",
    "local_order_y0": "Order in Y0",
    "error_z0": "Error in Z0",
    "local_order_z0": "Order in Z0",
}


def convergence_table(levels: Sequence[Row]) -> list[Row]:
    """It names the problem, the scheme and the engine only where the levels differ in them."""
    naming = {key: key.capitalize() for key in STUDY_KEY if len(grouped(levels, (key,))) > 1}
    filled = {key: name for key, name in _HEADINGS.items() if any(row.get(key) is not None for row in levels)}
    if "error_y0" not in filled:
        return []
    return [{name: row.get(key) for key, name in (naming | filled).items()} for row in levels]


def render(levels: Sequence[Row], suffix: str) -> str:
    """CSV keeps every digit. For readers, errors have three digits and an exponent, and orders two decimals."""
    rows = convergence_table(levels)
    return TABLE_FORMATS[suffix](rows if suffix == "csv" else for_readers(rows))


def for_readers(rows: Sequence[Row]) -> list[Row]:
    return [{name: _formatted(name, value) for name, value in row.items()} for row in rows]


def _formatted(heading: str, value: object) -> object:
    if isinstance(value, float) and math.isfinite(value):
        return Formatted(value, ".2e" if heading.startswith("Error") else ".2f")
    return value
