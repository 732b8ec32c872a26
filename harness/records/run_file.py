"""A run's file: strict JSON with one row a line, saved so that no concurrent write is lost."""

import hashlib
import json
import os
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from harness.encoding import plain, read_infinity, strict
from harness.errors import InputError
from harness.files import write, writing

FORMAT = "bsde-harness-run"
VERSION = 1
# Linux rounds the boot time down, which makes a process look up to a second older than it is.
_STARTED: float = min(time.time(), psutil.Process().create_time() + 1)
_seen: set[tuple[Path, str]] = set()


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


def read(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    _seen.add((path.resolve(), _digest(content)))
    return content


def write_keeping_concurrent(path: Path, content: bytes) -> Path:
    """Like `write`, but what another process put there since this one began is kept beside it."""
    with writing(path), _locked(path.resolve().parent):
        if path.is_file() and path.stat().st_mtime > _STARTED:
            theirs = path.read_bytes()
            if theirs.strip() and theirs != content and (path.resolve(), _digest(theirs)) not in _seen:
                kept = write(path.with_name(f"{path.stem}.{_digest(theirs)}{path.suffix}"), theirs)
                warnings.warn(f"another process saved to {path} meanwhile; that file is now {kept}.", stacklevel=3)
        _seen.add((path.resolve(), _digest(content)))
        return write(path, content)


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Mark the run in `path` as outdated, unless the block ends well. The run itself is left whole."""
    if path.is_file():
        with writing(path):
            write(_mark(path), _digest(path.read_bytes()).encode())
    yield
    _mark(path).unlink(missing_ok=True)


def require_current(path: Path) -> None:
    if _mark(path).is_file() and read(_mark(path)).decode(errors="replace") == _digest(read(path)):
        raise InputError(
            f"{path} is an earlier run: the latest verify did not finish. "
            f"Run verify again, or delete {_mark(path)} to use it anyway."
        )


def _mark(path: Path) -> Path:
    return path.with_name(f"{path.name}.outdated")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder itself, where the system can: that leaves no lock file, and ends with the process."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
