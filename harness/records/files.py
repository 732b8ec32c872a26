"""Writing files so that neither a killed writer nor a concurrent one loses anything."""

import hashlib
import os
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from harness.errors import InputError

PathLike = str | os.PathLike[str]

# Linux rounds the boot time down, which makes a process look up to a second older than it is.
_STARTED: float = min(time.time(), psutil.Process().create_time() + 1)
_seen: set[tuple[Path, str]] = set()


def read(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    _seen.add((path.resolve(), _digest(content)))
    return content


def write(path: Path, content: bytes) -> Path:
    """Replace `path` in one step, making its folders. Readers see the old content or the new."""
    with _writing(path):
        target = path.resolve()
        if target.exists() and not target.is_file() and not target.is_dir():
            target.write_bytes(content)  # a device or a pipe must not be replaced
            return path
        draft = target.with_name(f".{uuid.uuid4().hex}.draft")
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    return path


def write_keeping_rivals(path: Path, content: bytes) -> Path:
    """Like `write`, but what another process put there since this one began is kept beside it."""
    with _writing(path), _locked(path.resolve().parent):
        if path.is_file() and path.stat().st_mtime > _STARTED:
            rival = path.read_bytes()
            if rival.strip() and rival != content and (path.resolve(), _digest(rival)) not in _seen:
                kept = write(path.with_name(f"{path.stem}.{_digest(rival)}{path.suffix}"), rival)
                warnings.warn(
                    f"another process saved to {path} meanwhile; that file is now {kept}.", stacklevel=3
                )
        _seen.add((path.resolve(), _digest(content)))
        return write(path, content)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        yield
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"cannot write {path}: one of its folders is a file.") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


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
