"""Call users' functions, and turn their mistakes into one message that points at their line."""

import inspect
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import HarnessError, PluginError, PluginExit
from harness.tracing.shims import traceable

# Advice for common mistakes, by a phrase of NumPy's message. They are all ValueErrors or TypeErrors, so only the
# text tells them apart.
_HINTS = {
    "truth value of an array": "`if`, `min` and `max` need one number, but y is an array of many points: "
    "use np.where, np.minimum or np.maximum.",
    "can be converted to Python scalars": "Functions from `math` take one number: use NumPy's, such as np.tanh.",
    "LaterValue": "A value of a later stage or step can only be added up and scaled until it has gone through E. "
    "For any other function of a node's Y and Z, use node.value(function).",
    "read-only": "The inputs must not be changed in place: write y = y * 2, not y *= 2, or work on y.copy().",
    "could not be broadcast": "y is (..., n) and z is (..., n, k): reduce with axis=-1, keepdims=True.",
}


def call_plugin(function: Callable[..., Any], *arguments: Any, **parameters: Any) -> Any:
    """Call a user's function on read-only arrays. If it fails, raise an error that shows the user's own line."""
    try:
        return traceable(function)(*map(_read_only, arguments), **parameters)
    except (HarnessError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        code = getattr(function, "__code__", None)
        filename = getattr(code, "co_filename", "")
        message = explain_error(error, filename, fallback=locate(function))
        if isinstance(error, SystemExit):
            raise PluginExit(message) from error
        raise PluginError(message) from error


def real_array(value: Any, function: Callable[..., Any]) -> Array:
    """What a user's `function` returned, as an array of real numbers. Traced values and balls pass as they are."""
    if value is None:
        raise _not_an_array(function, "nothing; is a `return` missing?")
    if not hasattr(value, "__array_function__"):
        if not isinstance(value, int | float | list | np.number):
            raise _not_an_array(function, f"a {type(value).__name__}.")
        value = call_plugin(np.asarray, value)
    if not isinstance(value, np.ndarray) or value.dtype.kind == "f":
        return value
    if value.dtype.kind not in "iub":  # integers and booleans
        raise PluginError(f"{locate(function)}: the function returned {value.dtype} values, not reals.")
    return value.astype(float)


def locate(function: Callable[..., Any]) -> str:
    """Where a function is defined, as `file:line`. It looks through `partial` and decorators."""
    inner = inspect.unwrap(getattr(function, "func", function))
    code = getattr(inner, "__code__", None)
    if code is None:
        return repr(function)
    return f"{short_path(code.co_filename)}:{code.co_firstlineno}"


def explain_error(error: BaseException, filename: str, fallback: str) -> str:
    """The message for an error in a user's file: its place and text, the line of code, and any advice.

    The place is the last line of `filename` that ran, or `fallback` if none did.
    """
    place = fallback
    source_line = ""
    text = str(error)
    own_frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    if isinstance(error, SyntaxError) and error.filename:
        place = f"{short_path(error.filename)}:{error.lineno}"
        source_line = error.text or ""
        text = error.msg
    elif own_frames:
        place = f"{short_path(filename)}:{own_frames[-1].lineno}"
        source_line = own_frames[-1].line or ""

    if isinstance(error, HarnessError):
        headline = f"{place}: {text}"
    else:
        headline = f"{place}: {type(error).__name__}: {text}"
    lines = [headline.removesuffix(": ")]
    if source_line.strip():
        lines.append(f"    {source_line.strip()}")
    lines += [hint for symptom, hint in _HINTS.items() if symptom in text]
    return "\n".join(lines)


def short_path(filename: str) -> str:
    """The name of a file, relative to the current folder if it lies below it."""
    path = Path(filename)
    if path.is_relative_to(Path.cwd()):
        return str(path.relative_to(Path.cwd()))
    return filename


def _not_an_array(function: Callable[..., Any], what: str) -> PluginError:
    return PluginError(f"{locate(function)}: the function must return an array, but returned {what}")


def _read_only(value: Any) -> Any:
    """An array as a view that cannot be written to, and anything else as it is."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value = value.view()
        value.flags.writeable = False
    return value
