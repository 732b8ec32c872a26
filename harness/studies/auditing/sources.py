"""What a user hands to an audit, which is a table or a solver function, and how its runs are got."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from harness.errors import InputError, listed, require_integer
from harness.model.loading import Spec
from harness.model.problems.problem_file import read_bytes
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.step_counts import require_levels
from harness.studies.auditing.along_paths import Examiner
from harness.studies.auditing.equation import Equation
from harness.studies.auditing.formats import MAX_BYTES, read_tables, require_few_lines, split_at
from harness.studies.auditing.norms import Norm
from harness.studies.auditing.runs import SolverOutput
from harness.studies.auditing.sheet import find_sheet
from harness.studies.auditing.solver import Schedule, Solver, attempt_solver
from harness.studies.auditing.table import read_runs

DEFAULT_STEPS = (4, 8, 16, 32, 64)
DEFAULT_SEEDS = (0, 1, 2, 3, 4)
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}


@dataclass(frozen=True)
class TableFormat:
    """What the user says of how tables are written."""

    decimal_mark: str | None
    headings: Mapping[str, str]

    @classmethod
    def of(cls, decimal: str | None, columns: Mapping[str, str] | None, has_tables: bool) -> "TableFormat":
        if decimal not in _DECIMAL_MARKS:
            raise InputError(f"decimal must be comma or point, not {decimal!r}.")
        headings = _read_headings(columns)
        if headings and not has_tables:
            raise InputError("columns are for a table, not for a solver function.")
        return cls(_DECIMAL_MARKS[decimal], headings)


def _default_steps(equation: Equation) -> list[int]:
    """With exercise dates, counts whose even grids hold them, if there are any: most solvers take even steps."""
    problem = equation.problem
    if problem is None:
        return list(DEFAULT_STEPS)
    return TimeGrid(problem.horizon, dates=problem.period_ends[1:-1]).levels_like(DEFAULT_STEPS)


def plan_runs(
    equation: Equation, steps: Iterable[int] | None, seeds: Iterable[int] | None, norm: Norm, has_functions: bool
) -> Schedule:
    """The schedule with these steps and seeds, or the default ones. What can be refused is, before the long work."""
    if not has_functions and (steps is not None or seeds is not None):
        raise InputError("steps and seeds are for a solver function. A table brings its own.")
    if steps is None:
        steps = _default_steps(equation)
    if seeds is None:
        seeds = DEFAULT_SEEDS
    levels = require_levels(steps)
    valid_seeds = [require_integer("seed", seed, 0, 2**63) for seed in listed(seeds)]

    examiner = None
    if equation.problem is not None:
        examiner = Examiner(equation.problem)
    if norm is Norm.PATH and (examiner is None or not examiner.has_reference):
        raise InputError(f"--norm path needs a reference solution, and {equation.name} has none. Use --norm residual.")
    return Schedule(equation, levels, valid_seeds, examiner)


def run_solver(solver: Solver, schedule: Schedule, needs_truth: bool) -> SolverOutput:
    return schedule.run(partial(attempt_solver, solver, schedule.equation), solver.name, needs_truth)


def _read_headings(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The heading that the user gives for each key, as text."""
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        headings = {key: str(heading) for key, heading in columns.items()}
        if all(headings.values()):
            return headings
    raise InputError(f"columns must give a heading for each key, as in {{'y0': 'price'}}, not {columns!r}.")


def as_solver(results: Any) -> Solver | None:
    """The solver function that `results` is, or names as `file.py:name`. None if it is a table."""
    if isinstance(results, Solver):
        return results
    if not isinstance(results, str | os.PathLike):
        return None
    spec = Spec.parse(os.fspath(results))
    if not spec.is_python:
        return None
    if spec.changes:
        raise InputError(f"a solver takes no parameters, so {spec.changes!r} cannot follow {spec.source}.")
    _, solver = spec.find(Solver, "@solver above a function of (problem, steps, seed)")
    return solver


def read_table(table: Any, equation: Equation, written: TableFormat) -> SolverOutput:
    """The runs in a file or a data frame. A complaint about its content starts with where it is."""
    if isinstance(table, str | os.PathLike):
        content = read_bytes(Path(table).expanduser(), MAX_BYTES, "a table")
        try:
            sheet = find_sheet(read_tables(content), written.headings)
            return read_runs(sheet, equation, written.decimal_mark)
        except InputError as error:
            raise InputError(f"{os.fspath(table)}: {error}") from None

    if isinstance(table, list | tuple | Mapping):
        raise InputError("audit takes one solver. For several, use compare_solvers.")
    if not hasattr(table, "to_csv"):
        raise InputError(f"audit takes a table's file, a data frame or a function under @solver, not {table!r}.")
    try:
        require_few_lines(len(table))
        text = table.to_csv(index=any(table.index.names), na_rep="nan")
        sheet = find_sheet([[split_at(",", text)]], written.headings)
        return read_runs(sheet, equation, ".")
    except InputError as error:
        raise InputError(f"the frame: {error}") from None
