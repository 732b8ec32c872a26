"""Progress of long work. The library reports it; whoever listens (the command line) draws it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[Iterable[T], str, int], Iterator[T]]

_listener: ContextVar[Listener[object] | None] = ContextVar("listener", default=None)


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
    listener = _listener.get()
    if listener is None:
        return iter(items)
    if total is None:
        total = len(items) if isinstance(items, Sequence) else 0
    return listener(items, label, total)  # type: ignore[return-value]
