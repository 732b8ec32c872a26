"""Arranging a run into the page's sections of panels and tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from harness.records.run import Run
from harness.reports import costs
from harness.reports.plots import charts, constant_charts, range_charts, stability_charts, style, taming_charts
from harness.reports.plots.figures import Panel
from harness.reports.plots.style import Look, Looks
from harness.reports.plots.timeline import Timeline
from harness.reports.tables.digests import convergence_table, digest
from harness.reports.tables.table import Table
from harness.reports.text.answer import standings
from harness.schema import Tables, divided


class Block:
    """What a section shows for one problem and engine. A panel with nothing to draw becomes an aside."""

    def __init__(self, problem: str, engine: str | None, panels: Iterable[Panel]) -> None:
        self.problem = problem
        self.engine = engine
        self.panels: list[Panel] = []
        self.asides: list[Panel] = []
        self.findings: list[str] = []  # above the panels
        self.tables: dict[str, Table] = {}  # by title, below the panels
        self.notes: list[str] = []  # below the tables
        self.folded_tables: dict[str, Table] = {}  # last, and hidden until they are opened

        place = [name for name in (problem, engine) if name is not None]
        for panel in panels:
            if panel.drawn:
                panel.finish(*place)
                self.panels.append(panel)
            elif panel.remarks:
                self.asides.append(panel)

    @property
    def title(self) -> str:
        if self.engine:
            return f"{self.problem}, {self.engine}"
        return self.problem

    @property
    def key(self) -> list[tuple[str, Look]]:
        """The entries of all the panels' keys, once each."""
        entries = {}
        for panel in self.panels:
            for text, look in panel.key:
                entries[text, repr(look)] = (text, look)
        return style.schemes_first(entries.values())


def _add_convergence_text(block: Block, tables: Tables) -> None:
    rates = [rate for standing in standings(tables) for rate in standing.shown_rates]
    block.tables = {
        "Claimed orders": digest("claims", tables["claims"]),
        "Fitted orders of ERR_N and its parts": digest("rates", rates),
    }
    block.folded_tables = {
        "The table for a paper": convergence_table(tables["levels"]),
        "Every level": digest("levels", tables["levels"], trailing=["reason"]),
    }


def _add_cost_text(block: Block, tables: Tables) -> None:
    equal_error = tables["equal_error"]
    tolerances = tables["tolerances"]
    block.findings = list(costs.headlines(equal_error, tolerances, tables["costs"]))
    block.notes = list(costs.notes(equal_error, tolerances, tables["costs"]))
    block.tables = costs.tables(equal_error, tolerances, every_row=False)
    block.folded_tables = {
        "Every error compared": costs.comparison(equal_error, tolerances),
        "The run behind each time": digest("tolerances", tolerances),
        "Every run": digest("costs", tables["costs"], trailing=["reason"]),
    }


def _add_sweep_text(block: Block, tables: Tables) -> None:
    block.folded_tables = {"Every cell": digest("cells", tables["cells"], trailing=["reason"])}


class _Section(NamedTuple):
    """How one section of the page is made from the tables of a problem and engine."""

    sources: list[str]  # it is shown if any of these tables has rows
    draw: Callable[[Tables, Looks], Iterator[Panel]]
    add_text: Callable[[Block, Tables], None] | None = None


# In the page's order. The history comes last, and is made from other runs too.
_SECTIONS = {
    "tuning": _Section(["tuning"], taming_charts.tuning),
    "drivers": _Section(["drivers"], taming_charts.drivers),
    "constants": _Section(["constants"], constant_charts.constants),
    "stability": _Section(["stability"], stability_charts.stability),
    "convergence": _Section(["rates", "levels"], charts.convergence, _add_convergence_text),
    "split": _Section(["split"], taming_charts.split),
    "cost": _Section(["costs"], charts.cost, _add_cost_text),
    "range": _Section(["extrema"], range_charts.extrema),
    "sweep": _Section(["cells"], charts.sweep, _add_sweep_text),
}
_HISTORY_SOURCES = ["rates", "levels", "costs"]


def sections(run: Run, timeline: Timeline, looks: Looks) -> dict[str, list[Block]]:
    """The blocks of each section that has something to show: one for each problem and engine."""
    parts = divided(run.tables(), ("problem", "engine"))
    blocks: dict[str, list[Block]] = {}
    for name, section in _SECTIONS.items():
        for (problem, engine), tables in parts.items():
            if not any(tables[source] for source in section.sources):
                continue
            block = Block(problem, engine, section.draw(tables, looks))
            if section.add_text:
                section.add_text(block, tables)
            blocks.setdefault(name, []).append(block)

    has_history = len(timeline.runs) > 1
    for (problem, engine), tables in parts.items():
        if has_history and any(tables[source] for source in _HISTORY_SOURCES):
            block = Block(problem, engine, timeline.panels(problem, engine, looks))
            blocks.setdefault("history", []).append(block)
    return blocks
