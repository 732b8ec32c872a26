"""The text of a run file: strict JSON, one row a line."""

import json
import math
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any

from harness.errors import InputError

FORMAT = "bsde-harness-run"
VERSION = 1

# JSON has no infinity, and a bare "inf" could be somebody's name for a scheme.
_INFINITE = "$float"


def plain(value: Any, text: Callable[[str], str] = str) -> Any:
    """`value` made of Python's own types, with None for NaN. Every string goes through `text`."""
    if isinstance(value, Enum):
        value = value.value
    if hasattr(value, "tolist"):
        # Extended precision survives `tolist`.
        value = (value.astype(float) if getattr(value, "dtype", None) == "g" else value).tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry, text) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry, text) for entry in value]
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if value is None or isinstance(value, int | float) else text(str(value))


def strict(value: Any) -> Any:
    """A plain value with its infinities spelt so that any JSON parser reads them."""
    if isinstance(value, dict):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [strict(entry) for entry in value]
    return {_INFINITE: str(value)} if isinstance(value, float) and math.isinf(value) else value


def encode(header: Mapping[str, Any], tables: Mapping[str, list[Any]]) -> bytes:
    def line(value: Any) -> str:
        return json.dumps(strict(plain(value)), ensure_ascii=False, allow_nan=False)

    fields = {"format": FORMAT, "version": VERSION, **header}
    head = "".join(f"{line(key)}: {line(value)},\n" for key, value in fields.items())
    body = ",\n".join(
        f"{line(name)}: [" + ",".join(f"\n{line(row)}" for row in rows) + "\n]" for name, rows in tables.items()
    )
    # A file name that is not UTF-8 brings lone surrogates; escaped, they are still JSON.
    return f'{{\n{head}"tables": {{\n{body}\n}}\n}}\n'.encode(errors="backslashreplace")


def decode(content: bytes) -> dict[str, Any]:
    """The fields of a run file. An error's message continues a sentence that starts with the file's name."""
    if not content.strip():
        raise InputError("is empty")
    try:
        fields = json.loads(content, object_hook=_infinity, parse_constant=lambda name: plain(float(name)))
    except (ValueError, RecursionError) as error:
        raise InputError(_why_unreadable(content, error)) from None
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise InputError(f'is not a saved run: it lacks "format": "{FORMAT}"')
    version = fields.pop("version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"is damaged: its format version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"is in format {version}, which is newer than this release reads (up to {VERSION}); upgrade bsde-harness"
        )
    return fields


def _infinity(fields: dict[str, Any]) -> Any:
    return float(fields[_INFINITE]) if len(fields) == 1 and fields.get(_INFINITE) in ("inf", "-inf") else fields


def _why_unreadable(content: bytes, error: Exception) -> str:
    opening = f'{{\n"format": "{FORMAT}"'.encode()
    if FORMAT.encode() not in content and not opening.startswith(content):
        return "is not a saved run: it is not JSON"
    if b"\n<<<<<<< " in content:
        return "holds a merge conflict; keep one side, or accept a new run"
    return f"is truncated or damaged ({error}); restore it, or make the run again"
