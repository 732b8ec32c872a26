"""The tables of results and saved runs: their columns, and which of those say what case a row is about."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

from harness.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
# The statuses of a run that the harness stopped: it exploded, or the iteration for a coupled problem did not settle.
STOPPED = ("exploded", "unsettled")
Tables = Mapping[str, list[Row]]
PEER = "implicit"  # the scheme that the columns peer_* and ratio* are about
AUDIT_ENGINE = "outside"  # the `engine` of an audit's rows, whose solver is not ours
# The columns that say which study a row belongs to, and which case of a cost study.
STUDY_KEY = ("problem", "scheme", "engine")
COST_KEY = (*STUDY_KEY, "steps", "paths", "basis")
# For each table, the columns that tell its rows apart.
KEYS: dict[str, tuple[str, ...]] = {
    "checks": ("problem", "scheme", "name"),
    "constants": ("problem", "scheme", "check", "symbol", "h"),
    "stability": ("problem", "scheme", "a_h", "b_root_h"),
    "rates": STUDY_KEY,
    "claims": STUDY_KEY,
    "levels": (*STUDY_KEY, "steps"),
    "split": (*STUDY_KEY, "steps"),
    "drivers": ("problem", "scheme", "h"),
    "tuning": (*STUDY_KEY, "steps", "parameter", "value"),
    "costs": COST_KEY,
    "timings": (*COST_KEY, "round"),
    "tolerances": (*STUDY_KEY, "tolerance"),
    "equal_error": (*STUDY_KEY, "tolerance"),
    "extrema": (*STUDY_KEY, "steps", "t"),
    "cells": (*STUDY_KEY, "steps", "seed"),
    "crashes": ("problem", "scheme"),
}
# The tables that the regression gate compares.
GATED_TABLES = ("checks", "levels", "rates", "claims", "costs", "cells")
# For each table, its other columns.
_VALUES = {
    "checks": "verdict reason expected note blame mode constant exponent limit searched from_steps counterexample"
    " evidence statement unproved order_y order_z largest_h",
    "constants": "value limit declared",
    "stability": "",
    "rates": "verdict reason expected order order_low order_high order_y order_z guaranteed mu mu_any"
    " window_first window_last c1 c2 misfit reference transient order_limit crossing taming_dominates outside_theorem"
    " engine_error_measured order_yt order_zt",
    "claims": "verdict reason expected claimed_y claimed_z order_y order_z",
    "levels": "h status reason error error_y error_z error_y0 uncertainty floor floor_name on_floor fitted"
    " floor_y solution_size local_order local_order_y error_taming error_stepping"
    " error_z0 local_order_y0 local_order_z0 error_yt error_zt floor_yt floor_zt local_order_yt local_order_zt"
    " floor_y0 floor_z0 error_path_y error_path_z residual variation",
    "split": "h error_taming error_stepping",
    "drivers": "ys plain tamed marked_y marked_by",
    "tuning": "status error role",
    "costs": "status reason error error_y error_z uncertainty seconds seconds_low seconds_high"
    " driver_evaluations newton_iterations pareto expected compiled not_compiled error_at_times fastest slowest norm",
    "timings": "seconds calibration",
    "tolerances": "seconds seconds_interpolated steps paths basis status seconds_extrapolated reason"
    " measure least_error fastest slowest peer_steps peer_seconds ratio ratio_low ratio_high headline",
    "equal_error": "status reason measure source steps paths basis step_seconds seconds fastest slowest"
    " peer_steps peer_seconds ratio ratio_low ratio_high headline levels_off",
    "extrema": "minimum maximum",
    "cells": "status reason error error_y error_z uncertainty y0 seconds driver_evaluations newton_iterations",
    "crashes": "stage status reason",
}
COLUMNS = {table: (*KEYS[table], *values.split()) for table, values in _VALUES.items()}
_NEVER_MISSING = ("problem", "scheme", "name", "check", "symbol")


class ErrorMeasure(StrEnum):
    """The values of the column `measure`: which error a cost refers to."""

    ERR_N = "ERR_N"
    AT_TIMES = "at the grid's times"  # for all schemes of a study in which one claims an order above 1


class _ColumnType(NamedTuple):
    """What the cells of a column may hold."""

    description: str
    accepted: tuple[type, ...]
    dtype: str | None = None  # in a frame; None lets pandas choose


_TEXT = _ColumnType("text", (str,))
_NUMBER = _ColumnType("number", (int, float), "float64")
_WHOLE_NUMBER = _ColumnType("whole number", (int, float), "Int64")
_FLAG = _ColumnType("flag", (bool,), "boolean")
_NUMBER_OR_TEXT = _ColumnType("number or text", (int, float, str))
_OBJECT = _ColumnType("object", (dict,))
_LIST = _ColumnType("list", (list,))

# A column has the same type in every table. Those not listed here hold real numbers.
_NOT_REAL = {
    _TEXT: "problem scheme engine name check symbol verdict status reason expected blame mode searched"
    " reference floor_name evidence statement unproved not_compiled marked_by parameter role stage measure source"
    " outside_theorem norm",
    _WHOLE_NUMBER: "steps paths round seed from_steps window_first window_last driver_evaluations newton_iterations"
    " crossing peer_steps",
    _FLAG: "note mu_any on_floor fitted pareto transient taming_dominates compiled headline levels_off"
    " engine_error_measured declared",
    _NUMBER_OR_TEXT: "basis",
    _OBJECT: "counterexample",
    _LIST: "y0 ys plain tamed",
}


def _column_types() -> dict[str, _ColumnType]:
    """The type of every documented column."""
    types: dict[str, _ColumnType] = {}
    for columns in COLUMNS.values():
        types |= dict.fromkeys(columns, _NUMBER)
    for column_type, names in _NOT_REAL.items():
        types |= dict.fromkeys(names.split(), column_type)
    return types


_TYPES = _column_types()


def completed(table: str, rows: object) -> list[Row]:
    """The rows with every documented column, first and in order, or an error that names the bad cell.

    Every row passes through here on its way into a `Run`, so readers need not know which release saved it.
    """
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"table {table!r} is not a list of rows")
    blank_row = dict.fromkeys(COLUMNS.get(table, ()))
    complete_rows = []
    for number, row in enumerate(rows, start=1):
        _require_types(table, number, row)
        complete_rows.append(blank_row | row | _derived_for_older_runs(table, row))
    return complete_rows


def _require_types(table: str, number: int, row: Row) -> None:
    """Refuse a row in which a documented column holds the wrong type. `number` counts rows, for the message."""
    for column in COLUMNS.get(table, ()):
        value = row.get(column)
        if value is None and column not in _NEVER_MISSING:
            continue
        expected = _TYPES[column]
        if not isinstance(value, expected.accepted):
            raise InputError(
                f"row {number} of table {table!r} has {column} = {value!r}; expected: {expected.description}"
            )


def _derived_for_older_runs(table: str, row: Row) -> Row:
    """The columns that the release which saved `row` lacked, where its wording tells their values."""
    if table == "equal_error" and "levels_off" not in row:
        reason = row.get("reason") or ""
        return {"levels_off": reason.endswith("does not fall.")}
    if table == "constants" and "declared" not in row:
        return {"declared": row["symbol"].startswith("declared ")}
    return {}


def columns_of(rows: Iterable[Row]) -> list[str]:
    """Every column that any of the rows has, in order of first appearance."""
    merged: Row = {}
    for row in rows:
        merged |= row
    return list(merged)


def frame(table: str, rows: Sequence[Row]) -> "pd.DataFrame":
    """The rows as a frame whose column types depend neither on which values are missing nor on pandas' version."""
    import pandas as pd

    documented = COLUMNS.get(table, ())
    series = {}
    for column in dict.fromkeys([*documented, *columns_of(rows)]):
        values = [row.get(column) for row in rows]
        dtype = _dtype(column, values, is_documented=column in documented)
        try:
            series[column] = pd.Series(values, dtype=dtype)
        except (TypeError, OverflowError):  # such as a seed past 2^63
            series[column] = pd.Series(values, dtype=object)
    return pd.DataFrame(series)


def _dtype(column: str, values: Sequence[Any], is_documented: bool) -> Any:
    """The column's type in a frame, or None to let pandas choose."""
    if _TYPES.get(column) is _TEXT or any(isinstance(value, str) for value in values):
        return object
    if is_documented:
        return _TYPES[column].dtype
    return None


def grouped(rows: Iterable[Row], columns: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """Rows by their values in `columns`, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        key = tuple(row.get(column) for column in columns)
        groups.setdefault(key, []).append(row)
    return groups


def grouped_by(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    """Rows by their value in one column, in order of first appearance."""
    return {value: group for (value,), group in grouped(rows, [column]).items()}


def divided(tables: Tables, columns: Sequence[str]) -> dict[tuple[Any, ...], Tables]:
    """The documented tables, divided by their rows' values in `columns`. In a part, a table without rows is empty."""
    parts: dict[tuple[Any, ...], Any] = {}
    for table in COLUMNS:
        for key, rows in grouped(tables.get(table, ()), columns).items():
            part = parts.setdefault(key, defaultdict(list))
            part[table] = rows
    return parts


def fit_columns(interval: tuple[float, float] | None, window: tuple[int, int] | None) -> Row:
    """An order's interval and the levels that it was fitted on, as columns of the table `rates`."""
    low, high = interval or (None, None)
    first, last = window or (None, None)
    return {"order_low": low, "order_high": high, "window_first": first, "window_last": last}


def finished(row: Row) -> bool:
    """Whether a level, a case or a cell ran to the end."""
    return row["status"] in ("ok", None)


def case_name(row: Mapping[str, Any]) -> str:
    """What tells a row from the others of its problem, scheme and engine, as in "N = 16, 10,000 paths"."""
    wording = {"name": "{}", "steps": "N = {}", "paths": "{:,} paths", "basis": "basis {}", "seed": "seed {}"}
    parts = []
    for column, template in wording.items():
        if row.get(column) is not None:
            parts.append(template.format(row[column]))
    return ", ".join(parts)
