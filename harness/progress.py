"""Progress of long work. The command line listens and draws it; in a notebook it is drawn here."""

import html
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Listener = Callable[[Iterable[T], str, int], Iterator[T]]

_listener: ContextVar[Listener[object] | None] = ContextVar("listener", default=None)
# Short calls show no bar, and long ones do not flood the notebook with messages.
_SECONDS_BETWEEN_UPDATES = 0.5


@contextmanager
def reporting_to(listener: Listener[object]) -> Iterator[None]:
    """Send every tracked loop through `listener(items, label, total)`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Iterate over `items`, showing progress if anyone listens."""
    listener = _listener.get() or (_notebook_bars if _is_in_notebook() else None)
    if listener is None:
        return iter(items)
    if total is None:
        total = len(items) if isinstance(items, Sequence) else 0
    return listener(items, label, total)  # type: ignore[return-value]


def _is_in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class _NotebookBars:
    """One output, with a bar for each loop that is running. It is emptied when the last one ends."""

    def __init__(self) -> None:
        self._loops: dict[object, tuple[str, int, int]] = {}
        self._output: Any = None
        self._drawn_at = 0.0

    def __call__(self, items: Iterable[object], label: str, total: int) -> Iterator[object]:
        loop = object()
        if not self._loops:
            self._drawn_at = time.monotonic()
        try:
            for done, item in enumerate(items):
                self._loops[loop] = label, done, total
                if time.monotonic() - self._drawn_at > _SECONDS_BETWEEN_UPDATES:
                    self._draw()
                yield item
        finally:
            self._loops.pop(loop, None)
            if self._output and not self._loops:
                self._draw()
                self._output = None

    def _draw(self) -> None:
        from IPython.display import display

        bars = "".join(
            f'<div><progress value="{done}" max="{total or done + 1}"></progress> {html.escape(label)}</div>'
            for label, done, total in list(self._loops.values())
        )
        content = {"text/html": bars, "text/plain": ""}
        if self._output:
            self._output.update(content, raw=True)
        else:
            self._output = display(content, raw=True, display_id=True)
        self._drawn_at = time.monotonic()


_notebook_bars = _NotebookBars()
