"""Read a TOML problem file as editors and operating systems save it."""

import codecs
import dataclasses
import re
import tomllib
import warnings
from pathlib import Path

from harness.errors import InputError, unknown
from harness.model.parsing.expressions import refuse_unsupported
from harness.model.problems.problem import Problem

MAX_BYTES = 1_000_000
_TEXT_KEYS = ("name", "description", "expected_failures", "published")
# Names from the paper's notation, which spelling distance cannot find.
_SYMBOLS = {"f": "driver", "g": "terminal", "u": "solution", "b": "drift", "sigma": "diffusion", "T": "horizon"}
_SYMBOLS |= {"m": "degree", "d": "dimension", "L": "obstacle", "barrier": "obstacle"}


def read_problem_file(path: Path) -> Problem:
    """The problem in a TOML file. It takes the file's name unless it states one."""
    raw = read_bytes(path, MAX_BYTES, "a problem file")
    try:
        keys = _parse(decode(raw))
        _require_known(keys)
        problem = Problem(**{"name": path.stem, **keys})  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    formulas = " ".join(str(value) for key, value in keys.items() if key not in _TEXT_KEYS)
    if (found := re.search(r"\w+\[[1-9][0-9]*\]", formulas)) and not re.search(r"\w\[0[],]", formulas):
        warnings.warn(f"{path}: {found[0]} is counted from 0, unlike in Julia or R; x1 counts from 1.", stacklevel=2)
    return problem


def read_bytes(path: Path, most: int, what: str) -> bytes:
    """Reading stops at the limit, since a device or a pipe may never end."""
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}.") from None
    if len(raw) > most:
        raise InputError(f"{path}: {what} may have at most {most:,} bytes.")
    return raw


def decode(raw: bytes) -> str:
    """Text with plain line ends. Bytes of an unknown code page become U+FFFD."""
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # They do no harm in a comment; `_parse` refuses them anywhere else.
    text = raw.decode(encoding, errors="replace")
    return re.sub("\r\n?", "\n", text).rstrip("\x1a").replace("\xa0", " ")


def _parse(text: str) -> dict[str, object]:
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+), column (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        # In a two-byte code page, the second byte of a character may be a backslash or a bracket.
        if "\ufffd" in (line[: int(place[2])] if place else line):
            raise _unknown_encoding(f"line {place[1]}" if place else "the last line") from None
        raise InputError(
            f"not valid TOML: {error}\n    {line.strip()[:200]}\n"
            'Write one key = value a line, formulas in straight quotes ("y - y^3"), and decimals as 0.5.'
        ) from None
    for key, value in keys.items():
        if "\ufffd" in f"{key}{value}":
            raise _unknown_encoding(key)
    if isinstance(flag := keys.get("manufacture"), str):
        keys["manufacture"] = {"true": True, "false": False}.get(flag.strip().lower(), flag)
    return keys


def _unknown_encoding(where: str) -> InputError:
    return InputError(f"{where} holds a character in an unknown encoding. Save the file as UTF-8.")


def _require_known(keys: dict[str, object]) -> None:
    known = [key.name for key in dataclasses.fields(Problem)]
    for key in keys:
        if key in _SYMBOLS:
            raise InputError(f"unknown key {key!r}. Did you mean {_SYMBOLS[key]!r}?")
        if key not in known:
            refuse_unsupported(key)
            raise unknown("key", key, known)
    for table in ("parameters", "expected_failures"):
        entries = keys.get(table)
        for key in set(known) & set(entries if isinstance(entries, dict) else ()):
            raise InputError(f"{key} stands below [{table}], so it belongs to that table. Move it above.")
    if "driver" not in keys:
        raise InputError('a problem needs `driver`, such as driver = "y - y^3".')
