"""Find the header of a table, and the rows of numbers under it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

from harness.errors import InputError
from harness.studies.auditing.formats import Cells
from harness.studies.auditing.headings import (
    NamedHeadings,
    Role,
    find_columns,
    folded,
    has_needed_columns,
    read_named_headings,
)

# The header is looked for in this many lines from the top.
_HEADER_WITHIN = 200
# A comment starts with % or #, but a spreadsheet's #NUM! or #N/A is a value.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]$|N/A$)")
_STARTS_WITH_NUMBER = re.compile(r"[+-]?[.,]?\d")
# Papers close a table with the fitted order, in a row that starts with one of these.
_ORDER_LABELS = ("order", "rate", "cr", "eoc", "slope")
# How many headings a message lists, and how many characters of each.
_MOST_HEADINGS_SHOWN = 30
_LONGEST_HEADING_SHOWN = 40


@dataclass(frozen=True)
class Sheet:
    """`rows` holds the cells under `header` by the number of their `unit`, and `columns` the positions of each role."""

    header: Sequence[str]
    columns: dict[Role, list[int]]
    rows: dict[int, list[str]]
    unit: str

    def positions(self, role: Role) -> list[int]:
        """Those of the columns with this role, if there are any."""
        return self.columns.get(role, [])

    @property
    def unused(self) -> list[str]:
        """The headings of the columns that are not read."""
        used = set(chain.from_iterable(self.columns.values()))
        return [heading for position, heading in enumerate(self.header) if heading and position not in used]


class _Line(NamedTuple):
    number: int
    cells: list[str]


def find_sheet(tables: Sequence[Sequence[Cells]], headings: Mapping[str, str]) -> Sheet:
    """The one table that has the columns of an audit. The user may have given the `headings` of some."""
    named = read_named_headings(headings)
    sheets = []
    for readings in tables:
        sheet = _first_sheet(readings, named)
        if sheet is not None:
            sheets.append(sheet)
    if not sheets:
        raise _no_header(tables, named)
    if len(sheets) > 1:
        raise InputError(f"it holds {len(sheets)} tables that could be audited. Put each in a file of its own.")
    return sheets[0]


def _first_sheet(readings: Sequence[Cells], named: NamedHeadings) -> Sheet | None:
    """The first reading of a table that has a header. Papers also print N along the top, so transposes come next."""
    transposes = (reading.transposed() for reading in readings)
    for reading in chain(readings, transposes):
        header, body = _split_at_header(list(_filled_lines(reading)), named)
        if header:
            rows = _rows_of_numbers(header, body, reading.unit)
            distinct = _with_distinct_headings(header)
            return Sheet(distinct, find_columns(distinct, named), rows, reading.unit)
    return None


def _split_at_header(lines: list[_Line], named: NamedHeadings) -> tuple[list[str], list[_Line]]:
    """The last line above the numbers that names the columns, and the lines under it. Without one, no headings."""
    header: list[str] = []
    body_start = 0
    above: list[str] = []
    for position, line in enumerate(lines[:_HEADER_WITHIN]):
        headings = _as_header(line.cells, above, named)
        if headings:
            header = headings
            body_start = position + 1
        elif header and _has_numbers(line.cells):
            break
        above = line.cells
    return header, lines[body_start:]


def _as_header(cells: list[str], above: list[str], named: NamedHeadings) -> list[str] | None:
    """The line, if it names the columns. A header may span two lines, so those `above` may fill its empty cells."""
    filled_from_above = [own or upper for own, upper in zip(cells, above, strict=False)]
    for headings in (cells, filled_from_above):
        if has_needed_columns(_with_distinct_headings(headings), named):
            return headings
    return None


def _filled_lines(reading: Cells) -> Iterator[_Line]:
    """The lines that hold more than a rule. An accent may be stored with its letter or after it, and is composed."""
    for number, cells in reading.rows.items():
        if any(cell.strip("-=:+ ") for cell in cells):
            yield _Line(number, [unicodedata.normalize("NFC", cell.strip()) for cell in cells])


def _has_numbers(cells: Sequence[str]) -> bool:
    """Whether a line is no comment, and has a cell that starts with a number."""
    if _COMMENT.match(cells[0]):
        return False
    return any(_STARTS_WITH_NUMBER.match(cell) for cell in cells)


def _with_distinct_headings(header: Sequence[str]) -> list[str]:
    """The header with a count after each repeated heading, as in "error (2)", so that the user can name it."""
    seen: Counter[str] = Counter()
    distinct = []
    for heading in header:
        seen[heading] += 1
        if heading and seen[heading] > 1:
            distinct.append(f"{heading} ({seen[heading]})")
        else:
            distinct.append(heading)
    return distinct


def _rows_of_numbers(header: list[str], body: Sequence[_Line], unit: str) -> dict[int, list[str]]:
    """The lines of the `body` that hold runs, by their numbers. Each must have a cell under every heading."""
    last_heading = max(position for position, heading in enumerate(header) if heading)
    width = last_heading + 1
    rows = {}
    for number, cells in body:
        if cells == header or _is_remark(cells):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{unit} {number} has {len(cells)} cells under {len(header)} headings. Row names need a heading "
                "too, and decimal commas need semicolons between the columns."
            )
        if len(cells) < width:
            raise InputError(f"{unit} {number} has {len(cells)} cells under {width} headings.")
        rows[number] = cells
    return rows


def _is_remark(cells: Sequence[str]) -> bool:
    """Whether a line is a comment, a lone cell of text, or a row of fitted orders."""
    filled = [cell for cell in cells if cell]
    if _COMMENT.match(filled[0]):
        return True
    if len(filled) == 1 and not _has_numbers(filled):
        return True
    return folded(filled[0]) in _ORDER_LABELS


def _no_header(tables: Sequence[Sequence[Cells]], named: NamedHeadings) -> InputError:
    """The complaint that no line names the columns, with the headings that the file seems to have."""
    wanted = "no line names the columns N (or h) and Y0 (or error)"
    for role, heading in named.items():
        wanted += f", with {heading!r} for {role}"
    found = [heading for heading in _with_distinct_headings(_likeliest_header(tables)) if heading]
    if not found:
        return InputError(f"{wanted}. It is empty.")
    shown = ", ".join(repr(heading[:_LONGEST_HEADING_SHOWN]) for heading in found[:_MOST_HEADINGS_SHOWN])
    advice = "Name the columns, as in --column y0=HEADING --column steps=HEADING."
    return InputError(f"{wanted}. The headings found are {shown}. {advice}")


def _likeliest_header(tables: Sequence[Sequence[Cells]]) -> list[str]:
    """Among all readings, the widest line that stands just above numbers, or else the widest first line."""
    above_numbers = []
    first_lines = []
    for reading in chain.from_iterable(tables):
        top = [line.cells for line in _filled_lines(reading)][:_HEADER_WITHIN]
        first_lines += top[:1]
        for upper, lower in pairwise(top):
            if len(upper) == len(lower) and _has_numbers(lower):
                above_numbers.append(upper)
                break
    return max(above_numbers or first_lines, key=len, default=[])
