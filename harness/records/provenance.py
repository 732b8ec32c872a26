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
_COMMAND_TIMEOUT_SECONDS = 20


def commit() -> tuple[str | None, bool]:
    """The current directory's commit, if it has one, and whether tracked files differ from it."""
    head = _output("git", "rev-parse", "--verify", "--quiet", "HEAD")
    if not head:
        return None, False
    changed_files = _output("git", "--no-optional-locks", "status", "--porcelain", "--untracked-files=no")
    return head, bool(changed_files)


def libraries() -> dict[str, str]:
    """The versions of Python, and of those installed libraries that can change a result."""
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
    host = os.environ.get("BSDE_HARNESS_MACHINE")
    if not host:
        host = _file_text("/etc/machine-id") + platform.node()
    digest = hashlib.sha256(ascii((host, hardware)).encode()).hexdigest()
    return {"id": digest[:16], **hardware}


def path_shortener() -> Callable[[str], str]:
    """A function that rewrites paths in a text relative to the current directory, or else to `~`."""
    replacements = {f"{Path.home()}{os.sep}": f"~{os.sep}", f"{Path.cwd()}{os.sep}": ""}
    longest_first = sorted(replacements, key=len, reverse=True)
    any_prefix = "|".join(re.escape(prefix) for prefix in longest_first)
    # A prefix counts only where a path starts, not within a longer path or a URL.
    pattern = re.compile(rf"(?<![\w./~:-])(?:{any_prefix})")

    def shorten(text: str) -> str:
        return pattern.sub(lambda found: replacements[found[0]], text)

    return shorten


def _processor() -> str:
    """The processor's model, from wherever this system tells it."""
    if platform.system() == "Darwin":
        return _output("sysctl", "-n", "machdep.cpu.brand_string")
    model = re.search(r"^(?:model name|CPU part)\s*:\s*(.+)$", _file_text("/proc/cpuinfo"), re.MULTILINE)
    if model:
        return model[1]
    return platform.processor()


def _file_text(path: str) -> str:
    """The text of a file, or "" if it cannot be read."""
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _output(*command: str) -> str:
    """What a command prints, or "" if it is missing, fails or hangs."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_COMMAND_TIMEOUT_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()
