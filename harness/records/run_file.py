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
_PROCESS_STARTED: float = min(time.time(), psutil.Process().create_time() + 1)
# The path and digest of each file that this process has read or written. It may overwrite these without loss.
_seen: set[tuple[Path, str]] = set()


def encode(header: Mapping[str, Any], tables: Mapping[str, list[Any]]) -> bytes:
    """The content of a run's file. Each field and each row has its own line, so that a diff shows what changed."""
    fields = {"format": FORMAT, "version": VERSION, **header}
    field_lines = "".join(f"{_as_json(key)}: {_as_json(value)},\n" for key, value in fields.items())
    table_lines = ",\n".join(_encode_table(name, rows) for name, rows in tables.items())
    text = "{\n" + field_lines + '"tables": {\n' + table_lines + "\n}\n}\n"
    # A file name that is not UTF-8 brings lone surrogates; escaped, they are still JSON.
    return text.encode(errors="backslashreplace")


def _encode_table(name: str, rows: list[Any]) -> str:
    row_lines = ",".join(f"\n{_as_json(row)}" for row in rows)
    return f"{_as_json(name)}: [{row_lines}\n]"


def _as_json(value: Any) -> str:
    return json.dumps(strict(value), ensure_ascii=False, allow_nan=False)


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
    """The likeliest reason why `content` is not JSON: it never was a run, it has a conflict, or it was cut short."""
    opening = f'{{\n"format": "{FORMAT}"'.encode()
    was_a_run = FORMAT.encode() in content or opening.startswith(content)
    if not was_a_run:
        return "is not a saved run: it is not JSON"
    if b"\n<<<<<<< " in content:
        return "holds a merge conflict; keep one side, or accept a new run"
    return f"is truncated or damaged ({error}); restore it, or make the run again"


def read(path: Path) -> bytes:
    """The content of a file, which is remembered as seen."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    _seen.add((path.resolve(), _digest(content)))
    return content


def write_keeping_concurrent(path: Path, content: bytes) -> Path:
    """Write `content` to `path`. What another process has put there since this one began is first copied beside it."""
    with writing(path), _locked(path.resolve().parent):
        theirs = _unseen_content(path)
        if theirs is not None and theirs != content:
            copy = write(path.with_name(f"{path.stem}.{_digest(theirs)}{path.suffix}"), theirs)
            warnings.warn(f"another process saved to {path} meanwhile; that file is now {copy}.", stacklevel=3)
        _seen.add((path.resolve(), _digest(content)))
        return write(path, content)


def _unseen_content(path: Path) -> bytes | None:
    """What was written to `path` since this process began, unless it is blank or this process has seen it."""
    if not path.is_file() or path.stat().st_mtime <= _PROCESS_STARTED:
        return None
    content = path.read_bytes()
    if not content.strip() or (path.resolve(), _digest(content)) in _seen:
        return None
    return content


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Mark the run in `path` as outdated, and remove the mark if the block ends well. The run itself is left whole."""
    if path.is_file():
        with writing(path):
            write(_outdated_mark(path), _digest(path.read_bytes()).encode())
    yield
    _outdated_mark(path).unlink(missing_ok=True)


def require_current(path: Path) -> None:
    """Refuse the run in `path` if it is the one that `replacing` has marked as outdated."""
    mark = _outdated_mark(path)
    if not mark.is_file():
        return
    outdated_digest = read(mark).decode(errors="replace")
    if outdated_digest == _digest(read(path)):
        raise InputError(
            f"{path} is an earlier run: the latest verify did not finish. "
            f"Run verify again, or delete {mark} to use it anyway."
        )


def _outdated_mark(path: Path) -> Path:
    """The file beside a run that holds its digest while it is being replaced."""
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
