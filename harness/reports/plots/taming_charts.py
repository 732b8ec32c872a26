"""The panels that explain a taming: f against f^h, the split of the error, and the error against a parameter."""

from collections.abc import Iterator

import numpy as np

from harness.reports.plots import style
from harness.reports.plots.figures import Panel, column
from harness.reports.plots.style import Look, Looks
from harness.reports.text import sentences
from harness.reports.text.escaping import number
from harness.schema import Tables, finished, grouped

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


def drivers(tables: Tables, looks: Looks) -> Iterator[Panel]:
    for (scheme,), curves in grouped(tables["drivers"], ("scheme",)).items():
        panel = Panel("driver", scheme, "y", "driver", log="", about=[scheme])
        curves = [row for row in curves if row["h"] and row["ys"] and row["plain"] and row["tamed"]][-len(_SHADES) :]
        if not curves:
            continue
        panel.line(curves[0]["ys"], curves[0]["plain"], style.LIMIT, "f")
        for row, (name, look) in zip(curves, _SHADES[-len(curves) :], strict=True):
            y, tamed = np.array([row["ys"], row["tamed"]], dtype=float)
            panel.line(y, tamed, look, name)
            if row["marked_y"] is not None:
                panel.line([row["marked_y"]], [float(np.interp(row["marked_y"], y, tamed))], _RING, "counterexample")
                panel.remarks.append(f"{row['marked_by']} fails at y = {number(row['marked_y'])}.")
        panel.remarks.insert(0, f"h = {', '.join(number(row['h']) for row in curves)}.")
        for axis in (panel.axes.xaxis, panel.axes.yaxis):
            axis.set_major_formatter(lambda value, _: number(float(value)).replace("-", "−"))
        panel.axes.locator_params(nbins=5)
        yield panel


def split(tables: Tables, looks: Looks) -> Iterator[Panel]:
    for (scheme,), parts in grouped(tables["split"], ("scheme",)).items():
        panel = Panel("split", scheme, "step size h", "error", about=[scheme])
        rate = next((row for row in tables["rates"] if row["scheme"] == scheme), {})
        panel.remarks += filter(None, [sentences.split(rate, parts)])
        if tamed := [row for row in parts if row["error_taming"] and row["h"]]:
            levels = [row for row in tables["levels"] if row["scheme"] == scheme]
            stepped = [row for row in parts if row["error_stepping"]]
            panel.curve(levels, "h", "error", style.LIMIT, "the whole error")
            panel.curve(tamed, "h", "error_taming", _TAMING, "from taming")
            panel.curve(stepped, "h", "error_stepping", _STEPPING, "from time stepping")
            if rate.get("mu"):
                h = np.array([tamed[0]["h"], tamed[-1]["h"]])
                panel.line(h, 1.5 * tamed[-1]["error_taming"] * (h / h[1]) ** rate["mu"], style.GUIDE, "h^μ")
            if rate.get("crossing"):
                panel.axes.axvline(tamed[0]["h"] * tamed[0]["steps"] / rate["crossing"], **_CROSSING)
                panel.explain("where they cross", _CROSSING)
            panel.remarks += ["Any μ holds."] * bool(rate.get("mu_any"))
        yield panel


def tuning(tables: Tables, looks: Looks) -> Iterator[Panel]:
    for (scheme, steps, name), scan in grouped(tables["tuning"], ("scheme", "steps", "parameter")).items():
        log = "xy" if all(value > 0 for value in column(scan, "value")) else "y"
        panel = Panel("tuning", f"{scheme}, N = {steps}", str(name), "error", log, about=[scheme, str(name)])
        marked = [row for row in scan if row["role"] and row["error"]]
        ceiling = 30 * max((row["error"] for row in marked), default=np.inf)
        shown = [row for row in scan if finished(row) and (row["error"] or 0) <= ceiling]
        panel.curve(shown, "value", "error", looks[scheme], scheme)
        panel.above(column([row for row in scan if row not in shown], "value"), looks[scheme])
        for row in marked:
            role, error, value = row["role"], row["error"], row["value"]
            panel.line([value], [error], _RING if role == "best" else _SQUARE, role)
            panel.remarks.append(f"{role.capitalize()}: {number(error)} at {name} = {number(value)}.")
        yield panel
