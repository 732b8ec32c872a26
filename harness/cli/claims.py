"""What `rates` and `audit` share: the flags that claim an order, and the files that they write."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import harness
from harness import files
from harness.errors import InputError

Order = Annotated[float | None, Option("--order", metavar="P", help="Claim this order in Y and Z.")]
OrderY = Annotated[float | None, Option(metavar="P", help="Claim this order in Y.")]
OrderZ = Annotated[float | None, Option(metavar="P", help="Claim this order in Z.")]
Out = Annotated[str | None, Option(metavar="FOLDER", help="Save the run and its report. A .json file: the run alone.")]
History = Annotated[str | None, Option(metavar="FOLDER", help="Also add the run to this folder.")]
Table = Annotated[str | None, Option(metavar="FILE", help="Write the errors in Y0 and Z0 as .tex, .md or .csv.")]


def claimed(both: float | None, y: float | None, z: float | None) -> float | tuple[float | None, float | None] | None:
    return both if y is None and z is None else (both if y is None else y, both if z is None else z)


@dataclass(frozen=True)
class Outputs:
    """Made before the work, so that a bad destination is refused at once."""

    out: str | None
    history: str | None
    table: str | None

    def __post_init__(self) -> None:
        if self.table is not None and Path(self.table).suffix.lower() not in (".tex", ".md", ".csv"):
            raise InputError(f"--table takes a file that ends in .tex, .md or .csv, not {self.table!r}.")
        for path in filter(None, [self._run_file, self.table, self.history and f"{self.history}/run.json"]):
            files.require_writable(Path(path))

    @property
    def _run_file(self) -> str | None:
        return self.out and (self.out if self.out.lower().endswith(".json") else f"{self.out}/run.json")

    def write(self, results: Sequence[Any], settings: dict[str, Any]) -> None:
        if not (self.out or self.history or self.table):
            return
        from harness.records.history import append
        from harness.reports.tables.convergence import render

        run = harness.Run.of(*results, settings=settings)
        if self.table:
            text = render(run.rows("levels"), Path(self.table).suffix.lower()[1:])
            print(f"Table: {files.write(Path(self.table), text.encode())}")
        if self.history:
            append(run, self.history)
        if self._run_file:
            print(f"Saved {run.save(self._run_file)}.")
        if self.out and self.out != self._run_file:
            print(f"Report: {harness.report(run, out=self.out, history=self.history).page}")
