"""The regression gate: what got worse, and what got better, between two runs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from harness.files import PathLike
from harness.records.findings import Finding
from harness.records.gate import Gate, Study, describe_contents
from harness.records.run import Run, as_run
from harness.results import Result
from harness.schema import GATED_TABLES, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """The gate's answer.

    Attributes
    ----------
    old, new : Run
    passed, comparable : bool
    findings, regressions, improvements
        Each has `problem`, `scheme`, `kind`, `old`, `new` and a `sentence`.
    notes, compared
        What was not compared, and why; and how many rows were, for each problem, scheme and engine.

    Examples
    --------
    >>> run = harness.Run.of(harness.sweep("cubic", "inner", [4], engine="grid"))
    >>> harness.compare(run, run).passed
    True
    """

    old: Run
    new: Run
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    compared: Mapping[Study, int]

    @property
    def regressions(self) -> list[Finding]:
        return [found for found in self.findings if found.worse]

    @property
    def improvements(self) -> list[Finding]:
        return [found for found in self.findings if not found.worse]

    @property
    def comparable(self) -> bool:
        """Whether the runs have a case in common."""
        return bool(self.compared)

    @property
    def passed(self) -> bool:
        """Whether the runs are comparable and nothing got worse."""
        return self.comparable and not self.regressions

    @property
    def headline(self) -> str:
        if not self.comparable:
            return "The runs are not comparable"
        regressions = _counted(len(self.regressions), "regression")
        improvements = _counted(len(self.improvements), "improvement")
        cases = _counted(sum(self.compared.values()), "compared case")
        return f"{regressions} and {improvements} in {cases}".capitalize()

    def _json(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "comparable": self.comparable,
            "compared": sum(self.compared.values()),
            "old": {"id": self.old.id, "commit": self.old.commit},
            "new": {"id": self.new.id, "commit": self.new.commit},
            "regressions": self.regressions,
            "improvements": self.improvements,
            "notes": self.notes,
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row for each finding, regressions first."""
        rows = [asdict(found) for found in (*self.regressions, *self.improvements)]
        return frame("", rows).reindex(columns=[field.name for field in fields(Finding)])

    def __repr__(self) -> str:
        return f"<Comparison: {self.headline}>"

    def __str__(self) -> str:
        lines = [f"{self.headline}."]
        lines += [f"regression: {found}" for found in self.regressions]
        lines += [f"improvement: {found}" for found in self.improvements]
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join(lines)


def compare(old: Run | PathLike, new: Run | PathLike, *, timing: bool = True) -> Comparison:
    """Find what got worse, and what got better, between two runs.

    Parameters
    ----------
    old, new : Run or path
        The baseline, and the run to judge.
    timing : bool, optional
        If false, only the figures that do not depend on the machine count.

    Returns
    -------
    Comparison
        The regressions, the improvements, and notes on what was not compared.

    Examples
    --------
    >>> problems = (harness.Problem("-y^3", terminal) for terminal in ("cos(x)", "2 cos(x)"))
    >>> old, new = (harness.Run.of(harness.sweep(problem, "inner", [4], engine="grid")) for problem in problems)
    >>> [found.kind for found in harness.compare(old, new).regressions]
    ['problem']
    """
    old_run = as_run(old)
    new_run = as_run(new, new=True)
    gate = Gate(old_run, new_run)
    gate.judge_comparability()
    for table in GATED_TABLES:
        gate.judge_table(table)
    if timing:
        gate.judge_time()

    if not gate.compared:
        reason = f"They have no case in common. Old: {describe_contents(old_run)}. New: {describe_contents(new_run)}."
        return Comparison(old_run, new_run, findings=(), notes=(reason,), compared={})
    distinct_notes = tuple(dict.fromkeys(gate.notes))
    return Comparison(old_run, new_run, tuple(gate.findings), distinct_notes, gate.compared)


def _counted(number: int, noun: str) -> str:
    """As in "no regressions", "1 regression" and "2 regressions"."""
    if number == 0:
        return f"no {noun}s"
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"
