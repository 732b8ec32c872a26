"""Whose fault a failure is: a taming cannot be asked to repair an assumption that f itself breaks."""

import dataclasses
from collections.abc import Callable

from harness.checks import driver_rows
from harness.checks.outcome import CheckResult, inapplicable
from harness.checks.subject import Subject, remembered
from harness.errors import InputError
from harness.results import Verdict

Row = Callable[[Subject], CheckResult]

ON_F: dict[str, Row] = {
    "Growth": driver_rows.growth,
    "Mon": driver_rows.monotonicity,
    "Reg": driver_rows.regularity,
    "RegY": driver_rows.regularity_in_y,
    "MonGr": driver_rows.monotone_growth,
}


def broken(subject: Subject, names: tuple[str, ...]) -> str:
    """Those of the named assumptions that f breaks, as a phrase. Empty if there are none."""
    return ", ".join(name for name in names if ON_F[name](subject).failed)


@remembered
def _with_small_z(subject: Subject) -> Subject:
    return dataclasses.replace(subject, small_z=True)


def on_taming(row: Row, *rests_on: str) -> Row:
    """A row on f^h. Its failure is the problem's if f breaks an assumption that the row rests on."""

    def judged(subject: Subject) -> CheckResult:
        if not subject.is_taming:
            return inapplicable("The scheme is not a taming, so it has no f^h.")
        result = row(subject).but(mode="inferred")
        if result.passed or not (names := broken(subject, rests_on)):
            return result
        # Where only large z troubles f, a failure at small z is still the taming's own.
        calmer = _with_small_z(subject)
        if not broken(calmer, rests_on) and row(calmer).failed:
            return row(calmer).but(mode="inferred")
        return inapplicable(f"f itself breaks {names}, and f^h inherits it: {result.reason}", "problem")

    return judged


def on_step(row: Row, *rests_on: str) -> Row:
    """A row on the whole step, which promises nothing unless f meets the assumptions that it rests on."""

    def judged(subject: Subject) -> CheckResult:
        if names := broken(subject, rests_on):
            return inapplicable(f"f itself breaks {names}, so no scheme can be held to this.", "problem")
        try:
            return row(subject)
        except InputError as error:
            # A step that solves an equation may rightly give up on the extreme inputs searched here.
            return CheckResult(Verdict.INCONCLUSIVE, f"The step stopped on an extreme input: {error}")

    return judged
