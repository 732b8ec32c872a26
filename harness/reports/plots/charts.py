"""The panels that show one run. Each function takes the tables of one problem."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from harness.reports.plots import style
from harness.reports.plots.figures import Panel, column
from harness.reports.plots.style import Look, Looks
from harness.reports.text.escaping import number
from harness.results import Verdict
from harness.schema import Row, Tables, finished, grouped

_DEEPEST = 1e-3
_STEP = "step size h"
_HOLLOW: Look = {"markerfacecolor": "white", "linestyle": "none", "zorder": 3}
_LOWER: Look = {"linestyle": "none", "marker": r"$\downarrow$", "markersize": 8, "markeredgewidth": 0.3}
_NEUTRAL: Look = {"color": style.MUTED, "marker": "o"}
_PARTS = {
    "error_y": ("Y part", {"color": style.MUTED, "linewidth": 0.8, "marker": "1", "markersize": 7}),
    "error_z": ("Z part", {"color": style.MUTED, "linewidth": 0.8, "marker": "|", "linestyle": (0, (3, 1))}),
}


def constants(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """One panel for each constant of each check, in the order of the checks."""
    verdicts = grouped(tables["checks"], ("name",))
    position = {name: index for index, (name,) in enumerate(verdicts)}
    all_curves = grouped(tables["constants"], ("check", "symbol"))
    for check, symbol in sorted(all_curves, key=lambda key: position.get(key[0], len(position))):
        allowed = _allowed_growth(all_curves[check, symbol])
        # What must vanish does so with each scheme's own μ, so it is drawn as it is, beside that bound.
        growth = max(allowed, 0.0)
        scaled = symbol + {0: "", 0.5: " × √h", 1: " × h"}.get(growth, f" × h^{growth:g}")
        panel = Panel("constant", f"{check}: {symbol}", _STEP, scaled, about=[check.lower(), symbol.lower()])
        panel.folded = symbol.startswith("declared")
        by_scheme = grouped(all_curves[check, symbol], ("scheme",))
        never_positive = []
        for turn, ((scheme,), curve) in enumerate(by_scheme.items()):
            curve = _along(curve, "h")
            if all(row["value"] is not None and row["value"] <= 0 for row in curve):
                never_positive.append(scheme)
                continue
            h = column(curve, "h")
            # Curves often coincide, so their markers take turns.
            markers = (0.3 * turn / len(by_scheme), 0.3) if len(curve) > 6 else None
            panel.explain(scheme, looks[scheme])
            with np.errstate(all="ignore"):
                values = np.array(column(curve, "value")) * np.array(h) ** growth
            # A constant far below what is allowed would take up the whole axis.
            least = np.fmax.reduce(values[-len(values) // 3 :]) * _DEEPEST if growth else 0
            panel.line(h, np.where(values < least, np.nan, values), looks[scheme], markevery=markers)
            if allowed < 0:
                panel.curve(curve, "h", "limit", style.LIMIT, "C h^μ")
            unbounded = [row["h"] for row in curve if row["value"] == math.inf]
            panel.above(unbounded[:: len(unbounded) // 5 + 1], looks[scheme], "no finite constant")
        failed = [row["scheme"] for row in verdicts.get((check,), []) if row["verdict"] == Verdict.FAIL]
        for wording, schemes in (
            ("Zero or negative at every h for", never_positive),
            ("Failed by", [scheme for scheme in failed if (scheme,) in by_scheme]),
            ("Failed, with no curve to draw, by", [scheme for scheme in failed if (scheme,) not in by_scheme]),
        ):
            if schemes:
                panel.remarks.append(f"{wording} {', '.join(schemes)}.")
        yield panel


def _allowed_growth(rows: Sequence[Row]) -> float:
    """The e for which a constant may grow like h^−e, read off its recorded limit."""
    for curve in grouped(rows, ("scheme",)).values():
        known = _along([row for row in curve if 0 < (row["limit"] or 0) < math.inf and (row["h"] or 0) > 0], "h")
        if known and known[0]["h"] < known[-1]["h"]:
            rise, run = (math.log(known[0][name]) - math.log(known[-1][name]) for name in ("limit", "h"))
            return round(-rise / run, 3)
    return 0.0


def convergence(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """All schemes together, then each with its parts, its guaranteed slope and its floors."""
    by_scheme = _by_scheme(tables["levels"])
    guaranteed = {row["scheme"]: row["guaranteed"] for row in tables["rates"]}
    if len(by_scheme) > 1:
        panel = Panel("errors", "All schemes", _STEP, "error")
        for scheme, rows in by_scheme.items():
            _draw_errors(panel, _along(rows, "h"), looks[scheme], bars=False)
        yield panel
    for scheme, levels in by_scheme.items():
        panel, rows = Panel("error", scheme, _STEP, "error", about=[scheme]), _along(levels, "h")
        _draw_errors(panel, rows, looks[scheme])
        for part, (name, look) in _PARTS.items():
            panel.curve(rows, "h", part, look, name, zorder=1.8)
        if (order := guaranteed.get(scheme)) is not None:
            _draw_slope(panel, rows, order, label="guaranteed slope")
            panel.remarks.append(f"Guaranteed order {number(float(order))}.")
        else:
            is_audit = any(row["engine"] == "outside" for row in rows)
            panel.remarks.append("The error is that in Y0." if is_audit else "No order is guaranteed.")
        _draw_floor(panel, rows)
        yield panel


def errors_with_slopes(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """The errors that the verdicts rest on, each with the slope that is guaranteed or claimed."""
    panel = Panel("errors", "Errors", _STEP, "error")
    for scheme, levels in _by_scheme(tables["levels"]).items():
        rows, look = _along(levels, "h"), looks[scheme]
        _draw_errors(panel, rows, look)
        for rate in (row for row in tables["rates"] if row["scheme"] == scheme):
            # The nearest half-integer is the order that a reader will want to set the errors against.
            for order in {rate["guaranteed"], round(2 * (rate["order_limit"] or rate["order"] or 0)) / 2}:
                _draw_slope(panel, rows, order)
        for claim in (row for row in tables["claims"] if row["scheme"] == scheme):
            for part, (_, marks) in zip("yz", _PARTS.values(), strict=True):
                errors, label = f"error_{part}t", f"{scheme}, {part.upper()} at the grid's times"
                panel.curve(rows, "h", errors, marks | {"color": look["color"]}, label)
                _draw_slope(panel, rows, claim[f"claimed_{part}"], errors)
    yield panel


def extrema(tables: Tables, looks: Looks) -> Iterator[Panel]:
    rows = tables["extrema"]
    steps = sorted({row["steps"] for row in rows if row["steps"] is not None})
    at = f", N = {steps[0]}" if len(steps) == 1 else ""
    start = min(0.0, *column(rows, "t"))
    for bound in ("maximum", "minimum"):
        panel = Panel(bound, f"{bound.capitalize()} of Y{at}", "time t", f"{bound} of Y", log="")
        for (scheme, count), path in grouped(rows, ("scheme", "steps")).items():
            path = _along(path, "t")
            t, values = column(path, "t"), column(path, bound)
            panel.line(t, values, looks[scheme], scheme, markevery=max(1, len(path) // 10))
            # The solution runs backwards, so an explosion leaves the early times without values.
            reached = [time for time, value in zip(t, values, strict=True) if not math.isnan(value)]
            if reached and reached[0] > start:
                step = reached[-1] / (count or 1)
                panel.above([max(start, reached[0] - step)], looks[scheme], "exploded or stopped")
                panel.remarks.append(f"{scheme} gets no further than t = {number(float(reached[0]))}.")
            if len(steps) > 1:
                panel.remarks.append(f"N = {count} for {scheme}.")
        _make_room_for(panel, column(rows, bound))
        yield panel


def sweep(tables: Tables, looks: Looks) -> Iterator[Panel]:
    panel = Panel("sweep", "Each seed, and their median", "steps N", "error")
    for scheme, cells in _by_scheme(tables["cells"]).items():
        look = looks[scheme]
        measured = _along([row for row in cells if row["error"] is not None and finished(row)], "steps")
        by_steps = grouped(measured, ("steps",))
        medians = [float(np.median(column(seeds, "error"))) for seeds in by_steps.values()]
        panel.explain(scheme, look)
        panel.curve(measured, "steps", "error", look, linestyle="none", alpha=0.3)
        panel.line([steps for (steps,) in by_steps], medians, look)
        _mark_failures(panel, cells, "steps", look)
    yield panel


def cost(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """The error against time and against work, and then against time without the errors of sampling."""
    for measure, title, unit in (("seconds", "Time", "seconds"), ("driver_evaluations", "Work", "driver evaluations")):
        panel = Panel(f"cost-{title.lower()}", title, unit, "error")
        for scheme, cases in _by_scheme(tables["costs"]).items():
            look, front = looks[scheme], _front(_along(list(filter(finished, cases)), measure), measure)
            panel.explain(scheme, look)
            panel.curve(front, measure, "error", look)
            if measure == "seconds":
                quartiles = (column(front, name) for name in ("seconds_low", "seconds_high", "error"))
                for low, high, error in zip(*quartiles, strict=True):
                    panel.line([low, high], [error, error], {"color": look["color"], "linewidth": 0.9})
            _mark_failures(panel, cases, measure, look)
        yield panel
    panel = Panel("cost-equal-error", "Time, without sampling and basis errors", "seconds", "time-discretisation error")
    for (scheme, measure), rows in grouped(tables["equal_error"], ("scheme", "measure")).items():
        if reached := [row for row in rows if row["seconds"]]:
            panel.explain(scheme if measure == "ERR_N" else f"{scheme}, {measure}", looks[scheme])
            panel.curve(reached, "seconds", "tolerance", looks[scheme])
    yield panel


def _front(cheapest_first: Sequence[Row], measure: str) -> list[Row]:
    """The cases that nothing cheaper beats. The run records them for seconds only."""
    if measure == "seconds":
        return [row for row in cheapest_first if row["pareto"] is not False]
    errors = column(cheapest_first, "error")
    return [row for index, row in enumerate(cheapest_first) if not any(e <= errors[index] for e in errors[:index])]


def _along(rows: Sequence[Row], name: str) -> list[Row]:
    return sorted((row for row in rows if row[name] is not None), key=lambda row: row[name])


def _by_scheme(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Each scheme's rows, with an error that would flatten all the others shown like an explosion."""
    errors = [error for error in column(rows, "error") if error > 0]
    largest = 100 * np.quantile(errors, 0.8, method="lower") if errors else math.inf
    blank = dict.fromkeys(["error", "error_y", "error_z", "uncertainty", "floor"])
    found: dict[str, list[Row]] = {}
    for row in rows:
        if finished(row) and (row["error"] or 0) > largest:
            row = row | blank | {"status": f"error {number(row['error'])}"}
        found.setdefault(row["scheme"], []).append(row)
    return found


def _draw_errors(panel: Panel, rows: Sequence[Row], look: Look, bars: bool = True) -> None:
    if not rows:
        return
    panel.explain(rows[0]["scheme"], look)
    panel.curve(rows, "h", "error", look)
    if left_out := [row for row in rows if row["fitted"] is False and finished(row)]:
        panel.curve(left_out, "h", "error", look | _HOLLOW)
        panel.explain("not fitted", _NEUTRAL | _HOLLOW)
    _mark_failures(panel, rows, "h", look)
    for at, error, spread in zip(*(column(rows, name) for name in ("h", "error", "uncertainty")), strict=True):
        if bars and spread > 0.01 * error:
            panel.line([at, at], [max(error - spread, error / 10), error + spread], {"color": look["color"]})


def _mark_failures(panel: Panel, rows: Sequence[Row], x: str, look: Look) -> None:
    failed = _along([row for row in rows if not finished(row)], "steps")
    panel.above(column(failed, x), look)
    outcomes = [
        f"{status} at N = {', '.join(dict.fromkeys(str(row['steps']) for row in cases))}"
        for (status,), cases in grouped(failed, ("status",)).items()
    ]
    if outcomes:
        panel.remarks.append(f"{failed[0]['scheme']}: {'; '.join(outcomes)}.")


def _draw_slope(panel: Panel, rows: Sequence[Row], order: float | None, errors: str = "error", label: str = "") -> None:
    measured = [row for row in rows if 0 < (row[errors] or 0) < math.inf and row["h"] > 0]
    if order and order > 0 and measured:
        # Just above the coarsest fitted level: a scheme that keeps its promise stays below the line.
        anchor = ([row for row in measured if row["fitted"]] or measured)[-1]
        h = np.array([measured[0]["h"], anchor["h"]])
        dashes = {} if label else {"linestyle": (0, (8 * order, 3)), "color": style.MUTED}
        heights = 1.4 * anchor[errors] * (h / anchor["h"]) ** order
        panel.line(h, heights, style.GUIDE | dashes, label or f"slope {order:.2g}")


def _draw_floor(panel: Panel, rows: Sequence[Row]) -> None:
    floors = [row for row in rows if 0 < (row["floor"] or 0) < math.inf]
    if not floors:
        return
    # A floor many decades down would flatten the errors, so an arrow stands for it.
    edge = min((error for error in column(rows, "error") if error > 0), default=0.0) / 20
    h, heights = np.array(column(floors, "h")), np.array(column(floors, "floor"))
    panel.line(h, np.where(heights < edge, np.nan, heights), style.FLOOR, "floor")
    lower = h[heights < edge]
    panel.line(lower, [edge] * len(lower), style.FLOOR | _LOWER, "floor, below the plot")
    names = ", ".join(dict.fromkeys(row["floor_name"] or "unnamed" for row in floors))
    panel.remarks.append(f"Floor ({names}): at most {number(max(row['floor'] for row in floors))}.")


def _make_room_for(panel: Panel, values: Sequence[float]) -> None:
    """Where some values dwarf the usual ones, turn a linear axis logarithmic away from zero."""
    sizes = [abs(value) for value in values if abs(value) > 0]
    usual = 10.0 ** math.ceil(math.log10(np.quantile(sizes, 0.25))) if sizes else 1.0
    if max(sizes, default=0) > 100 * usual:
        decades = math.log10(max(sizes) / usual)
        panel.axes.set_yscale("symlog", linthresh=usual, linscale=max(1, decades / 2))
        stride = math.ceil(decades / 3)
        powers = [usual / 2, *(usual * 10.0**step for step in range(0, math.ceil(decades) + 1, stride))]
        low, high = np.nanmin(values), np.nanmax(values)
        ticks = [tick for tick in (0, *powers, *(-size for size in powers)) if min(low, 0) <= tick <= max(high, 0)]
        style.fix_ticks(panel.axes.yaxis, ticks)
        panel.remarks.append(f"The scale is logarithmic beyond ±{number(usual)}.")
    else:
        panel.axes.yaxis.set_major_locator(MaxNLocator(7, steps=style.ROUND_STEPS))
