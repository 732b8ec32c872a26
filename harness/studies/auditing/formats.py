"""The cells of the tables in a file: separated text, Markdown, LaTeX or a workbook."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from harness.errors import InputError
from harness.model.problems.problem_file import decode

MAX_BYTES, MAX_LINES = 20_000_000, 100_000
# Markup is parsed far more slowly than separated text.
_MAX_MARKUP = 500_000
_SEPARATORS = ("\t", ";", ",", "|", "&", " ")
# The arguments of LaTeX's commands for tables, and what is kept of them.
_COMMANDS = {"multicolumn": ("{{{", None), "multirow": ("{{{", "%(3)s"), "textcolor": ("{{", "%(2)s")}
_COMMANDS |= dict.fromkeys(["cline", "cmidrule", "caption", "label", "rowcolor"], ("*[{", ""))
_COMMANDS |= {"addlinespace": ("[", "")}
# Private characters mark where its cells, rows and tables end.
_CELL, _ROW, _TABLE = "\ue000\ue001\ue002"


class Cells(NamedTuple):
    """One reading of a table: its cells by the number of their line, row or column, which is the `unit`."""

    rows: dict[int, list[str]]
    unit: str = "line"

    def transposed(self) -> "Cells":
        width = min(max(map(len, self.rows.values()), default=0), MAX_LINES)
        full = [cells for cells in self.rows.values() if len(cells) == width]
        if width > 1 and (named := re.match(r"([^=]+)=", full[0][1])):  # N = 8, N = 16, ...
            full[0] = [named[1], *(cell.removeprefix(named[0]) for cell in full[0][1:])]
        return Cells(dict(enumerate(map(list, zip(*full, strict=True)), start=1)), "column")


def read_tables(raw: bytes) -> list[list[Cells]]:
    """Each table in a file, as a list of the ways in which it might be read."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [[cells] for cells in _workbook(raw)]
    text = re.sub("[\u200b-\u200f\u2060\ufeff\0]", "", decode(raw))
    require_few(text.count("\n"))
    is_latex = re.search(r"(?m)&.*\\\\|\\begin\{tabular", text)
    try:
        marked_up = [] if len(text) > _MAX_MARKUP else list(_latex(text) if is_latex else _markdown(text))
    except (RecursionError, AttributeError):  # as the parser reports it
        raise InputError("its LaTeX cannot be read. Is a brace left open?") from None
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
            cells.append(_plain(cell.replace("%", r"\%")) if {"$", "\\"} & set(cell) else cell)
        elif token.type == "table_close":
            yield Cells(rows)
            rows = {}


def _latex(text: str) -> Iterator[Cells]:
    # booktabs' optional argument in round brackets is beyond the parser.
    for table in _plain(re.sub(r"(?<=\\cmidrule)\(\w*\)", "", text)).split(_TABLE):
        rows = [row.split(_CELL) for row in table.split(_ROW) if _CELL in row]
        yield Cells(dict(enumerate(rows, start=1)), "row")


def _plain(latex: str) -> str:
    from pylatexenc import latex2text, latexwalker, macrospec

    def spanned(node: Any, l2tobj: Any) -> str:
        width, _, content = (l2tobj.nodelist_to_text([argument]) for argument in node.nodeargd.argnlist)
        return str(content) + _CELL * (int(width) - 1 if re.fullmatch(r"\d\d?", width) else 0)

    syntax, meaning = latexwalker.get_default_latex_context_db(), latex2text.get_default_latex_context_db()
    commands = [macrospec.MacroSpec(name, arguments) for name, (arguments, _) in _COMMANDS.items()]
    syntax.add_context_category("tables", commands, [macrospec.EnvironmentSpec("longtable", "[{")], prepend=True)
    kept = {name: text for name, (_, text) in _COMMANDS.items()} | {"\\": _ROW, "tabularnewline": _ROW}
    tabulars = ("tabular", "tabular*", "tabularx", "longtable", "array")
    meaning.add_context_category(
        "tables",
        [latex2text.MacroTextSpec(name, spanned if text is None else text) for name, text in kept.items()],
        [latex2text.EnvironmentTextSpec(name, f"{_TABLE}%(body)s{_TABLE}") for name in tabulars],
        [latex2text.SpecialsTextSpec("&", _CELL)],
        prepend=True,
    )
    return " ".join(latex2text.LatexNodes2Text(meaning).latex_to_text(latex, latex_context=syntax).split())
