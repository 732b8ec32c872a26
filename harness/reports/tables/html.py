"""A table as HTML, for the report's page and for notebooks."""

from collections.abc import Sequence
from html import escape

from harness.reports.tables.table import Table
from harness.reports.text.escaping import one_line


def html_table(table: Table) -> str:
    """The table under its title, or nothing if it has no columns.

    The classes are for the page's style sheet. A notebook has none of ours, so the alignment is also given inline.
    """
    if not table.columns:
        return ""
    title = ""
    if table.title:
        title = f"<p><i>{escape(one_line(table.title))}</i></p>"
    head = _row(table, table.headings, "th", ' scope="col"')
    body = "".join(_row(table, cells, "td") for cells in table.cells_by_row)
    return f'{title}<table class="data" style="margin-left:0"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _row(table: Table, cells: Sequence[str], tag: str, attributes: str = "") -> str:
    """One `<tr>`, with each cell in a `tag` and aligned like its column."""
    elements = []
    for column, cell in zip(table.columns, cells, strict=True):
        if column.is_numeric:
            alignment = 'class="numeric" style="text-align:right"'
        else:
            alignment = 'style="text-align:left"'
        elements.append(f"<{tag}{attributes} {alignment}>{escape(cell)}</{tag}>")
    return f"<tr>{''.join(elements)}</tr>"
