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
    """The kernel with these lines as its body. `kind` names its decorator, which says how it may round."""
    source = (_HEADER.format(kind=kind) + "".join(f"    {line}\n" for line in body)).encode()
    name = "_harness_kernel_" + hashlib.sha256(source).hexdigest()[:24]
    with compiler_lock:
        if name not in sys.modules:
            path = _folder() / f"{name}.py"
            # The file is never run, so damage to it is harmless. Numba needs it to place and date its cache.
            with suppress(OSError):
                if not path.exists():
                    draft = path.with_suffix(f".{os.getpid()}.tmp")
                    draft.write_bytes(source)
                    draft.replace(path)
            sys.modules[name] = module = ModuleType(name)
            try:
                exec(compile(source, path, "exec"), vars(module))
                _ = module.run.address  # a kernel that cannot be compiled is refused here, and not in mid-step
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name].run


def rows_of(name: str, slot: int, width: int) -> str:
    """The line that binds `name` to the current block of array number `slot`."""
    return f"{name} = doubles(arrays[{slot}] + first * {8 * width})"


@cache
def _folder() -> Path:
    folder = Path(os.environ.get("BSDE_HARNESS_CACHE") or platformdirs.user_cache_dir("bsde-harness"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="bsde-harness-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
