"""What a run says, in the fewest words: each scheme's standing on each problem, and a headline."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from harness.reports.text import sentences
from harness.results import Verdict
from harness.schema import Row, Tables, divided
from harness.studies.convergence.headline import Headline, find_headline

_NAMES_IN_A_HEADLINE = 3
_NAMES_IN_A_SENTENCE = 7


class State(StrEnum):
    """A verdict as a reader is told it, with the kinds of failure apart. The values are the page's CSS classes."""

    PASS = "pass"
    FAIL = "fail"
    DECLARED = "declared"  # a failure that was declared beforehand
    NOTED = "noted"  # the failure of a check that is only a note
    OUTSIDE = "outside"  # the problem's own failure, which puts it outside the theorem
    CRASHED = "crashed"
    INCONCLUSIVE = "inconclusive"
    NOT_APPLICABLE = "not-applicable"


GLYPHS = {State.PASS: "✓", State.INCONCLUSIVE: "?", State.NOT_APPLICABLE: "–"}  # any other state is a failure
MEANINGS = {
    State.PASS: "pass",
    State.FAIL: "fail",
    State.DECLARED: "fail, as declared",
    State.NOTED: "fail (a note)",
    State.OUTSIDE: "fail (of the problem)",
    State.CRASHED: "crashed",
    State.INCONCLUSIVE: "inconclusive",
    State.NOT_APPLICABLE: "not applicable",
}
# The states that keep a scheme from passing, worst first, each with its verb in a headline.
_SHORTFALL_VERBS = {
    State.CRASHED: "did not finish",
    State.FAIL: "fails",
    State.DECLARED: "fails, as declared,",
    State.INCONCLUSIVE: "is inconclusive",
}
_SHORTFALL_CLAUSES = {
    State.FAIL: "fails {}",
    State.DECLARED: "fails {}, as declared",
    State.INCONCLUSIVE: "is inconclusive on {}",
}


def state(row: Row) -> State:
    """The state of a check, a rate or a claim. A verdict that this release does not know is inconclusive."""
    if row["verdict"] not in tuple(Verdict):
        return State.INCONCLUSIVE
    if row["verdict"] != Verdict.FAIL:
        return State(row["verdict"])
    if row.get("note"):
        return State.NOTED
    if row.get("blame") == "problem":
        return State.OUTSIDE
    if row["expected"]:
        return State.DECLARED
    return State.FAIL


def meaning(row: Row) -> str:
    """The state of a check, a rate or a claim, in words."""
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
    def headlines(self) -> list[Headline]:
        """The headline of each rate study, in step with `rates`. There is one for each engine."""
        claims = {claim["engine"]: claim for claim in self.claims}
        return [find_headline(rate, claims.get(rate["engine"])) for rate in self.rates]

    @property
    def shown_rates(self) -> list[Row]:
        """The rows of `rates` with the verdicts that a reader is told."""
        return [rate | {"verdict": lead.rate} for rate, lead in zip(self.rates, self.headlines, strict=True)]

    @property
    def orders(self) -> str:
        """The claimed and the observed orders in words, from the first study that has any."""
        claims_first = sorted(self.headlines, key=lambda lead: not lead.has_claim)
        return next(filter(None, map(sentences.leading_orders, claims_first)), "")

    @property
    def outside_theorem(self) -> str:
        """Why the theorem does not cover the problem, or "" if it does."""
        for rate in self.rates:
            if rate.get("outside_theorem"):
                return rate["outside_theorem"]
        # Older runs do not record the sentence, but only the checks that the problem fails.
        names = [row["name"] for row in self.checks if state(row) is State.OUTSIDE]
        if not names:
            return ""
        return f"The theorem does not cover this problem, which fails {in_words(names, _NAMES_IN_A_SENTENCE)}."

    @property
    def _counted(self) -> list[Row]:
        """The verdicts that decide the scheme's state. Outside the theorem, a check counts only if the scheme fails."""
        checks = [row for row in self.checks if not row["note"]]
        if self.outside_theorem:
            checks = [row for row in checks if state(row) in (State.FAIL, State.DECLARED)]
        claims = [row | {"name": "its claimed order"} for row in self.claims]
        rates = [rate for rate, lead in zip(self.rates, self.headlines, strict=True) if lead.rate_counts]
        return [*claims, *checks, *rates]

    @property
    def state(self) -> State | None:
        """The worst of the verdicts that count, or None if there are none."""
        if self.crashes:
            return State.CRASHED
        states = {state(row) for row in self._counted}
        for candidate in (*_SHORTFALL_VERBS, State.PASS):
            if candidate in states:
                return candidate
        return None

    @property
    def falls_short(self) -> bool:
        """Whether it has a verdict, and that is not a pass."""
        return self.state in _SHORTFALL_VERBS

    @property
    def shortfall(self) -> str:
        """What kept it from passing, as the rest of a sentence that starts with the scheme."""
        reasons = _distinct(row["reason"] for row in self.crashes)
        clauses = [f"did not finish: {reason.rstrip('.')}" for reason in reasons]
        for wanted, clause in _SHORTFALL_CLAUSES.items():
            rows = [row for row in self._counted if state(row) is wanted]
            names = _distinct(row.get("name") or "the rate" for row in rows)
            if names:
                clauses.append(clause.format(in_words(names, _NAMES_IN_A_SENTENCE)))
        return "; ".join(clauses)

    def to_row(self) -> Row:
        """The standing as a row of a report's frame: the verdict and its cause, the order, and the cost."""
        row: Row = {"problem": self.problem, "scheme": self.scheme, "verdict": None}
        if self.state:
            row["verdict"] = MEANINGS[self.state]
        row["because"] = self.shortfall or None

        rate = self.rates[0] if self.rates else {}
        for column in ("order", "transient", "order_limit", "guaranteed"):
            row[column] = rate.get(column)
        lead = vars(self.headlines[0]) if self.rates else {}
        row |= {"claimed_y": lead.get("claimed_y"), "claimed_z": lead.get("claimed_z")}
        row |= {"order_yt": lead.get("order_y"), "order_zt": lead.get("order_z")}
        cost = self.cost or {}
        for column in ("tolerance", "seconds", "ratio"):
            row[column] = cost.get(column)
        return row


def standings(tables: Tables) -> list[Standing]:
    """The standing of each scheme on each problem of a run."""
    found = []
    for (problem, scheme), own in divided(tables, ("problem", "scheme")).items():
        cost = headline_row(own["equal_error"] + own["tolerances"])
        found.append(Standing(problem, scheme, own["checks"], own["rates"], own["claims"], own["crashes"], cost))
    return found


def headline_row(rows: Iterable[Row]) -> Row | None:
    """The first of a cost study's rows that is marked as the one to quote."""
    for row in rows:
        if row["headline"]:
            return row
    return None


def headline(all_standings: Sequence[Standing]) -> str:
    """A whole run in one line, as in "3 of 5 schemes pass on cubic and quadratic"."""
    if not all_standings:
        return "This run holds no results"
    problems = _distinct(one.problem for one in all_standings)
    outside = _distinct(one.problem for one in all_standings if one.outside_theorem)
    all_are_outside = len(outside) == len(problems)

    # Outside the theorem a scheme has no assumptions to pass, so it "converges". But where one falls short,
    # "does not converge" could be too much to say: it may be only undecided.
    # A claim is passed there as anywhere.
    if all_are_outside and not any(one.falls_short or one.claims for one in all_standings):
        text = _outcome(all_standings, succeeds="converges", succeed="converge")
    else:
        text = _outcome(all_standings, succeeds="passes", succeed="pass")

    if all_are_outside:
        text += ", outside the theorem"
    elif outside:
        text += f"; the theorem does not cover {in_words(outside, _NAMES_IN_A_HEADLINE)}"

    # The outcome of a single scheme tells of its crash itself.
    crashed = _distinct(one.scheme for one in all_standings if one.crashes)
    if crashed and len(_judged_schemes(all_standings)) > 1:
        text += f"; {in_words(crashed, _NAMES_IN_A_HEADLINE)} did not finish"
    return text + _orders_of_a_single_scheme(all_standings)


def _orders_of_a_single_scheme(all_standings: Sequence[Standing]) -> str:
    """How the headline goes on if it is about one scheme: with its claim, or with the orders that no theorem gives."""
    judged = [one for one in all_standings if one.state]
    if len(_judged_schemes(judged)) != 1 or any(one.crashes for one in judged):
        return ""
    leads = [lead for one in judged for lead in one.headlines]
    if len(judged) > 1:
        claims = _distinct(sentences.claimed_orders(lead) for lead in leads if lead.has_claim)
        if len(claims) == 1:
            return f", with {claims[0]} claimed"
        return ""

    (only,) = judged
    if not only.claims:
        is_undecided = only.state is State.INCONCLUSIVE and not any(rate["guaranteed"] for rate in only.rates)
        if is_undecided and only.orders:
            return f": no order claimed, {only.orders}"
        return ""
    if not only.orders:
        return ""
    # The orders must not seem to be the cause of a verdict that comes from elsewhere.
    if all(state(claim) is not only.state for claim in only.claims):
        return f": {only.orders}, but it {only.shortfall}"
    return f": {only.orders}"


def _outcome(all_standings: Sequence[Standing], succeeds: str, succeed: str) -> str:
    """Which schemes succeed, or how many, and where. The verb is given in the singular and in the plural."""
    judged = _judged_schemes(all_standings)
    if not judged:
        return _outcome_without_verdicts(all_standings)
    where = _problems_in_words(all_standings)

    if len(judged) == 1:
        for worst, verb in _SHORTFALL_VERBS.items():
            places = [one.problem for one in all_standings if one.state is worst]
            if places:
                return f"{judged[0]} {verb} on {in_words(places, _NAMES_IN_A_HEADLINE)}"
        return f"{judged[0]} {succeeds} on {where}"

    falling_short = {one.scheme for one in all_standings if one.falls_short}
    passing = len(judged) - len(falling_short)
    if passing == len(judged) == 2:
        return f"Both schemes {succeed} on {where}"
    if passing == len(judged):
        return f"All {passing} schemes {succeed} on {where}"
    if passing > 1:
        return f"{passing} of {len(judged)} schemes {succeed} on {where}"
    return f"{passing or 'None'} of {len(judged)} schemes {succeeds} on {where}"


def _outcome_without_verdicts(all_standings: Sequence[Standing]) -> str:
    """What a run is about if no verdict in it counts, as for a cost study alone."""
    schemes = _distinct(one.scheme for one in all_standings)
    if len(schemes) == 1:
        subject = schemes[0]
    else:
        subject = f"{len(schemes)} schemes"
    where = _problems_in_words(all_standings)
    if any(one.checks or one.rates for one in all_standings):
        return f"No verdict for {subject} on {where}"
    return f"Error and cost of {subject} on {where}"


def _judged_schemes(all_standings: Sequence[Standing]) -> list[str]:
    """The schemes that have a verdict on some problem."""
    return _distinct(one.scheme for one in all_standings if one.state)


def _problems_in_words(all_standings: Sequence[Standing]) -> str:
    """The problems by name, or their number if they are many."""
    problems = _distinct(one.problem for one in all_standings)
    if len(problems) > _NAMES_IN_A_HEADLINE:
        return f"{len(problems)} problems"
    return in_words(problems, _NAMES_IN_A_HEADLINE)


def in_words(names: Sequence[str], most: int) -> str:
    """The names as in "a, b and c". If there are more than `most`, the list ends as in "a, b and 4 more"."""
    if len(names) > most:
        named = names[: most - 1]
        names = [*named, f"{len(names) - len(named)} more"]
    all_but_last = ", ".join(names[:-1])
    return " and ".join(filter(None, [all_but_last, names[-1]]))


def _distinct(names: Iterable[str]) -> list[str]:
    """Each name once, in order of first appearance."""
    return list(dict.fromkeys(names))
