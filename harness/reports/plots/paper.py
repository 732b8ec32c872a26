"""The three figures of the paper's section 6, each beside what the paper could not show."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harness.reports.plots import style
from harness.reports.plots.figures import column, save_figure
from harness.schema import Row, grouped_by

_ERRORS = {"error_proxy": "Against the paper's proxy", "error_true": "Against the true solution"}


def draw(convergence: Sequence[Row], extrema: Sequence[Row], folder: Path) -> list[Path]:
    """Write each figure as PNG and PDF."""
    first_seed = [row for row in extrema if row["seed"] == 0]
    written = []
    with style.house_style():
        figures = {
            "error-against-steps": _errors(convergence, "steps", "steps N"),
            "error-against-time": _errors(convergence, "seconds", "seconds"),
            "bounds": _bounds(first_seed),
        }
        for name, figure in figures.items():
            written += save_figure(figure, folder / name, ("png", "pdf"))
    return written


def _errors(rows: Sequence[Row], x: str, x_label: str) -> Figure:
    """The errors against the column `x`: on the left as the paper measures them, and on the right the true ones."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, (error, title) in zip(figure.subplots(1, 2, sharey=True), _ERRORS.items(), strict=True):
        axes.set(title=title, xlabel=x_label, xscale="log", yscale="log")
        _draw_each_scheme(axes, rows, x, error)
    # The axes share their y limits, so the ticks wait until both are drawn.
    for axes in figure.axes:
        style.plain_log_ticks(axes)
    figure.axes[0].set_ylabel("error in Y")
    figure.axes[0].legend()
    return figure


def _bounds(rows: Sequence[Row]) -> Figure:
    """The maximum of Y over time above its minimum, with a column for each size of the basis."""
    by_basis = grouped_by(rows, "basis")
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    upper_row, lower_row = figure.subplots(2, len(by_basis), sharex=True, sharey="row")
    for upper, lower, (basis, runs) in zip(upper_row, lower_row, by_basis.items(), strict=True):
        upper.set_title(f"Maximum of Y, {basis} functions")
        _draw_each_scheme(upper, runs, "t", "maximum")
        lower.set_title(f"Minimum of Y, {basis} functions")
        _draw_each_scheme(lower, runs, "t", "minimum")
        lower.axhline(0, **style.GUIDE)
        lower.set_xlabel("time t")
    figure.axes[0].legend()
    return figure


def _draw_each_scheme(axes: Axes, rows: Sequence[Row], x: str, y: str) -> None:
    """Draw the column `y` against the column `x`, as one line for each scheme."""
    looks = style.looks(row["scheme"] for row in rows)
    for scheme, own in grouped_by(rows, "scheme").items():
        axes.plot(column(own, x), column(own, y), label=style.label(scheme), **looks[scheme])
