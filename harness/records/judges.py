"""Judging the figures that do not depend on the machine: verdicts, orders, errors and counts.

Each judge takes the paired rows of one table for one problem, scheme and engine. `same_draws` says whether both runs
drew the same random numbers, so that only the code can have changed a figure.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from harness.records.findings import Finding, Kind, finding, listing
from harness.results import Verdict
from harness.schema import Row, case_name, finished
from harness.solving.engine_names import depends_on_seed

# Two processors round differently, and least squares magnifies that.
ROUNDING = 1e-3
NEGLIGIBLE_ERROR = 1e-12
# With the same random numbers on both sides, sampling noise cannot excuse a change of more than this.
SAME_DRAWS_LIMIT = 0.05
# An error's uncertainty is that of measuring one fit. Other paths give another fit, which it does not cover.
OTHER_DRAWS_FACTOR = 2
# A smaller change in a fitted order is not reported.
ORDER_DROP = 0.05
# Newton's stopping test can fall either way on a last bit, and each iteration evaluates the driver.
NEWTON_SLACK = 0.02

_BEST_FIRST = (Verdict.PASS, Verdict.NOT_APPLICABLE, Verdict.INCONCLUSIVE, Verdict.FAIL)
# What a sentence calls each column, or each table's verdict.
_ERRORS = {"error": "The error", "error_y": "The error in Y", "error_z": "The error in Z"}
_ORDERS = {"order": "The order", "order_y": "The order in Y", "order_z": "The order in Z"}
_COUNTS = {"driver_evaluations": "Driver evaluations", "newton_iterations": "Newton iterations"}
_VERDICTS = {"rates": "The rate verdict", "claims": "The verdict on the claimed order"}


class Pair(NamedTuple):
    """The rows of one case in the two runs."""

    old: Row
    new: Row


class _Measure(NamedTuple):
    """Columns in which less is better, and how far a case may move in one of them without a finding."""

    kind: Kind
    columns: Mapping[str, str]
    allowance: Callable[[Pair, str], float]


def verdicts(table: str, pairs: Sequence[Pair]) -> Iterator[Finding]:
    """A finding for each verdict that changed."""
    for old, new in pairs:
        before = old["verdict"]
        after = new["verdict"]
        if _badness(before) == _badness(after):
            continue
        if table == "checks":
            subject = old["name"]
        else:
            subject = _VERDICTS[table]
        sentence = _with_reason(f"{subject} went from {before} to {after}.", new)
        worse = _badness(after) > _badness(before)
        yield finding(table, new, "verdict", sentence, worse=worse, old=before, new=after)


def claims(pairs: Sequence[Pair]) -> Iterator[Finding]:
    """Changes in the verdicts on claimed orders, and in the claims themselves.

    To lower a claim that passed is a loss, or it would be a way past the gate. To raise one is a gain if it passes.
    """
    yield from verdicts("claims", pairs)
    for old, new in pairs:
        for part in ("y", "z"):
            before = old[f"claimed_{part}"] or 0
            after = new[f"claimed_{part}"] or 0
            lost = after < before and old["verdict"] == Verdict.PASS
            gained = after > before and new["verdict"] == Verdict.PASS
            if lost or gained:
                sentence = f"The order claimed in {part.upper()} went from {before or 'none'} to {after or 'none'}."
                yield finding("claims", new, "order", sentence, worse=lost, old=before, new=after)


def lost_proofs(pairs: Sequence[Pair]) -> Iterator[str]:
    """A note for each check that was proved and now only passes a search.

    It is no regression, as another version of the solver may prove other checks.
    """
    for old, new in pairs:
        if old["evidence"] == "proof" and new["evidence"] != "proof" and new["verdict"] == Verdict.PASS:
            note = f"{new['name']} of {new['scheme']} on {new['problem']} passes, but is no longer proved"
            if new["unproved"]:
                note += f": {new['unproved']}"
            yield f"{note}."


def orders(old: Row, new: Row, same_draws: bool) -> Iterator[Finding]:
    """Changes in the fitted orders of one rate study."""
    # A transient order changes with the window by its nature. The errors of the common levels are judged instead.
    window_moved = old["window_last"] != new["window_last"]
    transient_moved_on = new.get("transient") and window_moved and new["verdict"] == Verdict.PASS
    if not transient_moved_on:
        yield from _moved_orders(old, new, same_draws)

    # A scheme that became exact has no order either, and passes.
    if old["order"] is not None and new["order"] is None and new["verdict"] != Verdict.PASS:
        sentence = f"The order was {old['order']:.2f} and can no longer be fitted."
        yield finding("rates", new, "order", sentence, worse=True, old=old["order"], new=None)


def _moved_orders(old: Row, new: Row, same_draws: bool) -> Iterator[Finding]:
    """A finding for the first of a study's orders that dropped, and one for the first that rose.

    A move counts if it exceeds `ORDER_DROP`. If the runs drew other random numbers, or fitted the order on other
    levels, it must also exceed the half-widths of both confidence intervals together.
    """
    same_window = old["window_first"] == new["window_first"] and old["window_last"] == new["window_last"]
    margin = ORDER_DROP
    if not (same_draws and same_window):
        margin = max(ORDER_DROP, _half_width(old) + _half_width(new))

    directions_reported = set()
    for column, subject in _ORDERS.items():
        before = old[column]
        after = new[column]
        if before is None or after is None:
            continue
        worse = after < before
        if abs(after - before) > margin and worse not in directions_reported:
            directions_reported.add(worse)
            verb = "dropped" if worse else "rose"
            sentence = f"{subject} {verb} from {before:.2f} to {after:.2f}."
            yield finding("rates", new, "order", sentence, worse=worse, old=before, new=after)


def figures(table: str, pairs: Sequence[Pair], same_draws: bool) -> Iterator[Finding]:
    """Changes in the statuses, errors and counts of levels, cases or cells: of each, one at most in each direction."""
    yield from _statuses(table, pairs, same_draws)

    both_finished = [pair for pair in pairs if finished(pair.old) and finished(pair.new)]
    errors = _Measure("error", _ERRORS, partial(_error_allowance, same_draws=same_draws))
    counts = _Measure("count", _COUNTS, _count_allowance)
    for measure in (errors, counts):
        for worse in (True, False):
            found = _first_moved_column(table, both_finished, measure, worse, same_draws)
            if found is not None:
                yield found


def has_uncertainty(pair: Pair) -> bool:
    """Whether either run says how well the case's error is known."""
    return pair.old.get("uncertainty") is not None or pair.new.get("uncertainty") is not None


def _statuses(table: str, pairs: Sequence[Pair], same_draws: bool) -> Iterator[Finding]:
    """One finding for the cases that no longer finish, and one for those that now do."""
    finished_before = [pair for pair in pairs if finished(pair.old)]
    broken = [pair for pair in finished_before if not finished(pair.new)]
    if _is_convincing(broken, finished_before, same_draws):
        yield _changed_status(table, broken, worse=True)

    mended = [pair for pair in pairs if not finished(pair.old) and finished(pair.new)]
    if _is_convincing(mended, pairs, same_draws):
        yield _changed_status(table, mended, worse=False)


def _changed_status(table: str, changed: Sequence[Pair], worse: bool) -> Finding:
    old, new = changed[0]
    cases = listing([case_name(pair.new) for pair in changed])
    sentence = _with_reason(f"The status went from {old['status']} to {new['status']} at {cases}.", new)
    return finding(table, new, "verdict", sentence, worse=worse, old=old["status"], new=new["status"])


def _first_moved_column(
    table: str, pairs: Sequence[Pair], measure: _Measure, worse: bool, same_draws: bool
) -> Finding | None:
    """A finding on the first of the measure's columns that got worse, or that got better. To lose a value is worse."""
    for column, subject in measure.columns.items():
        measured = [pair for pair in pairs if pair.old.get(column) is not None]
        moved = [pair for pair in measured if _has_moved(pair, column, measure, worse)]
        if _is_convincing(moved, measured, same_draws):
            if worse:
                old, new = max(moved, key=partial(_ratio, column))
                movement = f"{subject} rose"
            else:
                old, new = min(moved, key=partial(_ratio, column))
                movement = f"{subject} fell"
            if len(moved) > 1:
                movement += f" in {len(moved)} of {len(measured)} cases, most"
            sentence = f"{movement} at {case_name(new)}: {_describe_change(old[column], new[column])}."
            return finding(table, new, measure.kind, sentence, worse=worse, old=old[column], new=new[column])

        lost = [pair.new for pair in measured if pair.new[column] is None]
        if lost and worse:
            sentence = f"{subject}: no value any more at {listing([case_name(row) for row in lost])}."
            return finding(table, lost[0], "missing", sentence, worse=True, old="a number", new=None)
    return None


def _has_moved(pair: Pair, column: str, measure: _Measure, worse: bool) -> bool:
    """Whether the case's value rose (if `worse`) or fell by more than its allowance."""
    if pair.new[column] is None:
        return False
    rise = pair.new[column] - pair.old[column]
    allowance = measure.allowance(pair, column)
    if worse:
        return rise > allowance
    return -rise > allowance


def _is_convincing(changed: Sequence[Pair], cases: Sequence[Pair], same_draws: bool) -> bool:
    """Whether some of the `cases` changed, and the code must be the cause.

    Other paths alone can change a single sampled case beyond recognition, so then all cases must have changed.
    """
    if not changed:
        return False
    if same_draws or not any(depends_on_seed(pair.new["engine"]) for pair in changed):
        return True
    return len(changed) == len(cases)


def _error_allowance(pair: Pair, column: str, same_draws: bool) -> float:
    """How far an error may move by noise and rounding alone. It has no bound on other draws of unknown uncertainty."""
    old, new = pair
    smaller_error = min(old[column], new[column])
    old_uncertainty = old.get("uncertainty") or 0.0
    new_uncertainty = new.get("uncertainty") or 0.0

    if same_draws and old.get("on_floor") and old.get("floor_name") == "rounding":
        # The error is all rounding, so it may change by its own size.
        noise = max(old_uncertainty, old[column])
    elif same_draws:
        noise = min(old_uncertainty, SAME_DRAWS_LIMIT * smaller_error)
    elif has_uncertainty(pair):
        # The new run's uncertainty is capped, or a scheme that became wild would excuse itself.
        cap = max(old_uncertainty, old[column])
        noise = old_uncertainty + min(new_uncertainty, cap)
        if depends_on_seed(new["engine"]):
            noise = max(noise, (OTHER_DRAWS_FACTOR - 1) * smaller_error)
    else:
        return math.inf
    return noise + ROUNDING * smaller_error + NEGLIGIBLE_ERROR


def _count_allowance(pair: Pair, column: str) -> float:
    """How far a count may move: not at all, unless the scheme uses Newton's method."""
    if pair.old.get("newton_iterations"):
        return NEWTON_SLACK * pair.old[column]
    return 0.0


def _describe_change(old: float, new: float) -> str:
    """`old → new` with its relative size, as in "0.01 → 0.011, +10%". From a factor of two, it gives the factor."""
    if isinstance(old, int) and isinstance(new, int):
        values = f"{old:,} → {new:,}"
    else:
        values = f"{old:.4g} → {new:.4g}"
    if not (0 < old < math.inf and 0 < new < math.inf):
        return values
    ratio = new / old
    if 0.5 < ratio < 2:
        return f"{values}, {100 * (ratio - 1):+.3g}%"
    return f"{values}, ×{ratio:.3g}"


def _with_reason(sentence: str, row: Row) -> str:
    """The sentence, and then the row's reason if it has one."""
    return f"{sentence} {row['reason'] or ''}".strip()


def _ratio(column: str, pair: Pair) -> float:
    """The new value over the old one."""
    if not pair.old[column]:
        return math.inf
    return pair.new[column] / pair.old[column]


def _half_width(rate: Row) -> float:
    """Half the width of the order's interval, or 0 if it has no finite one."""
    low = rate["order_low"]
    high = rate["order_high"]
    if low is None or high is None or not math.isfinite(high - low):
        return 0.0
    return (high - low) / 2


def _badness(verdict: str | None) -> int:
    """A verdict's rank, from 0 for a pass. One that this release does not know counts as inconclusive."""
    if verdict not in _BEST_FIRST:
        verdict = Verdict.INCONCLUSIVE
    return _BEST_FIRST.index(verdict)
