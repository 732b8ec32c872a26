"""The `Presenter` of `harness.presentation`: how results are printed, shown in a notebook and plotted."""

from typing import TYPE_CHECKING, Any

from harness.views import blocks
from harness.views.by_result import view

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_text(result: Any) -> str:
    """The result's view, as plain text."""
    return blocks.as_text(view(result))


def as_html(result: Any) -> str:
    """The result's view, as HTML for a notebook."""
    return blocks.as_html(view(result))


def plot(result: Any, ax: "Axes | None") -> "Axes":
    """Draw the result on `ax`, or in a new figure, and return the axes."""
    from harness.views import plots  # Matplotlib is slow to load, and printing does not need it

    return plots.plot(result, ax)
