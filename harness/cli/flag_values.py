"""Read the text of a flag as numbers, words or assignments. `flag` is its name, for a message."""

import re
from typing import Any

from harness.errors import InputError


def numbers(flag: str, given: list[str] | None) -> list[Any] | None:
    """The numbers in `4,8,16`, from one use of the flag or several. None if it is not used."""
    if not given:
        return None
    text = " ".join(given).strip(" ,;[]")
    return [_number(flag, word) for word in re.split(r"[,;\s]+", text)]


def count(flag: str, given: str | None) -> Any:
    """One number, as in 100000, 1e5 or 100,000. None if the flag is not used."""
    if given is None:
        return None
    has_thousands_marks = re.fullmatch(r"\d{1,3}(,\d{3})+", given)
    if has_thousands_marks:
        return _number(flag, given.replace(",", ""))
    return _number(flag, given)


def words(given: list[str] | None) -> list[str]:
    """The words in `pdf,svg`, from one use of the flag or several."""
    text = " ".join(given or [])
    return text.replace(",", " ").split()


def assignments(flag: str, given: list[str] | None) -> dict[str, str] | None:
    """The value of each key, from one `KEY=VALUE` for each use of the flag. None if it is not used."""
    if not given:
        return None
    values: dict[str, str] = {}
    for text in given:
        key, _, value = text.partition("=")
        key = key.strip()
        contradicts = key in values and values[key] != value
        if not value or contradicts:
            raise InputError(f"{flag} takes KEY=HEADING, as in y0=price, and each key once, not {text!r}.")
        values[key] = value
    return values


def _number(flag: str, word: str) -> int | float:
    """An integer if the word is written as one, and else a float."""
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    raise InputError(f"{flag} takes numbers, and {word!r} is not one.")
