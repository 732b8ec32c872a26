"""`result.plot()`: the report's own panel for that result, drawn on the user's axes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from harness.errors import InputError
from harness.reports.plots import charts, costs, solution, style, taming_charts
from harness.reports.plots.charts import Looks
from harness.reports.plots.figures import Panel, schemes_drawn
from harness.schema import COLUMNS, Row, completed, grouped

if TYPE_CHECKING:
    from harness import Solution


def plot(result: Any, ax: Axes | None) -> Axes:
    before = [] if ax is None else schemes_drawn(ax)
    if hasattr(result, "kept"):
        panels = [_solution(result, style.looks([*before, result.scheme])[result.scheme])]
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
    schemes_drawn(ax).extend(drawn)
    return ax


def _named_apart(tables: Mapping[str, Sequence[Row]], before: Sequence[str]) -> dict[str, list[Row]]:
    """A curve's name also gives its problem where the scheme alone would not tell it from another."""
    known = {table: completed(table, list(tables.get(table, ()))) for table in COLUMNS if "scheme" in COLUMNS[table]}
    several = len(grouped((row for rows in known.values() for row in rows), ("problem",))) > 1

    def name(row: Row) -> str:
        longer = [f"{row['scheme']} on {row['problem']}", f"{row['scheme']} on {row['problem']}, {row.get('engine')}"]
        return next((one for one in [row["scheme"]] * (not several) + longer if one not in before), longer[-1])

    return {table: [row | {"scheme": name(row)} for row in rows] for table, rows in known.items()}


def _panels(tables: Mapping[str, list[Row]], looks: Looks) -> Iterable[Panel]:
    if tables["levels"]:
        return [charts.errors_with_slopes(tables["levels"], tables["rates"], tables["claims"], looks)]
    if tables["tuning"]:
        return taming_charts.tuning("", tables["tuning"], looks)
    if tables["cells"]:
        return charts.sweep("", tables["cells"], looks)
    if tables["constants"]:
        failed = [row["name"] for row in tables["checks"] if row["verdict"] == "fail" and not row["note"]]
        by_check = grouped(tables["constants"], ("check",))
        curves = next((by_check[name,] for name in (*failed, "TGrowth") if (name,) in by_check), tables["constants"])
        return [next(charts.constants("", curves, tables["checks"], looks))]
    return [next(costs.cost("", tables["costs"], looks))]


def _solution(found: "Solution", look: style.Look) -> Panel:
    paths = found.sample(solution.PATHS_FOR_THE_RANGE)
    assert found.kept is not None
    if found.kept.problem.d == 1:
        return solution.along_x(found.kept, paths, found.engine == "grid", look)
    return solution.along_t(paths, found.scheme, look)
