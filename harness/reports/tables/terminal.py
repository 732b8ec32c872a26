"""A table as text for a terminal. Rich lays it out, and is imported only when there is a table to show."""

import io
from typing import TYPE_CHECKING, NamedTuple

from harness.reports.tables.table import Column, Table
from harness.reports.text.code_pages import for_encoding
from harness.reports.text.escaping import one_line

if TYPE_CHECKING:
    import rich.box
    import rich.table

_COLOURS = {
    "pass": "green",
    "proved": "green",
    "fail": "bold red",
    "exploded": "bold red",
    "unsettled": "bold red",
    "inconclusive": "yellow",
}
_SHORT = 16  # a column no wider than this is never wrapped
_GAP = 2  # characters between two columns
# A line under the headings, in Rich's notation. Its own ASCII table has bars, which would run into ||f||.
_ASCII_RULES = "\n".join(["    ", "    ", " -- ", "    ", "    ", "    ", "    ", "    ", ""])


class _SpeltColumn(NamedTuple):
    """A column as the terminal's encoding spells it, which is the text whose width counts."""

    heading: str
    cells: list[str]
    is_numeric: bool
    least_width: int
    may_wrap: bool


def terminal_table(table: Table, width: int, encoding: str | None, colour: bool) -> str:
    """The table under its title, within `width` characters if it can be. Nothing if it has no columns."""
    if not table.columns:
        return ""
    from rich.console import Console
    from rich.text import Text

    columns = [_spelt(column, encoding) for column in table.columns]
    # On a narrow terminal, long lines are better than cropped numbers.
    needed_width = sum(column.least_width + _GAP for column in columns) - _GAP
    output = io.StringIO()
    console = Console(file=output, width=max(width, needed_width), force_terminal=colour, force_jupyter=False)
    if table.title:
        console.print(Text(for_encoding(one_line(table.title), encoding), "bold"))
    console.print(_rich_table(columns, _rules(encoding)))
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def _spelt(column: Column, encoding: str | None) -> _SpeltColumn:
    """Spell the column for `encoding`, and find how narrow it may get. No word or number is ever broken."""
    heading = for_encoding(column.heading, encoding)
    cells = [for_encoding(cell, encoding) for cell in column.cells]

    width_with_whole_cells = max(map(len, [*cells, *heading.split()]))
    has_spaces = any(" " in cell for cell in cells)
    wraps_cells = has_spaces and width_with_whole_cells > _SHORT
    if wraps_cells:
        words = " ".join([heading, *cells]).split()
        least_width = max(map(len, words))
    else:
        least_width = width_with_whole_cells
    may_wrap = wraps_cells or len(heading) > least_width
    return _SpeltColumn(heading, cells, column.is_numeric, least_width, may_wrap)


def _rules(encoding: str | None) -> "rich.box.Box":
    """The lines of the table, in characters that the encoding has."""
    from rich import box

    if not encoding or encoding.lower().startswith("utf"):
        return box.SIMPLE_HEAD
    return box.Box(_ASCII_RULES, ascii=True)


def _rich_table(columns: list[_SpeltColumn], rules: "rich.box.Box") -> "rich.table.Table":
    """Rich's form of the table. Every cell is a `Text`, since Rich would read a string as markup."""
    import rich.table
    from rich.text import Text

    table = rich.table.Table(box=rules, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        table.add_column(
            Text(column.heading),
            justify="right" if column.is_numeric else "left",
            overflow="fold",
            min_width=column.least_width,
            no_wrap=not column.may_wrap,
        )
    for cells in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in cells))
    return table
