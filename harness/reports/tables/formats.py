"""The formats in which a table is saved to a file, and the renderers of CSV and Markdown."""

import csv
import io
import json
from collections.abc import Callable, Iterable
from typing import Any

from harness.encoding import strict
from harness.reports.tables.latex_layout import latex_table
from harness.reports.tables.table import Table
from harness.reports.text.escaping import for_csv, for_markdown


def csv_table(table: Table) -> str:
    """The table as CSV. That is for programs, so it has every digit of every value."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(for_csv, table.headings))
    for values in zip(*(column.values for column in table.columns), strict=True):
        writer.writerow(map(_csv_cell, values))
    return output.getvalue()


def _csv_cell(value: Any) -> Any:
    """A number as it is, a list or a dict as JSON, and text made harmless for a spreadsheet."""
    if isinstance(value, dict | list):
        value = json.dumps(strict(value), ensure_ascii=False)
    if isinstance(value, str):
        return for_csv(value)
    return value


def markdown_table(table: Table) -> str:
    """The table in GitHub's Markdown, with numbers aligned to the right."""
    alignments = ["---:" if column.is_numeric else "---" for column in table.columns]
    lines = [_markdown_line(map(for_markdown, table.headings)), _markdown_line(alignments)]
    for cells in table.cells_by_row:
        lines.append(_markdown_line(map(for_markdown, cells)))
    return "".join(lines)


def _markdown_line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


# The renderer for each suffix of a file.
TABLE_FORMATS: dict[str, Callable[[Table], str]] = {"csv": csv_table, "md": markdown_table, "tex": latex_table}
