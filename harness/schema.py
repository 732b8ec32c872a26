"""The tables of results and saved runs: their columns, and which of those say what case a row is about."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from harness.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
Tables = Mapping[str, list[Row]]
PEER = "implicit"  # the scheme that the columns peer_* and ratio* are about
# The columns that say which study a row belongs to, and which case of a cost study.
STUDY_KEY = ("problem", "scheme", "engine")
COST_KEY = (*STUDY_KEY, "steps", "paths", "basis")
KEYS: dict[str, tuple[str, ...]] = {
    "checks": ("problem", "scheme", "name"),
    "constants": ("problem", "scheme", "check", "symbol", "h"),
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
GATED_TABLES = ("checks", "levels", "rates", "claims", "costs", "cells")
_VALUES = {
    "checks": "verdict reason expected note blame mode constant exponent limit searched from_steps counterexample"
    " evidence statement unproved",
    "constants": "value limit",
    "rates": "verdict reason expected order order_low order_high order_y order_z guaranteed mu mu_any"
    " window_first window_last c1 c2 misfit reference transient order_limit crossing taming_dominates outside_theorem",
    "claims": "verdict reason expected claimed_y claimed_z order_y order_z",
    "levels": "h status reason error error_y error_z error_y0 uncertainty floor floor_name on_floor fitted"
    " floor_y solution_size local_order local_order_y error_taming error_stepping"
    " error_z0 local_order_y0 local_order_z0 error_yt error_zt floor_yt floor_zt local_order_yt local_order_zt"
    " floor_y0 floor_z0",
    "split": "h error_taming error_stepping",
    "drivers": "ys plain tamed marked_y marked_by",
    "tuning": "status error role",
    "costs": "status reason error error_y error_z uncertainty seconds seconds_low seconds_high"
    " driver_evaluations newton_iterations pareto expected compiled not_compiled error_at_times fastest slowest",
    "timings": "seconds calibration",
    "tolerances": "seconds seconds_interpolated steps paths basis status seconds_extrapolated reason"
    " measure least_error fastest slowest peer_steps peer_seconds ratio ratio_low ratio_high headline",
    "equal_error": "status reason measure source steps paths basis step_seconds seconds fastest slowest"
    " peer_steps peer_seconds ratio ratio_low ratio_high headline",
    "extrema": "minimum maximum",
    "cells": "status reason error error_y error_z uncertainty y0 seconds driver_evaluations newton_iterations",
    "crashes": "stage status reason",
}
COLUMNS = {table: (*KEYS[table], *values.split()) for table, values in _VALUES.items()}

# A column has the same type in every table. Those not listed here hold real numbers.
_NOT_REAL = {
    "text": "problem scheme engine name check symbol verdict status reason expected blame mode searched"
    " reference floor_name evidence statement unproved not_compiled marked_by parameter role stage measure source"
    " outside_theorem",
    "whole number": "steps paths round seed from_steps window_first window_last driver_evaluations newton_iterations"
    " crossing peer_steps",
    "flag": "note mu_any on_floor fitted pareto transient taming_dominates compiled headline",
    "number or text": "basis",
    "object": "counterexample",
    "list": "y0 ys plain tamed",
}
_KIND = {column: "number" for columns in COLUMNS.values() for column in columns} | {
    column: kind for kind, columns in _NOT_REAL.items() for column in columns.split()
}
_ACCEPTED: dict[str, tuple[type, ...]] = {
    "text": (str,),
    "whole number": (int, float),
    "number": (int, float),
    "flag": (bool,),
    "number or text": (int, float, str),
    "object": (dict,),
    "list": (list,),
}
_DTYPES = {"whole number": "Int64", "number": "float64", "flag": "boolean"}


def completed(table: str, rows: object) -> list[Row]:
    """The rows with every documented column, first and in order, or an error that names the bad cell."""
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"table {table!r} is not a list of rows")
    columns = COLUMNS.get(table, ())
    for number, row in enumerate(rows, start=1):
        for column in columns:
            value, kind = row.get(column), _KIND[column]
            optional = column not in ("problem", "scheme", "name", "check", "symbol")
            if not (isinstance(value, _ACCEPTED[kind]) or (value is None and optional)):
                raise InputError(f"row {number} of table {table!r} has {column} = {value!r}; expected: {kind}")
    return [dict.fromkeys(columns) | row for row in rows]


def frame(table: str, rows: Sequence[Row]) -> "pd.DataFrame":
    """The rows as a frame whose column types depend neither on which values are missing nor on pandas' version."""
    import pandas as pd

    documented = COLUMNS.get(table, ())
    series = {}
    for column in dict.fromkeys([*documented, *(column for row in rows for column in row)]):
        values = [row.get(column) for row in rows]
        dtype = _DTYPES.get(_KIND[column]) if column in documented else None
        is_text = _KIND.get(column) == "text" or any(isinstance(value, str) for value in values)
        try:
            series[column] = pd.Series(values, dtype=object if is_text else dtype)
        except (TypeError, OverflowError):  # such as a seed past 2^63
            series[column] = pd.Series(values, dtype=object)
    return pd.DataFrame(series)


def grouped(rows: Iterable[Row], columns: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """Rows by their values in `columns`, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(column) for column in columns), []).append(row)
    return groups


def divided(tables: Tables, columns: Sequence[str]) -> dict[tuple[Any, ...], Tables]:
    """The documented tables, divided by their rows' values in `columns`. In a part, a table without rows is empty."""
    parts: dict[tuple[Any, ...], Any] = {}
    for table in COLUMNS:
        for key, rows in grouped(tables.get(table, ()), columns).items():
            parts.setdefault(key, defaultdict(list))[table] = rows
    return parts


def fit_columns(interval: tuple[float, float] | None, window: tuple[int, int] | None) -> Row:
    """An order's interval and the levels that it was fitted on, as columns of the table `rates`."""
    ends = (*(interval or (None, None)), *(window or (None, None)))
    return dict(zip(["order_low", "order_high", "window_first", "window_last"], ends, strict=True))


def finished(row: Row) -> bool:
    """Whether a level, a case or a cell ran to the end."""
    return row["status"] in ("ok", None)


def case_name(row: Mapping[str, Any]) -> str:
    """What tells a row from the others of its problem, scheme and engine."""
    wording = {"name": "{}", "steps": "N = {}", "paths": "{:,} paths", "basis": "basis {}", "seed": "seed {}"}
    return ", ".join(text.format(row[key]) for key, text in wording.items() if row.get(key) is not None)
