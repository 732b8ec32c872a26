"""Lines and tables."""

import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from harness.reports.text.code_pages import for_encoding
from harness.reports.text.escaping import number, one_line, printable
from harness.schema import Row

_COLOURS = {"pass": "green", "fail": "bold red", "exploded": "bold red", "inconclusive": "yellow"}


_WIDTH_IN_A_FILE = 130
# Rich's own ASCII table has bars between its columns, which would run into ||f||.
_ASCII_RULES = "    \n" * 2 + " -- \n" + "    \n" * 5


_SHORT = 26  # a column no wider than this is never wrapped


def text(message: object) -> None:
    print(printable(message))


def table(title: str, rows: Sequence[Row], columns: Iterable[str] | Mapping[str, str]) -> None:
    """The `columns` that hold anything. A mapping gives their headings."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    headings = columns if isinstance(columns, Mapping) else {key: key.replace("_", " ") for key in columns}
    headings = {key: _cell(heading) for key, heading in headings.items()}
    cells = {key: [_cell(row.get(key)) for row in rows] for key in headings}
    cells = {key: column for key, column in cells.items() if any(column)}
    unicode = (sys.stdout.encoding or "utf").lower().startswith("utf")
    rules = box.SIMPLE_HEAD if unicode else box.Box(_ASCII_RULES, ascii=True)
    grid = Table(box=rules, show_edge=False, pad_edge=False, collapse_padding=True)
    needed = 0
    for key, column in cells.items():
        numeric = all(type(row.get(key)) in (int, float, type(None)) for row in rows)
        longest = max(map(len, [*column, headings[key]]))
        grid.add_column(
            headings[key], justify="right" if numeric else "left", no_wrap=longest <= _SHORT, overflow="fold"
        )
        needed += min(longest, _SHORT) + 2
    for line in zip(*cells.values(), strict=True):
        grid.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in line))
    # On a narrow terminal, long lines are better than cropped numbers.
    width = max(shutil.get_terminal_size((_WIDTH_IN_A_FILE, 0)).columns, needed)
    if cells:
        Console(width=width).print(Text(one_line(title), "bold"), grid, "")


def why_stopped(rows: Sequence[Row]) -> None:
    for row in rows:
        if row["reason"]:
            text(f"{row['scheme']}, N = {row['steps']}: {row['reason']}")


def standing(row: Mapping[str, Any]) -> str:
    if row["verdict"] != "fail":
        return str(row["verdict"])
    return "fail (a note)" if row.get("note") else "fail, as declared" if row["expected"] else "fail"


def bare(value: Any) -> Any:
    """A list of one number as that number."""
    return bare(value[0]) if isinstance(value, list) and len(value) == 1 else value


def _cell(value: Any) -> str:
    """Spelt here as the stream would spell it, so that the columns are measured rightly."""
    return f"{value:,}" if type(value) is int else for_encoding(one_line(number(value)), sys.stdout.encoding)
