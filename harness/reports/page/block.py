"""What one section of the page shows for one problem."""

from dataclasses import dataclass, field

from harness.records.run import Run
from harness.reports.plots import style
from harness.reports.plots.figures import Panel
from harness.reports.plots.style import Look
from harness.reports.text.escaping import slug
from harness.schema import Row, grouped


@dataclass
class Block:
    """What a section shows for one problem and engine. A panel with nothing to draw becomes an aside."""

    problem: str
    engine: str | None
    panels: list[Panel]
    tables: dict[str, list[Row]] = field(default_factory=dict)
    folded_tables: dict[str, list[Row]] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.asides = [panel for panel in self.panels if panel.remarks and not panel.drawn]
        self.panels = [panel for panel in self.panels if panel.drawn]
        for panel in self.panels:
            panel.finish()

    @property
    def title(self) -> str:
        return f"{self.problem}, {self.engine}" if self.engine else self.problem

    @property
    def key(self) -> list[tuple[str, Look]]:
        """The entries of all the panels' keys, once each."""
        entries = {(text, repr(look)): (text, look) for panel in self.panels for text, look in panel.key}
        return style.schemes_first(entries.values())


def parts(run: Run, *tables: str) -> list[tuple[tuple[str, str | None], list[Row]]]:
    rows = (row for table in tables for row in run.rows(table))
    return [((problem, engine), part) for (problem, engine), part in grouped(rows, ("problem", "engine")).items()]


def place(problem: str, engine: str | None) -> str:
    return "_".join(slug(name) for name in (problem, engine) if name is not None)
