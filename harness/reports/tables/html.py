"""A table as HTML, for the report's page and for notebooks."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from harness.reports.tables.table import Table
from harness.reports.text.escaping import one_line


class Styling(NamedTuple):
    """The attributes of the table, and of a cell of each kind."""

    table: str
    number: str
    text: str


_FOR_THE_PAGE = Styling(table=' class="data"', number=' class="numeric"', text="")
# A notebook has no style sheet of ours.
INLINE = Styling(table=' style="margin-left:0"', number=' style="text-align:right"', text=' style="text-align:left"')


def html_table(table: Table, styling: Styling = _FOR_THE_PAGE) -> str:
    """The table under its title, or nothing if it has no columns."""
    if not table.columns:
        return ""
    title = ""
    if table.title:
        title = f"<p><i>{escape(one_line(table.title))}</i></p>"
    head = _row(table, table.headings, styling, "th", ' scope="col"')
    body = "".join(_row(table, cells, styling, "td") for cells in table.cells_by_row)
    return f"{title}<table{styling.table}><thead>{head}</thead><tbody>{body}</tbody></table>"


def _row(table: Table, cells: Sequence[str], styling: Styling, tag: str, attributes: str = "") -> str:
    """One `<tr>`, with each cell in a `tag` and aligned like its column."""
    elements = []
    for column, cell in zip(table.columns, cells, strict=True):
        if column.is_numeric:
            alignment = styling.number
        else:
            alignment = styling.text
        elements.append(f"<{tag}{attributes}{alignment}>{escape(cell)}</{tag}>")
    return f"<tr>{''.join(elements)}</tr>"
