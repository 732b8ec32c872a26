"""What the panels draw, read back from their axes."""

import numpy as np
import pytest

from harness.reports.plots import charts, constant_charts, range_charts, style
from harness.reports.plots.timeline import MOST_RUNS, Timeline
from tests.records.synthetic import run_of, study

LOOKS = style.looks(["good", "bad"])


def drawn(panel, look):
    """The points of each line that has this look."""
    return [
        line.get_xydata()
        for line in panel.axes.lines
        if (line.get_color(), line.get_marker()) == (look["color"], look.get("marker", "None"))
    ]


def slope(points):
    return np.polyfit(*np.log(points).T, 1)[0]


def test_the_tamings_error_is_drawn_against_each_schemes_own_power_of_h():
    rows = [
        {"scheme": scheme, "check": "TCvg", "symbol": "c", "h": h, "value": h**mu / 2, "limit": h**mu}
        for scheme, mu in zip(LOOKS, (1, 0.5), strict=False)
        for h in (1e-4, 1e-2)
    ]
    (panel,) = constant_charts.constants({"constants": rows, "checks": []}, LOOKS)
    heights = [list(line.get_ydata()) for line in panel.axes.lines]
    assert heights == [[5e-5, 5e-3], [1e-4, 1e-2], [5e-3, 5e-2], [1e-2, 1e-1]]


def test_schemes_differ_without_colour():
    looks = style.looks(map(str, range(45))).values()
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == 45


def test_a_constant_is_divided_by_its_allowed_growth():
    tables = study().tables() | {"checks": study("bad", growth="fail").tables()["checks"]}
    (panel,) = constant_charts.constants(tables, LOOKS)
    assert slope(*drawn(panel, LOOKS["good"])) == pytest.approx(0.1)
    assert panel.axes.get_ylabel() == "K × √h"
    assert panel.remarks == ["Failed, with no curve to draw, by bad."]


def test_errors_are_drawn_with_the_guaranteed_slope_the_floor_and_explosions():
    tables = run_of(study(explodes_at=(4,), error=0.01)).tables()
    (panel,) = charts.convergence(tables, LOOKS)
    assert slope(drawn(panel, LOOKS["good"])[0][:-1]) == pytest.approx(1)
    assert slope(*drawn(panel, style.GUIDE)) == pytest.approx(0.5)
    assert set(drawn(panel, style.FLOOR)[0][:, 1]) == {1e-4}
    assert drawn(panel, LOOKS["good"] | {"marker": "x"})[0][:, 0].tolist() == [0.25]


def test_a_huge_error_is_marked_above_the_cost_plot_and_a_dominated_case_is_left_out():
    costs = run_of(study()).rows("costs")
    costs[0]["error"], costs[3]["error"] = 5e6, costs[1]["error"]
    _, work, _ = charts.cost({"costs": costs, "tolerances": [], "equal_error": []}, LOOKS)
    work.finish()
    assert work.axes.get_ylim()[1] < 1
    assert work.remarks == ["good: error 5e6 at N = 4."]
    (front,) = drawn(work, LOOKS["good"])
    assert front[:, 0].tolist() == [800, 1600, 6400]


def test_an_explosion_does_not_flatten_the_other_ranges():
    wild = [row | {"maximum": 10.0 ** (40 - 40 * row["t"])} for row in study("bad").tables()["extrema"][2:]]
    maximum, _ = range_charts.extrema({"extrema": study().tables()["extrema"] + wild}, LOOKS)
    maximum.finish()
    height = (maximum.axes.transData + maximum.axes.transAxes.inverted()).transform([(0, 1), (0, 2), (0, 1e20)])[:, 1]
    assert height[1] - height[0] > 0.02
    assert height[2] < 1
    assert "bad gets no further than t = 0.5." in maximum.remarks


def test_history_marks_the_run_where_each_figure_changed():
    edits = [{}, {"evaluations": 2}, {"evaluations": 2, "order": 0.5}, {"evaluations": 2, "slowdown": 3}]
    timeline = Timeline([run_of(study(**edit)) for edit in edits])
    marks = {
        panel.title: [
            [round(points[0, 0]) for points in drawn(panel, {"color": style.INK, "marker": marker})] for marker in "so"
        ]
        for panel in timeline.panels("cubic", "grid", LOOKS)
    }
    assert marks == {"Error": [[2], [3]], "Order": [[2], [3]], "Work": [[1], []], "Time": [[3], []]}


def test_history_keeps_other_machines_off_the_time_axis():
    runs = [run_of(study()), run_of(study(slowdown=9), machine={"id": "elsewhere"}), run_of(study())]
    timeline = Timeline(runs)
    *_, time = timeline.panels("cubic", "grid", LOOKS)
    assert drawn(time, LOOKS["good"])[0][:, 0].round().tolist() == [0, 2]
    assert not timeline.changes
    assert len(Timeline(runs * 20).runs) == MOST_RUNS
