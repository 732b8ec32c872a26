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
# The refusals so far in the current `tracing()` block, or None outside one.
_refusals: ContextVar[list["NotTraceable"] | None] = ContextVar("refusals", default=None)


class NotTraceable(BaseException):
    """The traced function did something that cannot be traced. Its text is the user's line that was running.

    It is not an `Exception`, so that an ordinary `try` in a user's scheme lets it through.
    """

    def __init__(self) -> None:
        self._place = _users_line()
        refusals = _refusals.get()
        if refusals is not None:
            refusals.append(self)

    def __str__(self) -> str:
        filename, line_number = self._place
        source = linecache.getline(filename, line_number).strip()
        return f"{Path(filename).name}:{line_number}: {source}".rstrip(": ")


def _users_line() -> tuple[str, int]:
    """The file and line number of the innermost running code that is not a library's."""
    frame: FrameType | None = sys._getframe()
    while frame and is_library(frame.f_globals.get("__name__")):
        frame = frame.f_back
    if frame is None:
        return "", 0
    return frame.f_code.co_filename, frame.f_lineno


def is_library(module: str | None) -> bool:
    """Whether the module belongs to the harness, NumPy, SciPy, Numba or Python itself. A nameless one counts too."""
    if not module:
        return True
    package = module.partition(".")[0]
    return package in _LIBRARIES


def refuse(*arguments: Any, **options: Any) -> NoReturn:
    """Raise `NotTraceable`. It takes any arguments, so it can stand in for any function or method."""
    raise NotTraceable


@contextmanager
def tracing() -> Iterator[None]:
    """A block that ends in `NotTraceable` if one was raised inside it, even if that was caught.

    A bare `except:` in the user's code swallows the refusal, and then takes a branch that real numbers would not.
    """
    refusals: list[NotTraceable] = []
    token = _refusals.set(refusals)
    try:
        yield
    finally:
        _refusals.reset(token)
        if refusals:
            raise refusals[0]
