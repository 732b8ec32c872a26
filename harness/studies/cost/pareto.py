"""Which cases are worth running, and how long each scheme needs to reach an error."""

import itertools
import math
from collections.abc import Iterable, Sequence

from harness.errors import InputError, listed
from harness.schema import STUDY_KEY, Row, grouped


def front(cases: Sequence[Row], error: str = "error") -> list[Row]:
    """The cases that no other beats in both time and error, from the fastest to the most accurate."""
    kept: list[Row] = []
    for row in sorted((row for row in cases if row["status"] == "ok"), key=lambda row: (row["seconds"], row[error])):
        if not kept or row[error] < kept[-1][error]:
            kept.append(row)
    return kept


def seconds_to_reach(best: Sequence[Row], tolerance: float, error: str = "error") -> float | None:
    """Read off a front, along straight lines in log time and log error. None if it never gets there."""
    if best and best[0][error] <= tolerance:
        return float(best[0]["seconds"])
    for coarse, fine in itertools.pairwise(best):
        if fine[error] <= tolerance:
            share = math.log(coarse[error] / tolerance) / math.log(coarse[error] / (fine[error] or tolerance))
            return float(coarse["seconds"] ** (1 - share) * fine["seconds"] ** share)
    return None


def mark_front(costs: Sequence[Row]) -> None:
    """Set `pareto` in every row: whether it is on the front of its own scheme."""
    for cases in grouped(costs, STUDY_KEY).values():
        best = front(cases)
        for row in cases:
            row["pareto"] = any(row is member for member in best)


def require_tolerances(tolerances: Iterable[float]) -> list[float]:
    """Positive, finite errors to give the time for."""
    wanted = listed(tolerances)
    for tolerance in wanted:
        if not (isinstance(tolerance, int | float) and 0 < tolerance < math.inf):
            raise InputError(f"a tolerance must be a positive number, not {tolerance!r}.")
    return wanted


def time_to_tolerances(costs: Sequence[Row], tolerances: Sequence[float] | None) -> list[Row]:
    """The fastest measured case within each tolerance. By default the tolerances span the errors found."""
    rows = []
    for study, cases in grouped(costs, STUDY_KEY).items():
        best = front(cases)
        errors = [row["error"] for row in costs if row["problem"] == study[0] and row["error"]]
        for tolerance in tolerances or _round_numbers_between(errors):
            reached = next((row for row in best if row["error"] <= tolerance), {})
            rows.append(
                dict(zip(STUDY_KEY, study, strict=True))
                | {"tolerance": tolerance, "seconds_interpolated": seconds_to_reach(best, tolerance)}
                | {key: reached.get(key) for key in ("seconds", "steps", "paths", "basis")}
                | {"status": "measured" if reached else "not reached", "seconds_extrapolated": None}
                | {"reason": "" if reached else "it needs more steps or paths than were timed"}
            )
    return rows


def _round_numbers_between(errors: Sequence[float]) -> list[float]:
    """Up to four of 1, 2 and 5 times a power of ten, from just above the least error."""
    if not errors:
        return []
    lowest = math.floor(math.log10(min(errors)))
    round_numbers = [float(f"{digit}e{power}") for power in range(lowest, lowest + 3) for digit in (1, 2, 5)]
    above = [value for value in round_numbers if value >= min(errors)]
    return [value for k, value in enumerate(above[:4]) if k == 0 or value < max(errors)][::-1]
