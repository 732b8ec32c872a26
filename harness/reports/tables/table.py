"""The table that every renderer takes: a title, and columns of values under headings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from harness.reports.text.escaping import number, one_line
from harness.schema import Row, columns_of


@dataclass(frozen=True)
class Column:
    """A heading and the values under it. None is a missing value."""

    heading: str
    values: Sequence[Any]
    separates_thousands: bool = False

    @cached_property
    def cells(self) -> list[str]:
        """Each value as short text for a reader. It is not yet escaped for any format."""
        return [self._cell(value) for value in self.values]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it holds nothing but numbers, and so is aligned to the right."""
        return all(value is None or _is_number(value) for value in self.values)

    def _cell(self, value: Any) -> str:
        if self.separates_thousands and type(value) is int:
            return f"{value:,}"
        return one_line(number(value))


def _is_number(value: Any) -> bool:
    """A bool is an int to Python, but a reader sees "yes" or "no"."""
    return isinstance(value, int | float) and not isinstance(value, bool)


@dataclass(frozen=True)
class Table:
    """Columns of equal length. The formats for files leave the title out."""

    columns: Sequence[Column]
    title: str = ""

    @classmethod
    def of(
        cls, rows: Sequence[Row], columns: Iterable[str] | Mapping[str, str] | None = None, title: str = ""
    ) -> "Table":
        """A table of `rows`.

        `columns` maps the keys to show to their headings. In a plain list, a key's heading is the key with spaces for
        underscores. By default every key is shown, and is its own heading.
        """
        headings: Mapping[str, str]
        if columns is None:
            headings = {key: key for key in columns_of(rows)}
        elif isinstance(columns, Mapping):
            headings = columns
        else:
            headings = {key: key.replace("_", " ") for key in columns}

        chosen = []
        for key, heading in headings.items():
            values = [row.get(key) for row in rows]
            chosen.append(Column(heading, values))
        return cls(chosen, title)

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    @property
    def rows(self) -> list[Row]:
        """The values of each row, by heading."""
        lines = zip(*(column.values for column in self.columns), strict=True)
        return [dict(zip(self.headings, line, strict=True)) for line in lines]

    @property
    def cells_by_row(self) -> list[tuple[str, ...]]:
        """The text of each row, from left to right."""
        return list(zip(*(column.cells for column in self.columns), strict=True))

    def __len__(self) -> int:
        """The number of rows. A table without any is false."""
        if not self.columns:
            return 0
        return len(self.columns[0].values)

    def without_empty_columns(self) -> "Table":
        filled = [column for column in self.columns if any(column.cells)]
        return replace(self, columns=filled)

    def with_separated_thousands(self) -> "Table":
        """The same table, with whole numbers written as in 10,000."""
        columns = [replace(column, separates_thousands=True) for column in self.columns]
        return replace(self, columns=columns)
