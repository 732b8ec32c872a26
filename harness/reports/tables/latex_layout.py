"""A table as LaTeX that fits a printed page.

A table that is too wide gets, in this order and as far as needed: headings of several lines, its leading columns as
titles over groups of rows, wrapped text, and a split into parts that repeat the columns that name a row.
Widths are in ems of the table's font.
"""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from harness.reports.tables.table import Column, Table
from harness.reports.text.escaping import number, one_line
from harness.reports.text.latex import ems, escaped, letters

TEXT_WIDTH = 38.8  # of an `article` in \footnotesize, at the least of 10, 11 and 12 pt
_GAP = 0.8  # between two columns
_LONGEST_WORD = 13.0  # a longer one may be broken
_WRAPPED_LINES = 2.5  # text that is wrapped to this fraction of its width takes about three lines
_TIMES_TEN = 2.35  # the width of "× 10"
_EXPONENT_SCALE = 0.9  # at least the width of an exponent, over that of the same digits in the text
_LINES_IN_A_BLOCK = 30  # a longer table may break over pages
_ROWS_IN_A_GROUP = 3  # on average, for the groups to be worth their titles
# In a document that lacks the package longtable, this makes a long table an ordinary one.
_WITHOUT_LONGTABLE = r"\ifdefined\endhead\else\let\longtable\tabular\let\endlongtable\endtabular\def\endhead{}\fi"


@dataclass(frozen=True)
class _SizedColumn:
    """A column of the table, with the width that it is given."""

    column: Column
    width: float

    @classmethod
    def natural(cls, column: Column) -> "_SizedColumn":
        """Wide enough for the heading and every value to take one line each."""
        return cls(column, max(map(_width, [column.heading, *column.values])))

    @property
    def heading(self) -> str:
        return one_line(self.column.heading)

    def with_stacked_heading(self) -> "_SizedColumn":
        """Wide enough for every value to take one line, while the heading may take several."""
        widths = [_wrapped_width(self.heading), *map(_width, self.column.values)]
        return replace(self, width=max(widths))

    @cached_property
    def narrowest(self) -> float:
        """The least width, at which the heading and the text are both wrapped."""
        return max(map(_wrapped_width, [self.heading, *self.column.values]))

    def within(self, limit: float) -> "_SizedColumn":
        """Narrowed to `limit`, or as near to it as the column can get."""
        return replace(self, width=min(self.width, max(limit, self.narrowest)))


def latex_table(table: Table) -> str:
    """The table for the packages booktabs and longtable. It fits an `article`'s text width, and breaks over pages."""
    if not table.columns:
        return ""
    columns = [_SizedColumn.natural(column) for column in table.columns]
    if _total_width(columns) > TEXT_WIDTH:
        columns = [column.with_stacked_heading() for column in columns]

    grouping_count = 0
    if _total_width(columns) > TEXT_WIDTH:
        grouping_count = _count_grouping_columns(columns)
    titles = [_group_title(columns[:grouping_count], row) for row in range(len(table))]
    parts = _split_into_parts(columns[grouping_count:], titles)

    environments = [_environment(_narrowed_to_fit(part), titles) for part in parts]
    lines = [
        r"% Needs \usepackage{booktabs,longtable}",
        rf"\par\begingroup\centering\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}em}}%",
        "\n\\par\\bigskip\n".join(environments),
        r"\par\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _total_width(columns: Sequence[_SizedColumn]) -> float:
    return sum(column.width + _GAP for column in columns) - _GAP


def _narrowest_total_width(columns: Sequence[_SizedColumn]) -> float:
    return sum(column.narrowest + _GAP for column in columns) - _GAP


def _count_grouping_columns(columns: Sequence[_SizedColumn]) -> int:
    """How many leading columns hold text that stays the same over runs of rows, and so can become their titles."""
    for index, candidate in enumerate(columns[:-1]):
        leading_values = [sized.column.values for sized in columns[: index + 1]]
        rows = list(zip(*leading_values, strict=True))
        group_count = len(list(itertools.groupby(rows)))
        if candidate.column.is_numeric or group_count * _ROWS_IN_A_GROUP > len(rows):
            return index
    return len(columns) - 1


def _group_title(grouping: Sequence[_SizedColumn], row: int) -> str:
    """The title over a row's group, as in "Problem: cubic, Engine: grid". It is empty if rows are not grouped."""
    return ", ".join(f"{sized.heading}: {sized.column.cells[row]}" for sized in grouping)


def _split_into_parts(columns: Sequence[_SizedColumn], titles: Sequence[str]) -> list[list[_SizedColumn]]:
    """The columns in as few parts as fit the page. Each part starts with the columns that name a row."""
    if _narrowest_total_width(columns) <= TEXT_WIDTH:
        return [list(columns)]

    naming_count = _count_naming_columns(columns, titles)
    if naming_count:
        naming = columns[:naming_count]
    else:
        row_numbers = Column("Row", range(1, len(titles) + 1))
        naming = [_SizedColumn.natural(row_numbers)]
    others = columns[naming_count:]

    # Of the splits with fewest parts, `min` takes the first and narrowest, whose last part is not one stray column.
    widths = [TEXT_WIDTH - less for less in reversed(range(int(TEXT_WIDTH)))]
    splits = [_fill_parts(naming, others, width) for width in widths]
    return min(splits, key=len)


def _count_naming_columns(columns: Sequence[_SizedColumn], titles: Sequence[str]) -> int:
    """How many leading columns tell the rows apart. It is 0 if they would leave no room for another column."""
    room = TEXT_WIDTH - _LONGEST_WORD - _GAP
    for count in range(1, len(columns)):
        if _narrowest_total_width(columns[:count]) > room:
            break
        leading_cells = [sized.column.cells for sized in columns[:count]]
        row_names = set(zip(titles, *leading_cells, strict=True))
        if len(row_names) == len(titles):
            return count
    return 0


def _fill_parts(
    naming: Sequence[_SizedColumn], others: Sequence[_SizedColumn], width: float
) -> list[list[_SizedColumn]]:
    """Deal the `others` out from left to right, and start a new part whenever one would outgrow `width`."""

    def width_with_text_wrapped(part: Sequence[_SizedColumn]) -> float:
        return sum(min(column.width, _LONGEST_WORD) + _GAP for column in part) - _GAP

    parts: list[list[_SizedColumn]] = []
    for column in others:
        if not parts or width_with_text_wrapped([*parts[-1], column]) > width:
            parts.append(list(naming))
        parts[-1].append(column)
    return parts


def _narrowed_to_fit(columns: Sequence[_SizedColumn]) -> list[_SizedColumn]:
    """Lower a common limit on the widths until the table fits, so that long texts share what the others leave."""
    limit = TEXT_WIDTH
    narrowed = [column.within(limit) for column in columns]
    while limit > 0 and _total_width(narrowed) > TEXT_WIDTH:
        limit -= 0.5
        narrowed = [column.within(limit) for column in columns]
    return narrowed


def _environment(columns: Sequence[_SizedColumn], titles: Sequence[str]) -> str:
    """One part of the table: a `tabular`, or a `longtable` if it is long."""
    body, height = _body(columns, titles)
    if height > _LINES_IN_A_BLOCK:
        preamble = [_WITHOUT_LONGTABLE]
        environment = "longtable"
        end_of_head = r"\midrule\endhead"
    else:
        preamble = []
        environment = "tabular"
        end_of_head = r"\midrule"

    alignment = "".join("r" if sized.column.is_numeric else "l" for sized in columns)
    lines = [
        *preamble,
        rf"\begin{{{environment}}}{{@{{}}{alignment}@{{}}}}",
        r"\toprule",
        " & ".join(map(_heading, columns)) + r" \\",
        end_of_head,
        *body,
        r"\bottomrule",
        rf"\end{{{environment}}}%",
    ]
    return "\n".join(lines)


def _body(columns: Sequence[_SizedColumn], titles: Sequence[str]) -> tuple[list[str], int]:
    """The source of the rows and of their groups' titles, and about how many printed lines that makes."""
    source = []
    height = 0
    for row, title in enumerate(titles):
        starts_group = row == 0 or title != titles[row - 1]
        if title and starts_group:
            if row > 0:
                source.append(r"\addlinespace")
            slanted = rf"\slshape {_cell(title, TEXT_WIDTH)}"
            source.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}l@{{}}}}{{{slanted}}} \\*")
            height += 2

        cells = [_cell(sized.column.values[row], sized.width) for sized in columns]
        source.append(" & ".join(cells) + r" \\")
        height += max(_lines_taken(sized.column.values[row], sized.width) for sized in columns)
    return source, height


def _lines_taken(value: Any, width: float) -> int:
    """About how many lines a value takes in a column of that width. Only an empty column has no width."""
    return math.ceil(_width(value) / (width or 1))


def _heading(sized: _SizedColumn) -> str:
    """The column's heading, stacked upwards from the baseline if it is too wide for one line."""
    if ems(sized.heading) <= sized.width:
        return escaped(sized.heading)
    if sized.column.is_numeric:
        return _paragraph(sized.heading, sized.width, r"\raggedleft", baseline="b")
    return _paragraph(sized.heading, sized.width, r"\raggedright", baseline="b")


def _cell(value: Any, width: float) -> str:
    """A real number as mathematics, and anything else as text that is wrapped to `width`."""
    if isinstance(value, float):
        with_power_of_ten = re.sub(r"e(.+)", r" \\times 10^{\1}", number(value))
        return "$" + with_power_of_ten.replace("∞", r"\infty") + "$"
    if _width(value) <= width:
        return escaped(_text(value))
    return _paragraph(_text(value), width, r"\raggedright", baseline="t")


def _paragraph(text: str, width: float, alignment: str, baseline: str) -> str:
    """`text` in a box of that width. A word that is wider than the box may break after any letter."""
    words = []
    for word in text.split():
        if ems(word) <= width:
            words.append(escaped(word))
        else:
            words.append(r"\allowbreak{}".join(map(escaped, letters(word))))
    rounded_up = f"{width + 0.005:.2f}"
    return rf"\parbox[{baseline}]{{{rounded_up}em}}{{{alignment}\strut {' '.join(words)}\strut}}"


def _text(value: Any) -> str:
    return one_line(number(value))


def _wrapped_width(value: Any) -> float:
    """The width that a wrapped value needs: room for its longest word, and for all of it in about three lines."""
    if isinstance(value, float):
        return _width(value)
    word_widths = map(ems, _text(value).split())
    needed = max([_width(value) / _WRAPPED_LINES, *word_widths])
    return min(needed, _LONGEST_WORD)


def _width(value: Any) -> float:
    """The width of a value on one line, as `_cell` sets it."""
    if not isinstance(value, float):
        return ems(_text(value))
    # In mathematics, a minus sign is as wide as a plus sign.
    mantissa, _, exponent = number(value).replace("-", "+").partition("e")
    if not exponent:
        return ems(mantissa)
    power_of_ten = _TIMES_TEN + _EXPONENT_SCALE * ems(exponent)
    return ems(mantissa) + power_of_ten
