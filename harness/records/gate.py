"""Pair up the cases of two runs, hand them to the judges, and collect what they say."""

from collections.abc import Sequence

from harness.records import judges, timing
from harness.records.differences import changed_keys, changed_settings
from harness.records.findings import Finding, finding, listing
from harness.records.judges import Pair
from harness.records.run import Run
from harness.results import Verdict
from harness.schema import GATED_TABLES, KEYS, STUDY_KEY, Row, case_name, grouped
from harness.solving.engine_names import SUCCESSORS

# A problem, a scheme and an engine.
Study = tuple[str, str, str | None]

# The tables of a rate study.
_RATE_TABLES = ("levels", "rates", "claims")


class Gate:
    """What has been found between two runs so far. `compared` counts the rows that were compared in each study."""

    def __init__(self, old: Run, new: Run) -> None:
        self.old = old
        self.new = new
        self.findings: list[Finding] = []
        self.notes: list[str] = []
        self.compared: dict[Study, int] = {}
        # The problems and schemes that leave nothing to judge. The scheme "" stands for all of them.
        self._left_out: set[tuple[str, str]] = set()

        changed = changed_settings(old.settings, new.settings)
        self._same_draws = not changed  # equal settings draw equal random numbers, so only code can move a figure
        self._only_seeds_differ = all(setting.is_seed for setting in changed)
        if changed:
            differences = listing([str(setting) for setting in changed])
            self.notes.append(
                f"Settings differ ({differences}), so errors and orders are judged against their"
                " uncertainty, and a sampled error counts only if all of a study's cases"
                f" grow {judges.OTHER_DRAWS_FACTOR}-fold. A loss may go unseen."
            )

    def judge_comparability(self) -> None:
        """Report each problem that changed and each scheme that crashed as a regression, and leave their rows out."""
        old_problems = {problem for problem, _, _ in _studies(self.old)}
        new_problems = {problem for problem, _, _ in _studies(self.new)}
        for problem in sorted(old_problems & new_problems):
            self._judge_definition(problem)

        for row in self.new.rows("crashes"):
            sentence = f"It did not finish its {row['stage']}: {row['reason']}"
            self.findings.append(finding("crashes", row, "verdict", sentence, worse=True, old=None, new=row["status"]))

        self._left_out = {(found.problem, found.scheme) for found in self.findings}
        for problem, scheme in sorted(self._left_out):
            self.compared[problem, scheme, None] = 1  # its finding counts as one comparison, on no engine

    def judge_table(self, table: str) -> None:
        """Judge each study of the old run's table against the same study in the new run.

        A study is one problem, scheme and engine. A rate study that names no engine may move by itself to a more
        accurate one, the successor. If the new run has it only there, it is judged across the two engines.
        """
        old_rows = self._rows(self.old, table)
        new_rows = self._rows(self.new, table)
        if old_rows and table not in self.new.recorded:
            self.notes.append(f"The new run has no {table} table, so the old run's was not compared.")
            return

        new_studies = grouped(new_rows, STUDY_KEY)
        unmatched = len(new_rows)  # counts down as new rows find their old ones
        for study, rows in grouped(old_rows, STUDY_KEY).items():
            problem, scheme, engine = study
            on_successor = new_studies.get((problem, scheme, SUCCESSORS.get(engine)))
            if table in _RATE_TABLES and on_successor and study not in new_studies:
                self._judge_across_engines(table, rows, on_successor)
                unmatched -= len(on_successor)
            else:
                unmatched -= self._judge_study(table, study, rows, new_studies.get(study, []))
        if unmatched:
            self.notes.append(f"New cases in {table}, with nothing to compare them with: {unmatched}.")

    def judge_time(self) -> None:
        """Judge the times of the cases that both runs timed, if they ran on one machine."""
        old_rows = self._rows(self.old, "timings")
        if not old_rows:
            return
        machine = self.old.machine.get("id")
        if not machine or machine != self.new.machine.get("id"):
            self.notes.append("Time was not compared: the runs come from different machines.")
            return
        studies = timing.common_cases(old_rows, self.new.rows("timings"))
        if not studies:
            self.notes.append("Time was not compared: no case was timed in both runs.")
            return

        case_count = sum(len(cases) for cases in studies.values())
        for study, cases in studies.items():
            if timing.can_decide(cases, len(studies)):
                self.findings += timing.changes_in_time(cases, len(studies), case_count)
                self.compared.setdefault(study, len(cases))
            else:
                self.notes.append(f"Time was not compared for {_study_name(*study)}: too few samples.")

    def _judge_definition(self, problem: str) -> None:
        """Report a problem whose definition changed, or note that a run does not define it."""
        before = (self.old.problems or {}).get(problem)
        after = (self.new.problems or {}).get(problem)
        if before is not None and after is not None:
            changes = "; ".join(changed_keys(before, after))
            if changes:
                sentence = f"The problem changed, so its results were not compared. {changes}."
                self.findings.append(Finding(problem, "", None, "problems", "problem", True, None, None, sentence))
            return

        predates_definitions = self.old.problems is None or self.new.problems is None
        if before is not None:
            self.notes.append("The new run does not define its problems, so a change to one goes unseen.")
        elif after is not None or predates_definitions:
            self.notes.append("The old run does not define its problems, so a change to one goes unseen.")

    def _rows(self, run: Run, table: str) -> list[Row]:
        """The rows of a table, without those of changed problems and crashed schemes."""
        rows = []
        for row in run.rows(table):
            problem_changed = (row["problem"], "") in self._left_out  # the scheme "" stands for all of them
            scheme_crashed = (row["problem"], row["scheme"]) in self._left_out
            if not (problem_changed or scheme_crashed):
                rows.append(row)
        return rows

    def _judge_study(self, table: str, study: Study, old_rows: list[Row], new_rows: list[Row]) -> int:
        """Judge the rows of one study, and return how many of its cases are in both runs."""
        pairs, gone = _paired(table, old_rows, new_rows)
        self._judge_pairs(table, pairs)
        if gone:
            self._judge_missing(table, study, pairs, gone)
        if pairs:
            self._count(study, pairs)
        return len(pairs)

    def _judge_pairs(self, table: str, pairs: list[Pair]) -> None:
        """Hand the pairs, each an old row and its new one, to the judges of their table, and record what they find."""
        if table == "checks":
            self.findings += judges.verdicts(table, pairs)
            self.notes += judges.lost_proofs(pairs)
        elif table == "claims":
            self.findings += judges.claims(pairs)
        elif table == "rates":
            self.findings += judges.verdicts(table, pairs)
            for old, new in pairs:
                self.findings += judges.orders(old, new, self._same_draws)
        else:
            same_draws = self._same_draws
            if table == "cells":  # a sweep's cell carries its own seed, so the seed of the run does not change it
                same_draws = self._only_seeds_differ
            if pairs and not same_draws and not any(judges.has_uncertainty(pair) for pair in pairs):
                self.notes.append(f"Some errors in {table} have no uncertainty, and were not compared.")
            self.findings += judges.figures(table, pairs, same_draws)

    def _judge_missing(self, table: str, study: Study, pairs: list[Pair], gone: list[Row]) -> None:
        """Report the cases that the new run lacks as a regression, unless its study chooses its own cases."""
        if table == "levels" and self._settled_sooner(study, pairs, gone):
            self.notes.append(f"The rate study of {_study_name(*study)} stopped refining sooner than before.")
        elif table == "costs" and pairs and self.new.settings.get("cases") == "searched":
            self.notes.append("The cost study searches for its cases, and only those in both runs were compared.")
        else:
            self.findings.append(_missing(table, gone, len(pairs)))

    def _settled_sooner(self, study: Study, pairs: list[Pair], gone: list[Row]) -> bool:
        """Whether a rate study chose to leave out its finest levels, as it does once it can decide."""
        if not self._only_seeds_differ:
            return False
        finest_left = max((pair.new["steps"] or 0 for pair in pairs), default=0)
        if any((row["steps"] or 0) <= finest_left for row in gone):
            return False
        fits = grouped(self.new.rows("rates"), STUDY_KEY).get(study, [])
        return any(fit["verdict"] == Verdict.PASS and (fit["window_last"] or 0) <= finest_left for fit in fits)

    def _judge_across_engines(self, table: str, old_rows: list[Row], new_rows: list[Row]) -> None:
        """Judge only the verdicts of a rate study that changed its engine, as it does for one with a lower floor."""
        problem, scheme, engine = (new_rows[0][column] for column in STUDY_KEY)
        self.notes.append(f"{_study_name(problem, scheme)} moved to {engine}, so its errors were not compared.")
        if table == "levels":
            return
        pairs = [Pair(old, new) for old, new in zip(old_rows, new_rows, strict=False)]
        if table == "claims":
            self.findings += judges.claims(pairs)
        else:
            self.findings += judges.verdicts(table, pairs)
        self._count((problem, scheme, engine), pairs)

    def _count(self, study: Study, pairs: list[Pair]) -> None:
        self.compared[study] = self.compared.get(study, 0) + len(pairs)


def describe_contents(run: Run) -> str:
    """The tables and the studies of a run that the gate reads."""
    studies = _studies(run)
    if not studies:
        return "no results"
    tables = [table for table in GATED_TABLES if run.rows(table)]
    names = [_study_name(*study) for study in studies]
    return f"{', '.join(tables)} for {listing(names)}"


def _studies(run: Run) -> list[Study]:
    """Each study that has rows in a table that the gate reads."""
    rows: list[Row] = []
    for table in GATED_TABLES:
        rows += run.rows(table)
    return list(grouped(rows, STUDY_KEY))


def _study_name(problem: str, scheme: str, engine: str | None = None) -> str:
    if engine:
        return f"{scheme} on {problem} ({engine})"
    return f"{scheme} on {problem}"


def _paired(table: str, old_rows: Sequence[Row], new_rows: Sequence[Row]) -> tuple[list[Pair], list[Row]]:
    """The rows of each case that both runs have, and the old rows that are gone. Repeats of a case pair up in order."""
    new_cases = grouped(new_rows, KEYS[table])
    pairs = []
    gone = []
    for case, repeats in grouped(old_rows, KEYS[table]).items():
        partners = new_cases.get(case, [])
        pairs += [Pair(old, new) for old, new in zip(repeats, partners, strict=False)]
        gone += repeats[len(partners) :]
    return pairs, gone


def _missing(table: str, gone: list[Row], left: int) -> Finding:
    """The regression of a study that has lost the cases `gone`, and has so many `left`."""
    # A row that stands for a whole study has no name as a case.
    whole_study = "the claimed order" if table == "claims" else "the rate study"
    names = listing([case_name(row) or whole_study for row in gone])
    total = left + len(gone)
    sentence = f"The new run lacks {len(gone)} of {total} cases in {table}: {names}."
    return finding(table, gone[0], "missing", sentence, worse=True, old=total, new=left)
