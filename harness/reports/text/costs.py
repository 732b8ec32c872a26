"""What the terminal and the page both say about cost, from the rows of a run."""

import math
from collections.abc import Iterator, Sequence

from harness.reports.text.escaping import number
from harness.schema import PEER, Row, grouped
from harness.studies.cost.pareto import AT_TIMES, LEVELS_OFF


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "not reached"
    if seconds < 0.9995:
        return f"{number(1000.0 * seconds)} ms"
    return f"{seconds:,.0f} s" if 999 <= seconds < 1e6 else f"{number(float(seconds))} s"


def time_to(row: Row) -> str:
    """A time with its spread over the rounds of timing. An older run's extrapolated time is not shown."""
    if not _known(row, "seconds", "fastest", "slowest"):
        return duration(row["seconds"])
    spread = max(row["slowest"] - row["seconds"], row["seconds"] - row["fastest"]) / row["seconds"]
    return duration(row["seconds"]) + f" ±{spread:.0%}" * bool(spread)


def headlines(equal_error: Sequence[Row], tolerances: Sequence[Row], costs: Sequence[Row]) -> Iterator[str]:
    """For one problem, a sentence for each scheme: its time over the peer's, as the first table has it."""
    rows = _compared(equal_error, tolerances)
    runs = grouped(costs, ("scheme",)) if rows else {}
    for (scheme,) in (key for key in runs if key != (PEER,) or len(runs) == 1):
        own = [row for row in rows if row["scheme"] == scheme]
        if not (row := next((row for row in own if row["headline"]), None)):
            stopped = (f"It {run['reason']}." for run in runs[scheme,] if run["status"] == "exploded")
            why = next(stopped, own[-1]["reason"] if own else "No low-noise errors could be measured for it.")
            why = "It declares that it does not converge." if runs[scheme,][0]["expected"] else why
            yield f"{scheme} has no time to set against that of {PEER}. {why}"
            continue
        error = f"a {_kind(row)} error of {number(row['tolerance'], 6)}" + f" {AT_TIMES}" * (row["measure"] == AT_TIMES)
        plain = " and ".join(name for name in (scheme, PEER) if name in _not_compiled(costs))
        ratio, spread = _ratio(row)
        if ratio:
            ending = f", with {plain} not compiled." if plain else "."
            yield f"{scheme} takes {ratio} times as long as {PEER}{spread and f' ({spread})'} for {error}{ending}"
        else:
            yield f"{scheme} takes {time_to(row)} for {error}" + f", and {PEER} has no time" * (scheme != PEER) + "."


def comparison(equal_error: Sequence[Row], tolerances: Sequence[Row], every_row: bool = True) -> list[Row]:
    """The table that the `headlines` quote. Without `every_row`, it has just the rows that they quote."""
    rows = [row for row in _compared(equal_error, tolerances) if row["seconds"] and (every_row or row["headline"])]
    others = [row for row in rows if row["scheme"] != PEER]

    def marks(row: Row) -> str:
        return "*" * (row["measure"] == AT_TIMES) + " total" * bool(equal_error and _kind(row) == "total")

    return [
        {"Scheme": row["scheme"], "Error": number(row["tolerance"], 6) + marks(row)}
        | {"N": row["steps"], f"N of {PEER}": row["peer_steps"]}
        | {"One step": row.get("step_seconds") and duration(row["step_seconds"]), "Time": time_to(row)}
        | dict(zip(["Ratio", "Spread"], _ratio(row), strict=True))
        for row in (rows if every_row else others or rows)
    ]


def tables(equal_error: Sequence[Row], tolerances: Sequence[Row], every_row: bool = True) -> dict[str, list[Row]]:
    """For one problem, the two answers by their titles."""
    compared, kind = comparison(equal_error, tolerances, every_row), "time-discretisation" if equal_error else "total"
    fastest = [
        {"Scheme": scheme + "*" * (own[0].get("measure") == AT_TIMES)}
        | {number(row["tolerance"], 6): time_to(row) for row in own}
        for (scheme,), own in grouped(tolerances, ("scheme",)).items()
    ]
    titled = {f"Cost at equal {kind} error": compared, "The fastest run within each total error": fastest}
    return {title: cells for title, cells in titled.items() if cells}


def notes(equal_error: Sequence[Row], tolerances: Sequence[Row], costs: Sequence[Row]) -> Iterator[str]:
    """For one problem: what the times leave out, why an error was not reached, and what ran as plain NumPy."""
    if row := next((row for row in equal_error if row["seconds"]), None):
        yield (
            f"At equal time-discretisation error, N is interpolated from the {row['source']} engine's errors. A step "
            f"is timed by regression, on {row['paths'] or 0:,} paths with {row['basis']} basis functions. That leaves "
            "out the errors of sampling and of the basis, so a real run of that length has a larger error."
        )
    if any(row.get("measure") == AT_TIMES for row in [*equal_error, *tolerances]):
        yield (
            f"* It claims an order above 1, so its errors, and those of {PEER} beside it, are {AT_TIMES}. "
            f"The rows of {PEER} itself use ERR_N, and so have another N and time."
        )
    for (scheme,), rows in grouped(equal_error, ("scheme",)).items():
        if any(row["headline"] for row in rows) and str(rows[-1]["reason"]).endswith(LEVELS_OFF):
            yield f"{scheme} may not converge. {rows[-1]['reason']}"
    if any(row.get("seconds_extrapolated") for row in tolerances):
        yield "This run is from a release that extrapolated the times of errors not reached. Those are left out."
    gaps = [row for row in tolerances if row["seconds"] is None and row.get("measure") and row["tolerance"]]
    for (scheme, reason), rows in grouped(gaps, ("scheme", "reason")).items():
        yield f"{scheme} does not reach a total error of {number(max(row['tolerance'] for row in rows), 6)}. {reason}"
    for scheme, why in _not_compiled(costs).items():
        yield f"{scheme} was not compiled, so its times are those of plain NumPy: {why.rstrip('.')}."


def _compared(equal_error: Sequence[Row], tolerances: Sequence[Row]) -> list[Row]:
    """The rows that ratios are quoted from: total errors serve a scheme that has no others."""
    covered = {row["scheme"] for row in equal_error}
    return [*equal_error, *(row for row in tolerances if row.get("measure") and row["scheme"] not in covered)]


def _kind(row: Row) -> str:
    return "time-discretisation" if row.get("source") else "total"


def _not_compiled(costs: Sequence[Row]) -> dict[str, str]:
    """The case with most paths speaks for a scheme, since few paths are never compiled."""
    known = grouped((row for row in costs if row.get("compiled") is not None), ("scheme",))
    largest = (max(rows, key=lambda row: row["paths"] or 0) for rows in known.values())
    return {row["scheme"]: row["not_compiled"] or "" for row in largest if not row["compiled"]}


def _known(row: Row, *columns: str) -> bool:
    return all(0 < (row.get(column) or 0) < math.inf for column in columns)


def _ratio(row: Row) -> tuple[str, str]:
    """The ratio to two digits, and its range over the rounds of timing."""
    if row["scheme"] == PEER or not _known(row, "ratio", "ratio_low", "ratio_high"):
        return "", ""
    ratio, low, high = (float(f"{row[key]:.2g}") for key in ("ratio", "ratio_low", "ratio_high"))
    shown = [f"{value:#.2g}" if value < 10 else f"{value:,.0f}" for value in (ratio, low, high)]
    return shown[0], f"{shown[1]}–{shown[2]}" * (low != high)
