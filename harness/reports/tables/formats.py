"""Rows as CSV, Markdown and LaTeX."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from typing import Any

from harness.encoding import strict
from harness.reports.tables.latex_layout import Column, typeset
from harness.reports.text.escaping import Formatted, for_csv, for_markdown, number
from harness.schema import Row


def csv_table(rows: Sequence[Row]) -> str:
    """Every digit of every column."""
    columns = _columns(rows)
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(for_csv, columns))
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)
    return output.getvalue()


def markdown_table(rows: Sequence[Row]) -> str:
    columns = _columns(rows)
    lines = [
        [for_markdown(column) for column in columns],
        ["---:" if is_numeric(rows, column) else "---" for column in columns],
        *([for_markdown(number(row.get(column))) for column in columns] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(rows: Sequence[Row]) -> str:
    """For the packages booktabs and longtable. It fits an `article`'s text width, and breaks over pages."""
    return typeset(
        [Column.of(name, [row.get(name) for row in rows], is_numeric(rows, name)) for name in _columns(rows)]
    )


TABLE_FORMATS: dict[str, Callable[[Sequence[Row]], str]] = {"csv": csv_table, "md": markdown_table, "tex": latex_table}


def is_numeric(rows: Sequence[Row], column: str) -> bool:
    return all(row.get(column) is None or type(row[column]) in (int, float, Formatted) for row in rows)


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _csv_cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        value = json.dumps(strict(value), ensure_ascii=False)
    return for_csv(value) if isinstance(value, str) else value
