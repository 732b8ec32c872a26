"""The one hook that pytest loads in every project. It stands outside `harness`, so that its name cannot clash.

Before it knows our options, pytest takes the file in `--scheme /elsewhere/mine.py` for a test, and would then miss
the conftest.py that defines them. The hook acts only where a conftest.py names our plug-in.
"""

from itertools import pairwise
from typing import Any


def pytest_load_initial_conftests(early_config: Any, args: list[str]) -> None:
    values = {
        value for option, value in pairwise(args) if option in ("--scheme", "--problem", "--compare-with", "--save-run")
    }
    here = early_config.invocation_params.dir
    conftests = (folder / "conftest.py" for folder in (here, *here.parents))
    if values and any(file.is_file() and b"harness.testing." in file.read_bytes() for file in conftests):
        known = early_config.known_args_namespace
        known.file_or_dir[:] = [path for path in known.file_or_dir if path not in values] or [str(here)]
