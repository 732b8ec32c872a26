"""Read an outside solver's runs from the rows of a table."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.studies.auditing import numerals
from harness.studies.auditing.equation import Equation
from harness.studies.auditing.headings import Role
from harness.studies.auditing.numerals import AMBIGUOUS, BLANK
from harness.studies.auditing.runs import SolverOutput, SolverRun
from harness.studies.auditing.sheet import Sheet

_MOST_STEPS = 10**12
# The search for a bias takes time in the square of the number of levels.
_MOST_LEVELS = 1000
# Python refuses to read an integer of thousands of digits, so a longer seed stays text.
_MOST_SEED_DIGITS = 100
# h may differ from T/N by this share, whatever its digits.
_H_TOLERANCE = 1e-6
# A number that was rounded from exactly halfway must not be refused by a last bit.
_TIE = 1.001
# A single step, once rounded, may be this many times the horizon.
_LONGEST_STEP = 1.01
_NUMERIC_ROLES = (Role.STEPS, Role.H, Role.Y0, Role.Z0, Role.ERROR, Role.ERROR_Z, Role.SECONDS, Role.NOISE)


class _Vector(NamedTuple):
    """Y0 or Z0 on one line, and how far rounding may have moved its entries."""

    value: Array
    rounding: float


def read_runs(sheet: Sheet, equation: Equation, decimal_mark: str | None = None) -> SolverOutput:
    """A run for each row of the sheet. `decimal_mark` is for a table that does not show its own."""
    _require_usable_size(sheet)
    reader = _CellReader(sheet, decimal_mark)
    steps = {line: reader.steps(line, equation) for line in sheet.rows}

    errors_alone = Role.ERROR in sheet.columns
    if errors_alone:
        y0 = reader.vectors(Role.ERROR, 1)
        z0 = reader.vectors(Role.ERROR_Z, 1)
        main_column = "of errors"
    else:
        y0 = reader.vectors(Role.Y0, equation.y_size)
        z0 = reader.vectors(Role.Z0, equation.z_size)
        main_column = "Y0"
    if not y0:
        raise InputError(f"its column {main_column} is empty.")

    runs = {}
    for line in sheet.rows:
        z0_value, z0_rounding = z0.get(line, (None, 0.0))
        runs[line] = SolverRun(
            steps=steps[line],
            y0=y0[line].value,
            z0=z0_value,
            seconds=reader.seconds(line),
            seed=reader.seed(line),
            y0_rounding=y0[line].rounding,
            z0_rounding=z0_rounding,
            y0_standard_error=reader.standard_error(line),
        )
    _require_one_solver(sheet, runs)

    notes = []
    if sheet.unused:
        notes.append(f"Columns not used: {', '.join(sheet.unused)}.")
    return SolverOutput(list(runs.values()), _solver_name(sheet), notes, errors_alone)


def _require_usable_size(sheet: Sheet) -> None:
    if not sheet.rows:
        raise InputError("it has a header but no rows.")
    (level_column,) = sheet.positions(Role.STEPS) or sheet.positions(Role.H)
    levels = len({row[level_column] for row in sheet.rows.values()})
    if levels > _MOST_LEVELS:
        raise InputError(f"a table may have at most {_MOST_LEVELS:,} values of N, and this has {levels:,}.")


def _solver_name(sheet: Sheet) -> str | None:
    """As the first row gives it, if the table has a column for it."""
    if Role.SOLVER not in sheet.columns:
        return None
    (column,) = sheet.columns[Role.SOLVER]
    first_row = next(iter(sheet.rows.values()))
    return first_row[column]


class _CellReader:
    """Reads a sheet's cells as numbers. A cell is given by the number of its line and the position of its column."""

    def __init__(self, sheet: Sheet, decimal_mark: str | None) -> None:
        self._sheet = sheet
        self._decimal_marks = self._find_decimal_marks(decimal_mark)

    def steps(self, line: int, equation: Equation) -> int:
        """N as the line gives it, or else from its h."""
        if Role.STEPS not in self._sheet.columns:
            return self._steps_from_h(line, equation)
        (column,) = self._sheet.columns[Role.STEPS]
        steps = self._whole_number(line, column)
        if self._filled_column(line, Role.H) is not None:
            self._require_matching_h(line, steps, equation)
        return steps

    def vectors(self, role: Role, size: int | None) -> dict[int, _Vector]:
        """The vector that the columns of this role hold, by line, of any known `size`. Empty if they are all blank."""
        lines = self._sheet.rows
        if all(self._filled_column(line, role) is None for line in lines):
            return {}
        columns = self._sheet.columns[role]
        if size is not None and len(columns) != size:
            name = role.upper()
            wanted = "one entry"
            if size > 1:
                wanted = f"{size} entries, in columns {name}_1 to {name}_{size}"
            raise InputError(f"{name} of this problem has {wanted}, but the table gives {len(columns)}.")

        numbers = []
        for line in lines:
            numbers.append([self._number(line, column) for column in columns])
        rounding_by_column = [numerals.column_rounding(column) for column in zip(*numbers, strict=True)]
        rounding_by_line = np.max(rounding_by_column, axis=0).tolist()
        values = np.array(numbers, dtype=float)
        return {line: _Vector(values[row], rounding_by_line[row]) for row, line in enumerate(lines)}

    def seconds(self, line: int) -> float | None:
        column = self._filled_column(line, Role.SECONDS)
        if column is None:
            return None
        seconds = float(self._number(line, column))
        if not 0 <= seconds < math.inf:
            raise self._error(line, column, "is not a time in seconds")
        return seconds

    def seed(self, line: int) -> int | str | None:
        """An integer if the seed is written as one, so that 3 and 3.0 are the same seed, and else its text."""
        if Role.SEED not in self._sheet.columns:
            return None
        (column,) = self._sheet.columns[Role.SEED]
        text = self._text(line, column)
        digits = text.removesuffix(".0")
        if digits.isdecimal() and len(digits) < _MOST_SEED_DIGITS:
            return int(digits)
        return text or None

    def standard_error(self, line: int) -> float:
        """The largest that the line states for Y0, in the next column or after ±. It is 0 if there is none."""
        texts = {}
        for column in self._sheet.positions(Role.NOISE):
            texts[column] = self._text(line, column)
        for column in self._sheet.positions(Role.Y0):
            texts[column] = self._text_after_plus_minus(line, column)

        largest = 0.0
        for column, text in texts.items():
            if text in BLANK:
                continue
            stated = abs(float(self._read(text, line, column)))
            if math.isfinite(stated):
                largest = max(largest, stated)
        return largest

    def _find_decimal_marks(self, given_mark: str | None) -> dict[int, set[str]]:
        """The decimal marks of each numeric column: as given, or else as it shows, or else as the others do."""
        shown = {}
        for role in _NUMERIC_ROLES:
            for column in self._sheet.positions(role):
                shown[column] = numerals.decimal_marks(self._text(line, column) for line in self._sheet.rows)
        if given_mark:
            return {column: {given_mark} for column in shown}
        shown_anywhere = set().union(*shown.values())
        return {column: marks or shown_anywhere for column, marks in shown.items()}

    def _whole_number(self, line: int, column: int) -> int:
        """A number of steps."""
        text = self._text(line, column)
        # A count has no fraction, so 1.024 is 1024. But 8.000 may well be 8.
        if AMBIGUOUS.fullmatch(text) and not text.endswith("000"):
            return int(text.replace(",", "").replace(".", ""))
        count = numerals.read_fraction_or_power(text)
        if not count:
            count = float(self._number(line, column))
        if not (1 <= count <= _MOST_STEPS and count.is_integer()):
            raise self._error(line, column, "is not a whole number of steps")
        return int(count)

    def _step_size(self, line: int, column: int) -> tuple[float, float]:
        """h, and how far rounding may have moved it."""
        exact = numerals.read_fraction_or_power(self._text(line, column))
        if exact is not None:
            return exact, 0.0
        number = self._number(line, column)
        if not math.isfinite(number):
            return float(number), 0.0
        return float(number), numerals.half_last_place(number)

    def _require_matching_h(self, line: int, steps: int, equation: Equation) -> None:
        """Refuse an h that is not T/N. One of them then counts something else, whose order would pass for ours."""
        (h_column,) = self._sheet.columns[Role.H]
        (steps_column,) = self._sheet.columns[Role.STEPS]
        horizon = equation.horizon
        h, rounding = self._step_size(line, h_column)
        if abs(horizon / steps - h) <= _TIE * rounding + _H_TOLERANCE * horizon / steps:
            return
        header = self._sheet.header
        complaint = (
            f"is not {equation.horizon_in_words} over N = {steps}. Say which counts time steps: "
            f"--column h={header[h_column]} or --column steps={header[steps_column]}"
        )
        raise self._error(line, h_column, complaint)

    def _steps_from_h(self, line: int, equation: Equation) -> int:
        """The one N for which T/N rounds to the line's h."""
        (column,) = self._sheet.columns[Role.H]
        horizon = equation.horizon
        h, rounding = self._step_size(line, column)
        if not horizon / _MOST_STEPS <= h <= _LONGEST_STEP * horizon:
            raise self._error(line, column, f"is not a step size within {equation.horizon_in_words}")

        steps = round(horizon / h)
        mismatch = abs(horizon / steps - h)
        if mismatch <= _H_TOLERANCE * h:
            return steps
        if mismatch > _TIE * rounding:
            raise self._error(line, column, f"does not divide {equation.horizon_in_words}. Give a column N")
        for neighbour in (steps - 1, steps + 1):
            if neighbour > 0 and abs(horizon / neighbour - h) < rounding:
                raise self._error(line, column, "has too few digits to tell the number of steps. Give a column N")
        return steps

    def _filled_column(self, line: int, role: Role) -> int | None:
        """The first column of this role that is not blank on the line, if there is one."""
        for column in self._sheet.positions(role):
            if self._text(line, column) not in BLANK:
                return column
        return None

    def _number(self, line: int, column: int) -> Decimal:
        return self._read(self._text(line, column), line, column)

    def _read(self, text: str, line: int, column: int) -> Decimal:
        """The number in `text`, which is part of that cell, read with the column's decimal mark."""
        marks = self._decimal_marks[column]
        if AMBIGUOUS.fullmatch(text):
            # Where no number shows a mark, a point is taken for decimal, but a comma is not.
            mark_is_open = len(marks) > 1 or (not marks and "," in text)
            if mark_is_open:
                complaint = "may have a decimal mark or a thousands mark. Say --decimal comma or point"
                raise self._error(line, column, complaint)
        for mark in sorted(marks) or ["."]:
            number = numerals.read_decimal(text, mark)
            if number is not None:
                return number
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise self._error(line, column, "is in an unknown encoding. Save it as UTF-8")
        raise self._error(line, column, "is not a number")

    def _text(self, line: int, column: int) -> str:
        """What a cell holds before any ±."""
        before, _ = _split_at_plus_minus(self._sheet.rows[line][column])
        return numerals.tidy(before)

    def _text_after_plus_minus(self, line: int, column: int) -> str:
        _, after = _split_at_plus_minus(self._sheet.rows[line][column])
        return numerals.tidy(after)

    def _error(self, line: int, column: int, complaint: str) -> InputError:
        sheet = self._sheet
        cell = sheet.rows[line][column]
        return InputError(f"{sheet.unit} {line}: {sheet.header[column]} = {cell[:40]!r} {complaint}.")


def _split_at_plus_minus(cell: str) -> tuple[str, str]:
    """What stands before the first ± or +/-, and what after it, which is empty if there is none."""
    before, *after = re.split(r"±|\+/-", cell, maxsplit=1)
    return before, "".join(after)


def _require_one_solver(sheet: Sheet, runs: dict[int, SolverRun]) -> None:
    """Refuse rows that cannot be runs of one solver.

    Rows with the same N are taken for repeats, so nothing but the seed may tell them apart.
    """
    first_line = next(iter(runs))
    first_with_steps: dict[int, int] = {}
    first_with_steps_and_seed: dict[tuple[int, object], int] = {}
    for line, run in runs.items():
        _require_equal_cells(sheet, Role.SOLVER, first_line, line)

        same_steps = first_with_steps.setdefault(run.steps, line)
        _require_equal_cells(sheet, Role.SETTING, same_steps, line)

        same_seed = first_with_steps_and_seed.setdefault((run.steps, run.seed), line)
        if run.seed is not None and not np.array_equal(runs[same_seed].y0, run.y0, equal_nan=True):
            both = f"{sheet.unit}s {same_seed} and {line}"
            raise InputError(f"{both} have N = {run.steps} and seed {run.seed}, but differ in Y0.")


def _require_equal_cells(sheet: Sheet, role: Role, earlier_line: int, line: int) -> None:
    """Refuse two lines that differ, by more than case, in a column of this role."""
    for column in sheet.positions(role):
        earlier = sheet.rows[earlier_line][column]
        later = sheet.rows[line][column]
        if earlier.casefold() != later.casefold():
            raise InputError(
                f"{sheet.unit}s {earlier_line} and {line} differ in {sheet.header[column]} "
                f"({earlier!r} and {later!r}), so they are not runs of one solver. Audit each in a table of its own."
            )
