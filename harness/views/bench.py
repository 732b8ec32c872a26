"""What `bench` shows, and `verify` of cost."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from harness.reports.text import costs as sentences
from harness.schema import Row, grouped
from harness.views.blocks import Table, View, why_stopped

if TYPE_CHECKING:
    from harness import CostStudy


def costs(study: "CostStudy", verbose: bool) -> View:
    yield from cost_summary(study.tables(), verbose)
    for (problem,), cases in grouped(study.costs, ("problem",)).items():
        if verbose:
            columns = {key: key for key in ("scheme", "steps", "paths", "basis", "error", "seconds")}
            yield Table(f"Every case on {problem}", cases, columns | {"driver_evaluations": "f values"})
        yield why_stopped(cases)


def cost_summary(tables: Mapping[str, Sequence[Row]], verbose: bool) -> View:
    for (problem,), own in grouped(tables.get("tolerances", ()), ("problem",)).items():
        timed = [row for row in tables["costs"] if row["problem"] == problem]
        yield "\n".join(f"On {problem}, {sentence}" for sentence in sentences.against_the_peer(own, timed))
        rows = [
            {"scheme": scheme} | {f"{row['tolerance']:g}": sentences.time_to(row) for row in reached}
            for (scheme,), reached in grouped(own, ("scheme",)).items()
        ]
        yield Table(f"Seconds to reach an error, on {problem}", rows, list(rows[0]))
        yield "\n".join(sentences.about_the_times(own, timed))
