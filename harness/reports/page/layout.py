"""Arranging a run into the page's verdict matrices and its sections of panels and tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from harness.records.run import Run
from harness.reports.page.block import Block, parts, place
from harness.reports.page.costs import cost_blocks
from harness.reports.plots import charts, taming_charts
from harness.reports.plots.charts import Looks
from harness.reports.plots.figures import Panel
from harness.reports.plots.timeline import Timeline
from harness.reports.tables import digests
from harness.reports.tables.convergence import convergence_table, for_readers
from harness.reports.text import answer
from harness.reports.text.answer import Standing
from harness.schema import Row


@dataclass(frozen=True)
class MatrixEntry:
    """One verdict of the matrix, and the evidence that it opens."""

    anchor: str
    title: str
    row: Row
    panels: list[Panel]

    @property
    def state(self) -> str:
        return answer.state(self.row)


@dataclass(frozen=True)
class Matrix:
    """Schemes against checks, for one problem. `columns` maps each heading of a group to its checks."""

    problem: str
    standings: list[Standing]
    columns: dict[str, list[str]]
    cells: dict[tuple[str, str], MatrixEntry]


def sections(run: Run, timeline: Timeline, looks: Looks) -> dict[str, list[Block]]:
    """The blocks of each section that has something to show."""
    checks = dict(parts(run, "checks"))
    levels, rates = dict(parts(run, "levels")), dict(parts(run, "rates"))
    blocks = {
        "tuning": [
            Block(*key, list(taming_charts.tuning(place(*key), rows, looks))) for key, rows in parts(run, "tuning")
        ],
        "drivers": [Block(*key, list(taming_charts.drivers(place(*key), rows))) for key, rows in parts(run, "drivers")],
        "constants": [
            Block(*key, list(charts.constants(place(*key), rows, checks.get(key, []), looks)))
            for key, rows in parts(run, "constants")
        ],
        "convergence": list(_convergence(run, looks)),
        "split": [
            Block(*key, list(taming_charts.split(place(*key), rows, levels.get(key, []), rates.get(key, []))))
            for key, rows in parts(run, "split")
        ],
        "cost": list(cost_blocks(run, looks)),
        "range": [Block(*key, list(charts.extrema(place(*key), rows, looks))) for key, rows in parts(run, "extrema")],
        "sweep": [
            Block(
                *key,
                list(charts.sweep(place(*key), rows, looks)),
                folded_tables={"Every cell": digests.digest("cells", rows, trailing=["reason"])},
            )
            for key, rows in parts(run, "cells")
        ],
        "history": [
            Block(*key, list(timeline.panels(place(*key), *key, looks)))
            for key, _ in parts(run, "rates", "levels", "costs")
            if len(timeline.runs) > 1
        ],
    }
    return {name: found for name, found in blocks.items() if found}


def matrices(standings: Sequence[Standing], panels: Iterable[Panel]) -> Iterator[Matrix]:
    by_name = {panel.name: panel for panel in panels}
    anchors = (f"why-{index}" for index in count(1))
    for problem in dict.fromkeys(standing.problem for standing in standings):
        own = [standing for standing in standings if standing.problem == problem]
        groups: dict[str, str] = {}
        cells = {}
        for group, title, row, shown in _evidence(own, by_name):
            groups.setdefault(title, group)
            cells[row["scheme"], title] = MatrixEntry(next(anchors), title, row, shown)
        columns = {
            group: [title for title in groups if groups[title] == group]
            for group in ("Checks", "Notes", "Rate")
            if group in groups.values()
        }
        yield Matrix(problem, own, columns, cells)


def _evidence(standings: Sequence[Standing], panels: dict[str, Panel]) -> Iterator[tuple[str, str, Row, list[Panel]]]:
    """Each verdict on one problem: its group, its column, its row and the panels that plot it."""
    engines = {rate["engine"] for standing in standings for rate in standing.rates}
    for standing in standings:
        for check in standing.checks:
            prefix = charts.constant_panel_prefix(place(standing.problem, None), check["name"])
            shown = [panel for name, panel in panels.items() if name.startswith(prefix) and not panel.folded]
            yield "Notes" if check["note"] else "Checks", check["name"], check, shown
        for rate in standing.rates:
            name = charts.error_panel_name(place(standing.problem, rate["engine"]), standing.scheme)
            title = f"Rate ({rate['engine']})" if len(engines) > 1 and rate["engine"] else "Rate"
            shown = [panels[name]] if name in panels else []
            yield "Rate", title, rate, shown
            for claim in standing.claims:
                if claim["engine"] == rate["engine"]:
                    yield "Rate", title.replace("Rate", "Claim"), claim, shown


def _convergence(run: Run, looks: Looks) -> Iterator[Block]:
    levels, rates = dict(parts(run, "levels")), dict(parts(run, "rates"))
    claims = dict(parts(run, "claims"))
    for key in rates | levels:
        own_levels, own_rates = levels.get(key, []), rates.get(key, [])
        yield Block(
            *key,
            list(charts.convergence(place(*key), own_levels, own_rates, looks)),
            {
                "Fitted orders": digests.digest("rates", own_rates),
                "Claimed orders": digests.digest("claims", claims.get(key, [])),
            },
            {
                "The table for a paper": for_readers(convergence_table(own_levels)),
                "Every level": digests.digest("levels", own_levels, trailing=["reason"]),
            },
        )
