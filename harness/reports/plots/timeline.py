"""Error, order and cost over a series of runs, marked where the gate saw each change."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple

from harness.records import timing
from harness.records.compare import compare
from harness.records.judges import Finding
from harness.records.run import Run
from harness.reports.plots import style
from harness.reports.plots.figures import Panel, column
from harness.reports.plots.style import Look, Looks
from harness.schema import GATED_TABLES, KEYS, STUDY_KEY, Row, case_name, divided, grouped

MOST_RUNS = 40

_RING: Look = {"color": style.INK, "linestyle": "none", "markerfacecolor": "none", "markersize": 11, "zorder": 4}
_MARKS = {True: ("got worse", _RING | {"marker": "s"}), False: ("got better", _RING | {"marker": "o"})}


class Change(NamedTuple):
    """What the gate found at the run in that position, against the last earlier run with the same study."""

    position: int
    finding: Finding


class Timeline:
    """The runs, oldest first. The last is the report's subject, and only its studies are followed."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.total = len(runs)
        self.runs = list(runs[-MOST_RUNS:])
        self._studies = [divided(run.tables(), STUDY_KEY) for run in self.runs]
        self.changes = list(self._changes())

    def panels(self, problem: str, engine: str | None, looks: Looks) -> Iterator[Panel]:
        studies = {scheme: (problem, scheme, engine) for scheme in looks}
        with_levels = any(self._rows(-1, "levels", study) for study in studies.values())
        for title, unit, kind, table, measure in (
            ("Error", "error", "error", "levels" if with_levels else "costs", "error"),
            ("Order", "fitted order", "order", "rates", "order"),
            ("Work", "driver evaluations", "count", "costs", "driver_evaluations"),
            ("Time", "time / calibration", "time", "timings", "relative"),
        ):
            panel = Panel(f"history-{title.lower()}", title, "run", unit, "" if kind == "order" else "y")
            followed: dict[str, list[str]] = {}
            marked = []
            for turn, (scheme, study) in enumerate(studies.items()):
                # Schemes often have equal values, so each stands a little to one side.
                shift = (turn - (len(studies) - 1) / 2) * min(0.022 * (len(self.runs) - 1), 0.6 / len(studies))
                case, values = self._series(table, study, measure)
                known = [position for position, value in enumerate(values) if not math.isnan(value)]
                panel.line([at + shift for at in known], [values[at] for at in known], looks[scheme], scheme)
                if case:
                    followed.setdefault(case, []).append(scheme)
                for position, worse in self._moves(study, kind):
                    marked.append(position)
                    text, look = _MARKS[worse]
                    panel.line([position + shift], [values[position]], look, text)
            for case, schemes in followed.items():
                panel.remarks.append(f"At {case}{' for ' + ', '.join(schemes) if len(followed) > 1 else ''}.")
            rates = (row for study in studies.values() for row in self._rows(-1, "rates", study))
            moving = dict.fromkeys(row["scheme"] for row in rates if row["transient"])
            if kind == "order" and moving:
                panel.remarks.append(f"Transient for {', '.join(moving)}.")
            if kind == "time" and panel.drawn and len({run.machine.get("id") for run in self.runs}) > 1:
                panel.remarks.append("Runs from other machines are left out.")
            self._label_runs(panel, marked)
            yield panel

    def _moves(self, study: tuple[Any, ...], kind: str) -> list[tuple[int, bool]]:
        """Where a figure changed, and whether for the worse, once however many tables show it."""
        own = (change for change in self.changes if change.finding.study == study)
        return sorted({(position, found.worse) for position, found in own if found.kind == kind})

    def _changes(self) -> Iterator[Change]:
        compared = cache(lambda before, after: compare(self.runs[before], self.runs[after]))
        for table, study in product((*GATED_TABLES, "timings"), self._studies[-1]):
            seen = [position for position in range(len(self.runs)) if self._rows(position, table, study)]
            for before, after in pairwise(seen if self._rows(-1, table, study) else ()):
                for found in compared(before, after).findings:
                    # Runs in a history are often about different cases, which is no loss.
                    if (found.table, found.study) == (table, study) and found.kind != "missing":
                        yield Change(after, found)

    def _rows(self, position: int, table: str, study: tuple[Any, ...]) -> list[Row]:
        rows = self._studies[position].get(study, {}).get(table, [])
        if table != "timings":
            return rows
        if self.runs[position].machine.get("id") != self.runs[-1].machine.get("id"):
            return []
        return [case.row | {"round": None, "relative": case.typical} for case in timing.samples(rows).values()]

    def _series(self, table: str, study: tuple[Any, ...], measure: str) -> tuple[str, list[float]]:
        """One case's value in each run: the finest of the subject's cases that most runs share."""
        by_run = [
            grouped((row for row in self._rows(position, table, study) if row[measure] is not None), KEYS[table])
            for position in range(len(self.runs))
        ]
        if not by_run[-1]:
            return "", [math.nan] * len(by_run)
        shared = Counter(key for cases in by_run for key in cases)
        latest = {key: rows[0] for key, rows in by_run[-1].items()}
        key = max(latest, key=lambda key: (shared[key], latest[key].get("steps") or 0, latest[key].get("paths") or 0))
        values = [column(cases[key], measure)[0] if key in cases else math.nan for cases in by_run]
        return case_name(latest[key]), values

    def _label_runs(self, panel: Panel, marked: Sequence[int]) -> None:
        """Name as many runs as fit, those where something changed first."""
        last = len(self.runs) - 1
        positions: list[int] = []
        for position in (*sorted(marked, reverse=True), last, *range(last)):
            if all(abs(position - taken) > last / 3.9 for taken in positions):
                positions.append(position)
        names = [self.runs[position] for position in positions]
        texts = [style.label(run.label) if run.commit else f"{run.created:%d %b\n%H:%M}" for run in names]
        panel.axes.set_xticks(positions, texts, size=8)
        panel.axes.set_xlim(-0.15 * last, 1.15 * last)
        panel.axes.set_xlabel("commit" if all(run.commit for run in names) else "")
        panel.axes.margins(y=0.1)
