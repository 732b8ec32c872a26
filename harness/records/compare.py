"""The regression gate: what got worse, and what got better, between two runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from harness.files import PathLike
from harness.records import judges
from harness.records import timing as clock
from harness.records.judges import Finding, Pair, finding, listing
from harness.records.run import Run, as_run
from harness.results import Result, Verdict
from harness.schema import GATED_TABLES, KEYS, STUDY_KEY, Row, case_name, frame, grouped
from harness.solving.engine_names import SUCCESSORS

if TYPE_CHECKING:
    import pandas as pd

# These settings choose which cases run or how often they are timed. They cannot change a case's error.
SELECTION_SETTINGS = frozenset({"command", "problems", "schemes", "rounds", "tolerances", "cases"})

Study = tuple[Any, ...]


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
        worse, better = _count(len(self.regressions), "regression"), _count(len(self.improvements), "improvement")
        return f"{worse} and {better} in {_count(sum(self.compared.values()), 'compared case')}".capitalize()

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
        sections = {"regression": self.regressions, "improvement": self.improvements, "note": self.notes}
        lines = [f"{label}: {entry}" for label, entries in sections.items() for entry in entries]
        return "\n".join([f"{self.headline}.", *lines])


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
    gate = _Gate(as_run(old), as_run(new, new=True))
    gate.judge_comparability()
    for table in GATED_TABLES:
        gate.judge(table)
    if timing:
        gate.judge_time()
    if not gate.compared:
        reason = f"They have no case in common. Old: {_contents(gate.old)}. New: {_contents(gate.new)}."
        return Comparison(gate.old, gate.new, (), (reason,), {})
    return Comparison(gate.old, gate.new, tuple(gate.findings), tuple(dict.fromkeys(gate.notes)), gate.compared)


def _changed_settings(old: Run, new: Run) -> list[str]:
    """The settings that differ and could change an error, as "name: old → new"."""
    before, after = _flattened(old.settings), _flattened(new.settings)
    return [
        f"{name}: {before.get(name)} → {after.get(name)}"
        for name in before | after
        # A setting that only one run records may be new in this release, and must not blunt the gate.
        if before.get(name) != after.get(name) and ("seed" in name or (name in before and name in after))
    ]


class _Gate:
    """Pairs up the rows of two runs, hands them to the judges and collects what they say."""

    def __init__(self, old: Run, new: Run) -> None:
        self.old, self.new = old, new
        self.findings: list[Finding] = []
        self.notes: list[str] = []
        self.compared: dict[Study, int] = {}
        self.left_out: set[tuple[str, str]] = set()
        changed = _changed_settings(old, new)
        self.same_draws = not changed
        self.only_seeds_differ = all("seed" in setting.partition(":")[0] for setting in changed)
        if changed:
            self.notes.append(
                f"Settings differ ({listing(changed)}), so errors and orders are judged against their"
                " uncertainty, and a sampled error counts only if all of a study's cases"
                f" grow {judges.OTHER_DRAWS_FACTOR}-fold. A loss may go unseen."
            )

    def judge_comparability(self) -> None:
        """A problem that changed and a scheme that crashed are regressions, and leave nothing else to judge."""
        before, after = self.old.problems or {}, self.new.problems or {}
        for (problem,) in sorted(set(_studies(self.old, "problem")) & set(_studies(self.new, "problem"))):
            if problem not in before or problem not in after:
                if problem in before | after or None in (self.old.problems, self.new.problems):
                    which = "new" if problem in before else "old"
                    self.notes.append(f"The {which} run does not define its problems, so a change to one goes unseen.")
            elif changes := list(judges.changed_keys(before[problem], after[problem])):
                sentence = f"The problem changed, so its results were not compared. {'; '.join(changes)}."
                self.findings.append(Finding(problem, "", None, "problems", "problem", True, None, None, sentence))
        for row in self.new.rows("crashes"):
            sentence = f"It did not finish its {row['stage']}: {row['reason']}"
            self.findings.append(finding("crashes", row, "verdict", True, None, row["status"], sentence))
        self.left_out = {(found.problem, found.scheme) for found in self.findings}
        self.compared |= {(*pair, None): 1 for pair in sorted(self.left_out)}

    def _rows(self, run: Run, table: str) -> list[Row]:
        rows = (row for row in run.rows(table) if (row["problem"], "") not in self.left_out)
        return [row for row in rows if (row["problem"], row["scheme"]) not in self.left_out]

    def judge(self, table: str) -> None:
        old_rows, new_rows = self._rows(self.old, table), self._rows(self.new, table)
        if old_rows and table not in self.new.recorded:
            self.notes.append(f"The new run has no {table} table, so the old run's was not compared.")
            return
        candidates = grouped(new_rows, STUDY_KEY)
        added = len(new_rows)
        for study, rows in grouped(old_rows, STUDY_KEY).items():
            moved = (
                candidates.get((*study[:2], SUCCESSORS.get(study[2])))
                if table in ("levels", "rates", "claims")
                else None
            )
            if moved and study not in candidates:
                added -= self._judge_across_engines(table, rows, moved)
                continue
            matches = list(_paired(table, rows, candidates.get(study, [])))
            pairs = [(old, new) for old, new in matches if new is not None]
            gone = [old for old, new in matches if new is None]
            self.findings += self._changes(table, pairs)
            if gone and table == "levels" and self._settled_sooner(study, pairs, gone):
                self.notes.append(f"The rate study of {_study_name(*study)} stopped refining sooner than before.")
            elif gone and table == "costs" and pairs and self.new.settings.get("cases") == "searched":
                self.notes.append("The cost study searches for its cases, and only those in both runs were compared.")
            elif gone:
                self.findings.append(_missing(table, gone, len(rows)))
            added -= len(pairs)
            if pairs:
                self.compared[study] = self.compared.get(study, 0) + len(pairs)
        if added:
            self.notes.append(f"New cases in {table}, with nothing to compare them with: {added}.")

    def _judge_across_engines(self, table: str, old: list[Row], new: list[Row]) -> int:
        """A study moves to cubature by itself, wherever that has the lower floor. Its verdict must still hold."""
        study = tuple(new[0][column] for column in STUDY_KEY)
        self.notes.append(f"{_study_name(*study[:2])} moved to cubature, so its errors were not compared.")
        if table in ("rates", "claims"):
            pairs = list(zip(old, new, strict=False))
            self.findings += judges.claims(pairs) if table == "claims" else judges.verdicts(table, pairs)
            self.compared[study] = self.compared.get(study, 0) + len(pairs)
        return len(new)

    def judge_time(self) -> None:
        if not self._rows(self.old, "timings"):
            return
        studies = clock.common_cases(self._rows(self.old, "timings"), self.new.rows("timings"))
        if not self.old.machine.get("id") or self.old.machine.get("id") != self.new.machine.get("id"):
            self.notes.append("Time was not compared: the runs come from different machines.")
        elif not studies:
            self.notes.append("Time was not compared: no case was timed in both runs.")
        else:
            all_cases = sum(map(len, studies.values()))
            for study, cases in studies.items():
                if clock.can_decide(cases, len(studies)):
                    self.findings += clock.times(cases, len(studies), all_cases)
                    self.compared.setdefault(study, len(cases))
                else:
                    self.notes.append(f"Time was not compared for {_study_name(*study)}: too few samples.")

    def _changes(self, table: str, pairs: list[Pair]) -> Iterator[Finding]:
        if table == "checks":
            yield from judges.verdicts(table, pairs)
            self.notes += judges.lost_proofs(pairs)
        elif table == "claims":
            yield from judges.claims(pairs)
        elif table == "rates":
            yield from judges.verdicts(table, pairs)
            for old, new in pairs:
                yield from judges.orders(old, new, self.same_draws)
        else:
            # A sweep's cell carries its own seed.
            same_draws = self.only_seeds_differ if table == "cells" else self.same_draws
            if not same_draws and pairs and not any(judges.has_uncertainty(*pair) for pair in pairs):
                self.notes.append(f"Some errors in {table} have no uncertainty, and were not compared.")
            yield from judges.figures(table, pairs, same_draws)

    def _settled_sooner(self, study: Study, pairs: list[Pair], gone: list[Row]) -> bool:
        """Whether a rate study chose to leave out its finest levels, as it does once it can decide."""
        finest = max((new["steps"] or 0 for _, new in pairs), default=0)
        fits = grouped(self.new.rows("rates"), STUDY_KEY).get(study, [])
        return (
            self.only_seeds_differ
            and all((row["steps"] or 0) > finest for row in gone)
            and any(fit["verdict"] == Verdict.PASS and (fit["window_last"] or 0) <= finest for fit in fits)
        )


def _paired(table: str, old: Sequence[Row], new: Sequence[Row]) -> Iterator[tuple[Row, Row | None]]:
    """Each old row with the new row for the same case, or None. Repeats of a case pair up in order."""
    candidates = grouped(new, KEYS[table])
    for key, rows in grouped(old, KEYS[table]).items():
        partners = iter(candidates.get(key, ()))
        for row in rows:
            yield row, next(partners, None)


def _study_name(problem: str, scheme: str, engine: str | None = None) -> str:
    return f"{scheme} on {problem}" + (f" ({engine})" if engine else "")


def _missing(table: str, gone: list[Row], total: int) -> Finding:
    whole = "the claimed order" if table == "claims" else "the rate study"
    names = listing([case_name(row) or whole for row in gone])
    sentence = f"The new run lacks {len(gone)} of {total} cases in {table}: {names}."
    return finding(table, gone[0], "missing", True, total, total - len(gone), sentence)


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if name not in SELECTION_SETTINGS:
            flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _studies(run: Run, *columns: str) -> list[Study]:
    return list(grouped((row for table in GATED_TABLES for row in run.rows(table)), columns))


def _contents(run: Run) -> str:
    tables = [table for table in GATED_TABLES if run.rows(table)]
    studies = _studies(run, *STUDY_KEY)
    if not studies:
        return "no results"
    return f"{', '.join(tables)} for {listing([_study_name(*study) for study in studies])}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number > 1)}" if number else f"no {noun}s"
