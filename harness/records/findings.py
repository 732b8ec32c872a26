"""One difference between two runs, and the wording that the judges share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from harness.schema import KEYS, Row, grouped

Kind = Literal["verdict", "error", "order", "count", "time", "missing", "problem"]
Value = str | float | None
Pair = tuple[Row, Row]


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
    def place(self) -> str:
        return f"{self.table}, {self.engine}" if self.engine else self.table

    def __str__(self) -> str:
        subject = f"{self.scheme} on {self.problem} ({self.place})" if self.scheme else self.problem
        return f"{subject}: {self.sentence}"


def finding(table: str, row: Row, kind: Kind, worse: bool, old: Value, new: Value, sentence: str) -> Finding:
    return Finding(row["problem"], row["scheme"], row.get("engine"), table, kind, worse, old, new, sentence)


def study_name(problem: str, scheme: str, engine: str | None = None) -> str:
    return f"{scheme} on {problem}" + (f" ({engine})" if engine else "")


def paired(table: str, old: Sequence[Row], new: Sequence[Row]) -> Iterator[tuple[Row, Row | None]]:
    """Each old row with the new row for the same case, or None. Repeats of a case pair up in order."""
    candidates = grouped(new, KEYS[table])
    for key, rows in grouped(old, KEYS[table]).items():
        partners = iter(candidates.get(key, ()))
        for row in rows:
            yield row, next(partners, None)


def change(old: float, new: float) -> str:
    """`old → new` with its relative size, as in "0.01 → 0.011, +10%"."""
    whole = isinstance(old, int) and isinstance(new, int)
    values = f"{old:,} → {new:,}" if whole else f"{old:.4g} → {new:.4g}"
    if not (0 < old < float("inf") and 0 < new < float("inf")):
        return values
    ratio = new / old
    return f"{values}, ×{ratio:.3g}" if not 0.5 < ratio < 2 else f"{values}, {100 * (ratio - 1):+.3g}%"


def listing(names: Sequence[str], most: int = 4) -> str:
    rest = len(names) - most
    return "; ".join(names[:most]) + (f"; and {rest} more" if rest > 0 else "")
