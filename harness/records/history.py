"""The runs that are stored: the baseline, and the history, which has a file for each so that writers never meet."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from harness import files
from harness.errors import InputError
from harness.files import PathLike
from harness.records.run import Run, as_run, load_run
from harness.schema import GATED_TABLES


def append(run: Run, folder: PathLike) -> Path:
    """Add `run` to the history, under a name made of its time, commit and id."""
    commit = (run.commit or "nocommit")[:8]
    name = f"{run.created:%Y%m%dT%H%M%SZ}-{commit}-{run.id}"
    safe_name = re.sub(r"[^\w-]", "_", name)  # a run that was read from a file may have any id
    return files.write(Path(folder) / f"{safe_name}.json", run.to_bytes())


def read(folder: PathLike) -> list[Run]:
    """The runs in `folder`, oldest first; none if it does not exist yet. A damaged file is a warning."""
    if Path(folder).is_file():
        raise InputError(f"a history is a folder of runs, and {folder} is a file.")
    runs = []
    for path in sorted(Path(folder).glob("[!.]*.json")):
        try:
            runs.append(load_run(path))
        except InputError as error:
            warnings.warn(f"left out of the history: {error}", stacklevel=2)
    return in_order(runs)


def in_order(runs: Iterable[Run]) -> list[Run]:
    """Oldest first, and each once however many copies of it were saved."""
    by_id = {run.id: run for run in runs}
    return sorted(by_id.values(), key=lambda run: run.created)


def accept(run: Run | PathLike, baseline: PathLike) -> Path:
    """Make `run` the baseline. The old one stays in place unless the new one is whole and usable.

    Parameters
    ----------
    run, baseline : Run or path, and path
        The run, and the file to write it to.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> harness.accept(harness.Run.of(harness.sweep("cubic", "inner", [4], engine="grid")), "baseline.json").name
    'baseline.json'
    """
    accepted = as_run(run, new=True)
    crashes = accepted.rows("crashes")
    if crashes:
        crash = crashes[0]
        raise InputError(f"{crash['scheme']} did not finish on {crash['problem']}, so this run cannot be a baseline.")
    if not any(accepted.rows(table) for table in GATED_TABLES):
        raise InputError("this run holds no checks, rates, costs or sweep cells, so it cannot be a baseline.")
    return files.write(Path(baseline), accepted.to_bytes())
