"""The three figures of the paper's section 6, each beside what the paper could not show."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harness.reports.plots import style
from harness.reports.plots.figures import column, save_figure
from harness.schema import Row, grouped

_ERRORS = {"error_proxy": "Against the paper's proxy", "error_true": "Against the true solution"}


def draw(convergence: Sequence[Row], extrema: Sequence[Row], folder: Path) -> list[Path]:
    """Write each figure as PNG and PDF."""
    with style.house_style():
        figures = {
            "error-against-steps": _errors(convergence, "steps", "steps N"),
            "error-against-time": _errors(convergence, "seconds", "seconds"),
            "bounds": _bounds([row for row in extrema if row["seed"] == 0]),
        }
        return [path for name, figure in figures.items() for path in save_figure(figure, folder / name, ("png", "pdf"))]


def _errors(rows: Sequence[Row], along: str, label: str) -> Figure:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, (error, title) in zip(figure.subplots(1, 2, sharey=True), _ERRORS.items(), strict=True):
        axes.set(title=title, xlabel=label, xscale="log", yscale="log")
        _lines(axes, rows, along, error)
    for axes in figure.axes:
        style.plain_log_ticks(axes)
    figure.axes[0].set_ylabel("error in Y")
    figure.axes[0].legend()
    return figure


def _bounds(rows: Sequence[Row]) -> Figure:
    by_basis = grouped(rows, ("basis",))
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    grid = figure.subplots(2, len(by_basis), sharex=True, sharey="row")
    for pair, ((basis,), runs) in zip(grid.T, by_basis.items(), strict=True):
        for axes, bound in zip(pair, ("maximum", "minimum"), strict=True):
            axes.set_title(f"{bound.capitalize()} of Y, {basis} functions")
            _lines(axes, runs, "t", bound)
        pair[1].axhline(0, **style.GUIDE)
        pair[1].set_xlabel("time t")
    figure.axes[0].legend()
    return figure


def _lines(axes: Axes, rows: Sequence[Row], x: str, y: str) -> None:
    looks = style.looks(row["scheme"] for row in rows)
    for (scheme,), cases in grouped(rows, ("scheme",)).items():
        axes.plot(column(cases, x), column(cases, y), label=style.label(scheme), **looks[scheme])
