"""A run: the tables of some results, and where they came from."""

import uuid
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness import schema
from harness.encoding import plain
from harness.errors import InputError, unknown
from harness.files import PathLike
from harness.records import provenance, run_file
from harness.results import Result
from harness.schema import Row

if TYPE_CHECKING:
    import pandas as pd

FILE_IN_FOLDER = "run.json"
# The fields that every run's file has beside its tables, and their types there.
_HEADER: dict[str, Any] = {
    "id": str,
    "created": str,
    "commit": str | None,
    "dirty": bool,
    "settings": dict,
    "libraries": dict,
    "machine": dict,
}


@dataclass(frozen=True, repr=False)
class Run(Result):
    """Results as they are saved. `run["levels"]` is one table as a frame.

    Attributes
    ----------
    id, created, commit, dirty, settings, libraries, machine
        Where it came from, as the fields of the run format.
    recorded, unknown_fields : dict
        The rows of each table, and what a later release put in the file.
    problems : dict or None
        The definition of each problem, by name. None in a run from before these were saved.
    """

    id: str
    created: datetime
    commit: str | None
    dirty: bool
    settings: dict[str, Any]
    libraries: dict[str, str]
    machine: dict[str, Any]
    recorded: dict[str, list[Row]]
    unknown_fields: dict[str, Any] = field(default_factory=dict)
    problems: dict[str, dict[str, str]] | None = None

    @classmethod
    def of(cls, *results: Any, settings: Mapping[str, Any] = {}) -> "Run":
        """Gather the tables of `results`, stamped with this commit, time and machine.

        Parameters
        ----------
        *results
            Those of `check`, `rates`, `audit`, `bench`, `tune` or `sweep`, or other runs.
        settings : mapping, optional
            Added to those that the results carry. They tell the gate whether two runs drew the same random numbers.

        Returns
        -------
        Run

        Examples
        --------
        >>> run = harness.Run.of(harness.sweep("cubic", "inner", [4], engine="grid"))
        >>> run.problems["cubic"]["driver"], len(run["cells"])
        ('-y_1**3', 1)
        """
        shorten = provenance.path_shortener()
        recorded: dict[str, list[Row]] = {}
        all_settings: dict[str, Any] = {}
        for result in results:
            _require_tables(result)
            own_settings = getattr(result, "settings", None)
            if isinstance(own_settings, Mapping):
                all_settings |= own_settings
            for table, rows in result.tables().items():
                complete_rows = schema.completed(table, plain(rows, shorten))
                recorded.setdefault(table, []).extend(complete_rows)
        all_settings |= dict(settings)

        commit, dirty = provenance.commit()
        return cls(
            id=uuid.uuid4().hex,
            created=datetime.now(UTC),
            commit=commit,
            dirty=dirty,
            settings=plain(all_settings, shorten),
            libraries=provenance.libraries(),
            machine=provenance.machine(),
            recorded=recorded,
            problems=_definitions(results),
        )

    def tables(self) -> dict[str, list[Row]]:
        """The recorded tables as rows, so that `Run.of` can merge runs."""
        return self.recorded

    def rows(self, table: str) -> list[Row]:
        """The rows of one table, none if it was not recorded."""
        return self.recorded.get(table, [])

    def __getitem__(self, table: str) -> "pd.DataFrame":
        if table not in self._table_names:
            raise unknown("table", str(table), self._table_names)
        return schema.frame(table, self.rows(table))

    @property
    def frames(self) -> "dict[str, pd.DataFrame]":
        """Every table as a frame. One that was not recorded is empty, and still has its columns."""
        return {table: self[table] for table in self._table_names}

    @property
    def label(self) -> str:
        """The short commit, with a plus sign for uncommitted changes; outside git, the time."""
        if self.commit is None:
            return f"{self.created:%Y-%m-%d %H:%M}"
        if self.dirty:
            return f"{self.commit[:7]}+"
        return self.commit[:7]

    def to_frame(self) -> "pd.DataFrame":
        """How many rows each table holds for each problem and scheme."""
        counts = []
        for (problem, scheme), tables in schema.divided(self.recorded, ("problem", "scheme")).items():
            sizes = {table: len(rows) for table, rows in tables.items()}
            counts.append({"problem": problem, "scheme": scheme} | sizes)
        return schema.frame("", counts).fillna(0).convert_dtypes()

    def _json(self) -> Mapping[str, Any]:
        return self._header() | {"tables": self.recorded}

    def _header(self) -> dict[str, Any]:
        """The fields of the run's file, apart from its tables."""
        header = {name: getattr(self, name) for name in _HEADER}
        header["created"] = self.created.isoformat()
        if self.problems is not None:
            header["problems"] = self.problems
        return header | self.unknown_fields

    def to_bytes(self) -> bytes:
        """The content of the run's file."""
        return run_file.encode(self._header(), self.recorded)

    def save(self, path: PathLike) -> Path:
        """Write the run atomically. A file that a concurrent process saved there is kept beside it."""
        return run_file.write_keeping_concurrent(Path(path), self.to_bytes())

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(rows)} {table}" for table, rows in self.recorded.items())
        return f"<Run {self.label}: {sizes or 'empty'}>"

    @property
    def _table_names(self) -> list[str]:
        """The tables that this release knows, and then any others that were recorded."""
        return list(dict.fromkeys([*schema.COLUMNS, *self.recorded]))


def load_run(path: PathLike) -> Run:
    """Read a saved run.

    Parameters
    ----------
    path : path
        Its file, or a folder that holds `run.json`.

    Returns
    -------
    Run
        The run, with every table that was saved.

    Examples
    --------
    >>> harness.load_run(harness.Run.of(settings={"seed": 1}).save("run.json")).settings
    {'seed': 1}
    """
    file = _file(path)
    content = run_file.read(file)
    try:
        return _from_fields(run_file.decode(content))
    except InputError as error:
        raise InputError(f"{file} {error}.") from None


def as_run(source: Run | PathLike, *, new: bool = False) -> Run:
    """`source` itself, or the run saved there. If it must be `new`, a file that `verify` left outdated is refused."""
    if isinstance(source, Run):
        return source
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"expected a Run or its path, not a {type(source).__name__}; Run.of(result) makes one.")
    if new:
        run_file.require_current(_file(source))
    return load_run(source)


def _file(path: PathLike) -> Path:
    """The run's file: `path` itself, or the one in that folder."""
    if Path(path).is_dir():
        return Path(path) / FILE_IN_FOLDER
    return Path(path)


def _require_tables(result: Any) -> None:
    """Refuse anything that adds no tables to a run. Any object with a method `tables` may add some."""
    is_ours_without_tables = isinstance(result, Result) and not isinstance(result, Run) and not result._TABLES
    if is_ours_without_tables or not callable(getattr(result, "tables", None)):
        kind = type(result).__name__
        raise InputError(f"a run records results of check, rates, bench or a sweep, not a {kind}.")


def _definitions(results: Sequence[Any]) -> dict[str, dict[str, str]]:
    """The definition of each problem of these results, by name."""
    by_name: dict[str, list[dict[str, str]]] = {}
    for result in results:
        if isinstance(result, Run):
            definitions = result.problems
        else:
            definitions = getattr(result, "definitions", None)
        for name, definition in (definitions or {}).items():
            by_name.setdefault(name, []).append(definition)
    return {name: _merged(namesakes) for name, namesakes in by_name.items()}


def _merged(namesakes: list[dict[str, str]]) -> dict[str, str]:
    """One definition for the problems that share a name. Each key lists the values that it has among them."""
    merged = {}
    for key in ChainMap(*namesakes):
        values = [definition.get(key, "none") for definition in namesakes]
        merged[key] = " or ".join(dict.fromkeys(values))
    return merged


def _from_fields(fields: dict[str, Any]) -> Run:
    """The run that a file's fields describe. An error's message continues a sentence that starts with the file."""
    for name, kind in (_HEADER | {"tables": dict}).items():
        if name not in fields or not isinstance(fields[name], kind):
            raise InputError(f"is damaged: its field {name!r} is missing or of the wrong type")

    # What is known is taken out of `fields`, which leaves what a later release has added.
    header = {name: fields.pop(name) for name in _HEADER}
    tables = fields.pop("tables")
    problems = fields.pop("problems", None)
    try:
        header["created"] = _read_time(header["created"])
        recorded = {name: schema.completed(name, rows) for name, rows in tables.items()}
    except ValueError as error:
        raise InputError(f"is damaged: {error}") from None
    if problems is not None and not _is_dict_of_dicts(problems):
        raise InputError("is damaged: its field 'problems' is of the wrong type")
    return Run(**header, recorded=recorded, unknown_fields=fields, problems=problems)


def _read_time(text: str) -> datetime:
    """An ISO time, in UTC. One that names no zone is taken to be in UTC already."""
    time = datetime.fromisoformat(text)
    if time.tzinfo is None:
        return time.replace(tzinfo=UTC)
    return time.astimezone(UTC)


def _is_dict_of_dicts(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(entry, dict) for entry in value.values())
