"""What a run says, in the fewest words: each scheme's standing on each problem, and a headline."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from harness.records.run import Run
from harness.reports.text.costs import duration
from harness.reports.text.escaping import number
from harness.results import Verdict
from harness.schema import COLUMNS, Row, grouped

GLYPHS = {"pass": "✓", "fail": "✗", "declared": "✗", "noted": "✗", "inconclusive": "?", "not-applicable": "–"}
MEANINGS = {
    "pass": "pass",
    "fail": "fail",
    "declared": "fail, as declared",
    "noted": "fail, but only a note",
    "inconclusive": "inconclusive",
    "not-applicable": "not applicable",
}


def state(row: Row) -> str:
    """The verdict of a check or a rate, telling apart the failures that are no surprise or do not count."""
    if row["verdict"] == Verdict.FAIL:
        return "noted" if row.get("note") else "declared" if row["expected"] else "fail"
    return row["verdict"] if row["verdict"] in tuple(Verdict) else "inconclusive"


@dataclass(frozen=True)
class Standing:
    """One scheme on one problem."""

    problem: str
    scheme: str
    checks: list[Row]
    rates: list[Row]
    race: Row | None
    """Its row for the tolerance at which the problem's schemes are compared."""
    claims: Sequence[Row] = ()

    @property
    def _verdicts(self) -> list[Row]:
        return [*self.checks, *self.rates, *(row | {"name": "its claimed order"} for row in self.claims)]

    @property
    def state(self) -> str | None:
        """The worst of the verdicts that count, if there are any."""
        states = {state(row) for row in self._verdicts if not row.get("note")}
        return next((worst for worst in ("fail", "declared", "inconclusive", "pass") if worst in states), None)

    @property
    def shortfall(self) -> str:
        """What kept it from passing, as the rest of a sentence that starts with the scheme."""
        clauses = []
        for wanted, wording in (
            ("fail", "fails {}"),
            ("declared", "fails {}, as declared"),
            ("inconclusive", "is inconclusive on {}"),
        ):
            rows = [row for row in self._verdicts if state(row) == wanted and not row.get("note")]
            if names := list(dict.fromkeys(row.get("name") or "the rate" for row in rows)):
                clauses.append(wording.format(in_words(names, 7)))
        return "; ".join(clauses)

    def to_row(self) -> Row:
        rate = self.rates[0] if self.rates else {}
        return {
            "problem": self.problem,
            "scheme": self.scheme,
            "verdict": MEANINGS.get(self.state or ""),
            "because": self.shortfall or None,
            **{name: rate.get(name) for name in ("order", "transient", "order_limit", "guaranteed")},
            **{name: (self.race or {}).get(name) for name in ("tolerance", "seconds")},
        }


def standings(run: Run) -> list[Standing]:
    pair = ("problem", "scheme")
    checks, rates = grouped(run.rows("checks"), pair), grouped(run.rows("rates"), pair)
    claims = grouped(run.rows("claims"), pair)
    races = {(row["problem"], row["scheme"]): row for row in _races(run)}
    return [
        Standing(key[0], key[1], checks.get(key, []), rates.get(key, []), races.get(key), claims.get(key, []))
        for key in grouped((row for table in COLUMNS for row in run.rows(table)), pair)
    ]


def headline(all_standings: Sequence[Standing]) -> str:
    if not all_standings:
        return "This run holds no results"
    problems = list(dict.fromkeys(standing.problem for standing in all_standings))
    schemes = list(dict.fromkeys(standing.scheme for standing in all_standings))
    where = in_words(problems, 3) if len(problems) <= 3 else f"{len(problems)} problems"
    judged = {standing.scheme for standing in all_standings if standing.state}
    short = {standing.scheme for standing in all_standings if standing.state not in (None, "pass")}
    if not judged:
        return f"Error and cost of {schemes[0] if len(schemes) == 1 else f'{len(schemes)} schemes'} on {where}"
    if len(judged) == 1:
        for worst, verb in (
            ("fail", "fails"),
            ("declared", "fails, as declared,"),
            ("inconclusive", "is inconclusive"),
        ):
            if places := [standing.problem for standing in all_standings if standing.state == worst]:
                return f"{short.pop()} {verb} on {in_words(places, 3)}"
        return f"{judged.pop()} passes on {where}"
    passing = len(judged - short)
    if not short:
        return f"{'Both' if passing == 2 else f'All {passing}'} schemes pass on {where}"
    return f"{passing or 'None'} of {len(judged)} schemes {'passes' if passing < 2 else 'pass'} on {where}"


def quickest(of_problem: Sequence[Standing]) -> str:
    """Which scheme reaches the tolerance first. One that fails its checks can only look quick."""
    sound = [standing for standing in of_problem if standing.state not in ("fail", "declared")]
    finishers = [standing.race for standing in sound if standing.race and standing.race["seconds"]]
    if not finishers or sum(standing.race is not None for standing in of_problem) < 2:
        return ""
    first, *others = sorted(finishers, key=lambda row: row["seconds"])
    among = "" if len(sound) == len(of_problem) else ", of those that do not fail"
    if not others:
        return f"Within the budget, only {first['scheme']} reaches an error of {number(first['tolerance'])}{among}."
    second = others[0]
    # Timing noise would decide the order of two that are this close.
    link = "and about as quick," if second["seconds"] < 1.1 * first["seconds"] else "then"
    return (
        f"Quickest to an error of {number(first['tolerance'])}{among}: {first['scheme']}"
        f" ({duration(first['seconds'])}), {link} {second['scheme']} ({duration(second['seconds'])})."
    )


def in_words(names: Sequence[str], most: int) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _races(run: Run) -> Iterator[Row]:
    """For each problem, the rows of the tightest tolerance that two schemes reach, or failing that one."""
    for rows in grouped(run.rows("tolerances"), ("problem",)).values():
        yield from max(
            grouped(rows, ("engine", "tolerance")).values(),
            key=lambda race: (min(2, sum(row["seconds"] is not None for row in race)), -(race[0]["tolerance"] or 0)),
        )
