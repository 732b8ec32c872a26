"""Where a run comes from: commit, libraries and machine, with nothing that names a person or a host."""

import hashlib
import os
import platform
import re
import subprocess
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

_LIBRARIES = "bsde-harness numpy scipy numba llvmlite sympy pandas hypothesis z3-solver python-flint"


def commit() -> tuple[str | None, bool]:
    """The current directory's commit, if it has one, and whether tracked files differ from it."""
    head = _output("git", "rev-parse", "--verify", "--quiet", "HEAD")
    if not head:
        return None, False
    return head, bool(_output("git", "--no-optional-locks", "status", "--porcelain", "--untracked-files=no"))


def libraries() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def machine() -> dict[str, Any]:
    """The hardware, and an `id` that is equal where times can be compared."""
    hardware = {
        "cpu": _processor(),
        "cores": psutil.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "os": platform.system(),
        "architecture": platform.machine(),
    }
    host = os.environ.get("BSDE_HARNESS_MACHINE") or _text("/etc/machine-id") + platform.node()
    return {"id": hashlib.sha256(ascii((host, hardware)).encode()).hexdigest()[:16], **hardware}


def path_shortener() -> Callable[[str], str]:
    """A function that rewrites paths in a text relative to the current directory, or else to `~`."""
    prefixes = {f"{Path.home()}{os.sep}": f"~{os.sep}", f"{Path.cwd()}{os.sep}": ""}
    longest_first = "|".join(map(re.escape, sorted(prefixes, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w./~:-])(?:{longest_first})")
    return lambda text: pattern.sub(lambda found: prefixes[found[0]], text)


def _processor() -> str:
    if platform.system() == "Darwin":
        return _output("sysctl", "-n", "machdep.cpu.brand_string")
    model = re.search(r"^(?:model name|CPU part)\s*:\s*(.+)$", _text("/proc/cpuinfo"), re.MULTILINE)
    return model[1] if model else platform.processor()


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _output(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()
