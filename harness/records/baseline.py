"""Accepting a run as the one that later runs are compared with."""

from pathlib import Path

from harness import files
from harness.errors import InputError
from harness.files import PathLike
from harness.records.run import Run, as_run
from harness.schema import GATED_TABLES


def accept(run: Run | PathLike, baseline: PathLike) -> Path:
    """Make `run` the baseline. The old one stays in place unless the new one is whole and usable."""
    accepted = as_run(run)
    if not any(map(accepted.rows, GATED_TABLES)):
        raise InputError("this run holds no checks, rates, costs or sweep cells, so it cannot be a baseline.")
    return files.write(Path(baseline), accepted.to_bytes())
