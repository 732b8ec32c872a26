"""`result.plot()`: the report's own panel for that result, drawn on the user's axes."""

from collections.abc import Sequence
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes

from harness.errors import InputError
from harness.reports.plots import charts, constant_charts, stability_charts, style, taming_charts
from harness.reports.plots.figures import Panel
from harness.reports.plots.solution import solution_panel
from harness.results import Verdict
from harness.schema import COLUMNS, Row, Tables, completed, grouped_by
from harness.solving.solution import Solution

# The schemes on a user's axes so far, so that the next one gets another look.
_SCHEMES_DRAWN: WeakKeyDictionary[Axes, list[str]] = WeakKeyDictionary()


def plot(result: Any, ax: Axes | None) -> Axes:
    """Draw the result on `ax`, or in a new figure, and return the axes."""
    drawn_before: list[str] = []
    if ax is not None:
        drawn_before = _SCHEMES_DRAWN.get(ax, [])

    if isinstance(result, Solution):
        schemes = [*drawn_before, result.scheme]
        panels = [solution_panel(result, style.looks(schemes)[result.scheme])]
    else:
        tables = _named_apart(_plotted_tables(result), drawn_before)
        schemes = [*drawn_before, *grouped_by(chain(*tables.values()), "scheme")]
        panels = _panels(tables, style.looks(schemes))
    if not any(panel.drawn for panel in panels):
        raise InputError(f"this {type(result).__name__} has nothing to plot.")

    if ax is None:
        import matplotlib.pyplot as plt  # it starts a graphical backend, which nothing else here needs

        _, ax = plt.subplots(layout="constrained")
    for panel in panels:
        panel.draw_on(ax)
    _SCHEMES_DRAWN[ax] = schemes
    return ax


def _plotted_tables(result: Any) -> Tables:
    # A verification and a report hold their tables in a run.
    tables: Tables = getattr(result, "run", result).tables()
    return {name: tables[name] for name in result._PLOTTED or tables}


def _named_apart(tables: Tables, taken: Sequence[str]) -> Tables:
    """All the documented tables, with the name of each row's curve in place of its `scheme`."""
    complete = {table: completed(table, tables.get(table, [])) for table in COLUMNS}
    problems = grouped_by(chain(*complete.values()), "problem")
    renamed = {}
    for table, rows in complete.items():
        renamed[table] = [row | {"scheme": _curve_name(row, len(problems) > 1, taken)} for row in rows]
    return renamed


def _curve_name(row: Row, has_several_problems: bool, taken: Sequence[str]) -> str:
    """The scheme's name, with its problem and then its engine as far as it takes to tell the curve from others."""
    if not has_several_problems and row["scheme"] not in taken:
        return row["scheme"]
    with_problem = f"{row['scheme']} on {row['problem']}"
    if with_problem not in taken:
        return with_problem
    return f"{with_problem}, {row.get('engine')}"


def _panels(tables: Tables, looks: style.Looks) -> list[Panel]:
    """What to draw for a result, chosen by the first of these tables in which it has rows."""
    if tables["levels"]:
        return list(charts.errors_with_slopes(tables, looks))
    if tables["tuning"]:
        return list(taming_charts.tuning(tables, looks))
    if tables["cells"]:
        return list(charts.sweep(tables, looks))
    if tables["stability"]:
        return list(stability_charts.stability(tables, looks))
    if tables["constants"]:
        return [_most_telling_constant(tables, looks)]
    error_against_time = next(charts.cost(tables, looks))
    return [error_against_time]


def _most_telling_constant(tables: Tables, looks: style.Looks) -> Panel:
    """The panel of one constant: of the first check that fails, else of TGrowth, else of the first that has any."""
    constants = constant_charts.constants_in_order(tables)
    first_of_check: dict[str, list[Row]] = {}
    for rows in constants:
        first_of_check.setdefault(rows[0]["check"], rows)

    failed = [row["name"] for row in tables["checks"] if row["verdict"] == Verdict.FAIL and not row["note"]]
    candidates = [*failed, "TGrowth", *first_of_check]
    check = next(name for name in candidates if name in first_of_check)
    panel = constant_charts.constant_panel(first_of_check[check], tables["checks"], looks)
    # The user's axes get no title, so the label names the check.
    panel.axes.set_ylabel(f"{check}: {panel.axes.get_ylabel()}")
    return panel
