"""Write a file in one step, so that a killed writer leaves the old one whole."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.errors import InputError

PathLike = str | os.PathLike[str]


def write(path: Path, content: bytes) -> Path:
    """Replace `path` in one step, making its folders. Readers see the old content or the new."""
    with writing(path):
        target = path.resolve()
        if _is_device_or_pipe(target):  # it must not be replaced
            target.write_bytes(content)
        else:
            _replace(target, content)
    return path


def _replace(target: Path, content: bytes) -> None:
    """Write a draft beside the target, and rename it, which the file system does in one step."""
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_device_or_pipe(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the folders of `path`, and turn a failure to write into a message that names it."""
    try:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        yield
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"cannot write {path}: one of its folders is a file.") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def require_writable(path: Path) -> None:
    """Refuse a destination that cannot be written to: now, rather than after the work that was to be saved there."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder.")
        if not _is_device_or_pipe(path):
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
