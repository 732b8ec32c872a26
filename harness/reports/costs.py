"""What the terminal and the page both say about cost, from the rows of a run.

Each public function is about one problem, and takes its rows of the tables `equal_error`, `tolerances` and `costs`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from harness.reports.tables.table import Table
from harness.reports.text.answer import headline_row
from harness.reports.text.escaping import number
from harness.schema import PEER, STOPPED, ErrorMeasure, Row, grouped, grouped_by

_NORMS = {ErrorMeasure.ERR_N.value: "in ERR_N", ErrorMeasure.AT_TIMES.value: "at the grid's times"}
_ROUNDS_TO_A_SECOND = 0.9995  # from here on, three digits of milliseconds would read 1e3


def duration(seconds: float | None) -> str:
    """A time with its unit, to three digits or in whole seconds. None is the time of an error that was not reached."""
    if seconds is None:
        return "not reached"
    if seconds < _ROUNDS_TO_A_SECOND:
        return f"{number(1000.0 * seconds)} ms"
    is_clearer_without_exponent = 999 <= seconds < 1e6
    if is_clearer_without_exponent:
        return f"{seconds:,.0f} s"
    return f"{number(float(seconds))} s"


def norm_of(row: Row) -> str:
    """The words that name the norm of a row's error, as in "an error of 0.01 in ERR_N"."""
    measure = row.get("measure") or ErrorMeasure.ERR_N.value
    return _NORMS.get(measure, f"in {measure}")


def time_to(row: Row) -> str:
    """The row's time, with the furthest that any round of timing strayed from it: "3.6 s ±4%"."""
    seconds = row["seconds"]
    if not _are_positive(row, "seconds", "fastest", "slowest"):
        return duration(seconds)
    spread = max(row["slowest"] - seconds, seconds - row["fastest"]) / seconds
    if not spread:
        return duration(seconds)
    return f"{duration(seconds)} ±{spread:.0%}"


def headlines(equal_error: Sequence[Row], tolerances: Sequence[Row], costs: Sequence[Row]) -> Iterator[str]:
    """A sentence for each scheme: its time over the peer's, as the table of `comparison` has it."""
    compared = _compared(equal_error, tolerances)
    if not compared:
        return
    runs_by_scheme = grouped_by(costs, "scheme")
    for scheme, runs in runs_by_scheme.items():
        # The peer is in every other scheme's sentence, and gets its own only when it is alone.
        if scheme == PEER and len(runs_by_scheme) > 1:
            continue
        own = [row for row in compared if row["scheme"] == scheme]
        quoted = headline_row(own)
        if quoted:
            yield _time_sentence(quoted, costs)
        else:
            yield f"{scheme} has no time to set against that of {PEER}. {_why_no_time(own, runs)}"


def _why_no_time(compared: Sequence[Row], runs: Sequence[Row]) -> str:
    """Why one scheme reaches none of the errors compared. `runs` are its rows of `costs`."""
    if runs[0]["expected"]:
        return "It declares that it does not converge."
    for run in runs:
        if run["status"] in STOPPED:
            return f"It {run['reason']}."
    if compared:
        return compared[-1]["reason"]
    return "No low-noise errors could be measured for it."


def _time_sentence(row: Row, costs: Sequence[Row]) -> str:
    """How long the row's scheme takes for the row's error: as a multiple of the peer's time, if that is known."""
    scheme = row["scheme"]
    error = f"a {_kind_of_error(_is_total(row))} error of {_tolerance(row)} {norm_of(row)}"

    ratio = _ratio_to_peer(row)
    if not ratio.value:
        if scheme == PEER:
            return f"{scheme} takes {time_to(row)} for {error}."
        return f"{scheme} takes {time_to(row)} for {error}, and {PEER} has no time."

    sentence = f"{scheme} takes {ratio.value} times as long as {PEER}"
    if ratio.spread:
        sentence += f" ({ratio.spread})"
    sentence += f" for {error}"
    not_compiled = [name for name in (scheme, PEER) if name in _why_not_compiled(costs)]
    if not_compiled:
        sentence += f", with {' and '.join(not_compiled)} not compiled"
    return f"{sentence}."


def tables(equal_error: Sequence[Row], tolerances: Sequence[Row], every_row: bool = True) -> dict[str, Table]:
    """The cost study's two answers by their titles: the `comparison`, and the fastest run within each error."""
    kind = _kind_of_error(is_total=not equal_error)
    by_title = {}
    # A study has one norm. A run that joins several studies, or is from an earlier release, may have two.
    for norm in dict.fromkeys(map(norm_of, [*equal_error, *tolerances])):
        at_equal_error = [row for row in equal_error if norm_of(row) == norm]
        at_total_error = [row for row in tolerances if norm_of(row) == norm]
        by_title[f"Cost at equal {kind} error {norm}"] = comparison(at_equal_error, at_total_error, every_row)
        by_title[f"The fastest run within each total error {norm}"] = _fastest_runs(at_total_error)
    return {title: table for title, table in by_title.items() if table}


def comparison(equal_error: Sequence[Row], tolerances: Sequence[Row], every_row: bool = True) -> Table:
    """Each scheme's time beside the peer's, at equal error. Without `every_row`, just what the `headlines` quote."""
    rows = [row for row in _compared(equal_error, tolerances) if row["seconds"]]
    if not every_row:
        rows = [row for row in rows if row["headline"]]
        if any(row["scheme"] != PEER for row in rows):
            rows = [row for row in rows if row["scheme"] != PEER]
    cells = [_comparison_row(row, marks_total=bool(equal_error)) for row in rows]
    if len(set(map(norm_of, rows))) > 1:
        cells = [own | {"Norm": norm_of(row)} for own, row in zip(cells, rows, strict=True)]
    return Table.of(cells)


def _comparison_row(row: Row, marks_total: bool) -> Row:
    """One row of `comparison`. `marks_total` is for a table whose title promises time-discretisation errors."""
    error = _tolerance(row)
    if marks_total and _is_total(row):
        error += " total"

    one_step = row.get("step_seconds")
    if one_step:
        one_step = duration(one_step)
    ratio = _ratio_to_peer(row)
    return {
        "Scheme": row["scheme"],
        "Error": error,
        "N": row["steps"],
        f"N of {PEER}": row["peer_steps"],
        "One step": one_step,
        "Time": time_to(row),
        "Ratio": ratio.value,
        "Spread": ratio.spread,
    }


def _fastest_runs(tolerances: Sequence[Row]) -> Table:
    """The time of the fastest run, with a row for each scheme and a column for each total error."""
    rows = []
    for scheme, own in grouped_by(tolerances, "scheme").items():
        times = {_tolerance(row): time_to(row) for row in own}
        rows.append({"Scheme": scheme} | times)
    return Table.of(rows)


def notes(equal_error: Sequence[Row], tolerances: Sequence[Row], costs: Sequence[Row]) -> Iterator[str]:
    """The small print: what the times leave out, why an error was not reached, and what ran as plain NumPy."""
    yield from _notes_on_method(equal_error, tolerances)
    for scheme, rows in grouped_by(equal_error, "scheme").items():
        smallest_error = rows[-1]
        if headline_row(rows) and smallest_error["levels_off"]:
            yield f"{scheme} may not converge. {smallest_error['reason']}"
    yield from _notes_on_errors_not_reached(tolerances)
    for scheme, why in _why_not_compiled(costs).items():
        yield f"{scheme} was not compiled, so its times are those of plain NumPy: {why.rstrip('.')}."


def _notes_on_method(equal_error: Sequence[Row], tolerances: Sequence[Row]) -> Iterator[str]:
    """How the times at equal error were found, and why they are not in ERR_N if they are not."""
    timed = [row for row in equal_error if row["seconds"]]
    if timed:
        row = timed[0]
        fit = f"{row['basis']} basis functions"
        if row["basis"] is None:
            fit = "an estimator"
        yield (
            f"At equal time-discretisation error, N is interpolated from the {row['source']} engine's errors. A step "
            f"is timed by regression, on {row['paths'] or 0:,} paths with {fit}. That leaves "
            "out the errors of sampling and of the basis, so a real run of that length has a larger error."
        )
    if any(map(_is_at_times, [*equal_error, *tolerances])):
        yield (
            "Where a scheme claims an order above 1, which ERR_N would hide, times are compared at equal errors in "
            "Y and Z at the grid's times."
        )


def _notes_on_errors_not_reached(tolerances: Sequence[Row]) -> Iterator[str]:
    """For each scheme, the largest total error that it does not reach, and why."""
    if any(row.get("seconds_extrapolated") for row in tolerances):
        yield "This run is from a release that extrapolated the times of errors not reached. Those are left out."
    not_reached = [row for row in _comparable(tolerances) if row["seconds"] is None and row["tolerance"]]
    for (scheme, reason), rows in grouped(not_reached, ("scheme", "reason")).items():
        largest = max(rows, key=lambda row: row["tolerance"])
        yield f"{scheme} does not reach a total error of {_tolerance(largest)} {norm_of(largest)}. {reason}"


def _compared(equal_error: Sequence[Row], tolerances: Sequence[Row]) -> list[Row]:
    """The rows that ratios are quoted from: those at equal error, and total errors for a scheme that has none."""
    covered = {row["scheme"] for row in equal_error}
    totals = [row for row in _comparable(tolerances) if row["scheme"] not in covered]
    return [*equal_error, *totals]


def _comparable(tolerances: Sequence[Row]) -> list[Row]:
    """The rows that say which error they measure. Those of the earliest releases do not, and have no ratios."""
    return [row for row in tolerances if row.get("measure")]


def _is_total(row: Row) -> bool:
    """Whether the row's error includes sampling and the basis. Any other comes from a low-noise `source`."""
    return not row.get("source")


def _is_at_times(row: Row) -> bool:
    """Whether the row's error is taken at the grid's times."""
    return row.get("measure") == ErrorMeasure.AT_TIMES


def _kind_of_error(is_total: bool) -> str:
    if is_total:
        return "total"
    return "time-discretisation"


def _tolerance(row: Row) -> str:
    return number(row["tolerance"], 6)


def _why_not_compiled(costs: Sequence[Row]) -> dict[str, str]:
    """The reason for each scheme that was not compiled.

    The case with most paths speaks for a scheme, since few paths are never compiled.
    """
    known = [row for row in costs if row.get("compiled") is not None]
    reasons = {}
    for scheme, rows in grouped_by(known, "scheme").items():
        largest = max(rows, key=lambda row: row["paths"] or 0)
        if not largest["compiled"]:
            reasons[scheme] = largest["not_compiled"] or ""
    return reasons


def _are_positive(row: Row, *columns: str) -> bool:
    """Whether each of these columns holds a positive, finite number."""
    values = [row.get(column) for column in columns]
    return all(value is not None and 0 < value < math.inf for value in values)


class _Ratio(NamedTuple):
    """A scheme's time over the peer's, as text. What is unknown is empty."""

    value: str = ""
    spread: str = ""  # the range over the rounds of timing, unless its ends agree to two digits


def _ratio_to_peer(row: Row) -> _Ratio:
    """The row's ratio and its range, to two digits."""
    if row["scheme"] == PEER or not _are_positive(row, "ratio", "ratio_low", "ratio_high"):
        return _Ratio()
    value = _two_digits(row["ratio"])
    low = _two_digits(row["ratio_low"])
    high = _two_digits(row["ratio_high"])
    if low == high:
        return _Ratio(value)
    return _Ratio(value, f"{low}–{high}")


def _two_digits(value: float) -> str:
    """A positive number to two significant digits, as in 0.50, 2.0 and 1,200."""
    rounded = float(f"{value:.2g}")
    if rounded < 10:
        return f"{rounded:#.2g}"
    return f"{rounded:,.0f}"
