"""The panels of the largest and the smallest value of Y at each time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from harness.reports.plots import style
from harness.reports.plots.figures import TIME, Panel, Quantity, column, sorted_by
from harness.reports.plots.style import Look, Looks
from harness.reports.text.escaping import number
from harness.schema import Row, Tables, grouped

_MARKERS_ON_A_CURVE = 10
_DWARFS = 100  # beside a value this many times the usual size, the usual ones would look like zero


def extrema(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """A panel of the maximum of Y against time, and one of its minimum, with a curve for each scheme and N."""
    rows = tables["extrema"]
    step_counts = {row["steps"] for row in rows if row["steps"] is not None}
    start = min(0.0, *column(rows, "t"))
    for bound in ("maximum", "minimum"):
        title = f"{bound.capitalize()} of Y"
        if len(step_counts) == 1:
            title += f", N = {min(step_counts)}"
        panel = Panel(bound, title, TIME, Quantity(f"{bound} of Y", is_log=False))
        for (scheme, steps), own in grouped(rows, ("scheme", "steps")).items():
            curve = sorted_by(own, "t")
            stride = max(1, len(curve) // _MARKERS_ON_A_CURVE)
            panel.curve(curve, "t", bound, looks[scheme], scheme, markevery=stride)
            _mark_early_stop(panel, curve, bound, start, looks[scheme])
            if len(step_counts) > 1:
                panel.remarks.append(f"N = {steps} for {scheme}.")
        _choose_y_scale(panel, column(rows, bound))
        yield panel


def _mark_early_stop(panel: Panel, curve: Sequence[Row], bound: str, start: float, look: Look) -> None:
    """Mark the first time that a run did not reach, if it stopped before `start`.

    The solution runs backwards, so an explosion leaves the early times without values.
    """
    points = zip(column(curve, "t"), column(curve, bound), strict=True)
    times_reached = [t for t, value in points if not math.isnan(value)]
    if times_reached and times_reached[0] > start:
        earliest = times_reached[0]
        horizon = times_reached[-1]
        step_size = horizon / (curve[0]["steps"] or 1)
        panel.above([max(start, earliest - step_size)], look, "exploded or stopped")
        panel.remarks.append(f"{curve[0]['scheme']} gets no further than t = {number(float(earliest))}.")


def _choose_y_scale(panel: Panel, values: Sequence[float]) -> None:
    """Keep the y axis linear, unless some values dwarf the usual ones. Then it is logarithmic beyond their size."""
    sizes = [abs(value) for value in values if abs(value) > 0]
    usual_size = 1.0
    if sizes:
        # The lower quartile, rounded up to a power of ten.
        usual_size = 10.0 ** math.ceil(math.log10(np.quantile(sizes, 0.25)))
    largest_size = max(sizes, default=0)
    if largest_size <= _DWARFS * usual_size:
        panel.axes.yaxis.set_major_locator(MaxNLocator(7, steps=style.ROUND_STEPS))
        return

    decades = math.log10(largest_size / usual_size)
    panel.axes.set_yscale("symlog", linthresh=usual_size, linscale=max(1, decades / 2))
    lowest = min(np.nanmin(values), 0)
    highest = max(np.nanmax(values), 0)
    ticks = [tick for tick in _symmetric_ticks(usual_size, decades) if lowest <= tick <= highest]
    style.fix_ticks(panel.axes.yaxis, ticks)
    panel.remarks.append(f"The scale is logarithmic beyond ±{number(usual_size)}.")


def _symmetric_ticks(usual_size: float, decades: float) -> list[float]:
    """Zero and, with both signs, half the usual size and up to four powers of ten that span the `decades` above it."""
    stride = math.ceil(decades / 3)
    powers = [usual_size * 10.0**decade for decade in range(0, math.ceil(decades) + 1, stride)]
    positive = [usual_size / 2, *powers]
    negative = [-size for size in positive]
    return [0, *positive, *negative]
