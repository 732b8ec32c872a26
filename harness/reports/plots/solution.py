"""The panel of a kept solution: u(t, x) for d = 1, and paths of Y otherwise."""

import numpy as np

from harness.reports.plots import style
from harness.reports.plots.figures import TIME, Panel, Quantity
from harness.reports.plots.style import Look
from harness.solving.kept import KeptSolution, Paths
from harness.solving.solution import Solution

_PATHS_FOR_THE_RANGE = 400  # they tell where X goes, and so which x to draw
_PATHS_DRAWN = 12
_TIMES_DRAWN = 5
_POINTS_ON_A_CURVE = 201
_EXERCISE: Look = {"color": "#d55e00", "linewidth": 6, "alpha": 0.35, "solid_capstyle": "butt", "zorder": 1.6}


def solution_panel(solution: Solution, look: Look) -> Panel:
    """The solution as curves in x if X is a scalar, and otherwise along some paths."""
    paths = solution.sample(_PATHS_FOR_THE_RANGE)
    assert solution.kept is not None  # or `sample` would have refused
    if solution.kept.problem.d == 1:
        return _along_x(solution.kept, paths, look)
    return _along_t(paths, solution.scheme, look)


def _along_x(kept: KeptSolution, paths: Paths, look: Look) -> Panel:
    """u(t, x) against x at a few times, the later the paler, with a band where an obstacle pushes it up."""
    panel = Panel("solution", "The solution", Quantity("x", is_log=False), Quantity("u(t, x)", is_log=False))
    evenly_spread = np.linspace(0, len(kept.times) - 1, _TIMES_DRAWN).round().astype(int)
    time_indices = np.unique(evenly_spread).tolist()
    for rank, index in enumerate(time_indices):
        # Unless the engine knows u everywhere, each time is drawn only where X is at that time.
        states = paths.x[index]
        if kept.covers_all_states:
            states = paths.x
        x = np.unique(np.linspace(states.min(), states.max(), _POINTS_ON_A_CURVE))[:, None]
        y = kept.y(index, x)

        shade: Look = {"color": look["color"], "alpha": 1 - 0.75 * rank / len(time_indices), "marker": ""}
        if len(x) == 1:  # as at t = 0, where a line would have no length
            shade["marker"] = "o"
        for component, values in enumerate(y.T):
            label = f"t = {float(kept.times[index]):.3g}"
            if y.shape[1] > 1:
                label += f", component {component + 1}"
            dashes = style.DASHES[component % len(style.DASHES)]
            panel.line(x[:, 0], values, shade | {"linestyle": dashes}, label)

        is_pushed = y > kept.at(kept.continuation, index, x)
        panel.line(x[:, 0], np.where(is_pushed, y, np.nan)[:, 0], _EXERCISE, "exercise region")
    return panel


def _along_t(paths: Paths, scheme: str, look: Look) -> Panel:
    """The first component of Y against time on a few paths, with a band where an obstacle pushes it up."""
    label = "Y"
    if paths.y.shape[-1] > 1:
        label = "Y, first component"
    panel = Panel("paths", "Paths", TIME, Quantity(label, is_log=False))

    # Both have a row for each time and a column for each path. Y is pushed where the reflection K grows.
    y = paths.y[:, :_PATHS_DRAWN, 0]
    k = paths.k[:, :_PATHS_DRAWN, 0]
    is_pushed = np.diff(k, axis=0, append=k[-1:]) > 0
    for path, pushed in zip(y.T, is_pushed.T, strict=True):
        panel.line(paths.t, path, {"color": look["color"], "linewidth": 0.9, "alpha": 0.7}, scheme)
        panel.line(paths.t, np.where(pushed, path, np.nan), _EXERCISE | {"marker": "."}, "exercise region")
    return panel
