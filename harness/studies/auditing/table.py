"""Read an outside solver's figures from a table, with numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import filterfalse
from typing import Any

import numpy as np

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.studies.auditing.figures import Figure, Figures
from harness.studies.auditing.sheet import KEYS, Sheet

_MOST_STEPS = 10**12
# The search for a bias takes time in the square of the number of levels.
_MOST_LEVELS = 1000
_BLANK = ("", "-", "--", "na", "n/a", "#n/a", "null", "none")
_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#(inf|ind|qnan)\d*)|#(num|zahl|nombre|div/0)!")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?")
# Its one mark could be decimal, or could group thousands: 1,234.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_figures(sheet: Sheet, problem: Problem, decimal: str | None = None) -> Figures:
    """`decimal` is the decimal mark, for a table that does not show it."""
    if not sheet.rows:
        raise InputError("it has a header but no rows.")
    level = (sheet.columns.get("steps") or sheet.columns["h"])[0]
    if (levels := len({row[level] for row in sheet.rows.values()})) > _MOST_LEVELS:
        raise InputError(f"a table may have at most {_MOST_LEVELS:,} values of N, and this has {levels:,}.")
    cells, errors_alone = _Cells(sheet, decimal), "error" in sheet.columns
    steps = [cells.steps(line, problem.horizon) for line in sheet.rows]
    parts = {"error": 1, "error_z": 1} if errors_alone else {"y0": problem.n, "z0": problem.n * problem.k}
    (y0, y_rounding), (z0, z_rounding) = (cells.vectors(role, size) for role, size in parts.items())
    if y0[0] is None:
        raise InputError(f"its column {'of errors' if errors_alone else 'Y0'} is empty.")
    runs = {}
    for row, line in enumerate(sheet.rows):
        rounding = y_rounding[row], z_rounding[row]
        runs[line] = Figure(steps[row], y0[row], z0[row], *cells.seconds_and_seed(line), rounding, cells.noise(line))
    _require_one_solver(sheet, runs)
    names = [next(iter(sheet.rows.values()))[position] for position in sheet.columns.get("solver", ())]
    notes = [f"Columns not used: {', '.join(sheet.unused)}."] if sheet.unused else []
    return Figures(list(runs.values()), names[0] if names else None, notes, errors_alone)


class _Cells:
    """The sheet's numbers. A column's own entries settle its decimal mark, or else those of the other columns."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet = sheet
        numeric = [at for role in (*KEYS, "noise") if role != "seed" for at in sheet.columns.get(role, ())]
        own = {at: set(_decimal_marks(self._text(line, at) for line in sheet.rows)) for at in numeric}
        anywhere = set().union(*own.values())
        self._marks = {at: {decimal} if decimal else own[at] or anywhere for at in numeric}

    def steps(self, line: int, horizon: float) -> int:
        """From N or from h. Where both are given they must agree, or an order in one would pass for the other's."""
        columns = self._sheet.columns
        count = self._count(line, *columns["steps"]) if "steps" in columns else None
        if count and all(self._text(line, at) in _BLANK for at in columns.get("h", ())):
            return count
        (at,) = columns["h"]
        h, slack = _exact_ratio(self._text(line, at)), 0.0
        if h is None:
            number = self._number(line, at)
            h, slack = float(number), _half_unit(number) if math.isfinite(number) else 0.0
        if count:
            if abs(horizon / count - h) <= 1.001 * slack + 1e-6 * horizon / count:
                return count
            choices = (f"--column {key}={self._sheet.header[columns[key][0]]}" for key in ("h", "steps"))
            complaint = f"is not the horizon {horizon:g} over N = {count}. Say which counts time steps: "
            raise self._error(line, at, complaint + " or ".join(choices))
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

    def _count(self, line: int, at: int) -> int:
        text = self._text(line, at)
        if _AMBIGUOUS.fullmatch(text) and not text.endswith("000"):  # a count has no fraction
            return int(text.replace(",", "").replace(".", ""))
        count = _exact_ratio(text) or float(self._number(line, at))
        if not (1 <= count <= _MOST_STEPS and count.is_integer()):
            raise self._error(line, at, "is not a whole number of steps")
        return int(count)

    def vectors(self, role: str, size: int) -> tuple[list[Any], list[float]]:
        """Y0 or Z0 on each line, or None if the table does not give it; and how far rounding may have moved it."""
        positions, name, lines = self._sheet.columns.get(role, []), role.upper(), self._sheet.rows
        if all(self._text(line, at) in _BLANK for line in lines for at in positions):
            return [None] * len(lines), [0.0] * len(lines)
        if len(positions) != size:
            wanted = f"{size} entries, in columns {name}_1 to {name}_{size}" if size > 1 else "one entry"
            raise InputError(f"{name} of this problem has {wanted}, but the table gives {len(positions)}.")
        numbers = [[self._number(line, at) for at in positions] for line in lines]
        rounding = np.max([_rounding(column) for column in zip(*numbers, strict=True)], axis=0)
        return list(np.array(numbers, dtype=float)), rounding.tolist()

    def seconds_and_seed(self, line: int) -> tuple[float | None, int | str | None]:
        seconds, seed = None, None
        for at in self._sheet.columns.get("seconds", ()):
            if self._text(line, at) not in _BLANK and not 0 <= (seconds := float(self._number(line, at))) < math.inf:
                raise self._error(line, at, "is not a time in seconds")
        for at in self._sheet.columns.get("seed", ()):
            seed = self._text(line, at) or None
        whole = seed.removesuffix(".0") if seed else ""
        return seconds, int(whole) if whole.isdecimal() and len(whole) < 100 else seed

    def noise(self, line: int) -> float:
        """The standard error that is stated for Y0, in the next column or after ±."""
        columns = self._sheet.columns
        places = [(at, 0) for at in columns.get("noise", ())] + [(at, 1) for at in columns.get("y0", ())]
        stated = [abs(float(self._number(line, *place))) for place in places if self._text(line, *place) not in _BLANK]
        return max(filter(math.isfinite, stated), default=0.0)

    def _number(self, line: int, at: int, side: int = 0) -> Decimal:
        text, marks = self._text(line, at, side), self._marks[at]
        if _AMBIGUOUS.fullmatch(text) and len(marks) != 1 and (marks or "," in text):
            raise self._error(line, at, "may have a decimal mark or a thousands mark. Say --decimal comma or point")
        for mark in sorted(marks) or ["."]:
            if (number := _decimal(text, mark)) is not None:
                return number
        unreadable = "\ufffd" in text
        raise self._error(line, at, "is in an unknown encoding. Save it as UTF-8" if unreadable else "is not a number")

    def _text(self, line: int, at: int, side: int = 0) -> str:
        """What a cell holds before any ±, or on `side` 1 after it."""
        return _tidy([*re.split(r"±|\+/-", self._sheet.rows[line][at], maxsplit=1), ""][side])

    def _error(self, line: int, at: int, complaint: str) -> InputError:
        sheet = self._sheet
        return InputError(f"{sheet.unit} {line}: {sheet.header[at]} = {sheet.rows[line][at][:40]!r} {complaint}.")


def _require_one_solver(sheet: Sheet, runs: dict[int, Figure]) -> None:
    """Rows with the same N are taken for repeats, so nothing but the seed may tell them apart."""
    first: dict[object, int] = {}
    for line, run in runs.items():
        for role in ("solver", "setting"):
            for at in sheet.columns.get(role, ()):
                other = first.setdefault((at, run.steps if role == "setting" else None), line)
                theirs, own = sheet.rows[other][at], sheet.rows[line][at]
                if theirs.casefold() != own.casefold():
                    raise InputError(
                        f"{sheet.unit}s {other} and {line} differ in {sheet.header[at]} ({theirs!r} and {own!r}), "
                        "so they are not runs of one solver. Audit each in a table of its own."
                    )
        other = first.setdefault(("run", run.steps, run.seed), line)
        if run.seed is not None and not np.array_equal(runs[other].y0, run.y0, equal_nan=True):
            both = f"{sheet.unit}s {other} and {line}"
            raise InputError(f"{both} have N = {run.steps} and seed {run.seed}, but differ in Y0.")


def _tidy(cell: str) -> str:
    """Without the decorations that leave the value alone: a text marker, other minus signs, other exponents."""
    text = unicodedata.normalize("NFKC", re.sub("[⁻⁺⁰¹²³⁴-⁹]+", r"^\g<0>", cell)).strip().lower()
    text = re.sub(r"^(?:'|=\"(?=.*\"$))|\"$", "", re.sub("[−–—‐‑]", "-", text))
    text = re.sub(r"^\((\d.*)\)$|^(\d.*\d)-$", lambda found: f"-{found[1] or found[2]}", text)
    text = re.sub(r"(?<=\d) ?%$", "e-2", re.sub(r"(?<=\d) ?\((-\d+)\)$", r"e\1", text))
    return re.sub(r"(?<=[\d.]) ?(?:[de]|[×x*·⋅] ?10\^|\*\^) ?(?=[+-]?\d+$)", "e", re.sub("[{}]", "", text))


def _decimal_marks(texts: Iterable[str]) -> Iterator[str]:
    """The marks that these numbers show to be decimal."""
    for text in filterfalse(_AMBIGUOUS.fullmatch, texts):
        marks = re.findall("[.,]", text)
        if marks and marks.count(marks[-1]) == 1 and _decimal(text, marks[-1]) is not None:
            yield marks[-1]


def _decimal(text: str, mark: str) -> Decimal | None:
    """With its digits kept as written. None if it is no number with that decimal mark."""
    if _NOT_FINITE.fullmatch(text):
        return Decimal("nan")
    grouping = rf"[{',' if mark == '.' else '.'} '’_]"
    if grouped := re.match(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+(?!\d)", text):
        text = re.sub(grouping, "", grouped[0]) + text[grouped.end() :]
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def _exact_ratio(text: str) -> float | None:
    """1/64, 2^-6 or 2^6."""
    if ratio := re.fullmatch(r"(\d{1,9}) ?[/⁄] ?([1-9]\d{0,8})", text):
        return int(ratio[1]) / int(ratio[2])
    power = re.fullmatch(r"([1-9]\d?)(?:\^|\*\*)[{(]?(-?\d\d?)[})]?", text)
    return float(int(power[1]) ** int(power[2])) if power else None


def _half_unit(number: Decimal) -> float:
    """How far rounding to its last digit can have moved it."""
    return float(Decimal("0.5").scaleb(int(number.as_tuple().exponent)))


def _rounding(column: Sequence[Decimal]) -> list[float]:
    """That of each entry. Spreadsheets drop trailing zeros, so the longest entries show the column's format."""
    numbers = [number for number in column if math.isfinite(number) and number]
    digits = max((len(number.as_tuple().digits) for number in numbers), default=0)
    least = min(map(_half_unit, numbers), default=0.0)
    return [
        max(least, 0.5 * 10.0 ** (number.adjusted() + 1 - digits)) if number and math.isfinite(number) else least
        for number in column
    ]
