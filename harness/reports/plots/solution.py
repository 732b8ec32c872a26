"""The panel of a kept solution: u(t, x) for d = 1, and paths of Y otherwise."""

import numpy as np

from harness.reports.plots import style
from harness.reports.plots.figures import Panel
from harness.reports.plots.style import Look
from harness.solving.kept import KeptSolution, Paths
from harness.solving.solution import Solution

_PATHS_FOR_THE_RANGE, _PATHS_DRAWN, _TIMES_DRAWN, _POINTS = 400, 12, 5, 201
_EXERCISE: Look = {"color": "#d55e00", "linewidth": 6, "alpha": 0.35, "solid_capstyle": "butt", "zorder": 1.6}


def solution_panel(solution: Solution, look: Look) -> Panel:
    paths = solution.sample(_PATHS_FOR_THE_RANGE)
    assert solution.kept is not None
    if solution.kept.problem.d == 1:
        return _along_x(solution.kept, paths, solution.kept.covers_all_states, look)
    return _along_t(paths, solution.scheme, look)


def _along_x(kept: KeptSolution, paths: Paths, everywhere: bool, look: Look) -> Panel:
    """Unless the engine knows u `everywhere`, each time is drawn only where X is at that time."""
    panel = Panel("solution", "The solution", "x", "u(t, x)", log="")
    chosen = np.unique(np.linspace(0, len(kept.times) - 1, _TIMES_DRAWN).round().astype(int)).tolist()
    for rank, index in enumerate(chosen):
        states = paths.x if everywhere else paths.x[index]
        x = np.unique(np.linspace(states.min(), states.max(), _POINTS))[:, None]
        y, t = kept.y(index, x), float(kept.times[index])
        shade = {"color": look["color"], "alpha": 1 - 0.75 * rank / len(chosen), "marker": "o" * (len(x) == 1)}
        for j, component in enumerate(y.T):
            label = f"t = {t:.3g}" + f", component {j + 1}" * (y.shape[1] > 1)
            panel.line(x[:, 0], component, shade | {"linestyle": style.DASHES[j % len(style.DASHES)]}, label)
        is_pushed = y > kept.at(kept.continuation, index, x)
        panel.line(x[:, 0], np.where(is_pushed, y, np.nan)[:, 0], _EXERCISE, "exercise region")
    return panel


def _along_t(paths: Paths, scheme: str, look: Look) -> Panel:
    panel = Panel("paths", "Paths", "time t", "Y" if paths.y.shape[-1] == 1 else "Y, first component", log="")
    is_pushed = np.diff(paths.k[..., 0], axis=0, append=paths.k[-1:, :, 0]) > 0
    for y, pushed in zip(paths.y[:, :_PATHS_DRAWN, 0].T, is_pushed.T, strict=False):
        panel.line(paths.t, y, {"color": look["color"], "linewidth": 0.9, "alpha": 0.7}, scheme)
        panel.line(paths.t, np.where(pushed, y, np.nan), _EXERCISE | {"marker": "."}, "exercise region")
    return panel
