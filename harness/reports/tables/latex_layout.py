"""Fits a table to a printed page.

A table that is too wide gets, in this order and as far as needed: headings of several lines, its leading columns as
headings over groups of rows, wrapped text, and a split into parts that repeat the columns that name a row.
Widths are in ems of the table's font.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from harness.reports.text.escaping import number, one_line
from harness.reports.text.latex import ems, escaped, letters

TEXT_WIDTH = 38.8  # of an `article` in \footnotesize, at the least of 10, 11 and 12 pt
_GAP = 0.8
_LONGEST_WORD = 13.0  # a longer one may be broken
_LINES_IN_A_BLOCK = 30
_ROWS_IN_A_GROUP = 3
_WITHOUT_LONGTABLE = r"\ifdefined\endhead\else\let\longtable\tabular\let\endlongtable\endtabular\def\endhead{}\fi"


@dataclass(frozen=True)
class Column:
    heading: str
    values: Sequence[Any]
    numeric: bool
    width: float

    @classmethod
    def of(cls, heading: str, values: Sequence[Any], numeric: bool) -> "Column":
        heading = one_line(heading)
        return cls(heading, values, numeric, max([ems(heading), *map(_width, values)]))

    def with_stacked_heading(self) -> "Column":
        return replace(self, width=max([_wrapped_width(self.heading), *map(_width, self.values)]))

    @cached_property
    def narrowest(self) -> float:
        return max(map(_wrapped_width, [self.heading, *self.values]))

    def within(self, width: float) -> "Column":
        return replace(self, width=min(self.width, max(width, self.narrowest)))


def typeset(columns: Sequence[Column]) -> str:
    """One `tabular`, or a `longtable` if it is long, for each part."""
    if not columns:
        return ""
    grouping: Sequence[Column] = []
    if _total(columns) > TEXT_WIDTH:
        columns = [column.with_stacked_heading() for column in columns]
    if _total(columns) > TEXT_WIDTH:
        count = _grouping_columns(columns)
        grouping, columns = columns[:count], columns[count:]
    titles = [
        ", ".join(f"{column.heading}: {_text(column.values[row])}" for column in grouping)
        for row in range(len(columns[0].values))
    ]
    parts = ["\n".join(_part(_widened(part), titles)) for part in _parts(columns, titles)]
    opening = [
        r"% Needs \usepackage{booktabs,longtable}",
        rf"\par\begingroup\centering\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}em}}%",
    ]
    return "\n".join([*opening, "\n\\par\\bigskip\n".join(parts), r"\par\endgroup"]) + "\n"


def _total(columns: Sequence[Column]) -> float:
    return sum(column.width + _GAP for column in columns) - _GAP


def _narrowest(columns: Sequence[Column]) -> float:
    return sum(column.narrowest + _GAP for column in columns) - _GAP


def _grouping_columns(columns: Sequence[Column]) -> int:
    """How many leading columns of text stay the same over runs of rows."""
    for count, column in enumerate(columns[:-1]):
        rows = list(zip(*(leading.values for leading in columns[: count + 1]), strict=True))
        groups = sum(index == 0 or row != rows[index - 1] for index, row in enumerate(rows))
        if column.numeric or groups * _ROWS_IN_A_GROUP > len(rows):
            return count
    return len(columns) - 1


def _naming_columns(columns: Sequence[Column], titles: Sequence[str]) -> int | None:
    """How many leading columns tell the rows apart, if they leave room for others."""
    for count in range(1, len(columns)):
        if _narrowest(columns[:count]) > TEXT_WIDTH - _LONGEST_WORD - _GAP:
            break
        names = zip(titles, *(map(_text, column.values) for column in columns[:count]), strict=True)
        if len(set(names)) == len(titles):
            return count
    return None


def _parts(columns: Sequence[Column], titles: Sequence[str]) -> list[list[Column]]:
    if _narrowest(columns) <= TEXT_WIDTH:
        return [list(columns)]
    count = _naming_columns(columns, titles)
    names = columns[:count] if count else [Column.of("Row", range(1, len(titles) + 1), numeric=True)]

    def taken(column: Column) -> float:
        return min(column.width, _LONGEST_WORD) + _GAP

    def filled(width: float) -> list[list[Column]]:
        parts: list[list[Column]] = []
        for column in columns[count:]:
            if not parts or sum(map(taken, [*parts[-1], column])) - _GAP > width:
                parts.append(list(names))
            parts[-1].append(column)
        return parts

    # The narrowest parts that are no more in number, so that the last is not one stray column.
    return min((filled(TEXT_WIDTH - less) for less in reversed(range(int(TEXT_WIDTH)))), key=len)


def _widened(columns: Sequence[Column]) -> list[Column]:
    """The columns with long text share what the others leave."""
    limit = TEXT_WIDTH
    while limit > 0 and _total([column.within(limit) for column in columns]) > TEXT_WIDTH:
        limit -= 0.5
    return [column.within(limit) for column in columns]


def _part(columns: Sequence[Column], titles: Sequence[str]) -> Iterator[str]:
    body, height = [], 0
    for row, title in enumerate(titles):
        if title and (row == 0 or title != titles[row - 1]):
            heading = rf"\slshape {_cell(title, TEXT_WIDTH)}"
            body += [r"\addlinespace"] * (row > 0)
            body.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}l@{{}}}}{{{heading}}} \\*")
            height += 2
        body.append(" & ".join(_cell(column.values[row], column.width) for column in columns) + r" \\")
        height += max(math.ceil(_width(column.values[row]) / (column.width or 1)) for column in columns)
    long = height > _LINES_IN_A_BLOCK
    environment = "longtable" if long else "tabular"
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    yield from [_WITHOUT_LONGTABLE] * long
    yield rf"\begin{{{environment}}}{{@{{}}{alignment}@{{}}}}"
    yield r"\toprule"
    yield " & ".join(map(_heading, columns)) + r" \\"
    yield r"\midrule" + r"\endhead" * long
    yield from body
    yield r"\bottomrule"
    yield rf"\end{{{environment}}}%"


def _heading(column: Column) -> str:
    if ems(column.heading) <= column.width:
        return escaped(column.heading)
    return _paragraph(column.heading, column.width, r"\raggedleft" if column.numeric else r"\raggedright", "b")


def _cell(value: Any, width: float) -> str:
    if isinstance(value, float):
        return "$" + re.sub(r"e(.+)", r" \\times 10^{\1}", number(value)).replace("∞", r"\infty") + "$"
    return escaped(_text(value)) if _width(value) <= width else _paragraph(_text(value), width, r"\raggedright")


def _paragraph(text: str, width: float, style: str, baseline: str = "t") -> str:
    """A word that is wider than the paragraph may break anywhere."""
    words = (
        escaped(word) if ems(word) <= width else r"\allowbreak{}".join(map(escaped, letters(word)))
        for word in text.split()
    )
    return rf"\parbox[{baseline}]{{{width + 0.005:.2f}em}}{{{style}\strut {' '.join(words)}\strut}}"


def _text(value: Any) -> str:
    return one_line(number(value))


def _wrapped_width(value: Any) -> float:
    """Room for its longest word, and for all of it in about three lines."""
    if isinstance(value, float):
        return _width(value)
    return min(max([_width(value) / 2.5, *map(ems, _text(value).split())]), _LONGEST_WORD)


def _width(value: Any) -> float:
    if not isinstance(value, float):
        return ems(_text(value))
    mantissa, _, exponent = number(value).partition("e")
    return ems(mantissa.replace("-", "+")) + (2.35 + 0.9 * ems(exponent.replace("-", "+")) if exponent else 0)
