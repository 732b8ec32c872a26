"""The panels on cost against error."""

from collections.abc import Iterator, Sequence

from harness.reports.plots.charts import Looks, along, in_scale, mark_failures
from harness.reports.plots.figures import Panel, column
from harness.schema import Row, finished, grouped


def cost(place: str, rows: Sequence[Row], looks: Looks) -> Iterator[Panel]:
    for measure, title, unit in (("seconds", "Time", "seconds"), ("driver_evaluations", "Work", "driver evaluations")):
        panel = Panel(f"cost-{title.lower()}_{place}", title, unit, "error")
        for (scheme,), cases in grouped(in_scale(rows), ("scheme",)).items():
            look = looks[scheme]
            measured = along(list(filter(finished, cases)), measure)
            front = _front(measured, measure)
            panel.explain(scheme, look)
            panel.line(column(front, measure), column(front, "error"), look)
            if measure == "seconds":
                quartiles = (column(front, name) for name in ("seconds_low", "seconds_high", "error"))
                for low, high, error in zip(*quartiles, strict=True):
                    panel.line([low, high], [error, error], {"color": look["color"], "linewidth": 0.9})
            mark_failures(panel, cases, measure, look)
        yield panel


def cost_at_equal_error(place: str, rows: Sequence[Row], looks: Looks) -> Iterator[Panel]:
    panel = Panel(
        f"cost-equal-error_{place}", "Time, without sampling and basis errors", "seconds", "time-discretisation error"
    )
    reached = grouped((row for row in rows if row["seconds"]), ("scheme", "measure"))
    for (scheme, measure), own in reached.items():
        panel.explain(scheme if measure == "ERR_N" else f"{scheme}, {measure}", looks[scheme])
        panel.line(column(own, "seconds"), column(own, "tolerance"), looks[scheme])
    if reached:
        yield panel


def _front(cheapest_first: Sequence[Row], measure: str) -> list[Row]:
    """The cases that nothing cheaper beats. The run records them for seconds only."""
    if measure == "seconds":
        return [row for row in cheapest_first if row["pareto"] is not False]
    errors = column(cheapest_first, "error")
    return [row for index, row in enumerate(cheapest_first) if not any(e <= errors[index] for e in errors[:index])]
