"""The columns of each table that a reader wants, under the headings that a paper would use."""

from collections.abc import Mapping, Sequence

from harness.reports.text import answer
from harness.reports.text.escaping import Formatted
from harness.schema import STUDY_KEY, Row, grouped
from harness.series import with_observed_orders

_SHOWN = {
    "checks": "scheme name verdict constant exponent limit from_steps",
    "rates": "scheme verdict order transient order_limit interval order_y order_z guaranteed mu window",
    "claims": "scheme verdict claimed_y order_y claimed_z order_z",
    "levels": "scheme steps status error uncertainty error_y error_z error_y0 local_order floor floor_name fitted",
    "costs": "scheme steps paths basis status error seconds seconds_low seconds_high driver_evaluations"
    " newton_iterations pareto compiled",
    "tolerances": "scheme tolerance seconds steps paths basis reason",
    "cells": "scheme steps seed status error error_y error_z y0 seconds driver_evaluations",
}
DIGESTED = tuple(_SHOWN)
_HEADINGS = {
    "name": "Check",
    "from_steps": "From N",
    "interval": "95% interval",
    "order_y": "Order in Y",
    "order_z": "Order in Z",
    "claimed_y": "Claimed in Y",
    "claimed_z": "Claimed in Z",
    "order_limit": "Limit",
    "mu": "μ",
    "window": "Fitted N",
    "steps": "N",
    "error_y": "Error in Y",
    "error_z": "Error in Z",
    "error_y0": "Error in Y0",
    "floor_name": "Floor from",
    "y0": "Y0",
    "seconds_low": "Lower quartile",
    "seconds_high": "Upper quartile",
    "pareto": "Pareto front",
}
_CONVERGENCE = {"error": "ERR", "local_order": "Order"} | {
    f"{column}_{part}": f"{heading} in {name}"
    for part, name in {"yt": "Y", "zt": "Z", "y0": "Y0", "z0": "Z0"}.items()
    for column, heading in {"error": "Error", "local_order": "Order"}.items()
}


def digest(table: str, rows: Sequence[Row], leading: Sequence[str] = (), trailing: Sequence[str] = ()) -> list[Row]:
    """The rows in short, without the columns that are empty throughout."""
    if table == "rates":
        rows = [row | _rate_in_short(row) for row in rows]
    columns = [*leading, *_SHOWN[table].split(), *trailing]
    return _under(rows, {name: _HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in columns})


def convergence_table(levels: Sequence[Row]) -> list[Row]:
    """The table that papers print: N, the errors that the verdicts use, those in Y0 and Z0, and their observed orders.

    It names the problem, the scheme and the engine only where the levels differ in them.
    """
    naming = {key: key.capitalize() for key in STUDY_KEY if len(grouped(levels, (key,))) > 1}
    # Runs that were saved by earlier releases have orders on floors too.
    rows = [row for study in grouped(levels, STUDY_KEY).values() for row in with_observed_orders(study)]
    # An audit's error is that in Y0.
    rows = [row | {"error": None, "local_order": None} if row.get("engine") == "outside" else row for row in rows]
    has_errors = any(_under(rows, _CONVERGENCE))
    return _under(list(map(aligned, rows)), naming | {"steps": "N"} | _CONVERGENCE) if has_errors else []


def aligned(level: Row) -> Row:
    """For readers, errors have three digits and an exponent, and orders two decimals. CSV still keeps every digit."""
    return level | {
        key: Formatted(value, ".2e" if key.startswith("error") else ".2f")
        for key, value in level.items()
        if isinstance(value, float) and key.startswith(("error", "local_order"))
    }


def verdicts(checks: Sequence[Row]) -> list[Row]:
    """A check a row and a scheme a column, which is the way that fits a printed page."""
    table = []
    for (problem, name), rows in grouped(checks, ("problem", "name")).items():
        labels = {"Problem": problem, "Check": name}
        # The space keeps a scheme called "Check" from taking the place of that column.
        schemes = [row["scheme"] + " " * (row["scheme"] in labels) for row in rows]
        table.append(labels | dict(zip(schemes, map(answer.meaning, rows), strict=True)))
    return table


def _under(rows: Sequence[Row], headings: Mapping[str, str]) -> list[Row]:
    filled = [name for name in headings if any(row.get(name) not in (None, "") for row in rows)]
    return [{headings[name]: row.get(name) for name in filled} for row in rows]


def _rate_in_short(rate: Row) -> Row:
    low, high, first, last = (rate[name] for name in ("order_low", "order_high", "window_first", "window_last"))
    return {
        "verdict": answer.meaning(rate),
        "interval": None if low is None or high is None else f"{low:.2f} to {high:.2f}",
        "window": None if first is None else f"{first} to {last}",
        "mu": "any" if rate["mu_any"] else rate["mu"],
    }
