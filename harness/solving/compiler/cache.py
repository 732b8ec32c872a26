"""Compile generated kernels once, and keep them on disk for later processes."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import platformdirs

from harness.solving.compiler.machine_code import compiler_lock

_HEADER = """\
import math
import numpy as np
from harness.solving.compiler.runner import doubles, either, {kind}


@{kind}
def run(arrays, numbers, first, count, sums):
"""


def compile_kernel(body: Sequence[str], kind: Literal["exact_kernel", "kernel", "summing_kernel"] = "kernel") -> Any:
    """The kernel with these lines as its body. `kind` names its decorator, which says how it may round.

    Each kernel is a module that is named after its source, so equal kernels are compiled only once.
    """
    indented_body = "".join(f"    {line}\n" for line in body)
    source = (_HEADER.format(kind=kind) + indented_body).encode()
    name = "_harness_kernel_" + hashlib.sha256(source).hexdigest()[:24]
    with compiler_lock:
        if name not in sys.modules:
            path = _folder() / f"{name}.py"
            _save_source(source, path)
            _load_module(name, source, path)
        return sys.modules[name].run


def _save_source(source: bytes, path: Path) -> None:
    """Write the kernel's file in one step, if it is missing and can be written.

    Numba needs the file to place and date its cache. It is never run, so damage to it is harmless.
    """
    with suppress(OSError):
        if not path.exists():
            draft = path.with_suffix(f".{os.getpid()}.tmp")
            draft.write_bytes(source)
            draft.replace(path)


def _load_module(name: str, source: bytes, path: Path) -> None:
    """Run the source as the module of that name, and compile its kernel. A failure leaves no module behind."""
    module = ModuleType(name)
    sys.modules[name] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
        _ = module.run.address  # a kernel that cannot be compiled is refused here, and not in mid-step
    except BaseException:
        del sys.modules[name]
        raise


def rows_of(name: str, slot: int, width: int) -> str:
    """The line of a kernel that binds `name` to the current block of array number `slot`, with rows of that width."""
    row_bytes = 8 * width
    return f"{name} = doubles(arrays[{slot}] + first * {row_bytes})"


@cache
def _folder() -> Path:
    """The folder for kernels: the user's cache, or a temporary one if that cannot be written to."""
    folder = Path(os.environ.get("BSDE_HARNESS_CACHE") or platformdirs.user_cache_dir("bsde-harness"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="bsde-harness-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
