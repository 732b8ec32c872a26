"""What `bench` shows, and `verify` of cost."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from harness.reports.text import costs as sentences
from harness.schema import Row, grouped
from harness.views.blocks import Table, View, why_stopped

if TYPE_CHECKING:
    from harness import CostStudy


def costs(study: "CostStudy", verbose: bool) -> View:
    yield from _answers(study.tables(), every_row=True)
    for (problem,), cases in grouped(study.costs, ("problem",)).items():
        if verbose:
            columns = {key: key for key in ("scheme", "steps", "paths", "basis", "error", "seconds")}
            yield Table(f"Every run on {problem}", cases, columns | {"driver_evaluations": "f values"})
        yield why_stopped(cases)


def cost_summary(tables: Mapping[str, Sequence[Row]], verbose: bool) -> View:
    yield from _answers(tables, every_row=verbose)


def _answers(tables: Mapping[str, Sequence[Row]], every_row: bool) -> View:
    said: list[str] = []
    for (problem,), runs in grouped(tables.get("costs", ()), ("problem",)).items():
        equal, total = (
            grouped(tables.get(name, ()), ("problem",)).get((problem,), []) for name in ("equal_error", "tolerances")
        )
        if not every_row:  # only what the sentences quote
            total = [row for row in total if all(row["scheme"] != other["scheme"] for other in equal)]
        yield "\n".join(f"On {problem}, {sentence}" for sentence in sentences.headlines(equal, total, runs))
        for title, rows in sentences.tables(equal, total, every_row).items():
            yield Table(f"{title}, on {problem}", rows, {heading: heading for row in rows for heading in row})
        new = [note for note in sentences.notes(equal, total, runs) if note not in said]
        said += new
        yield "\n".join(new)
