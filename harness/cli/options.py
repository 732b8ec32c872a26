"""The options that several commands share, each declared once, and how their text is read.

A dataclass here is a group of options: a command takes it as one argument.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import harness
from harness import files
from harness.errors import InputError

if TYPE_CHECKING:
    from harness import Problem, Scheme
    from harness.solving.engines import EngineLike

SCHEME_HELP = "A name, name:key=value, file.py:name or package.module:name."
_ENGINE_HELP = "How to take expectations: grid, cubature, regression or file.py:name."
PROBLEM_HELP = "A catalogue name, a TOML file or file.py:name."
Levels = Annotated[list[str] | None, Option("--steps", metavar="N,N,...", help="Step counts, as in 4,8,16.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The seed of all randomness.")]
Strict = Annotated[bool, Option("--strict", help="Exit 1 on an inconclusive verdict too.")]
Folder = Annotated[str, Option(metavar="FOLDER", help="Where to write.")]
RunFile = Annotated[str | None, Option(metavar="FILE", help="Save the run in this file.")]
History = Annotated[str | None, Option(metavar="FOLDER", help="Also add the run to this folder.")]


@dataclass(frozen=True)
class Display:
    json: Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")] = False
    verbose: Annotated[bool, Option("--verbose", "-v", help="Show the details too.")] = False


@dataclass(frozen=True)
class Subjects:
    scheme: Annotated[
        list[str] | None, Option("--scheme", metavar="SCHEME", help=f"{SCHEME_HELP} May be repeated.")
    ] = None
    problem: Annotated[
        list[str] | None, Option("--problem", metavar="PROBLEM", help=f"{PROBLEM_HELP} May be repeated.")
    ] = None

    def pairs(self) -> "list[tuple[Problem, Scheme]]":
        """Each problem with each scheme; by default `inner` on `cubic`."""
        from harness.model.loading import load_problems, load_schemes

        schemes = load_schemes(self.scheme or ["inner"])
        return [(problem, scheme) for problem in load_problems(self.problem or ["cubic"]) for scheme in schemes]

    def compared(self) -> tuple[list[str], list[str]]:
        """The problems and the schemes; by default `implicit` and `inner` on `cubic`."""
        return self.problem or ["cubic"], self.scheme or ["implicit", "inner"]


@dataclass(frozen=True)
class Engine:
    engine: Annotated[str | None, Option("--engine", metavar="ENGINE", help=_ENGINE_HELP)] = None
    family: Annotated[
        str | None,
        Option("--family", metavar="FAMILY", help="The regression's basis: hermite, local, terminal or file.py:name."),
    ] = None
    resolution: Annotated[float | None, Option(metavar="R", help="Above 1, a finer and wider grid.")] = None

    def chosen(self) -> "EngineLike":
        """The engine that the flags describe, or just its name if it needs no settings."""
        from harness.solving.engines import engine_from_flags

        return engine_from_flags(self.engine, self.family, self.resolution)


@dataclass(frozen=True)
class Sample:
    paths: Annotated[str | None, Option(metavar="M", help="Paths of the regression engine.")] = None
    basis: Annotated[int | None, Option(metavar="K", help="Basis functions of the regression engine.")] = None

    def settings(self) -> dict[str, Any]:
        return {"paths": count("--paths", self.paths), "basis": self.basis}


@dataclass(frozen=True)
class Discretisation:
    grading: Annotated[float | None, Option(metavar="G", help="Above 1, steps shorten towards the horizon.")] = None
    times: Annotated[str | None, Option(metavar="0,T1,...,T", help="The time grid, as a list.")] = None
    forward: Annotated[
        str | None, Option(metavar="STEP", help="The step for X: euler, second-order, exact, best or file.py:name.")
    ] = None


@dataclass(frozen=True)
class ClaimedOrder:
    order: Annotated[float | None, Option("--order", metavar="P", help="Claim this order in Y and Z.")] = None
    order_y: Annotated[float | None, Option(metavar="P", help="Claim this order in Y.")] = None
    order_z: Annotated[float | None, Option(metavar="P", help="Claim this order in Z.")] = None

    def chosen(self) -> float | tuple[float | None, float | None] | None:
        both, y, z = self.order, self.order_y, self.order_z
        return both if y is None and z is None else (both if y is None else y, both if z is None else z)


@dataclass(frozen=True)
class Outputs:
    """Made before the work, so that a bad destination is refused at once."""

    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Save the run and its report. A .json file: the run alone.")
    ] = None
    history: History = None
    table: Annotated[
        str | None, Option(metavar="FILE", help="Write the errors and their orders as .tex, .md or .csv.")
    ] = None

    def __post_init__(self) -> None:
        if self.table is not None and Path(self.table).suffix.lower() not in (".tex", ".md", ".csv"):
            raise InputError(f"--table takes a file that ends in .tex, .md or .csv, not {self.table!r}.")
        require_writable(self._run_file, self.table, self.history and f"{self.history}/run.json")

    @property
    def _run_file(self) -> str | None:
        return self.out and (self.out if self.out.lower().endswith(".json") else f"{self.out}/run.json")

    def write(self, results: Sequence[Any], settings: dict[str, Any]) -> None:
        if not (self.out or self.history or self.table):
            return
        from harness.reports.tables.digests import convergence_table
        from harness.reports.tables.formats import TABLE_FORMATS

        run = save(results, settings, self._run_file, self.history)
        if self.table:
            text = TABLE_FORMATS[Path(self.table).suffix.lower()[1:]](convergence_table(run.rows("levels")))
            print(f"Table: {files.write(Path(self.table), text.encode())}")
        if self.out and self.out != self._run_file:
            print(f"Report: {harness.report(run, out=self.out, history=self.history).page}")


def require_writable(*paths: str | None) -> None:
    for path in filter(None, paths):
        files.require_writable(Path(path))


def save(results: Sequence[Any], settings: dict[str, Any], file: str | None, history: str | None) -> "harness.Run":
    from harness.records.history import append

    run = harness.Run.of(*results, settings=settings)
    if history:
        append(run, history)
    if file:
        print(f"Saved {run.save(file)}.")
    return run


def numbers(flag: str, given: list[str] | None) -> list[Any] | None:
    """`4,8,16`, from one use of the flag or several."""
    if not given:
        return None
    return [_number(flag, word) for word in re.split(r"[,;\s]+", " ".join(given).strip(" ,;[]"))]


def count(flag: str, given: str | None) -> Any:
    """One number, as in 100000, 1e5 or 100,000."""
    if given is None:
        return None
    return _number(flag, given.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", given) else given)


def words(given: list[str] | None) -> list[str]:
    """`pdf,svg`, from one use of the flag or several."""
    return " ".join(given or ()).replace(",", " ").split()


def assignments(flag: str, given: list[str] | None) -> dict[str, str] | None:
    """`KEY=VALUE`, once for each use of the flag."""
    found: dict[str, str] = {}
    for text in given or ():
        key, _, value = text.partition("=")
        if not value or found.setdefault(key.strip(), value) != value:
            raise InputError(f"{flag} takes KEY=HEADING, as in y0=price, and each key once, not {text!r}.")
    return found or None


def _number(flag: str, word: str) -> int | float:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    raise InputError(f"{flag} takes numbers, and {word!r} is not one.")
