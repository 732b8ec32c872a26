"""The panels that explain a taming: f against f^h, the split of the error, and the error against a parameter."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from harness.reports.plots import style
from harness.reports.plots.figures import ERROR, STEP_SIZE, Panel, Quantity, column
from harness.reports.plots.style import Look, Looks
from harness.reports.text import sentences
from harness.reports.text.escaping import number
from harness.schema import Row, Tables, finished, grouped, grouped_by

_RING: Look = {"color": style.INK, "linestyle": "none", "marker": "o", "markerfacecolor": "none", "markersize": 11}
_SQUARE: Look = _RING | {"marker": "s"}
_TAMING: Look = {"color": style.INK, "marker": "v"}
_STEPPING: Look = {"color": style.MUTED, "marker": "o", "markerfacecolor": "white", "linestyle": (0, (3, 1))}
_CROSSING: Look = {"color": style.MUTED, "linestyle": (0, (1, 2)), "linewidth": 1}
_SHADES: list[tuple[str, Look]] = [
    ("f^h, longest step", {"color": "#7fb0d6", "linestyle": (0, (1.2, 1.2))}),
    ("f^h, middle step", {"color": "#3b7bb0", "linestyle": (0, (4, 1.5))}),
    ("f^h, shortest step", {"color": "#123f66", "linestyle": "solid"}),
]
_GUIDE_OFFSET = 1.5  # the guide h^μ is drawn this factor above the error, so that both can be seen
_OFF_THE_SCALE = 30  # an error this many times the largest marked one would flatten the rest of a scan


def drivers(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """For each scheme, the driver f and the tamed f^h at up to three step sizes."""
    for scheme, rows in grouped_by(tables["drivers"], "scheme").items():
        complete = [row for row in rows if row["h"] and row["ys"] and row["plain"] and row["tamed"]]
        if complete:
            yield _driver_panel(scheme, complete[-len(_SHADES) :])


def _driver_panel(scheme: str, curves: Sequence[Row]) -> Panel:
    """f and f^h against y, with a ring at each counterexample. `curves` run from the longest step to the shortest."""
    panel = Panel("driver", scheme, Quantity("y", is_log=False), Quantity("driver", is_log=False), about=[scheme])
    panel.remarks.append(f"h = {', '.join(number(row['h']) for row in curves)}.")
    panel.line(curves[0]["ys"], curves[0]["plain"], style.LIMIT, "f")
    for row, (label, look) in zip(curves, _SHADES[-len(curves) :], strict=True):
        y, tamed = np.array([row["ys"], row["tamed"]], dtype=float)
        panel.line(y, tamed, look, label)
        if row["marked_y"] is not None:
            height = float(np.interp(row["marked_y"], y, tamed))
            panel.line([row["marked_y"]], [height], _RING, "counterexample")
            panel.remarks.append(f"{row['marked_by']} fails at y = {number(row['marked_y'])}.")
    for axis in (panel.axes.xaxis, panel.axes.yaxis):
        axis.set_major_formatter(lambda value, _: style.decimal(value, digits=3))
    panel.axes.locator_params(nbins=5)
    return panel


def split(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """For each scheme, its error against h, with the parts from taming and from time stepping."""
    rates = grouped_by(tables["rates"], "scheme")
    levels = grouped_by(tables["levels"], "scheme")
    for scheme, parts in grouped_by(tables["split"], "scheme").items():
        rate = rates[scheme][0] if scheme in rates else {}
        panel = Panel("split", scheme, STEP_SIZE, ERROR, about=[scheme])
        summary = sentences.split(rate, parts)
        if summary:
            panel.remarks.append(summary)
        _draw_split(panel, rate, levels.get(scheme, []), parts)
        yield panel


def _draw_split(panel: Panel, rate: Row, levels: Sequence[Row], parts: Sequence[Row]) -> None:
    """Draw the whole error, its two parts, the slope μ and their crossing. Nothing, if the taming makes no error."""
    tamed = [row for row in parts if row["error_taming"] and row["h"]]
    if not tamed:
        return
    stepped = [row for row in parts if row["error_stepping"]]
    panel.curve(levels, "h", "error", style.LIMIT, "the whole error")
    panel.curve(tamed, "h", "error_taming", _TAMING, "from taming")
    panel.curve(stepped, "h", "error_stepping", _STEPPING, "from time stepping")

    coarsest = tamed[0]
    finest = tamed[-1]
    if rate.get("mu"):
        h = np.array([coarsest["h"], finest["h"]])
        heights = _GUIDE_OFFSET * finest["error_taming"] * (h / finest["h"]) ** rate["mu"]
        panel.line(h, heights, style.GUIDE, "h^μ")
    if rate.get("crossing"):
        horizon = coarsest["h"] * coarsest["steps"]
        panel.axes.axvline(horizon / rate["crossing"], **_CROSSING)
        panel.explain("where they cross", _CROSSING)
    if rate.get("mu_any"):
        panel.remarks.append("Any μ holds.")


def tuning(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """For each parameter that was scanned, the error against its value, with the best and the given value marked."""
    for (scheme, steps, name), scan in grouped(tables["tuning"], ("scheme", "steps", "parameter")).items():
        parameter = Quantity(str(name), is_log=all(value > 0 for value in column(scan, "value")))
        panel = Panel("tuning", f"{scheme}, N = {steps}", parameter, ERROR, about=[scheme, parameter.label])

        marked = [row for row in scan if row["role"] and row["error"]]
        ceiling = _OFF_THE_SCALE * max((row["error"] for row in marked), default=math.inf)
        shown = [row for row in scan if finished(row) and (row["error"] or 0) <= ceiling]
        off_the_scale = [row for row in scan if row not in shown]
        panel.curve(shown, "value", "error", looks[scheme], scheme)
        panel.above(column(off_the_scale, "value"), looks[scheme])

        for row in marked:
            mark = _RING if row["role"] == "best" else _SQUARE
            panel.line([row["value"]], [row["error"]], mark, row["role"])
            where = f"{name} = {number(row['value'])}"
            panel.remarks.append(f"{row['role'].capitalize()}: {number(row['error'])} at {where}.")
        yield panel
