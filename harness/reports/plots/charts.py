"""The panels of errors: against the step size, the number of steps and the cost. Each takes one problem's tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from harness.reports.plots import style
from harness.reports.plots.figures import ERROR, STEP_SIZE, STEPS, Panel, Quantity, column, is_positive, sorted_by
from harness.reports.plots.style import Look, Looks
from harness.reports.text.escaping import number
from harness.schema import AUDIT_ENGINE, ErrorMeasure, Row, Tables, finished, grouped, grouped_by

_HOLLOW: Look = {"markerfacecolor": "white", "linestyle": "none", "zorder": 3}
_ARROW_DOWN: Look = {"linestyle": "none", "marker": r"$\downarrow$", "markersize": 8, "markeredgewidth": 0.3}
_NEUTRAL: Look = {"color": style.MUTED, "marker": "o"}
_Y_PART: Look = {"color": style.MUTED, "linewidth": 0.8, "marker": "1", "markersize": 7}
_Z_PART: Look = {"color": style.MUTED, "linewidth": 0.8, "marker": "|", "linestyle": (0, (3, 1))}

# An error that is this many times the quantile of all errors would flatten the others, and is not drawn.
_OFF_THE_SCALE = 100
_USUAL_QUANTILE = 0.8
_VISIBLE_UNCERTAINTY = 0.01  # as a share of the error; the bar of a smaller one would hide behind the marker
_SLOPE_OFFSET = 1.4  # a slope is drawn this factor above the errors, so that both can be seen
_DEEPEST_FLOOR = 20  # a floor is drawn down to this factor below the least error


def convergence(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """The errors against h: all schemes together, then each with its parts, its guaranteed slope and its floors."""
    by_scheme = _drawable_by_scheme(tables["levels"])
    if len(by_scheme) > 1:
        panel = Panel("errors", "All schemes", STEP_SIZE, ERROR)
        for scheme, levels in by_scheme.items():
            _draw_errors(panel, sorted_by(levels, "h"), looks[scheme])
        yield panel
    guaranteed = {row["scheme"]: row["guaranteed"] for row in tables["rates"]}
    for scheme, levels in by_scheme.items():
        yield _scheme_panel(scheme, sorted_by(levels, "h"), guaranteed.get(scheme), looks[scheme])


def _scheme_panel(scheme: str, levels: Sequence[Row], guaranteed: float | None, look: Look) -> Panel:
    """One scheme's errors against h, with their Y and Z parts, the slope of the `guaranteed` order and the floors."""
    panel = Panel("error", scheme, STEP_SIZE, ERROR, about=[scheme])
    _draw_errors(panel, levels, look)
    _draw_uncertainties(panel, levels, look)
    panel.curve(levels, "h", "error_y", _Y_PART, "Y part", zorder=1.8)
    panel.curve(levels, "h", "error_z", _Z_PART, "Z part", zorder=1.8)
    if guaranteed is not None:
        h, heights = _slope(levels, guaranteed, "error")
        panel.line(h, heights, style.GUIDE, "guaranteed slope")
        panel.remarks.append(f"Guaranteed order {number(float(guaranteed))}.")
    elif any(level["engine"] == AUDIT_ENGINE for level in levels):
        panel.remarks.append("The error is that in Y0.")
    else:
        panel.remarks.append("No order is guaranteed.")
    _draw_floor(panel, levels)
    return panel


def errors_with_slopes(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """One panel of the errors that the verdicts rest on, each with the slope that is guaranteed or claimed."""
    panel = Panel("errors", "Errors", STEP_SIZE, ERROR)
    rates = grouped_by(tables["rates"], "scheme")
    claims = grouped_by(tables["claims"], "scheme")
    for scheme, own in _drawable_by_scheme(tables["levels"]).items():
        levels = sorted_by(own, "h")
        _draw_errors(panel, levels, looks[scheme])
        _draw_uncertainties(panel, levels, looks[scheme])
        for rate in rates.get(scheme, []):
            for order in {rate["guaranteed"], _nearest_half_order(rate)}:
                _draw_slope(panel, levels, order, "error")

        colour = {"color": looks[scheme]["color"]}
        for claim in claims.get(scheme, []):
            panel.curve(levels, "h", "error_yt", _Y_PART | colour, f"{scheme}, Y at the grid's times")
            _draw_slope(panel, levels, claim["claimed_y"], "error_yt")
            panel.curve(levels, "h", "error_zt", _Z_PART | colour, f"{scheme}, Z at the grid's times")
            _draw_slope(panel, levels, claim["claimed_z"], "error_zt")
    yield panel


def _nearest_half_order(rate: Row) -> float:
    """The multiple of ½ nearest to the order, or to its limit. A reader will want to set the errors against that."""
    order = rate["order_limit"]
    if not order:
        order = rate["order"] or 0
    return round(2 * order) / 2


def sweep(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """One panel of a sweep's errors against N: a faint point for each seed, and a line through their medians."""
    panel = Panel("sweep", "Each seed, and their median", STEPS, ERROR)
    for scheme, cells in _drawable_by_scheme(tables["cells"]).items():
        look = looks[scheme]
        measured = [cell for cell in sorted_by(cells, "steps") if cell["error"] is not None and finished(cell)]
        by_steps = grouped_by(measured, "steps")
        medians = [float(np.median(column(seeds, "error"))) for seeds in by_steps.values()]
        panel.explain(scheme, look)
        panel.curve(measured, "steps", "error", look, linestyle="none", alpha=0.3)
        panel.line(list(by_steps), medians, look)
        _mark_failures(panel, cells, "steps", look)
    yield panel


def cost(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """The error against time and against work, and then against time without the errors of sampling."""
    by_scheme = _drawable_by_scheme(tables["costs"])
    yield _time_panel(by_scheme, looks)
    yield _work_panel(by_scheme, looks)
    yield _equal_error_panel(tables["equal_error"], looks)


def _time_panel(by_scheme: dict[str, list[Row]], looks: Looks) -> Panel:
    """The error against seconds, for the runs that no faster one beats. A bar spans the quartiles of each time."""
    norms = {run["norm"] or ERROR.label for runs in by_scheme.values() for run in runs}
    panel = Panel("cost-time", "Time", Quantity("seconds"), Quantity(" or ".join(sorted(norms)) or ERROR.label))
    for scheme, runs in by_scheme.items():
        look = looks[scheme]
        fastest_first = sorted_by(filter(finished, runs), "seconds")
        front = [run for run in fastest_first if run["pareto"] is not False]
        panel.explain(scheme, look)
        panel.curve(front, "seconds", "error", look)
        bars = zip(column(front, "seconds_low"), column(front, "seconds_high"), column(front, "error"), strict=True)
        for low, high, error in bars:
            panel.line([low, high], [error, error], {"color": look["color"], "linewidth": 0.9})
        _mark_failures(panel, runs, "seconds", look)
    return panel


def _work_panel(by_scheme: dict[str, list[Row]], looks: Looks) -> Panel:
    """The error against evaluations of the driver, for the runs that no cheaper one beats."""
    panel = Panel("cost-work", "Work", Quantity("driver evaluations"), ERROR)
    for scheme, runs in by_scheme.items():
        cheapest_first = sorted_by(filter(finished, runs), "driver_evaluations")
        panel.explain(scheme, looks[scheme])
        panel.curve(_front(cheapest_first), "driver_evaluations", "error", looks[scheme])
        _mark_failures(panel, runs, "driver_evaluations", looks[scheme])
    return panel


def _front(cheapest_first: Sequence[Row]) -> list[Row]:
    """The runs that no earlier one matches in error. A saved run's column `pareto` says this for seconds only."""
    errors = column(cheapest_first, "error")
    front = []
    for index, run in enumerate(cheapest_first):
        is_beaten = any(cheaper <= errors[index] for cheaper in errors[:index])
        if not is_beaten:
            front.append(run)
    return front


def _equal_error_panel(equal_error: Sequence[Row], looks: Looks) -> Panel:
    """The time that each scheme takes to reach each time-discretisation error."""
    title = "Time, without sampling and basis errors"
    panel = Panel("cost-equal-error", title, Quantity("seconds"), Quantity("time-discretisation error"))
    for (scheme, measure), rows in grouped(equal_error, ("scheme", "measure")).items():
        reached = [row for row in rows if row["seconds"]]
        if not reached:
            continue
        label = scheme
        if measure != ErrorMeasure.ERR_N:
            label += f", {measure}"
        panel.explain(label, looks[scheme])
        panel.curve(reached, "seconds", "tolerance", looks[scheme])
    return panel


def _drawable_by_scheme(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Each scheme's rows. An error that would flatten all the others becomes a status, and is marked as a failure."""
    errors = [error for error in column(rows, "error") if error > 0]
    largest_drawn = math.inf
    if errors:
        largest_drawn = _OFF_THE_SCALE * np.quantile(errors, _USUAL_QUANTILE, method="lower")
    no_errors = dict.fromkeys(["error", "error_y", "error_z", "uncertainty", "floor"])

    drawable = []
    for row in rows:
        if finished(row) and row["error"] is not None and row["error"] > largest_drawn:
            row = row | no_errors | {"status": f"error {number(row['error'])}"}
        drawable.append(row)
    return grouped_by(drawable, "scheme")


def _draw_errors(panel: Panel, levels: Sequence[Row], look: Look) -> None:
    """Draw one scheme's errors against h, with hollow markers on the levels that the fit left out."""
    if not levels:
        return
    panel.explain(levels[0]["scheme"], look)
    panel.curve(levels, "h", "error", look)
    left_out = [level for level in levels if level["fitted"] is False and finished(level)]
    if left_out:
        panel.curve(left_out, "h", "error", look | _HOLLOW)
        panel.explain("not fitted", _NEUTRAL | _HOLLOW)
    _mark_failures(panel, levels, "h", look)


def _draw_uncertainties(panel: Panel, levels: Sequence[Row], look: Look) -> None:
    """Draw a bar of error ± uncertainty at each level. It reaches at most a decade down, as the axis has no zero."""
    bars = zip(column(levels, "h"), column(levels, "error"), column(levels, "uncertainty"), strict=True)
    for h, error, uncertainty in bars:
        if uncertainty > _VISIBLE_UNCERTAINTY * error:
            bottom = max(error - uncertainty, error / 10)
            panel.line([h, h], [bottom, error + uncertainty], {"color": look["color"]})


def _mark_failures(panel: Panel, rows: Sequence[Row], x: str, look: Look) -> None:
    """Mark one scheme's runs that did not finish, at their place in the column `x`, and list them in a remark."""
    failed = [row for row in sorted_by(rows, "steps") if not finished(row)]
    if not failed:
        return
    panel.above(column(failed, x), look)
    outcomes = []
    for status, runs in grouped_by(failed, "status").items():
        step_counts = dict.fromkeys(str(run["steps"]) for run in runs)
        outcomes.append(f"{status} at N = {', '.join(step_counts)}")
    panel.remarks.append(f"{failed[0]['scheme']}: {'; '.join(outcomes)}.")


def _slope(levels: Sequence[Row], order: float, errors: str) -> tuple[list[float], list[float]]:
    """The h and the heights of the ends of a line C h^order, or no points if there is none to draw.

    It starts just above the coarsest fitted level's value in the column `errors`, and ends at the finest level. A
    scheme that has the order thus stays below the line. `levels` are in order of rising h.
    """
    measured = [level for level in levels if is_positive(level[errors]) and level["h"] > 0]
    if order <= 0 or not measured:
        return [], []
    fitted = [level for level in measured if level["fitted"]]
    anchor = (fitted or measured)[-1]
    h = np.array([measured[0]["h"], anchor["h"]])
    heights = _SLOPE_OFFSET * anchor[errors] * (h / anchor["h"]) ** order
    return h.tolist(), heights.tolist()


def _draw_slope(panel: Panel, levels: Sequence[Row], order: float | None, errors: str) -> None:
    """Draw a guide of slope `order` beside the column `errors`. The steeper it is, the longer are its dashes."""
    if order is None:
        return
    h, heights = _slope(levels, order, errors)
    look = style.GUIDE | {"linestyle": (0, (8 * order, 3)), "color": style.MUTED}
    panel.line(h, heights, look, f"slope {order:.2g}", is_guide=True)


def _draw_floor(panel: Panel, levels: Sequence[Row]) -> None:
    """Draw the floor under each level's error, and name it in a remark."""
    with_floor = [level for level in levels if is_positive(level["floor"])]
    if not with_floor:
        return
    h = np.array(column(with_floor, "h"))
    floors = np.array(column(with_floor, "floor"))

    # A floor many decades down would flatten the errors, so an arrow at the edge stands for it.
    errors = [error for error in column(levels, "error") if error > 0]
    edge = min(errors, default=0.0) / _DEEPEST_FLOOR
    is_too_low = floors < edge
    panel.line(h, np.where(is_too_low, np.nan, floors), style.FLOOR, "floor")
    arrows = h[is_too_low]
    panel.line(arrows, np.full(len(arrows), edge), style.FLOOR | _ARROW_DOWN, "floor, below the plot")

    names = dict.fromkeys(level["floor_name"] or "unnamed" for level in with_floor)
    highest = max(level["floor"] for level in with_floor)
    panel.remarks.append(f"Floor ({', '.join(names)}): at most {number(highest)}.")
