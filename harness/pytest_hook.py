"""The one hook that pytest loads in every project. It adds no option and imports nothing.

Before it knows our options, pytest takes the file in `--problem /elsewhere/wave.toml` for a test. With no test
folder named, it would then miss the conftest.py that defines them.
"""

from typing import Any


def pytest_load_initial_conftests(early_config: Any, args: list[str]) -> None:
    if "--benchmark" in args and "--problem" in args:
        here = early_config.invocation_params.dir
        if (here / "harness" / "testing" / "benchmarking.py").is_file():
            early_config.known_args_namespace.file_or_dir.append(str(here))
