"""Which cases are worth running, and how long each scheme needs to reach an error."""

import itertools
import math
from collections.abc import Iterable, Sequence

from harness.errors import InputError, listed
from harness.schema import STUDY_KEY, Row, grouped

AT_TIMES = "at the grid's times"  # the `measure` of a scheme that claims an order above 1
LEVELS_OFF = "does not fall."
_DEFAULT_TOLERANCES = 4


def front(cases: Sequence[Row], error: str = "error") -> list[Row]:
    """The cases that no other beats in both time and error, from the fastest to the most accurate."""
    kept: list[Row] = []
    ended = [row for row in cases if row["status"] == "ok" and row[error] is not None]
    for row in sorted(ended, key=lambda row: (row["seconds"], row[error])):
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
    for tolerance in (wanted := listed(tolerances)):
        if not (isinstance(tolerance, int | float) and 0 < tolerance < math.inf):
            raise InputError(f"a tolerance must be a positive number, not {tolerance!r}.")
    return wanted


def time_to_tolerances(costs: Sequence[Row], tolerances: Sequence[float] | None, error: str = "error") -> list[Row]:
    """For each study of one problem, the fastest run within each tolerance."""
    rows = []
    for study, cases in grouped(costs, STUDY_KEY).items():
        best = front(cases, error)
        least = best[-1][error] if best else None
        shortfall = f"The least error of any run is {least:.3g}." if best else "No run ended."
        for tolerance in tolerances or default_tolerances(row[error] for row in costs):
            reached = next((row for row in best if row[error] <= tolerance), {})
            rows.append(
                dict(zip(STUDY_KEY, study, strict=True))
                | {"tolerance": tolerance, "seconds_interpolated": seconds_to_reach(best, tolerance, error)}
                | {key: reached.get(key) for key in ("seconds", "steps", "paths", "basis")}
                | {"status": "measured" if reached else "not reached", "reason": "" if reached else shortfall}
                | {"least_error": least, "seconds_extrapolated": None}
            )
    return rows


def default_tolerances(errors: Iterable[float | None]) -> list[float]:
    """The smallest few round numbers that any of the errors is within."""
    known = list(filter(None, errors))
    return round_numbers(min(known), max(known))[-_DEFAULT_TOLERANCES:] if known else []


def round_numbers(least: float, most: float) -> list[float]:
    """1, 2 and 5 times the powers of ten, falling from `most` to `least`; or the next one above, if none is between."""
    powers = range(math.floor(math.log10(max(least, most))) + 1, math.floor(math.log10(least)) - 1, -1)
    above = [value for power in powers for digit in (5, 2, 1) if (value := float(f"{digit}e{power}")) >= least]
    return [value for value in above if value <= most] or above[-1:]
