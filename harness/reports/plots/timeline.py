"""Error, order and cost over a series of runs, marked where the gate saw each change."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

from harness.records import timing
from harness.records.compare import compare
from harness.records.findings import Finding
from harness.records.run import Run
from harness.reports.plots import style
from harness.reports.plots.figures import Panel, Quantity, column
from harness.reports.plots.style import Look, Looks
from harness.reports.text.escaping import slug
from harness.schema import GATED_TABLES, KEYS, STUDY_KEY, Row, case_name, divided, grouped

MOST_RUNS = 40
_SUBJECT = -1  # the position of the run that the report is about
_LABELS_ACROSS = 3.9  # runs are named more than 1/3.9 of the axis apart, so at most four are

_RING: Look = {"color": style.INK, "linestyle": "none", "markerfacecolor": "none", "markersize": 11, "zorder": 4}
_WORSE: Look = _RING | {"marker": "s"}
_BETTER: Look = _RING | {"marker": "o"}

Study = tuple[Any, ...]  # a problem, a scheme and an engine


class Change(NamedTuple):
    """What the gate found at the run in that position, against the last earlier run with the same study."""

    position: int
    finding: Finding


class _Tracked(NamedTuple):
    """A quantity that is followed over the runs, and where a run holds it."""

    title: str
    quantity: Quantity
    table: str
    column: str
    finding_kind: str  # the gate's name for a change in it


_ERROR = _Tracked("Error", Quantity("error"), "levels", "error", "error")
_ORDER = _Tracked("Order", Quantity("fitted order", is_log=False), "rates", "order", "order")
_ORDERS_AT_TIMES = [
    _Tracked(f"Order in {name}", Quantity("order at the grid's times", is_log=False), "claims", column, "order")
    for name, column in (("Y", "order_y"), ("Z", "order_z"))
]
_WORK = _Tracked("Work", Quantity("driver evaluations"), "costs", "driver_evaluations", "count")
_TIME = _Tracked("Time", Quantity("time / calibration"), "timings", "relative", "time")


class Timeline:
    """The runs, oldest first. The last is the report's subject, and only its studies are followed."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.total = len(runs)
        self.runs = list(runs[-MOST_RUNS:])
        self._tables_by_study = [divided(run.tables(), STUDY_KEY) for run in self.runs]
        self._findings_by_pair: dict[tuple[int, int], Sequence[Finding]] = {}
        self.changes: list[Change] = []
        for table, study in product((*GATED_TABLES, "timings"), self._tables_by_study[_SUBJECT]):
            self.changes += self._changes_in(table, study)

    def panels(self, problem: str, engine: str | None, looks: Looks) -> Iterator[Panel]:
        """The history of the errors, the orders, the work and the time, for one problem and engine."""
        studies = {scheme: (problem, scheme, engine) for scheme in looks}
        if any(self._rows(_SUBJECT, "claims", study) for study in studies.values()):
            for tracked in _ORDERS_AT_TIMES:
                yield self._panel(tracked, studies, looks)
        if any(self._rows(_SUBJECT, "levels", study) for study in studies.values()):
            yield self._panel(_ERROR, studies, looks)
        else:  # a cost study alone has errors too
            yield self._panel(_ERROR._replace(table="costs"), studies, looks)

        order_panel = self._panel(_ORDER, studies, looks)
        transient = [scheme for scheme, study in studies.items() if self._is_transient(study)]
        if transient:
            order_panel.remarks.append(f"Transient for {', '.join(transient)}.")
        yield order_panel

        yield self._panel(_WORK, studies, looks)

        time_panel = self._panel(_TIME, studies, looks)
        machines = {run.machine.get("id") for run in self.runs}
        if time_panel.drawn and len(machines) > 1:
            time_panel.remarks.append("Runs from other machines are left out.")
        yield time_panel

    def _is_transient(self, study: Study) -> bool:
        """Whether the subject's order for this study is still moving."""
        return any(rate["transient"] for rate in self._rows(_SUBJECT, "rates", study))

    def _panel(self, tracked: _Tracked, studies: Mapping[str, Study], looks: Looks) -> Panel:
        """One quantity against the runs, with a line for each scheme and a mark wherever the gate saw it change."""
        runs = Quantity("run", is_log=False)
        panel = Panel(f"history-{slug(tracked.title.lower())}", tracked.title, runs, tracked.quantity)
        schemes_by_case: dict[str, list[str]] = {}
        marked = []
        for turn, (scheme, study) in enumerate(studies.items()):
            shift = self._sideways_shift(turn, len(studies))
            case, values = self._series(tracked, study)
            known = [position for position, value in enumerate(values) if not math.isnan(value)]
            panel.line([at + shift for at in known], [values[at] for at in known], looks[scheme], scheme)
            if case:
                schemes_by_case.setdefault(case, []).append(scheme)
            for position, is_worse in self._moves(study, tracked.finding_kind):
                marked.append(position)
                if is_worse:
                    panel.line([position + shift], [values[position]], _WORSE, "got worse")
                else:
                    panel.line([position + shift], [values[position]], _BETTER, "got better")

        for case, schemes in schemes_by_case.items():
            if len(schemes_by_case) > 1:
                panel.remarks.append(f"At {case} for {', '.join(schemes)}.")
            else:
                panel.remarks.append(f"At {case}.")
        self._label_runs(panel, marked)
        return panel

    def _sideways_shift(self, turn: int, scheme_count: int) -> float:
        """How far from its runs' positions a scheme is drawn, since schemes often have equal values.

        Neighbours stand 2.2% of the axis apart, unless together they would take more than 0.6 of the gap between runs.
        """
        spacing = min(0.022 * (len(self.runs) - 1), 0.6 / scheme_count)
        middle = (scheme_count - 1) / 2
        return (turn - middle) * spacing

    def _moves(self, study: Study, finding_kind: str) -> list[tuple[int, bool]]:
        """Where a quantity changed, and whether for the worse, once however many tables show it."""
        moves = set()
        for position, finding in self.changes:
            if finding.study == study and finding.kind == finding_kind:
                moves.add((position, finding.worse))
        return sorted(moves)

    def _changes_in(self, table: str, study: Study) -> Iterator[Change]:
        """What the gate finds in one table of one of the subject's studies, from each run that has it to the next."""
        if not self._rows(_SUBJECT, table, study):
            return
        positions = [position for position in range(len(self.runs)) if self._rows(position, table, study)]
        for before, after in pairwise(positions):
            for finding in self._findings(before, after):
                # Runs in a history are often about different cases, so a missing one is no loss.
                if finding.table == table and finding.study == study and finding.kind != "missing":
                    yield Change(after, finding)

    def _findings(self, before: int, after: int) -> Sequence[Finding]:
        """All that the gate finds between the runs in two positions. Each pair is compared only once."""
        if (before, after) not in self._findings_by_pair:
            self._findings_by_pair[before, after] = compare(self.runs[before], self.runs[after]).findings
        return self._findings_by_pair[before, after]

    def _rows(self, position: int, table: str, study: Study) -> list[Row]:
        """One study's rows in the run at `position`.

        The samples in `timings` become one row for each case, with its typical time over the calibration's as
        `relative`. They are left out if they come from another machine than the subject's.
        """
        tables = self._tables_by_study[position].get(study, {})
        rows = tables.get(table, [])
        if table != "timings":
            return rows
        if self.runs[position].machine.get("id") != self.runs[_SUBJECT].machine.get("id"):
            return []
        return [case.row | {"round": None, "relative": case.typical} for case in timing.samples(rows).values()]

    def _series(self, tracked: _Tracked, study: Study) -> tuple[str, list[float]]:
        """The name of the case that stands for a study, and its value in each run, with NaN where it is missing.

        Of the subject's cases it is the one that most runs share, and of those the one with most steps and paths.
        """
        cases_by_run = []
        for position in range(len(self.runs)):
            measured = [row for row in self._rows(position, tracked.table, study) if row[tracked.column] is not None]
            cases_by_run.append(grouped(measured, KEYS[tracked.table]))
        subject_cases = cases_by_run[_SUBJECT]
        if not subject_cases:
            return "", [math.nan] * len(self.runs)

        runs_sharing: Counter[tuple[Any, ...]] = Counter()
        for cases in cases_by_run:
            runs_sharing.update(cases.keys())

        def preference(key: tuple[Any, ...]) -> tuple[int, int, int]:
            row = subject_cases[key][0]
            return runs_sharing[key], row.get("steps") or 0, row.get("paths") or 0

        chosen = max(subject_cases, key=preference)
        values = []
        for cases in cases_by_run:
            if chosen in cases:
                values.append(column(cases[chosen], tracked.column)[0])
            else:
                values.append(math.nan)
        return case_name(subject_cases[chosen][0]), values

    def _label_runs(self, panel: Panel, marked: Sequence[int]) -> None:
        """Name as many runs on the x axis as fit: first those with a mark, then the subject, then the rest."""
        last = len(self.runs) - 1
        positions: list[int] = []
        for candidate in [*sorted(marked, reverse=True), last, *range(last)]:
            if all(abs(candidate - taken) > last / _LABELS_ACROSS for taken in positions):
                positions.append(candidate)
        named = [self.runs[position] for position in positions]
        panel.axes.set_xticks(positions, [_tick_label(run) for run in named], size=8)
        panel.axes.set_xlim(-0.15 * last, 1.15 * last)
        panel.axes.set_xlabel("commit" if all(run.commit for run in named) else "")
        panel.axes.margins(y=0.1)


def _tick_label(run: Run) -> str:
    """A run's commit, or outside git its date and time."""
    if run.commit:
        return style.label(run.label)
    return f"{run.created:%d %b\n%H:%M}"
