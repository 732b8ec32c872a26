"""What `bench` and `sweep` print."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from harness.cli.views.layout import bare, table, text, why_stopped
from harness.reports.text import sentences
from harness.reports.text.escaping import number
from harness.schema import Row, grouped

if TYPE_CHECKING:
    from harness import CostStudy, Sweep


def costs(study: "CostStudy") -> None:
    time_to_tolerance(study.tolerances, study.costs)
    rows = [
        row
        | {"spread": row["seconds"] and f"±{(row['seconds_high'] - row['seconds_low']) / 2 / row['seconds']:.0%}"}
        | {"pareto": "front" if row["pareto"] else row["status"] * bool(row["reason"])}
        for row in study.costs
    ]
    columns = {key: key for key in ("scheme", "steps", "paths", "basis", "error", "seconds", "spread")}
    columns |= {"driver_evaluations": "f values", "newton_iterations": "Newton", "compiled": "compiled", "pareto": ""}
    for problem in dict.fromkeys(row["problem"] for row in rows):
        of_problem = [row for row in rows if row["problem"] == problem]
        table(f"Cost on {problem}", of_problem, columns)
        why_stopped(of_problem)


def sweep(result: "Sweep") -> None:
    columns = ["problem", "scheme", "steps", "seed", "status", "y0", "error", "seconds", "reason"]
    rows = [row | {"y0": number(bare(row["y0"]), 6)} for row in result.cells]
    table(f"{len(rows)} cells, {result.resumed} of them from an earlier sweep", rows, columns)


def time_to_tolerance(tolerances: Sequence[Row], cases: Sequence[Row]) -> None:
    for (problem,), own in grouped(tolerances, ("problem",)).items():
        timed = [row for row in cases if row["problem"] == problem]
        text(f"On {problem}:")
        for sentence in sentences.against_the_peer(own, timed):
            text(f"  {sentence}")
        rows = [
            {"scheme": scheme} | {f"{row['tolerance']:g}": sentences.time_to(row) for row in reached}
            for (scheme,), reached in grouped(own, ("scheme",)).items()
        ]
        table(f"Seconds to reach an error, on {problem}", rows, rows[0].keys())
        if notes := list(sentences.about_the_times(own, timed)):
            text("\n".join(notes) + "\n")
