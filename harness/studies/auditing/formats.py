"""The cells of the tables in a file: separated text, Markdown, LaTeX or a workbook."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from harness.errors import InputError
from harness.model.problems.problem_file import decode

MAX_BYTES = 20_000_000
MAX_LINES = 100_000
# Markup is parsed far more slowly than separated text, so a longer text is not searched for it.
_MAX_MARKUP_CHARACTERS = 500_000
_SEPARATORS = ("\t", ";", ",", "|", "&", " ")
# The first bytes of .xlsx and of .xls.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE_CHARACTERS = "[\u200b-\u200f\u2060\ufeff\0]"
# A line with & and then \\, or the start of a tabular.
_LATEX_TABLE = r"(?m)&.*\\\\|\\begin\{tabular"

# When LaTeX is turned into text, private characters mark where its cells, rows and tables end.
_CELL_END = "\ue000"
_ROW_END = "\ue001"
_TABLE_END = "\ue002"
_TABLE_ENVIRONMENTS = ("tabular", "tabular*", "tabularx", "longtable", "array")


class Cells(NamedTuple):
    """One reading of a table: its cells by the number of their line, row or column, which is the `unit`."""

    rows: dict[int, list[str]]
    unit: str = "line"

    def transposed(self) -> "Cells":
        """The widest rows, turned into columns."""
        widest = max((len(cells) for cells in self.rows.values()), default=0)
        width = min(widest, MAX_LINES)
        full_rows = [cells for cells in self.rows.values() if len(cells) == width]
        if width > 1:
            full_rows[0] = _with_name_in_front(full_rows[0])
        columns = [list(column) for column in zip(*full_rows, strict=True)]
        return Cells(dict(enumerate(columns, start=1)), "column")


def _with_name_in_front(row: list[str]) -> list[str]:
    """Turn a row such as "anything, N=8, N=16" into "N, 8, 16". Any other row stays as it is."""
    prefix = re.match(r"([^=]+)=", row[1])
    if prefix is None:
        return row
    values = [cell.removeprefix(prefix[0]) for cell in row[1:]]
    return [prefix[1], *values]


def read_tables(content: bytes) -> list[list[Cells]]:
    """Each table in a file, as a list of the ways in which it might be read."""
    if content.startswith(_WORKBOOK_SIGNATURES):
        return [[cells] for cells in _workbook_sheets(content)]

    text = re.sub(_INVISIBLE_CHARACTERS, "", decode(content))
    require_few_lines(text.count("\n"))
    marked_up = [[cells] for cells in _marked_up_tables(text) if cells.rows]
    if marked_up:
        return marked_up
    # Plain text is one table, whose separator only its header can tell.
    return [[split_at(separator, text) for separator in _SEPARATORS]]


def require_few_lines(lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(f"a table may have at most {MAX_LINES:,} lines, and this has {lines:,} or more.")


def split_at(separator: str, text: str) -> Cells:
    """The cells of `text`, read as CSV with this separator. A space stands for any run of spaces and tabs."""
    if separator == " ":
        text = text.replace("\t", " ")
        # NumPy and gnuplot write the header as a comment, whose # must not be a cell of its own.
        text = re.sub(r"(?m)^ *# +", "#", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = {}
    try:
        for cells in reader:
            rows[reader.line_num] = cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}. Is a quotation mark left open?") from None
    return Cells(rows)


def _workbook_sheets(content: bytes) -> Iterator[Cells]:
    import pandas as pd

    as_written: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False, "nrows": MAX_LINES + 1}
    try:
        sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, engine="openpyxl", **as_written)
    except ImportError:
        raise InputError("reading a workbook needs `pip install openpyxl`. Or save the sheet as CSV.") from None
    except Exception as error:  # the reader has no one type for a damaged file
        raise InputError(f"it is not an .xlsx workbook that can be read ({error}). Save the sheet as CSV.") from None
    for sheet in sheets.values():
        require_few_lines(len(sheet))
        rows = {}
        for number, cells in enumerate(sheet.to_numpy(), start=1):
            rows[number] = [str(cell) for cell in cells]
        yield Cells(rows, "row")


def _marked_up_tables(text: str) -> list[Cells]:
    """The tables in LaTeX if the text has any, and else those in Markdown."""
    if len(text) > _MAX_MARKUP_CHARACTERS:
        return []
    try:
        if re.search(_LATEX_TABLE, text):
            return list(_latex_tables(text))
        if "|" in text:
            return list(_markdown_tables(text))
    except (RecursionError, AttributeError):  # as the parser reports it
        raise InputError("its LaTeX cannot be read. Is a brace left open?") from None
    return []


def _markdown_tables(text: str) -> Iterator[Cells]:
    from markdown_it import MarkdownIt

    # Backslashes are left for LaTeX, as cells may hold mathematics.
    parser = MarkdownIt().enable("table").disable("escape")
    rows: dict[int, list[str]] = {}
    current_row: list[str] = []
    for token in parser.parse(text):
        if token.type == "tr_open" and token.map:
            line_number = token.map[0] + 1
            current_row = []
            rows[line_number] = current_row
        elif token.type == "inline" and rows:
            current_row.append(_markdown_cell(token.children or []))
        elif token.type == "table_close":
            yield Cells(rows)
            rows = {}


def _markdown_cell(tokens: list[Any]) -> str:
    """The text of a cell, without HTML tags and with any mathematics as plain text."""
    text = "".join(token.content for token in tokens if token.type != "html_inline")
    if "$" in text or "\\" in text:
        return _latex_to_text(text.replace("%", r"\%"))
    return text


def _latex_tables(latex: str) -> Iterator[Cells]:
    # booktabs' optional argument in round brackets is beyond the parser.
    latex = re.sub(r"(?<=\\cmidrule)\(\w*\)", "", latex)
    for table in _latex_to_text(latex).split(_TABLE_END):
        rows = [row.split(_CELL_END) for row in table.split(_ROW_END) if _CELL_END in row]
        yield Cells(dict(enumerate(rows, start=1)), "row")


def _multicolumn_text(node: Any, l2tobj: Any) -> str:
    """The content of a multicolumn, and an empty cell for each further column that it spans.

    pylatexenc passes its converter to an argument of this name.
    """
    span, _alignment, content = (l2tobj.nodelist_to_text([argument]) for argument in node.nodeargd.argnlist)
    further_columns = 0
    if re.fullmatch(r"\d\d?", span):
        further_columns = int(span) - 1
    return str(content) + _CELL_END * further_columns


class _Command(NamedTuple):
    """A LaTeX command in pylatexenc's notation: its arguments, and the text, or function, that replaces it."""

    arguments: str
    replacement: Any


_TABLE_COMMANDS = {
    "multicolumn": _Command("{{{", _multicolumn_text),
    "multirow": _Command("{{{", "%(3)s"),
    "textcolor": _Command("{{", "%(2)s"),
    "cline": _Command("*[{", ""),
    "cmidrule": _Command("*[{", ""),
    "caption": _Command("*[{", ""),
    "label": _Command("*[{", ""),
    "rowcolor": _Command("*[{", ""),
    "addlinespace": _Command("[", ""),
}


def _latex_to_text(latex: str) -> str:
    """LaTeX as one line of plain text, with our marks where its cells, rows and tables end."""
    from pylatexenc import latex2text, latexwalker, macrospec

    syntax = latexwalker.get_default_latex_context_db()
    signatures = [macrospec.MacroSpec(name, command.arguments) for name, command in _TABLE_COMMANDS.items()]
    syntax.add_context_category("tables", signatures, [macrospec.EnvironmentSpec("longtable", "[{")], prepend=True)

    commands = [latex2text.MacroTextSpec(name, command.replacement) for name, command in _TABLE_COMMANDS.items()]
    row_ends = [latex2text.MacroTextSpec(name, _ROW_END) for name in ("\\", "tabularnewline")]
    marked_body = f"{_TABLE_END}%(body)s{_TABLE_END}"
    tables = [latex2text.EnvironmentTextSpec(name, marked_body) for name in _TABLE_ENVIRONMENTS]
    cell_end = latex2text.SpecialsTextSpec("&", _CELL_END)
    meaning = latex2text.get_default_latex_context_db()
    meaning.add_context_category("tables", commands + row_ends, tables, [cell_end], prepend=True)

    text = latex2text.LatexNodes2Text(meaning).latex_to_text(latex, latex_context=syntax)
    return " ".join(text.split())
