"""Read an outside solver's figures from a table."""

import math
import unicodedata
from decimal import Decimal

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.studies.auditing import numerals
from harness.studies.auditing.figures import Figure, Figures
from harness.studies.auditing.sheet import Sheet, find_sheet

_MOST_STEPS = 10**12
_BLANK = ("", "-", "na", "n/a", "#n/a", "null", "none")


def read_figures(text: str, problem: Problem, decimal: str | None = None) -> Figures:
    """`decimal` is the decimal mark, for a table that does not show it."""
    sheet = find_sheet(text)
    if not sheet.rows:
        raise InputError("it has a header but no rows.")
    cells = _Cells(sheet, decimal)
    steps = {line: cells.steps(line, problem.horizon) for line in sheet.rows}
    # Sorted, so that the last entry of a column is that of the finest level.
    lines = sorted(steps, key=steps.__getitem__)
    y0, z0 = cells.vectors("y0", problem.n, lines), cells.vectors("z0", problem.n * problem.k, lines)
    if not y0:
        raise InputError("its column Y0 is empty.")
    runs = {
        line: Figure(steps[line], _array(y0[line]), _array(z0[line]) if z0 else None, *cells.seconds_and_seed(line))
        for line in lines
    }
    _require_one_solver(sheet, runs)
    rounding = {
        role: max(map(numerals.rounding, zip(*vectors.values(), strict=True)), default=0.0)
        for role, vectors in (("y0", y0), ("z0", z0))
    }
    names = [sheet.rows[lines[0]][position] for position in sheet.columns.get("solver", ())]
    notes = [f"Columns not used: {', '.join(sheet.unused)}."] if sheet.unused else []
    return Figures(list(runs.values()), names[0] if names else None, rounding, notes)


def _array(numbers: list[Decimal]) -> Array:
    return np.array([float(number) for number in numbers])


class _Cells:
    """The sheet's numbers. A column's own entries settle its decimal mark, or else those of the other columns."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet = sheet
        numeric = [at for role in ("steps", "h", "y0", "z0", "seconds") for at in sheet.columns.get(role, ())]
        own = {at: numerals.decimal_marks(self._text(line, at) for line in sheet.rows) for at in numeric}
        anywhere = set().union(*own.values())
        self._marks = {at: {decimal} if decimal else own[at] or anywhere for at in numeric}

    def steps(self, line: int, horizon: float) -> int:
        if "steps" not in self._sheet.columns:
            return self._steps_from_h(line, horizon)
        (at,) = self._sheet.columns["steps"]
        text = self._text(line, at)
        if numerals.is_ambiguous(text) and not text.endswith("000"):  # a count has no fraction
            return int(text.replace(",", "").replace(".", ""))
        count = numerals.exact_ratio(text) or float(self._number(line, at))
        if not (1 <= count <= _MOST_STEPS and count.is_integer()):
            raise self._error(line, at, "is not a whole number of steps")
        return int(count)

    def _steps_from_h(self, line: int, horizon: float) -> int:
        (at,) = self._sheet.columns["h"]
        h, slack = numerals.exact_ratio(self._text(line, at)), 0.0
        if h is None:
            number = self._number(line, at)
            h, slack = float(number), numerals.half_unit(number) if math.isfinite(number) else 0.0
        if not horizon / _MOST_STEPS <= h <= 1.01 * horizon:
            raise self._error(line, at, f"is not a step size within the horizon {horizon:g}")
        count = round(horizon / h)
        if abs(horizon / count - h) <= 1e-6 * h:
            return count
        if abs(horizon / count - h) > 1.001 * slack:
            raise self._error(line, at, f"does not divide the horizon {horizon:g}. Give a column N")
        if any(other and abs(horizon / other - h) < slack for other in (count - 1, count + 1)):
            raise self._error(line, at, "has too few digits to tell the number of steps. Give a column N")
        return count

    def vectors(self, role: str, size: int, lines: list[int]) -> dict[int, list[Decimal]]:
        """Y0 or Z0 on each line; nothing if the table does not give it."""
        positions, name = self._sheet.columns.get(role, []), role.upper()
        if all(self._text(line, at) in _BLANK for line in lines for at in positions):
            return {}
        if len(positions) != size:
            wanted = f"{size} entries, in columns {name}_1 to {name}_{size}" if size > 1 else "one entry"
            raise InputError(f"{name} of this problem has {wanted}, but the table gives {len(positions)}.")
        return {line: [self._number(line, at) for at in positions] for line in lines}

    def seconds_and_seed(self, line: int) -> tuple[float | None, int | str | None]:
        seconds, seed = None, None
        for at in self._sheet.columns.get("seconds", ()):
            if self._text(line, at) not in _BLANK and not 0 <= (seconds := float(self._number(line, at))) < math.inf:
                raise self._error(line, at, "is not a time in seconds")
        for at in self._sheet.columns.get("seed", ()):
            seed = self._text(line, at) or None
        whole = seed.removesuffix(".0") if seed else ""
        return seconds, int(whole) if whole.isdecimal() and len(whole) < 100 else seed

    def _number(self, line: int, at: int) -> Decimal:
        text, marks = self._text(line, at), self._marks[at]
        if numerals.is_ambiguous(text) and len(marks) != 1 and (marks or "," in text):
            raise self._error(line, at, "may have a decimal mark or a thousands mark. Say --decimal comma or point")
        for mark in sorted(marks) or ["."]:
            if (number := numerals.read(text, mark)) is not None:
                return number
        unreadable = "\ufffd" in text
        raise self._error(line, at, "is in an unknown encoding. Save it as UTF-8" if unreadable else "is not a number")

    def _text(self, line: int, at: int) -> str:
        cell = self._sheet.rows[line][at]
        # Normalising would turn the exponent of 2⁶ into a digit.
        raised = any(unicodedata.decomposition(letter).startswith("<super>") for letter in cell)
        return numerals.tidy(cell if raised else unicodedata.normalize("NFKC", cell))

    def _error(self, line: int, at: int, complaint: str) -> InputError:
        return InputError(f"line {line}: {self._sheet.header[at]} = {self._sheet.rows[line][at][:40]!r} {complaint}.")


def _require_one_solver(sheet: Sheet, runs: dict[int, Figure]) -> None:
    """Rows with the same N are taken for repeats, so nothing but the seed may tell them apart."""
    first: dict[object, int] = {}
    for line, run in runs.items():
        for role in ("solver", "setting"):
            for at in sheet.columns.get(role, ()):
                other = first.setdefault((at, run.steps if role == "setting" else None), line)
                if (theirs := sheet.rows[other][at]).casefold() != (own := sheet.rows[line][at]).casefold():
                    raise InputError(
                        f"lines {other} and {line} differ in {sheet.header[at]} ({theirs!r} and {own!r}), so they "
                        "are not runs of one solver. Audit each in a table of its own."
                    )
        other = first.setdefault(("run", run.steps, run.seed), line)
        if run.seed is not None and not np.array_equal(runs[other].y0, run.y0, equal_nan=True):
            raise InputError(f"lines {other} and {line} have N = {run.steps} and seed {run.seed}, but differ in Y0.")
