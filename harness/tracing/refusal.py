"""How tracing ends when a function does something that cannot be traced."""

import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

_LIBRARIES = {"harness", "numpy", "scipy", "numba", *sys.stdlib_module_names}
_refusals: ContextVar[list["NotTraceable"] | None] = ContextVar("refusals", default=None)


class NotTraceable(BaseException):
    """Not an `Exception`, so that an ordinary `try` in a user's scheme lets it through."""

    def __init__(self) -> None:
        frame: FrameType | None = sys._getframe()
        while frame and is_library(frame.f_globals.get("__name__")):
            frame = frame.f_back
        self._place = (frame.f_code.co_filename, frame.f_lineno) if frame else ("", 0)
        if (noted := _refusals.get()) is not None:
            noted.append(self)

    def __str__(self) -> str:
        """The user's line that was running."""
        filename, number = self._place
        return f"{Path(filename).name}:{number}: {linecache.getline(filename, number).strip()}".rstrip(": ")


def is_library(module: str | None) -> bool:
    return (module or "harness").partition(".")[0] in _LIBRARIES


def refuse(*arguments: Any, **options: Any) -> NoReturn:
    raise NotTraceable


@contextmanager
def tracing() -> Iterator[None]:
    """Raises `NotTraceable` at the end if a bare `except:` swallowed one, and so took the wrong branch."""
    noted: list[NotTraceable] = []
    token = _refusals.set(noted)
    try:
        yield
    finally:
        _refusals.reset(token)
        if noted:
            raise noted[0]
