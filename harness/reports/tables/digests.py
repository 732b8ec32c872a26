"""The columns of each table that a reader wants, under the headings that a paper would use."""

from collections.abc import Sequence

from harness.reports.tables.table import Table
from harness.reports.text import answer
from harness.reports.text.escaping import Formatted
from harness.schema import AUDIT_ENGINE, STUDY_KEY, Row, grouped, grouped_by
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
# Any other column's heading is its name in words.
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
_ERRORS_AND_ORDERS = {
    "error": "ERR",
    "local_order": "Order",
    "error_yt": "Error in Y",
    "local_order_yt": "Order in Y",
    "error_zt": "Error in Z",
    "local_order_zt": "Order in Z",
    "error_y0": "Error in Y0",
    "local_order_y0": "Order in Y0",
    "error_z0": "Error in Z0",
    "local_order_z0": "Order in Z0",
    "error_path_y": "Path error in Y",
    "error_path_z": "Path error in Z",
    "residual": "Residual",
}


def digest(table: str, rows: Sequence[Row], leading: Sequence[str] = (), trailing: Sequence[str] = ()) -> Table:
    """One of the `DIGESTED` tables of a run in short, between any `leading` and `trailing` columns.

    Columns that are empty throughout are left out.
    """
    if table == "rates":
        rows = [row | _rate_in_words(row) for row in rows]
    headings = {}
    for column in [*leading, *_SHOWN[table].split(), *trailing]:
        headings[column] = _HEADINGS.get(column, column.replace("_", " ").capitalize())
    return Table.of(rows, headings).without_empty_columns()


def _rate_in_words(rate: Row) -> Row:
    """The cells of a rate that a reader gets as words: its verdict, its two ranges, and "any" μ."""
    cells: Row = {"verdict": answer.meaning(rate), "interval": None, "window": None}
    if rate["order_low"] is not None and rate["order_high"] is not None:
        cells["interval"] = f"{rate['order_low']:.2f} to {rate['order_high']:.2f}"
    if rate["window_first"] is not None:
        cells["window"] = f"{rate['window_first']} to {rate['window_last']}"
    if rate["mu_any"]:
        cells["mu"] = "any"
    return cells


def convergence_table(levels: Sequence[Row]) -> Table:
    """The table that papers print: N, the errors that the verdicts use, those in Y0 and Z0, and their observed orders.

    It names the problem, the scheme and the engine only where the levels differ in them. Without errors it is empty.
    """
    rows = []
    for study in grouped(levels, STUDY_KEY).values():
        # Orders are found anew, since runs of earlier releases hold orders for levels on a floor too.
        for level in with_observed_orders(study):
            if level.get("engine") == AUDIT_ENGINE:
                # An audit has no ERR: its `error` repeats that in Y0.
                level = level | {"error": None, "local_order": None}
            rows.append(aligned(level))

    errors = Table.of(rows, _ERRORS_AND_ORDERS).without_empty_columns()
    if not errors:
        return errors
    varying = {key: key.capitalize() for key in STUDY_KEY if len(grouped_by(levels, key)) > 1}
    names = Table.of(rows, varying | {"steps": "N"}).without_empty_columns()
    return Table([*names.columns, *errors.columns])


def aligned(level: Row) -> Row:
    """The level with its errors shown to three digits and an exponent, and its orders to two decimals.

    The values themselves are not rounded, so CSV still has every digit.
    """
    shown = dict(level)
    for column, value in level.items():
        if isinstance(value, float) and column.startswith(("error", "residual", "variation")):
            shown[column] = Formatted(value, ".2e")
        elif isinstance(value, float) and column.startswith("local_order"):
            shown[column] = Formatted(value, ".2f")
    return shown


def verdicts(checks: Sequence[Row]) -> Table:
    """The verdicts with a row for each check and a column for each scheme, which is the way that fits a page."""
    rows = []
    for (problem, name), results in grouped(checks, ("problem", "name")).items():
        row = {"Problem": problem, "Check": name}
        for result in results:
            heading = result["scheme"]
            if heading in ("Problem", "Check"):
                heading += " "  # or a scheme of that name would take the place of that column
            row[heading] = answer.meaning(result)
        rows.append(row)
    return Table.of(rows)
