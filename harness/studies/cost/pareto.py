"""Which cases are worth running, and how long each scheme needs to reach an error."""

import itertools
import math
from collections.abc import Iterable, Sequence

from harness.errors import InputError, listed
from harness.schema import STUDY_KEY, Row, grouped

_DEFAULT_TOLERANCES = 4


def front(cases: Sequence[Row], error: str = "error") -> list[Row]:
    """The cases that no other beats in both time and error, from the fastest to the most accurate."""
    ended = [row for row in cases if row["status"] == "ok" and row[error] is not None]
    unbeaten: list[Row] = []
    for row in sorted(ended, key=lambda row: (row["seconds"], row[error])):
        if not unbeaten or row[error] < unbeaten[-1][error]:
            unbeaten.append(row)
    return unbeaten


def seconds_to_reach(best: Sequence[Row], tolerance: float, error: str = "error") -> float | None:
    """The time at which a front reaches `tolerance`, or None. Its cases are joined by lines on logarithmic scales."""
    if best and best[0][error] <= tolerance:
        return float(best[0]["seconds"])
    for coarse, fine in itertools.pairwise(best):
        if fine[error] <= tolerance:
            fine_error = fine[error] or tolerance  # an error of 0 has no logarithm
            share = math.log(coarse[error] / tolerance) / math.log(coarse[error] / fine_error)
            return float(coarse["seconds"] ** (1 - share) * fine["seconds"] ** share)
    return None


def mark_front(costs: Sequence[Row]) -> None:
    """Set `pareto` in every row: whether it is on the front of its own scheme."""
    for cases in grouped(costs, STUDY_KEY).values():
        best = front(cases)
        for row in cases:
            row["pareto"] = any(row is member for member in best)


def require_tolerances(tolerances: Iterable[float]) -> list[float]:
    """The tolerances as a list. Raises `InputError` unless all are positive numbers."""
    wanted = listed(tolerances)
    for tolerance in wanted:
        if not (isinstance(tolerance, int | float) and 0 < tolerance < math.inf):
            raise InputError(f"a tolerance must be a positive number, not {tolerance!r}.")
    return wanted


def time_to_tolerances(costs: Sequence[Row], tolerances: Sequence[float] | None, error: str = "error") -> list[Row]:
    """For each study of one problem, a row for the fastest run within each tolerance."""
    if not tolerances:
        tolerances = default_tolerances(row[error] for row in costs)
    rows = []
    for study, cases in grouped(costs, STUDY_KEY).items():
        best = front(cases, error)
        for tolerance in tolerances:
            rows.append(dict(zip(STUDY_KEY, study, strict=True)) | _fastest_within(best, tolerance, error))
    return rows


def _fastest_within(best: Sequence[Row], tolerance: float, error: str) -> Row:
    """The time and settings of the first run of a front that is within `tolerance`, or why there is none."""
    fastest = next((run for run in best if run[error] <= tolerance), {})
    least_error = None
    if best:
        least_error = best[-1][error]

    row: Row = {"tolerance": tolerance, "seconds_interpolated": seconds_to_reach(best, tolerance, error)}
    row |= {key: fastest.get(key) for key in ("seconds", "steps", "paths", "basis")}
    if fastest:
        row |= {"status": "measured", "reason": ""}
    elif best:
        row |= {"status": "not reached", "reason": f"The least error of any run is {least_error:.3g}."}
    else:
        row |= {"status": "not reached", "reason": "No run ended."}
    return row | {"least_error": least_error, "seconds_extrapolated": None}


def default_tolerances(errors: Iterable[float | None]) -> list[float]:
    """The smallest few round numbers that any of the errors is within."""
    known = [error for error in errors if error]
    if not known:
        return []
    return round_numbers(min(known), max(known))[-_DEFAULT_TOLERANCES:]


def round_numbers(least: float, most: float) -> list[float]:
    """1, 2 and 5 times the powers of ten, falling from `most` to `least`; or the next one above, if none is between."""
    highest_power = math.floor(math.log10(max(least, most))) + 1
    lowest_power = math.floor(math.log10(least))
    candidates = []
    for power in range(highest_power, lowest_power - 1, -1):
        candidates += [float(f"{digit}e{power}") for digit in (5, 2, 1)]
    above = [value for value in candidates if value >= least]
    between = [value for value in above if value <= most]
    return between or above[-1:]
