"""What a result needs from whoever shows it.

Results are made in the low layers, and showing them takes the high ones. So a result knows only the `Presenter`
protocol, and the package's root, which sits above every layer, says which module fulfils it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presenter(Protocol):
    """The three ways to show a result."""

    def as_text(self, result: Any) -> str:
        """What `print` shows."""

    def as_html(self, result: Any) -> str:
        """What a notebook shows."""

    def plot(self, result: Any, ax: "Axes | None") -> "Axes":
        """Draw the result on `ax`, or in a new figure, and return the axes."""


_presenter_module: str


def use_presenter(module_name: str) -> None:
    """Choose the module that shows results. It is given by name, so that it loads only when a result is shown."""
    global _presenter_module
    _presenter_module = module_name


def presenter() -> Presenter:
    """The module that `use_presenter` chose."""
    return cast(Presenter, import_module(_presenter_module))
