"""Judging the figures that do not depend on the machine: verdicts, orders, errors and counts.

Each judge takes the paired rows of one table for one problem, scheme and engine.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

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
ORDER_DROP = 0.05
# Newton's stopping test can fall either way on a last bit, and each iteration evaluates the driver.
NEWTON_SLACK = 0.02

_PYTHON_FUNCTION = re.compile(r"Python function: values (?P<values>\w+), code \w+(?P<bytecode> in Python \S+)?")
_BEST_FIRST = (Verdict.PASS, Verdict.NOT_APPLICABLE, Verdict.INCONCLUSIVE, Verdict.FAIL)
_ERRORS = {"error": "The error", "error_y": "The error in Y", "error_z": "The error in Z"}
_ORDERS = {"order": "The order", "order_y": "The order in Y", "order_z": "The order in Z"}
_VERDICTS = {"rates": "The rate verdict", "claims": "The verdict on the claimed order"}
_COUNTS = {"driver_evaluations": "Driver evaluations", "newton_iterations": "Newton iterations"}

Kind = Literal["verdict", "error", "order", "count", "time", "missing", "problem"]
Value = str | float | None
Pair = tuple[Row, Row]


@dataclass(frozen=True)
class Finding:
    """A change for the worse or the better. Where it touches many cases, `old` and `new` show the largest."""

    problem: str
    scheme: str
    engine: str | None
    table: str
    kind: Kind
    worse: bool
    old: Value
    new: Value
    sentence: str

    @property
    def study(self) -> tuple[str, str, str | None]:
        return self.problem, self.scheme, self.engine

    @property
    def place(self) -> str:
        return f"{self.table}, {self.engine}" if self.engine else self.table

    def __str__(self) -> str:
        subject = f"{self.scheme} on {self.problem} ({self.place})" if self.scheme else self.problem
        return f"{subject}: {self.sentence}"


def finding(table: str, row: Row, kind: Kind, worse: bool, old: Value, new: Value, sentence: str) -> Finding:
    return Finding(row["problem"], row["scheme"], row.get("engine"), table, kind, worse, old, new, sentence)


def listing(names: Sequence[str], most: int = 4) -> str:
    rest = len(names) - most
    return "; ".join(names[:most]) + (f"; and {rest} more" if rest > 0 else "")


def changed_keys(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    """What differs between two definitions of a problem."""
    for key in {**old, **new}:
        before, after = (str(side.get(key, "none")) for side in (old, new))
        one, other = _PYTHON_FUNCTION.fullmatch(before), _PYTHON_FUNCTION.fullmatch(after)
        if one and other:
            # Bytecode compares only with that of the same Python. Otherwise the values must decide alone.
            if one["values"] != other["values"] or (before != after and one["bytecode"] == other["bytecode"]):
                yield f"{key}: its Python function was edited, or a function or value that this reads"
        elif before != after:
            yield f"{key}: {before} → {after}"


def verdicts(table: str, pairs: Sequence[Pair]) -> Iterator[Finding]:
    for old, new in pairs:
        before, after = old["verdict"], new["verdict"]
        if _badness(before) != _badness(after):
            subject = old["name"] if table == "checks" else _VERDICTS[table]
            sentence = f"{subject} went from {before} to {after}. {new['reason'] or ''}".strip()
            yield finding(table, new, "verdict", _badness(after) > _badness(before), before, after, sentence)


def claims(pairs: Sequence[Pair]) -> Iterator[Finding]:
    """A claim that was lowered is a loss, or lowering it would be a way past the gate."""
    yield from verdicts("claims", pairs)
    for old, new in pairs:
        for part in "yz":
            before, after = old[f"claimed_{part}"] or 0, new[f"claimed_{part}"] or 0
            if after != before and (old if after < before else new)["verdict"] == Verdict.PASS:
                sentence = f"The order claimed in {part.upper()} went from {before or 'none'} to {after or 'none'}."
                yield finding("claims", new, "order", after < before, before, after, sentence)


def lost_proofs(pairs: Sequence[Pair]) -> Iterator[str]:
    """Only a note: the check still passes, and another version of the solver may prove other checks."""
    for old, new in pairs:
        if old["evidence"] == "proof" != new["evidence"] and new["verdict"] == Verdict.PASS:
            why = f": {new['unproved']}" if new["unproved"] else ""
            yield f"{new['name']} of {new['scheme']} on {new['problem']} passes, but is no longer proved{why}."


def _statuses(table: str, pairs: Sequence[Pair], same_draws: bool) -> Iterator[Finding]:
    for worse in (True, False):
        candidates = [(old, new) for old, new in pairs if finished(old) == worse]
        changed = [(old, new) for old, new in candidates if finished(new) != worse]
        if _convincing(changed, candidates if worse else pairs, same_draws):
            old, new = changed[0]
            cases = listing([case_name(row) for _, row in changed])
            sentence = f"The status went from {old['status']} to {new['status']} at {cases}. {new['reason'] or ''}"
            yield finding(table, new, "verdict", worse, old["status"], new["status"], sentence.strip())


def orders(old: Row, new: Row, same_draws: bool) -> Iterator[Finding]:
    same_fit = same_draws and all(old[end] == new[end] for end in ("window_first", "window_last"))
    margin = ORDER_DROP if same_fit else max(ORDER_DROP, _half_width(old) + _half_width(new))
    reported = set()
    # A transient order changes with the window by its nature. The errors of the common levels are judged instead.
    moved_on = new.get("transient") and old["window_last"] != new["window_last"] and new["verdict"] == Verdict.PASS
    for column, subject in () if moved_on else _ORDERS.items():
        before, after = old[column], new[column]
        if before is not None and after is not None and abs(after - before) > margin:
            worse = after < before
            if worse not in reported:
                reported.add(worse)
                sentence = f"{subject} {'dropped' if worse else 'rose'} from {before:.2f} to {after:.2f}."
                yield finding("rates", new, "order", worse, before, after, sentence)
    # A scheme that became exact has no order either, and passes.
    if old["order"] is not None and new["order"] is None and new["verdict"] != Verdict.PASS:
        sentence = f"The order was {old['order']:.2f} and can no longer be fitted."
        yield finding("rates", new, "order", True, old["order"], None, sentence)


def figures(table: str, pairs: Sequence[Pair], same_draws: bool) -> Iterator[Finding]:
    """The statuses, errors and counts of levels, cases or cells."""
    yield from _statuses(table, pairs, same_draws)
    yield from _moves(table, pairs, same_draws, "error", _ERRORS, partial(_error_allowance, same_draws))
    yield from _moves(table, pairs, same_draws, "count", _COUNTS, _count_allowance)


def has_uncertainty(old: Row, new: Row) -> bool:
    return old.get("uncertainty") is not None or new.get("uncertainty") is not None


def _moves(
    table: str,
    pairs: Sequence[Pair],
    same_draws: bool,
    kind: Kind,
    subjects: dict[str, str],
    allowance: Callable[[Row, Row, str], float],
) -> Iterator[Finding]:
    """At most one finding in each direction: the first of `subjects` that moved, at its largest move."""
    whole = [(old, new) for old, new in pairs if finished(old) and finished(new)]
    for worse in (True, False):
        for column, subject in subjects.items():
            measured = [(old, new) for old, new in whole if old.get(column) is not None]
            lost = [new for _, new in measured if new[column] is None]
            moved = [
                (old, new)
                for old, new in measured
                if new[column] is not None
                and (new[column] - old[column]) * (1 if worse else -1) > allowance(old, new, column)
            ]
            if _convincing(moved, measured, same_draws):
                old, new = (max if worse else min)(moved, key=partial(_ratio, column))
                share = f" in {len(moved)} of {len(measured)} cases, most" if len(moved) > 1 else ""
                sentence = (
                    f"{subject} {'rose' if worse else 'fell'}{share} at {case_name(new)}:"
                    f" {_change(old[column], new[column])}."
                )
                yield finding(table, new, kind, worse, old[column], new[column], sentence)
                break
            if lost and worse:
                sentence = f"{subject}: no value any more at {listing([case_name(row) for row in lost])}."
                yield finding(table, lost[0], "missing", True, "a number", None, sentence)
                break


def _convincing(changed: Sequence[Pair], cases: Sequence[Pair], same_draws: bool) -> bool:
    """Whether the code must be the cause. Other paths alone can change a single case beyond recognition."""
    deterministic = same_draws or not any(_sampled(new) for _, new in changed)
    return bool(changed) and (deterministic or len(changed) == len(cases))


def _sampled(row: Row) -> bool:
    return depends_on_seed(row["engine"])


def _error_allowance(same_draws: bool, old: Row, new: Row, column: str) -> float:
    size = min(old[column], new[column])
    before, after = (row.get("uncertainty") or 0.0 for row in (old, new))
    if same_draws:
        rounding_only = old.get("on_floor") and old.get("floor_name") == "rounding"
        noise = max(before, old[column]) if rounding_only else min(before, SAME_DRAWS_LIMIT * size)
    elif has_uncertainty(old, new):
        # The new run's uncertainty is capped, or a scheme that became wild would excuse itself.
        noise = before + min(after, max(before, old[column]))
        if _sampled(new):
            noise = max(noise, (OTHER_DRAWS_FACTOR - 1) * size)
    else:
        return math.inf
    return noise + ROUNDING * size + NEGLIGIBLE_ERROR


def _count_allowance(old: Row, new: Row, column: str) -> float:
    return NEWTON_SLACK * old[column] if old.get("newton_iterations") else 0.0


def _change(old: float, new: float) -> str:
    """`old → new` with its relative size, as in "0.01 → 0.011, +10%"."""
    whole = isinstance(old, int) and isinstance(new, int)
    values = f"{old:,} → {new:,}" if whole else f"{old:.4g} → {new:.4g}"
    if not (0 < old < math.inf and 0 < new < math.inf):
        return values
    ratio = new / old
    return f"{values}, ×{ratio:.3g}" if not 0.5 < ratio < 2 else f"{values}, {100 * (ratio - 1):+.3g}%"


def _ratio(column: str, pair: Pair) -> float:
    old, new = pair
    return new[column] / old[column] if old[column] else math.inf


def _half_width(rate: Row) -> float:
    low, high = rate["order_low"], rate["order_high"]
    return 0.0 if low is None or high is None or not math.isfinite(high - low) else (high - low) / 2


def _badness(verdict: str | None) -> int:
    return _BEST_FIRST.index(Verdict(verdict) if verdict in _BEST_FIRST else Verdict.INCONCLUSIVE)
