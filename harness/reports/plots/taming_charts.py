"""The panels that explain a taming: f against f^h, the split of the error, and the error against a parameter."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.reports.plots import style
from harness.reports.plots.charts import Looks
from harness.reports.plots.figures import Panel, column
from harness.reports.plots.style import Look
from harness.reports.text import sentences
from harness.reports.text.escaping import number, slug
from harness.schema import Row, finished, grouped

_RING: Look = {"color": style.INK, "linestyle": "none", "marker": "o", "markerfacecolor": "none", "markersize": 11}
_SQUARE: Look = _RING | {"marker": "s"}
_TAMING: Look = {"color": style.INK, "marker": "v"}
_STEPPING: Look = {"color": style.MUTED, "marker": "o", "markerfacecolor": "white", "linestyle": (0, (3, 1))}
_CROSSING: Look = {"color": style.MUTED, "linestyle": (0, (1, 2)), "linewidth": 1}
_SHADES: tuple[Look, ...] = (
    {"color": "#7fb0d6", "linestyle": (0, (1.2, 1.2))},
    {"color": "#3b7bb0", "linestyle": (0, (4, 1.5))},
    {"color": "#123f66", "linestyle": "solid"},
)
_SHADE_NAMES = ("f^h, longest step", "f^h, middle step", "f^h, shortest step")


def drivers(place: str, rows: Sequence[Row]) -> Iterator[Panel]:
    for (scheme,), curves in grouped(rows, ("scheme",)).items():
        panel = Panel(f"driver_{place}_{slug(scheme)}", scheme, "y", "driver", log="")
        curves = [row for row in curves if row["h"] and row["ys"] and row["plain"] and row["tamed"]][-len(_SHADES) :]
        if not curves:
            continue
        panel.line(_values(curves[0]["ys"]), _values(curves[0]["plain"]), style.LIMIT, "f")
        for row, look, name in zip(curves, _SHADES[-len(curves) :], _SHADE_NAMES[-len(curves) :], strict=True):
            y, tamed = _values(row["ys"]), _values(row["tamed"])
            panel.line(y, tamed, look, name)
            if row["marked_y"] is not None:
                panel.line([row["marked_y"]], [float(np.interp(row["marked_y"], y, tamed))], _RING, "counterexample")
                panel.remarks.append(f"{row['marked_by']} fails at y = {number(row['marked_y'])}.")
        panel.remarks.insert(0, f"h = {', '.join(number(row['h']) for row in curves)}.")
        for axis in (panel.axes.xaxis, panel.axes.yaxis):
            axis.set_major_formatter(lambda value, _: number(float(value)).replace("-", "−"))
        panel.axes.locator_params(nbins=5)
        yield panel


def split(place: str, rows: Sequence[Row], levels: Sequence[Row], rates: Sequence[Row]) -> Iterator[Panel]:
    for (scheme,), parts in grouped(rows, ("scheme",)).items():
        panel = Panel(f"split_{place}_{slug(scheme)}", scheme, "step size h", "error")
        rate = next((row for row in rates if row["scheme"] == scheme), {})
        panel.remarks += filter(None, [sentences.split(rate, parts)])
        tamed = [row for row in parts if row["error_taming"] and row["h"]]
        if tamed:
            own, stepped = [row for row in levels if row["scheme"] == scheme], [r for r in parts if r["error_stepping"]]
            panel.line(column(own, "h"), column(own, "error"), style.LIMIT, "the whole error")
            panel.line(column(tamed, "h"), column(tamed, "error_taming"), _TAMING, "from taming")
            panel.line(column(stepped, "h"), column(stepped, "error_stepping"), _STEPPING, "from time stepping")
            if rate.get("mu"):
                h = np.array([tamed[0]["h"], tamed[-1]["h"]])
                panel.line(
                    list(h), list(1.5 * tamed[-1]["error_taming"] * (h / h[1]) ** rate["mu"]), style.GUIDE, "h^μ"
                )
            if rate.get("crossing"):
                panel.axes.axvline(tamed[0]["h"] * tamed[0]["steps"] / rate["crossing"], **_CROSSING)
                panel.explain("where they cross", _CROSSING)
            panel.remarks += ["Any μ holds."] * bool(rate.get("mu_any"))
        yield panel


def tuning(place: str, rows: Sequence[Row], looks: Looks) -> Iterator[Panel]:
    for (scheme, steps, name), scan in grouped(rows, ("scheme", "steps", "parameter")).items():
        log = "xy" if all(value > 0 for value in column(scan, "value")) else "y"
        panel = Panel(
            f"tuning_{place}_{slug(scheme)}_{slug(str(name))}", f"{scheme}, N = {steps}", str(name), "error", log
        )
        marked = [row for row in scan if row["role"] and row["error"]]
        ceiling = 30 * max((row["error"] for row in marked), default=np.inf)
        shown = [row for row in scan if finished(row) and (row["error"] or 0) <= ceiling]
        panel.line(column(shown, "value"), column(shown, "error"), looks[scheme], scheme)
        panel.above(
            column([row for row in scan if row not in shown], "value"), looks[scheme], "exploded or off the scale"
        )
        for row in marked:
            panel.line([row["value"]], [row["error"]], _RING if row["role"] == "best" else _SQUARE, row["role"])
            panel.remarks.append(
                f"{row['role'].capitalize()}: {number(row['error'])} at {name} = {number(row['value'])}."
            )
        yield panel


def _values(entries: Sequence[float | None]) -> list[float]:
    return column([{"value": entry} for entry in entries], "value")
