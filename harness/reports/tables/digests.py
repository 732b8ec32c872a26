"""The columns of each table that a reader wants, under the headings that a paper would use."""

from collections.abc import Sequence

from harness.reports.text import answer
from harness.schema import Row, grouped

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


def digest(table: str, rows: Sequence[Row], leading: Sequence[str] = (), trailing: Sequence[str] = ()) -> list[Row]:
    """The rows in short, without the columns that are empty throughout."""
    if table == "rates":
        rows = [row | _rate_in_short(row) for row in rows]
    columns = [*leading, *_SHOWN[table].split(), *trailing]
    filled = [name for name in columns if any(row.get(name) not in (None, "") for row in rows)]
    return [{_HEADINGS.get(name, name.replace("_", " ").capitalize()): row[name] for name in filled} for row in rows]


def verdicts(checks: Sequence[Row]) -> list[Row]:
    """A check a row and a scheme a column, which is the way that fits a printed page."""
    table = []
    for (problem, name), rows in grouped(checks, ("problem", "name")).items():
        labels = {"Problem": problem, "Check": name}
        # The space keeps a scheme called "Check" from taking the place of that column.
        schemes = [row["scheme"] + " " * (row["scheme"] in labels) for row in rows]
        table.append(labels | dict(zip(schemes, (answer.MEANINGS[answer.state(row)] for row in rows), strict=True)))
    return table


def _rate_in_short(rate: Row) -> Row:
    low, high, first, last = (rate[name] for name in ("order_low", "order_high", "window_first", "window_last"))
    return {
        "verdict": answer.MEANINGS[answer.state(rate)],
        "interval": None if low is None or high is None else f"{low:.2f} to {high:.2f}",
        "window": None if first is None else f"{first} to {last}",
        "mu": "any" if rate["mu_any"] else rate["mu"],
    }
