"""The page's verdict matrices: schemes against checks, one for each problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import count
from typing import NamedTuple

from harness.reports.page.layout import Block
from harness.reports.plots.figures import Panel
from harness.reports.text import answer
from harness.reports.text.answer import Standing
from harness.schema import Row


class Group(StrEnum):
    """The groups of a matrix's columns, from left to right. The templates know them by these values."""

    CLAIM = "Claim"
    RATE = "Rate"
    CHECKS = "Checks"
    NOTES = "Notes"


@dataclass(frozen=True)
class MatrixEntry:
    """One verdict of the matrix, and the evidence that it opens."""

    anchor: str
    title: str
    row: Row
    panels: list[Panel]

    @property
    def state(self) -> answer.State:
        return answer.state(self.row)


@dataclass(frozen=True)
class Matrix:
    """Schemes against checks, for one problem."""

    problem: str
    standings: list[Standing]
    columns: dict[Group, list[str]]  # the titles in each group
    cells: dict[tuple[str, str], MatrixEntry]  # by scheme and title

    @property
    def group_before_orders(self) -> Group | None:
        """The group that the observed orders in Y and Z follow, or None if there are none."""
        if Group.CLAIM in self.columns:
            return Group.CLAIM
        if any(standing.orders for standing in self.standings):
            return Group.RATE
        return None


class _PlacedVerdict(NamedTuple):
    """The row of a check, a rate or a claim, with the column in which it belongs."""

    group: Group
    title: str
    row: Row


def matrices(standings: Sequence[Standing], sections: Mapping[str, list[Block]]) -> Iterator[Matrix]:
    """The matrix of each problem. Its cells link to the panels in `sections`."""
    anchors = (f"why-{index}" for index in count(1))
    for problem in dict.fromkeys(standing.problem for standing in standings):
        own = [standing for standing in standings if standing.problem == problem]
        columns: dict[Group, list[str]] = {group: [] for group in Group}
        cells = {}
        for verdict in _placed_verdicts(own):
            if not any(verdict.title in titles for titles in columns.values()):
                columns[verdict.group].append(verdict.title)
            entry = MatrixEntry(next(anchors), verdict.title, verdict.row, _evidence(verdict, sections))
            cells[verdict.row["scheme"], verdict.title] = entry
        used_columns = {group: titles for group, titles in columns.items() if titles}
        yield Matrix(problem, own, used_columns, cells)


def _placed_verdicts(standings: Sequence[Standing]) -> Iterator[_PlacedVerdict]:
    """Every verdict on one problem. If the rates come from several engines, each engine gets its own columns."""
    engines = set()
    for standing in standings:
        engines |= {rate["engine"] for rate in standing.rates}

    def title(name: str, row: Row) -> str:
        if len(engines) > 1 and row["engine"]:
            return f"{name} ({row['engine']})"
        return name

    for standing in standings:
        for check in standing.checks:
            group = Group.NOTES if check["note"] else Group.CHECKS
            yield _PlacedVerdict(group, check["name"], check)
        for rate in standing.shown_rates:
            yield _PlacedVerdict(Group.RATE, title("Rate", rate), rate)
        for claim in standing.claims:
            yield _PlacedVerdict(Group.CLAIM, title("Claim", claim), claim)


def _evidence(verdict: _PlacedVerdict, sections: Mapping[str, list[Block]]) -> list[Panel]:
    """The plots that open when a verdict is clicked, picked from those that the page's `sections` already have.

    A rate or a claim gets the plots of its scheme's errors. A check gets those of its constants or its stable region.
    """
    if verdict.group in (Group.RATE, Group.CLAIM):
        blocks = sections.get("convergence", [])
        subject = verdict.row["scheme"]
    else:
        blocks = sections.get("constants", []) + sections.get("stability", [])
        subject = verdict.title.lower()

    panels = []
    for block in blocks:
        if block.problem == verdict.row["problem"] and block.engine == verdict.row.get("engine"):
            panels += [panel for panel in block.panels if _is_main_plot_of(subject, panel)]
    return panels


def _is_main_plot_of(subject: str, panel: Panel) -> bool:
    """Whether the panel is about this scheme or check, and is not one that the page hides until it is opened."""
    if panel.folded or not panel.about:
        return False
    return panel.about[0] == subject  # any further words name a constant or a parameter
