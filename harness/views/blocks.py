"""The pieces that a view is made of, as text and as HTML. Users' text is never read as markup."""

import html
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from harness.reports.tables.html import INLINE, html_table
from harness.reports.tables.table import Table
from harness.reports.tables.terminal import terminal_table
from harness.reports.text.code_pages import for_encoding
from harness.reports.text.escaping import printable
from harness.schema import Row

WIDTH = 80
_BOLD = "\x1b[1m{}\x1b[0m"


class Headline(str):
    """The answer, in one line."""


class Verbatim(str):
    """Code, a command or a path, which must not be wrapped."""


Block = str | Table
"""A plain string is a paragraph. An empty block is left out, and so is an empty column of a table."""
View = Iterator[Block]


def show(blocks: Iterable[Block]) -> None:
    """Print to standard output, in the width and colours of its terminal."""
    is_terminal = sys.stdout.isatty()
    width = WIDTH
    if is_terminal:
        width = shutil.get_terminal_size((WIDTH, 0)).columns
    print(as_text(blocks, width, sys.stdout.encoding, colour=is_terminal))


def as_text(blocks: Iterable[Block], width: int = WIDTH, encoding: str | None = "utf-8", colour: bool = False) -> str:
    """The blocks as text, wrapped to `width`, with a blank line between them.

    Symbols are spelt as a stream in that `encoding` would spell them, so that widths are measured rightly.
    """
    pieces = []
    for block in filter(None, blocks):
        if isinstance(block, Table):
            pieces.append(terminal_table(_for_a_screen(block), width, encoding, colour))
        elif isinstance(block, Verbatim):
            pieces.append(printable(block))
        elif isinstance(block, Headline) and colour:
            pieces.append(_BOLD.format(_wrapped(block, width, encoding)))
        else:
            pieces.append(_wrapped(block, width, encoding))
    return "\n\n".join(filter(None, pieces))


def _wrapped(paragraph: str, width: int, encoding: str | None) -> str:
    """A paragraph wrapped to `width`. One of several lines is a list, whose items get a hanging indent."""
    lines = for_encoding(printable(paragraph), encoding).splitlines()
    wrapped = []
    for line in lines:
        indent = line.removesuffix(line.lstrip())
        if len(lines) > 1:
            indent += "  "
        filled = textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
        wrapped.append(filled)
    return "\n".join(wrapped)


def as_html(blocks: Iterable[Block]) -> str:
    """The blocks as HTML for a notebook."""
    elements = [_html_element(block) for block in blocks if block]
    # The classes stop Jupyter from typesetting dollar signs in users' names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(elements)}</div>'


def _html_element(block: Block) -> str:
    if isinstance(block, Table):
        return html_table(_for_a_screen(block), INLINE)
    text = html.escape(printable(block))
    if isinstance(block, Verbatim):
        return f"<pre><code>{text}</code></pre>"
    if isinstance(block, Headline):
        return f"<p><b>{text}</b></p>"
    return "<p>" + text.replace("\n", "<br>") + "</p>"


def _for_a_screen(table: Table) -> Table:
    """The table as every view shows it. A view can thus name all the columns that its rows may have."""
    return table.without_empty_columns().with_separated_thousands()


def why_stopped(rows: Sequence[Row]) -> str:
    """A line for each run that did not end, with the reason."""
    stopped = [row for row in rows if row["reason"]]
    return "\n".join(f"{row['scheme']}, N = {row['steps']}: {row['reason']}" for row in stopped)


def bare(value: Any) -> Any:
    """A list of one number, however deeply nested, as that number. Anything else stays as it is."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    return value
