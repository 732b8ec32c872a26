"""What `check` shows."""

from typing import TYPE_CHECKING

from harness.reports.text.answer import MEANINGS, in_words, meaning
from harness.reports.text.escaping import number
from harness.schema import Row, grouped
from harness.views.blocks import Headline, Table, Verbatim, View

if TYPE_CHECKING:
    from harness import CheckReport, CheckResult, Guarantee
    from harness.checks.statements.outcome import Counterexample

_WORST_FIRST = ("fail", "outside", "declared", "inconclusive", "proved", "pass", "noted", "not-applicable")


def check_report(found: "CheckReport", verbose: bool) -> View:
    rows = [row | {"outcome": _outcome(row)} for row in found.tables()["checks"]]
    failures = found.scheme_failed or found.failed or _declared_failures(found)
    yield Headline(f"The checks of {found.scheme} on {found.problem}: {overall(found)}")
    yield found.guarantee.reason
    order = [MEANINGS.get(state, state) for state in _WORST_FIRST]
    by_outcome = grouped(sorted(rows, key=lambda row: order.index(row["outcome"])), ("outcome",))
    groups = [{"verdict": key, "checks": ", ".join(row["name"] for row in own)} for (key,), own in by_outcome.items()]
    yield Table("", groups, ["verdict", "checks"])
    if verbose:
        yield from (f"{row['name']}: {row['outcome']}\n  {_details(row)}" for row in rows)
    else:
        yield "\n".join(f"{name} is inconclusive. {found[name].reason}" for name in found.inconclusive)
    # Later failures tend to follow from the first.
    for name in failures if verbose else failures[:1]:
        yield from check_result(found[name], verbose=False)
    hint = "" if verbose else " For details, use --verbose, or to_frame() in Python."
    yield f"A pass that is not proved means that a search found no counterexample.{hint}"


def check_result(result: "CheckResult", verbose: bool) -> View:
    yield Headline(f"{result.name}: {_outcome(vars(result))}")
    if result.counterexample:
        yield from counterexample(result.counterexample, verbose)
    else:
        yield result.statement or result.reason


def counterexample(found: "Counterexample", verbose: bool) -> View:
    yield str(found).removesuffix(found.snippet).strip()
    yield Verbatim(found.snippet)


def guarantee(found: "Guarantee", verbose: bool) -> View:
    yield Headline(f"The guarantee: {found.verdict}")
    yield found.reason


def _declared_failures(found: "CheckReport") -> list[str]:
    return [check.name for check in found.checks if check.failed and check.expected and not check.note]


def overall(found: "CheckReport") -> str:
    """The worst verdict that counts, with the checks that have it."""
    if found.outside_theorem and not found.scheme_failed:
        return "outside the theorem"
    for verdict, names in [
        ("fail", found.scheme_failed or found.failed),
        ("fail, as declared", _declared_failures(found)),
        ("inconclusive", found.inconclusive),
    ]:
        if names:
            return f"{verdict} ({in_words(names, 3)})"
    return "pass"


def _outcome(row: Row) -> str:
    return "proved" if row["evidence"] == "proof" else meaning(row)


def _details(row: Row) -> str:
    facts = [f"{key} {number(row[key])}" for key in ("constant", "exponent", "limit") if row[key] is not None]
    lines = [row["statement"] or row["reason"], ", ".join(facts)]
    lines += [f"searched {row['searched']}"] * bool(row["searched"])
    lines += [f"not proved: {row['unproved']}"] * bool(row["unproved"])
    return "\n  ".join(filter(None, lines))
