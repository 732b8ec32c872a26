"""What a run says, in the fewest words: each scheme's standing on each problem, and a headline."""

from collections.abc import Sequence
from dataclasses import dataclass

from harness.results import Verdict
from harness.schema import Row, Tables, divided

GLYPHS = {"pass": "✓", "inconclusive": "?", "not-applicable": "–"}  # any other state is a failure
MEANINGS = {
    "pass": "pass",
    "fail": "fail",
    "declared": "fail, as declared",
    "noted": "fail (a note)",
    "outside": "fail (of the problem)",
    "crashed": "crashed",
    "inconclusive": "inconclusive",
    "not-applicable": "not applicable",
}


def state(row: Row) -> str:
    """The verdict of a check or a rate, telling apart the failures that are no surprise or do not count."""
    if row["verdict"] == Verdict.FAIL and row.get("note"):
        return "noted"
    if row["verdict"] == Verdict.FAIL:
        return "outside" if row.get("blame") == "problem" else "declared" if row["expected"] else "fail"
    return row["verdict"] if row["verdict"] in tuple(Verdict) else "inconclusive"


def meaning(row: Row) -> str:
    return MEANINGS[state(row)]


@dataclass(frozen=True)
class Standing:
    """One scheme on one problem."""

    problem: str
    scheme: str
    checks: list[Row]
    rates: list[Row]
    claims: list[Row]
    crashes: list[Row]
    cost: Row | None
    """The row of the cost study that its sentence quotes."""

    @property
    def outside_theorem(self) -> str:
        """Why the theorem does not cover the problem, if it does not. Older runs hold only the checks that fail."""
        names = [row["name"] for row in self.checks if state(row) == "outside"]
        derived = f"The theorem does not cover this problem, which fails {in_words(names, 7)}." if names else ""
        return next(filter(None, (rate.get("outside_theorem") for rate in self.rates)), derived)

    @property
    def _counted(self) -> list[Row]:
        """Outside the theorem, a check counts only if the scheme fails it."""
        checks = [row for row in self.checks if not row["note"]]
        if self.outside_theorem:
            checks = [row for row in checks if state(row) in ("fail", "declared")]
        return [*checks, *self.rates, *(row | {"name": "its claimed order"} for row in self.claims)]

    @property
    def state(self) -> str | None:
        """The worst of the verdicts that count, if there are any."""
        states = {state(row) for row in self._counted} | {"crashed" for _ in self.crashes}
        return next((one for one in ("crashed", "fail", "declared", "inconclusive", "pass") if one in states), None)

    @property
    def shortfall(self) -> str:
        """What kept it from passing, as the rest of a sentence that starts with the scheme."""
        clauses = [
            f"did not finish: {reason.rstrip('.')}" for reason in dict.fromkeys(row["reason"] for row in self.crashes)
        ]
        for wanted, wording in (
            ("fail", "fails {}"),
            ("declared", "fails {}, as declared"),
            ("inconclusive", "is inconclusive on {}"),
        ):
            rows = [row for row in self._counted if state(row) == wanted]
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
            **{name: (self.cost or {}).get(name) for name in ("tolerance", "seconds", "ratio")},
        }


def standings(tables: Tables) -> list[Standing]:
    found = []
    for (problem, scheme), own in divided(tables, ("problem", "scheme")).items():
        cost = next((row for row in own["equal_error"] + own["tolerances"] if row["headline"]), None)
        found.append(Standing(problem, scheme, own["checks"], own["rates"], own["claims"], own["crashes"], cost))
    return found


def headline(all_standings: Sequence[Standing]) -> str:
    if not all_standings:
        return "This run holds no results"
    outside = list(dict.fromkeys(standing.problem for standing in all_standings if standing.outside_theorem))
    crashed = list(dict.fromkeys(standing.scheme for standing in all_standings if standing.crashes))
    is_covered = len(outside) < len({standing.problem for standing in all_standings})
    # "Does not converge" would be too much to say of a scheme that is only undecided.
    is_decided = all(standing.state in ("pass", None) for standing in all_standings)
    text = _outcome(all_standings, "converge" if is_decided and not is_covered else "pass")
    if outside:
        text += f"; the theorem does not cover {in_words(outside, 3)}" if is_covered else ", outside the theorem"
    return text + (f"; {in_words(crashed, 3)} did not finish" if crashed and "did not finish" not in text else "")


def _outcome(all_standings: Sequence[Standing], succeed: str) -> str:
    succeeds = "passes" if succeed == "pass" else f"{succeed}s"
    problems = list(dict.fromkeys(standing.problem for standing in all_standings))
    schemes = list(dict.fromkeys(standing.scheme for standing in all_standings))
    where = in_words(problems, 3) if len(problems) <= 3 else f"{len(problems)} problems"
    judged = {standing.scheme for standing in all_standings if standing.state}
    short = {standing.scheme for standing in all_standings if standing.state not in (None, "pass")}
    if not judged:
        opening = "No verdict for" if any(one.checks or one.rates for one in all_standings) else "Error and cost of"
        return f"{opening} {schemes[0] if len(schemes) == 1 else f'{len(schemes)} schemes'} on {where}"
    if len(judged) == 1:
        for worst, verb in (
            ("crashed", "did not finish"),
            ("fail", "fails"),
            ("declared", "fails, as declared,"),
            ("inconclusive", "is inconclusive"),
        ):
            if places := [standing.problem for standing in all_standings if standing.state == worst]:
                return f"{short.pop()} {verb} on {in_words(places, 3)}"
        return f"{judged.pop()} {succeeds} on {where}"
    passing = len(judged - short)
    if not short:
        return f"{'Both' if passing == 2 else f'All {passing}'} schemes {succeed} on {where}"
    return f"{passing or 'None'} of {len(judged)} schemes {succeeds if passing < 2 else succeed} on {where}"


def in_words(names: Sequence[str], most: int) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
