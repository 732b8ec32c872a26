"""The one encoder from results to JSON values, for `--json`, `to_dict()` and saved runs."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any

# The metadata of a dataclass field that stays out of the JSON.
NOT_IN_JSON = {"json": False}
# JSON has no infinity, and a bare "inf" could be somebody's name for a scheme.
_INFINITE = "$float"


def json_fields(instance: Any) -> dict[str, Any]:
    """The fields of a dataclass, apart from those marked `NOT_IN_JSON`."""
    names = [field.name for field in dataclasses.fields(instance) if field.metadata.get("json", True)]
    return {name: getattr(instance, name) for name in names}


def plain(value: Any, text: Callable[[str], str] = str, infinity: Callable[[float], Any] = float) -> Any:
    """`value` made of Python's own types, with None for NaN. Strings go through `text`, and ±∞ through `infinity`."""
    if isinstance(value, Enum):
        value = value.value
    if hasattr(value, "tolist"):
        value = _from_numpy(value)
    if dataclasses.is_dataclass(value):
        value = json_fields(value)

    if isinstance(value, Mapping):
        return {str(key): plain(entry, text, infinity) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry, text, infinity) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        if math.isnan(value):
            return None
        return infinity(value)
    if value is None or isinstance(value, int | float):
        return value
    return text(str(value))


def _from_numpy(value: Any) -> Any:
    """An array as nested lists, or a NumPy scalar as a Python one."""
    # `tolist` leaves a long double as it is, since Python has no such type.
    is_long_double = getattr(value, "dtype", None) == "g"
    if is_long_double:
        value = value.astype(float)
    return value.tolist()


def strict(value: Any) -> Any:
    """`plain(value)`, with its infinities spelt as in {"$float": "inf"}, so that any JSON parser reads them."""
    return plain(value, infinity=lambda number: {_INFINITE: str(number)})


def read_infinity(fields: dict[str, Any]) -> Any:
    """The infinity that a JSON object spells, or else the object itself. This `object_hook` undoes `strict`."""
    if len(fields) == 1 and fields.get(_INFINITE) in ("inf", "-inf"):
        return float(fields[_INFINITE])
    return fields
