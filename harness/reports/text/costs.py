"""What the terminal and the page both say about cost, from the rows of a run."""

import statistics
from collections.abc import Iterator, Sequence

from harness.reports.text.escaping import number
from harness.schema import Row, grouped

PEER = "implicit"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "not reached"
    if seconds < 0.9995:
        return f"{number(1000.0 * seconds)} ms"
    return f"{seconds:,.0f} s" if 999 <= seconds < 1e6 else f"{number(float(seconds))} s"


def time_to(row: Row) -> str:
    """One cell of the table of tolerances."""
    if row["seconds"] is None and row.get("seconds_extrapolated"):
        return f"~{duration(float(format(row['seconds_extrapolated'], '.2g')))}"
    return "blocked" if row.get("status") == "blocked" else duration(row["seconds"])


def against_the_peer(tolerances: Sequence[Row], costs: Sequence[Row]) -> Iterator[str]:
    """For one problem, a sentence for each scheme: its time over the peer's at equal error."""
    by_scheme = {scheme: rows for (scheme,), rows in grouped(tolerances, ("scheme",)).items()}
    peer = PEER if PEER in by_scheme else next(iter(by_scheme), "")
    theirs = {row["tolerance"]: row for row in by_scheme.get(peer, ())}
    for scheme, rows in by_scheme.items():
        if scheme == peer:
            continue
        pairs = [(row, theirs[row["tolerance"]]) for row in rows if row["tolerance"] in theirs]
        measured = {
            own["tolerance"]: _read(own) / _read(other) for own, other in pairs if own["seconds"] and other["seconds"]
        }
        guessed = {own["tolerance"]: _read(own) / _read(other) for own, other in pairs if _read(own) and _read(other)}
        ratios = measured or guessed
        if not ratios:
            yield f"{scheme} and {peer} reach no error in common."
            continue
        low, high = (_ratio(end(ratios.values())) for end in (min, max))
        spread = f"{low} to {high} for errors from {max(ratios):g} to {min(ratios):g}"
        basis = spread if len(ratios) > 1 else f"for an error of {min(ratios):g} alone"
        plain = [name for name in (scheme, peer) if name in _not_compiled(costs)]
        yield (
            f"{scheme} takes {_ratio(statistics.median(ratios.values()))} times the time of {peer} at equal error "
            f"({basis}{'' if measured else ', extrapolated'})"
            + (f", with {' and '.join(plain)} not compiled." if plain else ".")
        )


def about_the_times(tolerances: Sequence[Row], costs: Sequence[Row]) -> Iterator[str]:
    """For one problem: why each cell that was not measured was not, and which schemes ran as plain NumPy."""
    if any(row.get("seconds_extrapolated") for row in tolerances):
        yield "~ marks a time that is extrapolated: no case within the budget reaches that error."
    gaps = [row for row in tolerances if row["seconds"] is None and not row.get("seconds_extrapolated")]
    for (reason,), rows in grouped((row for row in gaps if row.get("reason")), ("reason",)).items():
        cells = [
            f"{scheme} to {max(r['tolerance'] for r in own):g}" for (scheme,), own in grouped(rows, ("scheme",)).items()
        ]
        yield f"Not reached, since {reason}: {', '.join(cells)}."
    for scheme, why in _not_compiled(costs).items():
        yield f"{scheme} was not compiled, so its times are those of plain NumPy: {why.rstrip('.')}."
    timed = {row["scheme"] for row in costs if row.get("compiled") is not None}
    if timed and not _not_compiled(costs):
        yield "Every scheme was compiled."


def _not_compiled(costs: Sequence[Row]) -> dict[str, str]:
    """The case with most paths speaks for a scheme, since few paths are never compiled."""
    known = grouped((row for row in costs if row.get("compiled") is not None), ("scheme",))
    largest = (max(rows, key=lambda row: row["paths"] or 0) for rows in known.values())
    return {row["scheme"]: row["not_compiled"] or "" for row in largest if not row["compiled"]}


def _read(row: Row) -> float:
    return float(row.get("seconds_interpolated") or row["seconds"] or row.get("seconds_extrapolated") or 0)


def _ratio(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def race(tolerances: Sequence[Row]) -> list[Row]:
    """The time that each scheme takes to reach each error."""
    return [
        {"Scheme": scheme} | {number(row["tolerance"]): time_to(row) for row in rows}
        for (scheme,), rows in grouped(tolerances, ("scheme",)).items()
    ]
