"""What a command writes beside its printed results: a run, an entry in the history, a table and a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import harness
from harness import files
from harness.cli.options import History
from harness.errors import InputError

_TABLE_SUFFIXES = (".tex", ".md", ".csv")


@dataclass(frozen=True)
class Outputs:
    """The group of options that say where to write. It is made before the work, and refuses a bad destination."""

    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Save the run and its report. A .json file: the run alone.")
    ] = None
    history: History = None
    table: Annotated[
        str | None, Option(metavar="FILE", help="Write the errors and their orders as .tex, .md or .csv.")
    ] = None

    def __post_init__(self) -> None:
        if self.table is not None and Path(self.table).suffix.lower() not in _TABLE_SUFFIXES:
            raise InputError(f"--table takes a file that ends in .tex, .md or .csv, not {self.table!r}.")
        require_writable(self._run_file, self.table, history=self.history)

    def write(self, results: Sequence[Any], settings: dict[str, Any]) -> None:
        """Write whatever the options ask for. `settings` are saved with the run."""
        if not (self.out or self.history or self.table):
            return
        run = save(results, settings, self._run_file, self.history)
        if self.table:
            print(f"Table: {_write_table(run, Path(self.table))}")
        if self._report_folder:
            report = harness.report(run, out=self._report_folder, history=self.history)
            print(f"Report: {report.page}")

    @property
    def _report_folder(self) -> str | None:
        """`out`, unless it names a file for the run alone."""
        if self.out and not self.out.lower().endswith(".json"):
            return self.out
        return None

    @property
    def _run_file(self) -> str | None:
        if self._report_folder:
            return f"{self._report_folder}/run.json"
        return self.out


def require_writable(*paths: str | None, history: str | None = None) -> None:
    """Refuse any of these files that cannot be written, and a `history` folder to which no run can be added."""
    for path in paths:
        if path:
            files.require_writable(Path(path))
    if history:
        files.require_writable(Path(history) / "run.json")


def save(results: Sequence[Any], settings: dict[str, Any], file: str | None, history: str | None) -> "harness.Run":
    """Make a run of the results, add it to any `history`, and save it in any `file`."""
    from harness.records.history import append

    run = harness.Run.of(*results, settings=settings)
    if history:
        append(run, history)
    if file:
        print(f"Saved {run.save(file)}.")
    return run


def _write_table(run: "harness.Run", path: Path) -> Path:
    """Write the run's errors and orders, in the format that the suffix of `path` names."""
    from harness.reports.tables.digests import convergence_table
    from harness.reports.tables.formats import TABLE_FORMATS

    render = TABLE_FORMATS[path.suffix.lower().removeprefix(".")]
    text = render(convergence_table(run.rows("levels")))
    return files.write(path, text.encode())
