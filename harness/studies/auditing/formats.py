"""The cells of the tables in a file: separated text, Markdown, LaTeX or a workbook."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from harness.errors import InputError
from harness.model.problems.problem_file import decode

MAX_BYTES, MAX_LINES = 20_000_000, 100_000
# Markup is parsed far more slowly than separated text.
_MAX_MARKUP = 500_000
_SEPARATORS = ("\t", ";", ",", "|", "&", " ")
_TABULARS = ("tabular", "tabular*", "tabularx", "longtable", "array")
# The arguments of LaTeX's commands and environments that hold no cell, and of those whose last argument is one.
_LAYOUT = {"cline": "{", "cmidrule": "[{", "caption": "*[{", "label": "{", "addlinespace": "[", "rowcolor": "[{"}
_SPANS = {"multicolumn": "{{{", "multirow": "{{{", "textcolor": "{{"}


class Cells(NamedTuple):
    """One reading of a table: its cells by the number of their line, row or column, which is the `unit`."""

    rows: dict[int, list[str]]
    unit: str = "line"

    def transposed(self) -> "Cells":
        width = min(max(map(len, self.rows.values()), default=0), MAX_LINES)
        full = [cells for cells in self.rows.values() if len(cells) == width]
        return Cells(dict(enumerate(map(list, zip(*full, strict=True)), start=1)), "column")


def read_tables(path: Path) -> list[list[Cells]]:
    """Each table in the file, as a list of the ways in which it might be read."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot open it: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"a table may have at most {MAX_BYTES:,} bytes.")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [[cells] for cells in _workbook(raw)]
    text = re.sub("[\u200b-\u200f\u2060\ufeff\0]", "", decode(raw))
    require_few(text.count("\n"))
    is_latex = re.search(r"(?m)&.*\\\\|\\begin\{tabular", text)
    try:
        marked_up = [] if len(text) > _MAX_MARKUP else list(_latex(text) if is_latex else _markdown(text))
    except RecursionError:
        raise InputError("its braces are nested too deeply.") from None
    return [[cells] for cells in marked_up if cells.rows] or [[separated(text, separator) for separator in _SEPARATORS]]


def require_few(lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(f"a table may have at most {MAX_LINES:,} lines, and this has {lines:,} or more.")


def separated(text: str, separator: str) -> Cells:
    if separator == " ":  # NumPy and gnuplot write the header as a comment
        text = re.sub(r"(?m)^ *# +", "#", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return Cells({reader.line_num: cells for cells in reader})  # noqa: B035 (the line number moves on)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}. Is a quotation mark left open?") from None


def _workbook(raw: bytes) -> Iterator[Cells]:
    import pandas as pd

    options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False, "nrows": MAX_LINES + 1}
    try:
        sheets = pd.read_excel(io.BytesIO(raw), sheet_name=None, engine="openpyxl", **options)
    except ImportError:
        raise InputError("reading a workbook needs `pip install openpyxl`. Or save the sheet as CSV.") from None
    except Exception as error:  # the reader has no one type for a damaged file
        raise InputError(f"it is not an .xlsx workbook that can be read ({error}). Save the sheet as CSV.") from None
    for sheet in sheets.values():
        require_few(len(sheet))
        yield Cells({row: list(map(str, cells)) for row, cells in enumerate(sheet.to_numpy(), start=1)}, "row")


def _markdown(text: str) -> Iterator[Cells]:
    from markdown_it import MarkdownIt

    rows: dict[int, list[str]] = {}
    # Backslashes are left for LaTeX, as cells may hold mathematics.
    for token in MarkdownIt().enable("table").disable("escape").parse(text) if "|" in text else ():
        if token.type == "tr_open" and token.map:
            cells = rows[token.map[0] + 1] = []
        elif token.type == "inline" and rows:
            cell = "".join(part.content for part in token.children or () if part.type != "html_inline")
            cells.append(_plain(_parsed(cell.replace("%", r"\%"))) if {"$", "\\"} & set(cell) else cell)
        elif token.type == "table_close":
            yield Cells(rows)
            rows = {}


def _latex(text: str) -> Iterator[Cells]:
    # booktabs' optional argument in round brackets is beyond the parser.
    text = re.sub(r"(?<=\\cmidrule)\(\w*\)", "", text)
    nodes = _parsed(text)
    for body in list(_tabulars(nodes)) or [nodes]:
        rows: list[tuple[int, list[list[Any]]]] = [(0, [[]])]
        for node in body:
            name, cells = getattr(node, "macroname", None), rows[-1][1]
            if name in ("\\", "tabularnewline"):
                rows.append((0, [[]]))
            elif getattr(node, "specials_chars", None) == "&":
                rows[-1] = (text.count("\n", 0, node.pos) + 1, [*cells, []])
            elif name in _SPANS and node.nodeargd:
                width = _plain(node.nodeargd.argnlist[:1]) if name == "multicolumn" else "1"
                cells[-1].append(node.nodeargd.argnlist[-1])
                cells += [[] for _ in range(int(width) - 1 if re.fullmatch(r"\d\d?", width) else 0)]
            elif name not in _LAYOUT:
                cells[-1].append(node)
        rows = [row for row in rows if row[0]]
        by_line = len(dict(rows)) == len(rows)
        numbered = rows if by_line else enumerate((cells for _, cells in rows), start=1)
        yield Cells({number: list(map(_plain, cells)) for number, cells in numbered}, "line" if by_line else "row")


def _tabulars(nodes: Sequence[Any]) -> Iterator[Sequence[Any]]:
    for node in filter(None, nodes):
        if getattr(node, "environmentname", None) in _TABULARS:
            yield node.nodelist
        else:
            arguments = getattr(getattr(node, "nodeargd", None), "argnlist", [])
            yield from _tabulars([*arguments, *getattr(node, "nodelist", [])])


def _parsed(text: str) -> list[Any]:
    from pylatexenc import latexwalker, macrospec

    context = latexwalker.get_default_latex_context_db()
    macros = [macrospec.MacroSpec(*spec) for spec in (_LAYOUT | _SPANS).items()]
    context.add_context_category("tables", macros, [macrospec.EnvironmentSpec("longtable", "[{")], prepend=True)
    return list(latexwalker.LatexWalker(text, context).get_latex_nodes()[0])


def _plain(nodes: Sequence[Any]) -> str:
    return " ".join(_converter().nodelist_to_text(nodes).split())


@cache
def _converter() -> Any:
    from pylatexenc.latex2text import LatexNodes2Text

    return LatexNodes2Text()
