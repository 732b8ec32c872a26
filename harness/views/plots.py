"""`result.plot()`: the report's own panel for that result, drawn on the user's axes."""

from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes

from harness.errors import InputError
from harness.reports.plots import charts, style, taming_charts
from harness.reports.plots.figures import Panel
from harness.reports.plots.solution import solution_panel
from harness.schema import COLUMNS, Row, Tables, completed, grouped

# The schemes on a user's axes so far, so that the next one gets another look.
_SCHEMES_DRAWN: WeakKeyDictionary[Axes, list[str]] = WeakKeyDictionary()


def plot(result: Any, ax: Axes | None) -> Axes:
    before = [] if ax is None else _SCHEMES_DRAWN.get(ax, [])
    if hasattr(result, "kept"):
        panels = [solution_panel(result, style.looks([*before, result.scheme])[result.scheme])]
        drawn = [result.scheme]
    else:
        tables = _named_apart(getattr(result, "run", result).tables(), before)
        drawn = list(dict.fromkeys(row["scheme"] for rows in tables.values() for row in rows))
        panels = list(_panels(tables, style.looks([*before, *drawn])))
    if not any(panel.drawn for panel in panels):
        raise InputError(f"this {type(result).__name__} has nothing to plot.")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    for panel in panels:
        panel.draw_on(ax)
    _SCHEMES_DRAWN[ax] = [*before, *drawn]
    return ax


def _named_apart(tables: Tables, before: Sequence[str]) -> Tables:
    """A curve's name also gives its problem where the scheme alone would not tell it from another."""
    known = {table: completed(table, tables.get(table, [])) for table in COLUMNS}
    several = len(grouped((row for rows in known.values() for row in rows), ("problem",))) > 1

    def name(row: Row) -> str:
        longer = [f"{row['scheme']} on {row['problem']}", f"{row['scheme']} on {row['problem']}, {row.get('engine')}"]
        return next((one for one in [row["scheme"]] * (not several) + longer if one not in before), longer[-1])

    return {table: [row | {"scheme": name(row)} for row in rows] for table, rows in known.items()}


def _panels(tables: Tables, looks: style.Looks) -> Iterable[Panel]:
    drawers = {"levels": charts.errors_with_slopes, "tuning": taming_charts.tuning, "cells": charts.sweep}
    for table, draw in drawers.items():
        if tables[table]:
            return draw(tables, looks)
    if tables["constants"]:
        failed = [row["name"] for row in tables["checks"] if row["verdict"] == "fail" and not row["note"]]
        by_check = grouped(tables["constants"], ("check",))
        curves = next((by_check[name,] for name in (*failed, "TGrowth") if (name,) in by_check), tables["constants"])
        panel = next(charts.constants({**tables, "constants": curves}, looks))
        # The user's axes get no title, so the label names the check.
        panel.axes.set_ylabel(f"{panel.title.partition(':')[0]}: {panel.axes.get_ylabel()}")
        return [panel]
    return [next(charts.cost(tables, looks))]
