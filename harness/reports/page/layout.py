"""Arranging a run into the page's verdict matrices and its sections of panels and tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from harness.records.run import Run
from harness.reports.plots import charts, style, taming_charts
from harness.reports.plots.figures import Panel
from harness.reports.plots.style import Look, Looks
from harness.reports.plots.timeline import Timeline
from harness.reports.tables.digests import convergence_table, digest
from harness.reports.text import answer, costs
from harness.reports.text.answer import Standing
from harness.schema import Row, Tables, divided

# Each section, in the page's order: the tables of which it needs one, and what draws its panels.
_SECTIONS: dict[str, tuple[list[str], Callable[[Tables, Looks], Iterator[Panel]]]] = {
    "tuning": (["tuning"], taming_charts.tuning),
    "drivers": (["drivers"], taming_charts.drivers),
    "constants": (["constants"], charts.constants),
    "convergence": (["rates", "levels"], charts.convergence),
    "split": (["split"], taming_charts.split),
    "cost": (["costs"], charts.cost),
    "range": (["extrema"], charts.extrema),
    "sweep": (["cells"], charts.sweep),
}


class Block:
    """What a section shows for one problem and engine. A panel with nothing to draw becomes an aside."""

    def __init__(self, problem: str, engine: str | None, panels: Iterable[Panel]) -> None:
        self.problem, self.engine, panels = problem, engine, list(panels)
        self.title = f"{problem}, {engine}" if engine else problem
        self.panels = [panel for panel in panels if panel.drawn]
        self.asides = [panel for panel in panels if panel.remarks and not panel.drawn]
        self.tables: Tables = {}
        self.folded_tables: Tables = {}
        self.findings: list[str] = []
        self.notes: list[str] = []
        for panel in self.panels:
            panel.finish(*(name for name in (problem, engine) if name is not None))

    @property
    def key(self) -> list[tuple[str, Look]]:
        """The entries of all the panels' keys, once each."""
        entries = {(text, repr(look)): (text, look) for panel in self.panels for text, look in panel.key}
        return style.schemes_first(entries.values())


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
    parts = divided(run.tables(), ("problem", "engine"))
    found: dict[str, list[Block]] = {}
    for section, (needed, draw) in _SECTIONS.items():
        for (problem, engine), tables in parts.items():
            if any(tables[name] for name in needed):
                found.setdefault(section, []).append(block := Block(problem, engine, draw(tables, looks)))
                _add_text(block, section, tables)
    for (problem, engine), tables in parts.items():
        if len(timeline.runs) > 1 and any(tables[name] for name in ("rates", "levels", "costs")):
            found.setdefault("history", []).append(Block(problem, engine, timeline.panels(problem, engine, looks)))
    return found


def _add_text(block: Block, section: str, tables: Tables) -> None:
    def in_full(name: str) -> list[Row]:
        return digest(name, tables[name], trailing=["reason"])

    if section == "convergence":
        block.tables = {
            "Fitted orders": digest("rates", tables["rates"]),
            "Claimed orders": digest("claims", tables["claims"]),
        }
        block.folded_tables = {
            "The table for a paper": convergence_table(tables["levels"]),
            "Every level": in_full("levels"),
        }
    elif section == "cost":
        compared = tables["equal_error"], tables["tolerances"]
        block.findings = list(costs.headlines(*compared, tables["costs"]))
        block.notes = list(costs.notes(*compared, tables["costs"]))
        block.tables = costs.tables(*compared, every_row=False)
        block.folded_tables = {
            "Every error compared": costs.comparison(*compared),
            "The run behind each time": digest("tolerances", tables["tolerances"]),
            "Every run": in_full("costs"),
        }
    elif section == "sweep":
        block.folded_tables = {"Every cell": in_full("cells")}


def matrices(standings: Sequence[Standing], blocks: dict[str, list[Block]]) -> Iterator[Matrix]:
    anchors = (f"why-{index}" for index in count(1))
    for problem in dict.fromkeys(standing.problem for standing in standings):
        own = [standing for standing in standings if standing.problem == problem]
        columns: dict[str, list[str]] = {"Checks": [], "Notes": [], "Rate": []}
        cells = {}
        for group, title, row in _verdicts(own):
            if not any(title in titles for titles in columns.values()):
                columns[group].append(title)
            section, subject = ("convergence", row["scheme"]) if group == "Rate" else ("constants", title.lower())
            place = problem, row.get("engine")
            near = (block.panels for block in blocks.get(section, ()) if (block.problem, block.engine) == place)
            shown = [panel for panel in next(near, []) if subject in panel.about[:1] and not panel.folded]
            cells[row["scheme"], title] = MatrixEntry(next(anchors), title, row, shown)
        yield Matrix(problem, own, {group: titles for group, titles in columns.items() if titles}, cells)


def _verdicts(standings: Sequence[Standing]) -> Iterator[tuple[str, str, Row]]:
    """Each verdict on one problem: its group, its column and its row."""
    engines = {rate["engine"] for standing in standings for rate in standing.rates}
    for standing in standings:
        for check in standing.checks:
            yield "Notes" if check["note"] else "Checks", check["name"], check
        for title, rows in (("Rate", standing.rates), ("Claim", standing.claims)):
            for row in rows:
                yield "Rate", f"{title} ({row['engine']})" if len(engines) > 1 and row["engine"] else title, row
