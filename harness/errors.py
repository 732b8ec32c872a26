"""The one exception family, and the wording that its messages share."""

import difflib
import math
import operator
from collections.abc import Iterable
from typing import Any

_LEAST_SIMILARITY = 0.55  # of a known name to a misspelt one, from 0 to 1, for it to be suggested


class HarnessError(Exception):
    """Base of every error that the harness raises on purpose.

    Examples
    --------
    >>> issubclass(harness.InputError, harness.HarnessError)
    True
    """


class InputError(HarnessError, ValueError):
    """A problem, scheme, file or setting cannot be used. The command line exits with status 2.

    Examples
    --------
    >>> harness.load_scheme("inner:theta_prime=2")
    Traceback (most recent call last):
    harness.errors.InputError: theta_prime must be a number from 0 to 1, not 2.
    """


class PluginError(InputError):
    """A user's own function misbehaved. The message points at its line."""


class PluginExit(HarnessError):
    """A user's function called `sys.exit`. It is no `InputError`, which a study may take for a refused step."""


class NoUniqueRootError(InputError):
    """The step is too long for the implicit equation to have exactly one root."""


def unknown(kind: str, name: str, known: Iterable[str], place: str = "") -> InputError:
    """The error for a misspelt name, with the nearest known one. `place` is where it was looked for."""
    options = list(known)
    message = f"unknown {kind} {name!r}"
    if place:
        message += f" in {place}"
    message += "."
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=_LEAST_SIMILARITY)
    if nearest:
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"
    return InputError(f"{message} Known: {', '.join(options) or 'none'}.")


def listed(
    given: Any, if_empty: str = "a list of steps, paths, sizes, seeds or tolerances must not be empty."
) -> list[Any]:
    """One value or several, as a list. Text counts as one value. `if_empty` is the error for none."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    several = list(given)
    if not several:
        raise InputError(if_empty)
    return several


def require_integer(name: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an int, or an error that names the setting and its limits. It takes 8.0 and NumPy's integers too."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, bool) and hasattr(value, "__index__"):
        number = operator.index(value)
        if lowest <= number <= highest:
            return number
    raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}.")


def require_timeout(seconds: object) -> None:
    """Refuse a timeout that is neither a positive number nor None, which means no limit."""
    if seconds is None:
        return
    if not (isinstance(seconds, int | float) and 0 < seconds < math.inf):
        raise InputError(f"timeout must be a positive number of seconds, not {seconds!r}.")
