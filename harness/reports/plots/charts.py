"""The panels of errors: against the step size, the number of steps and the cost. Each takes one problem's tables."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harness.reports.costs import norm_of
from harness.reports.plots import style
from harness.reports.plots.figures import ERROR, STEP_SIZE, STEPS, Panel, Quantity, column, is_positive, sorted_by
from harness.reports.plots.style import Look, Looks
from harness.reports.text import sentences
from harness.reports.text.answer import standings
from harness.reports.text.escaping import number
from harness.results import Verdict
from harness.schema import AUDIT_ENGINE, ErrorMeasure, Row, Tables, finished, grouped, grouped_by
from harness.studies.convergence.headline import Headline

_HOLLOW: Look = {"markerfacecolor": "white", "linestyle": "none", "zorder": 3}
_ARROW_DOWN: Look = {"linestyle": "none", "marker": r"$\downarrow$", "markersize": 8, "markeredgewidth": 0.3}
_NEUTRAL: Look = {"color": style.MUTED, "marker": "o"}
_Y_PART: Look = {"color": style.MUTED, "linewidth": 0.8, "marker": "1", "markersize": 7}
_Z_PART: Look = {"color": style.MUTED, "linewidth": 0.8, "marker": "|", "linestyle": (0, (3, 1))}
_AT_TIMES = Quantity("error at the grid's times")

# An error that is this many times the quantile of all errors would flatten the others, and is not drawn.
_OFF_THE_SCALE = 100
_USUAL_QUANTILE = 0.8
_VISIBLE_UNCERTAINTY = 0.01  # as a share of the error; the bar of a smaller one would hide behind the marker
_SLOPE_OFFSET = 1.4  # a slope is drawn this factor above the errors, so that both can be seen
_DEEPEST_FLOOR = 20  # a floor is drawn down to this factor below the least error


class _Unknown(NamedTuple):
    """Y or Z: its column of errors at the grid's times, that of their floors, and how its curve differs in look."""

    name: str
    errors: str
    floors: str
    look: Look


_Y = _Unknown("Y", "error_yt", "floor_yt", {"linestyle": "-"})
_Z = _Unknown("Z", "error_zt", "floor_zt", {"linestyle": (0, (1, 1.5)), "markerfacecolor": "white"})


def convergence(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """The errors against h: all schemes together, and then each with its slopes and floors. Claims come first."""
    by_scheme = {scheme: sorted_by(own, "h") for scheme, own in _drawable_by_scheme(tables["levels"]).items()}
    leads = _headlines(tables)
    guaranteed = {row["scheme"]: row["guaranteed"] for row in tables["rates"]}
    claiming = [scheme for scheme, lead in leads.items() if lead.has_claim]

    if len(by_scheme) > 1 and claiming:
        for unknown in (_Y, _Z):
            yield _all_at_times_panel(by_scheme, unknown, looks)
    elif len(by_scheme) > 1:
        panel = Panel("errors", "All schemes", STEP_SIZE, ERROR)
        for scheme, levels in by_scheme.items():
            _draw_errors(panel, levels, looks[scheme])
        yield panel

    for scheme, levels in by_scheme.items():
        lead = leads.get(scheme)
        if lead and lead.is_about_errors_at_times:
            yield _at_times_panel(scheme, levels, lead, looks[scheme])
        if lead is None or lead.rate != Verdict.NOT_APPLICABLE:
            yield _scheme_panel(scheme, levels, guaranteed.get(scheme), looks[scheme])


def _headlines(tables: Tables) -> dict[str, Headline]:
    """The headline of each scheme that has errors at the grid's times."""
    measured = {level["scheme"] for level in tables["levels"] if level["error_yt"] is not None}
    return {one.scheme: one.headlines[0] for one in standings(tables) if one.rates and one.scheme in measured}


def _all_at_times_panel(by_scheme: dict[str, list[Row]], unknown: _Unknown, looks: Looks) -> Panel:
    """The errors of all schemes in Y, or in Z, at the grid's times."""
    panel = Panel(f"errors-in-{unknown.name.lower()}", f"All schemes, in {unknown.name}", STEP_SIZE, _AT_TIMES)
    for scheme, levels in by_scheme.items():
        panel.curve(levels, "h", unknown.errors, looks[scheme], scheme)
        _mark_failures(panel, levels, "h", looks[scheme])
    return panel


def _at_times_panel(scheme: str, levels: Sequence[Row], lead: Headline, look: Look) -> Panel:
    """One scheme's errors in Y and Z at the grid's times, with the slopes that it claims and any floor near them."""
    panel = Panel("error-at-times", f"{scheme}, in Y and Z", STEP_SIZE, _AT_TIMES, about=[scheme])
    panel.explain(scheme, look)
    for unknown in (_Y, _Z):
        panel.curve(levels, "h", unknown.errors, look | unknown.look)
        panel.explain(f"{unknown.name} at the grid's times", _NEUTRAL | unknown.look)
        errors, floors = (np.array(column(levels, name)) for name in (unknown.errors, unknown.floors))
        is_near = floors > errors / _DEEPEST_FLOOR
        panel.line(column(levels, "h"), np.where(is_near, floors, np.nan), style.FLOOR | {"marker": "_"}, "floor")
    _draw_claimed_slopes(panel, levels, lead)
    _mark_failures(panel, levels, "h", look)
    orders = sentences.leading_orders(lead)
    if orders:
        panel.remarks.insert(0, f"{orders[0].upper()}{orders[1:]}.")
    return panel


def _draw_claimed_slopes(panel: Panel, levels: Sequence[Row], lead: Headline) -> None:
    _draw_slope(panel, levels, lead.claimed_y, _Y.errors)
    _draw_slope(panel, levels, lead.claimed_z, _Z.errors)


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
    leads = _headlines(tables)
    for scheme, own in _drawable_by_scheme(tables["levels"]).items():
        levels = sorted_by(own, "h")
        look = looks[scheme]
        lead = leads.get(scheme)
        if lead and lead.is_about_errors_at_times:
            for unknown in (_Y, _Z):
                label = f"{scheme}, {unknown.name} at the grid's times"
                panel.curve(levels, "h", unknown.errors, look | unknown.look, label)
            _draw_claimed_slopes(panel, levels, lead)
        if lead and lead.has_claim:
            _mark_failures(panel, levels, "h", look)
            continue

        _draw_errors(panel, levels, look)
        _draw_uncertainties(panel, levels, look)
        for rate in rates.get(scheme, []):
            for order in {rate["guaranteed"], _nearest_half_order(rate)}:
                _draw_slope(panel, levels, order, "error")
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
    runs, error = _in_the_studys_norm(tables)
    by_scheme = _drawable_by_scheme(runs)
    yield _time_panel(by_scheme, error, looks)
    yield _work_panel(by_scheme, error, looks)
    yield _equal_error_panel(tables["equal_error"], looks)


def _in_the_studys_norm(tables: Tables) -> tuple[list[Row], Quantity]:
    """The rows of `costs` with the error that the study's tables compare as their `error`, and that error's name."""
    measures = {row["measure"] for row in tables["tolerances"]}
    if measures == {ErrorMeasure.AT_TIMES}:
        return [run | {"error": run["error_at_times"]} for run in tables["costs"]], _AT_TIMES
    names = set()
    for run in tables["costs"]:
        if run["engine"] == AUDIT_ENGINE:
            names.add(run["norm"] or "error in Y0")
        else:
            names.add(run["norm"] or "error ERR_N")
    return tables["costs"], Quantity(" or ".join(sorted(names)) or ERROR.label)


def _time_panel(by_scheme: dict[str, list[Row]], error_axis: Quantity, looks: Looks) -> Panel:
    """The error against seconds, for the runs that no faster one beats. A bar spans the quartiles of each time."""
    panel = Panel("cost-time", "Time", Quantity("seconds"), error_axis)
    for scheme, runs in by_scheme.items():
        look = looks[scheme]
        fastest_first = sorted_by(filter(finished, runs), "seconds")
        front = _front(fastest_first)
        panel.explain(scheme, look)
        panel.curve(front, "seconds", "error", look)
        bars = zip(column(front, "seconds_low"), column(front, "seconds_high"), column(front, "error"), strict=True)
        for low, high, error in bars:
            panel.line([low, high], [error, error], {"color": look["color"], "linewidth": 0.9})
        _mark_failures(panel, runs, "seconds", look)
    return panel


def _work_panel(by_scheme: dict[str, list[Row]], error_axis: Quantity, looks: Looks) -> Panel:
    """The error against evaluations of the driver, for the runs that no cheaper one beats."""
    panel = Panel("cost-work", "Work", Quantity("driver evaluations"), error_axis)
    for scheme, runs in by_scheme.items():
        cheapest_first = sorted_by(filter(finished, runs), "driver_evaluations")
        panel.explain(scheme, looks[scheme])
        panel.curve(_front(cheapest_first), "driver_evaluations", "error", looks[scheme])
        _mark_failures(panel, runs, "driver_evaluations", looks[scheme])
    return panel


def _front(cheapest_first: Sequence[Row]) -> list[Row]:
    """The runs that no earlier one matches in error. The column `pareto` is for seconds and ERR_N only."""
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
    norms = set(map(norm_of, equal_error))
    axis = "time-discretisation error"
    if len(norms) == 1:
        axis = f"error {min(norms)}"
    panel = Panel("cost-equal-error", title, Quantity("seconds"), Quantity(axis))
    for (scheme, _), rows in grouped(equal_error, ("scheme", "measure")).items():
        reached = [row for row in rows if row["seconds"]]
        if not reached:
            continue
        label = scheme
        if len(norms) > 1:
            label += f", {norm_of(rows[0])}"
        panel.explain(label, looks[scheme])
        panel.curve(reached, "seconds", "tolerance", looks[scheme])
    return panel


def _drawable_by_scheme(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Each scheme's rows. An error that would flatten all the others becomes a status, and is marked as a failure."""
    errors = [error for error in column(rows, "error") if error > 0]
    largest_drawn = math.inf
    if errors:
        largest_drawn = _OFF_THE_SCALE * np.quantile(errors, _USUAL_QUANTILE, method="lower")
    no_errors = dict.fromkeys(["error", "error_y", "error_z", "error_yt", "error_zt", "uncertainty", "floor"])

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
