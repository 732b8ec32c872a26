"""The pieces that a view is made of, as text and as HTML. Users' text is never read as markup."""

import html
import io
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness.reports.text.code_pages import for_encoding
from harness.reports.text.escaping import number, one_line, printable
from harness.schema import Row

WIDTH = 80
_COLOURS = {"pass": "green", "proved": "green", "fail": "bold red", "exploded": "bold red", "inconclusive": "yellow"}
_SHORT = 16  # a column no wider than this is never wrapped
# Rich's own ASCII table has bars between its columns, which would run into ||f||.
_ASCII_RULES = "    \n" * 2 + " -- \n" + "    \n" * 5


class Headline(str):
    """The answer, in one line."""


class Verbatim(str):
    """Code, a command or a path, which must not be wrapped."""


@dataclass(frozen=True)
class Table:
    """Those of the `columns` that hold anything. A mapping gives their headings."""

    title: str
    rows: Sequence[Row]
    columns: Iterable[str] | Mapping[str, str]

    def filled(self) -> list[tuple[str, list[str], bool]]:
        """Each column's heading and cells, and whether it is numeric."""
        given = self.columns
        headings = given if isinstance(given, Mapping) else {key: key.replace("_", " ") for key in given}
        values = [(heading, [row.get(key) for row in self.rows]) for key, heading in headings.items()]
        return [
            (heading, cells, all(value is None or isinstance(value, int | float) for value in column))
            for heading, column in values
            if any(cells := list(map(_cell, column)))
        ]


Block = str | Table
"""A plain string is a paragraph. An empty one is left out."""
View = Iterator[Block]


def as_text(blocks: Iterable[Block], width: int = WIDTH, encoding: str | None = "utf-8", colour: bool = False) -> str:
    """Symbols are spelt as a stream in that `encoding` would spell them, so that widths are measured rightly."""
    pieces = []
    for block in filter(None, blocks):
        if isinstance(block, Table):
            pieces.append(_table_text(block, width, encoding, colour))
        elif isinstance(block, Verbatim):
            pieces.append(printable(block))
        else:
            lines = for_encoding(printable(block), encoding).splitlines()
            text = "\n".join(_wrapped(line, width, is_in_a_list=len(lines) > 1) for line in lines)
            pieces.append(f"\x1b[1m{text}\x1b[0m" if colour and isinstance(block, Headline) else text)
    return "\n\n".join(filter(None, pieces))


def show(blocks: Iterable[Block]) -> None:
    """Print to standard output, in the width and colours of its terminal."""
    is_terminal = sys.stdout.isatty()
    width = shutil.get_terminal_size((WIDTH, 0)).columns if is_terminal else WIDTH
    print(as_text(blocks, width, sys.stdout.encoding, is_terminal))


def as_html(blocks: Iterable[Block]) -> str:
    def piece(block: Block) -> str:
        if isinstance(block, Table):
            return _table_html(block)
        text = html.escape(printable(block))
        if isinstance(block, Verbatim):
            return f"<pre><code>{text}</code></pre>"
        return f"<p><b>{text}</b></p>" if isinstance(block, Headline) else "<p>" + text.replace("\n", "<br>") + "</p>"

    # The classes stop Jupyter from typesetting dollar signs in users' names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(piece, filter(None, blocks)))}</div>'


def why_stopped(rows: Sequence[Row]) -> str:
    """A line for each run that did not end."""
    return "\n".join(f"{row['scheme']}, N = {row['steps']}: {row['reason']}" for row in rows if row["reason"])


def bare(value: Any) -> Any:
    """A list of one number as that number."""
    return bare(value[0]) if isinstance(value, list) and len(value) == 1 else value


def _cell(value: Any) -> str:
    return f"{value:,}" if type(value) is int else one_line(number(value))


def _wrapped(line: str, width: int, is_in_a_list: bool) -> str:
    indent = line[: len(line) - len(line.lstrip())] + "  " * is_in_a_list
    return textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _table_text(table: Table, width: int, encoding: str | None, colour: bool) -> str:
    import rich.table
    from rich import box
    from rich.console import Console
    from rich.text import Text

    columns = [([for_encoding(cell, encoding) for cell in (top, *rest)], right) for top, rest, right in table.filled()]
    if not columns:
        return ""
    rules = box.SIMPLE_HEAD if (encoding or "utf").lower().startswith("utf") else box.Box(_ASCII_RULES, ascii=True)
    grid = rich.table.Table(box=rules, show_edge=False, pad_edge=False, collapse_padding=True)
    needed = -2
    for (heading, *cells), numeric in columns:
        longest = max(map(len, [*cells, *heading.split()]))
        is_short = longest <= _SHORT or not any(" " in cell for cell in cells)
        least = longest if is_short else max(len(word) for cell in (heading, *cells) for word in cell.split() or [""])
        grid.add_column(
            Text(heading),
            justify="right" if numeric else "left",
            overflow="fold",
            min_width=least,
            no_wrap=is_short and len(heading) <= least,
        )
        needed += least + 2
    for line in zip(*(cells[1:] for cells, _ in columns), strict=True):
        grid.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in line))
    # On a narrow terminal, long lines are better than cropped numbers.
    output = io.StringIO()
    console = Console(file=output, width=max(width, needed), force_terminal=colour, force_jupyter=False)
    console.print(*[Text(for_encoding(one_line(table.title), encoding), "bold")] * bool(table.title), grid)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def _table_html(table: Table) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(cells, (numeric for _, _, numeric in columns), strict=True)
        sides = ((html.escape(cell), "right" if numeric else "left") for cell, numeric in pairs)
        return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for cell, side in sides) + "</tr>"

    if not (columns := table.filled()):
        return ""
    head = row("th", (heading for heading, _, _ in columns))
    body = "".join(row("td", line) for line in zip(*(cells for _, cells, _ in columns), strict=True))
    title = f"<p><i>{html.escape(one_line(table.title))}</i></p>" * bool(table.title)
    return f'{title}<table style="margin-left:0"><thead>{head}</thead><tbody>{body}</tbody></table>'
