"""Reading and saving run files, so that a save never destroys a concurrent one that nobody has seen."""

import hashlib
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from harness.errors import InputError
from harness.files import write, writing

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
