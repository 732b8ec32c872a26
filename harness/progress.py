"""Progress of long work. The command line listens and draws it; in a notebook it is drawn here."""

import html
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Listener = Callable[[Iterable[T], str, int], Iterator[T]]

_listener: ContextVar[Listener[object] | None] = ContextVar("listener", default=None)
# Short calls show no bar, and long ones do not flood the notebook with messages.
_SECONDS_BETWEEN_UPDATES = 0.5


@contextmanager
def reporting_to(listener: Listener[object]) -> Iterator[None]:
    """Send every tracked loop through `listener(items, label, total)`. A total of 0 means that it is not known."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Iterate over `items`, showing progress if anyone listens."""
    listener = _listener.get()
    if listener is None and _is_in_notebook():
        listener = _notebook_bars
    if listener is None:
        return iter(items)
    if total is None and isinstance(items, Sequence):
        total = len(items)
    return listener(items, label, total or 0)  # type: ignore[return-value]


def _is_in_notebook() -> bool:
    """Whether IPython runs with a kernel, as it does not in a terminal. The test imports nothing."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Bar(NamedTuple):
    label: str
    done: int
    total: int

    def as_html(self) -> str:
        end = self.total
        if end == 0:  # not known, so the bar stays just short of full
            end = self.done + 1
        return f'<div><progress value="{self.done}" max="{end}"></progress> {html.escape(self.label)}</div>'


class _NotebookBars:
    """A listener with one notebook output, which has a bar for each running loop and is emptied after the last."""

    def __init__(self) -> None:
        self._bars: dict[object, _Bar] = {}
        self._output: Any = None  # IPython's handle on the output, once something has been drawn
        self._drawn_at = 0.0

    def __call__(self, items: Iterable[object], label: str, total: int) -> Iterator[object]:
        loop = object()  # a key that no other loop has
        if not self._bars:  # the outermost loop starts the clock
            self._drawn_at = time.monotonic()
        try:
            for done, item in enumerate(items):
                self._bars[loop] = _Bar(label, done, total)
                if time.monotonic() - self._drawn_at > _SECONDS_BETWEEN_UPDATES:
                    self._draw()
                yield item
        finally:
            self._bars.pop(loop, None)
            if self._output and not self._bars:
                self._draw()  # with no bars, which empties it
                self._output = None

    def _draw(self) -> None:
        from IPython.display import display

        bars = list(self._bars.values())  # a copy, as another thread may add one
        content = {"text/html": "".join(bar.as_html() for bar in bars), "text/plain": ""}
        if self._output:
            self._output.update(content, raw=True)
        else:
            self._output = display(content, raw=True, display_id=True)
        self._drawn_at = time.monotonic()


_notebook_bars = _NotebookBars()
