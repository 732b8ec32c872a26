"""The text of a run file: strict JSON, one row a line."""

import json
from collections.abc import Mapping
from typing import Any

from harness.encoding import plain, read_infinity, strict
from harness.errors import InputError

FORMAT = "bsde-harness-run"
VERSION = 1


def encode(header: Mapping[str, Any], tables: Mapping[str, list[Any]]) -> bytes:
    def line(value: Any) -> str:
        return json.dumps(strict(value), ensure_ascii=False, allow_nan=False)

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
        fields = json.loads(content, object_hook=read_infinity, parse_constant=lambda name: plain(float(name)))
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


def _why_unreadable(content: bytes, error: Exception) -> str:
    opening = f'{{\n"format": "{FORMAT}"'.encode()
    if FORMAT.encode() not in content and not opening.startswith(content):
        return "is not a saved run: it is not JSON"
    if b"\n<<<<<<< " in content:
        return "holds a merge conflict; keep one side, or accept a new run"
    return f"is truncated or damaged ({error}); restore it, or make the run again"
