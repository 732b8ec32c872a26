"""A finding of the gate: one thing that got worse, or better, between two runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from harness.schema import Row

Kind = Literal["verdict", "error", "order", "count", "time", "missing", "problem"]
Value = str | float | None


@dataclass(frozen=True)
class Finding:
    """A change for the worse or the better. Where it touches many cases, `old` and `new` show the largest."""

    problem: str
    scheme: str
    engine: str | None
    table: str
    kind: Kind
    worse: bool
    old: Value
    new: Value
    sentence: str

    @property
    def study(self) -> tuple[str, str, str | None]:
        return self.problem, self.scheme, self.engine

    @property
    def place(self) -> str:
        """Its table, and its engine if it has one."""
        if self.engine:
            return f"{self.table}, {self.engine}"
        return self.table

    def __str__(self) -> str:
        if not self.scheme:
            return f"{self.problem}: {self.sentence}"
        return f"{self.scheme} on {self.problem} ({self.place}): {self.sentence}"


def finding(table: str, row: Row, kind: Kind, sentence: str, *, worse: bool, old: Value, new: Value) -> Finding:
    """A finding on the problem, scheme and engine of `row`."""
    return Finding(row["problem"], row["scheme"], row.get("engine"), table, kind, worse, old, new, sentence)


def listing(names: Sequence[str], most: int = 4) -> str:
    """The first few `names`, and how many more there are."""
    shown = "; ".join(names[:most])
    if len(names) > most:
        return f"{shown}; and {len(names) - most} more"
    return shown
