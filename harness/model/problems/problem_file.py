"""Read a TOML problem file as editors and operating systems save it."""

import codecs
import dataclasses
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from harness.errors import InputError, unknown
from harness.model.parsing.unsupported import refuse_unsupported
from harness.model.problems.problem import Problem

MAX_BYTES = 1_000_000
_TEXT_KEYS = ("name", "description", "expected_failures", "published")
# Names from the paper's notation, which spelling distance cannot find, with the key that is meant.
_KEY_FOR_SYMBOL = {
    "f": "driver",
    "g": "terminal",
    "u": "solution",
    "b": "drift",
    "sigma": "diffusion",
    "T": "horizon",
    "m": "degree",
    "d": "dimension",
    "L": "obstacle",
    "barrier": "obstacle",
    "dates": "exercise",
    "exercise_dates": "exercise",
    "exercise_times": "exercise",
}
_UNDECODED = "\ufffd"  # stands for a byte that could not be decoded
_DOS_END_OF_FILE = "\x1a"
_NO_BREAK_SPACE = "\xa0"


def read_problem_file(path: Path) -> Problem:
    """The problem in a TOML file. It takes the file's name unless it states one."""
    raw = read_bytes(path, MAX_BYTES, "a problem file")
    try:
        keys = _parse(decode(raw))
        _require_known(keys)
        keys.setdefault("name", path.stem)
        problem = Problem(**keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _warn_if_counted_from_one(path, keys)
    return problem


def read_bytes(path: Path, most: int, what: str) -> bytes:
    """The content of a file, or an error if it has over `most` bytes. `what` says what kind of file it is.

    Reading stops at the limit, since a device or a pipe may never end.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}.") from None
    if len(raw) > most:
        raise InputError(f"{path}: {what} may have at most {most:,} bytes.")
    return raw


def decode(raw: bytes) -> str:
    """Text with plain line ends and spaces. Bytes of an unknown code page become U+FFFD, as a comment may hold them."""
    text = raw.decode(_encoding(raw), errors="replace")
    text = re.sub("\r\n?", "\n", text)
    return text.rstrip(_DOS_END_OF_FILE).replace(_NO_BREAK_SPACE, " ")


def _encoding(raw: bytes) -> str:
    """That of the byte order mark. Without one, UTF-16 shows by the zero byte of its first letter."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw[:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8-sig"


def _parse(text: str) -> dict[str, Any]:
    """The keys of a TOML text. An undecoded character is refused anywhere but in a comment."""
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists are nested too deeply.") from None
    except ValueError as error:
        raise _syntax_error(text, error) from None
    for key, value in keys.items():
        if _UNDECODED in f"{key}{value}":
            raise _unknown_encoding(key)
    flag = keys.get("manufacture")
    if isinstance(flag, str):  # in quotes, like the formulas around it
        keys["manufacture"] = {"true": True, "false": False}.get(flag.strip().lower(), flag)
    return keys


def _syntax_error(text: str, error: ValueError) -> InputError:
    """The error for text that is not TOML, with the line at fault. `tomllib` gives the place only in its message."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    if place:
        where = f"line {place[1]}"
        line = text.split("\n")[int(place[1]) - 1]
        before_fault = line[: int(place[2])]
    else:
        where = "the last line"
        line = text.rstrip().rpartition("\n")[2]
        before_fault = line
    # In a two-byte code page, the second byte of a character may be a backslash or a bracket.
    if _UNDECODED in before_fault:
        return _unknown_encoding(where)
    return InputError(
        f"not valid TOML: {error}\n    {line.strip()[:200]}\n"
        'Write one key = value a line, formulas in straight quotes ("y - y^3"), and decimals as 0.5.'
    )


def _unknown_encoding(where: str) -> InputError:
    return InputError(f"{where} holds a character in an unknown encoding. Save the file as UTF-8.")


def _require_known(keys: dict[str, Any]) -> None:
    """Refuse an unknown key, a key that has slipped into a table, and a file without a driver."""
    known = [key.name for key in dataclasses.fields(Problem)]
    for key in keys:
        if key in _KEY_FOR_SYMBOL:
            raise InputError(f"unknown key {key!r}. Did you mean {_KEY_FOR_SYMBOL[key]!r}?")
        if key not in known:
            refuse_unsupported(key)
            raise unknown("key", key, known)
    for table in ("parameters", "expected_failures", "driver"):
        if not isinstance(keys.get(table), dict):
            continue
        for key in keys[table]:
            if key in known:
                raise InputError(f"{key} stands below [{table}], so it belongs to that table. Move it above.")
    if "driver" not in keys:
        raise InputError('a problem needs `driver`, such as driver = "y - y^3".')


def _warn_if_counted_from_one(path: Path, keys: dict[str, Any]) -> None:
    """Warn if the formulas have an index such as x[1] but never the index 0: their author may count from 1."""
    formulas = " ".join(str(value) for key, value in keys.items() if key not in _TEXT_KEYS)
    positive_index = re.search(r"\w+\[[1-9][0-9]*\]", formulas)
    zero_index = re.search(r"\w\[0[],]", formulas)
    if positive_index and not zero_index:
        message = f"{path}: {positive_index[0]} is counted from 0, unlike in Julia or R; x1 counts from 1."
        warnings.warn(message, stacklevel=3)
