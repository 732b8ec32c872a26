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
    kept = (field.name for field in dataclasses.fields(instance) if field.metadata.get("json", True))
    return {name: getattr(instance, name) for name in kept}


def plain(value: Any, text: Callable[[str], str] = str, infinity: Callable[[float], Any] = float) -> Any:
    """`value` made of Python's own types, with None for NaN. Strings go through `text`, and ±∞ through `infinity`."""
    if isinstance(value, Enum):
        value = value.value
    if hasattr(value, "tolist"):
        # Extended precision survives `tolist`.
        value = (value.astype(float) if getattr(value, "dtype", None) == "g" else value).tolist()
    if dataclasses.is_dataclass(value):
        value = json_fields(value)
    if isinstance(value, Mapping):
        return {str(key): plain(entry, text, infinity) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry, text, infinity) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else infinity(value)
    return value if value is None or isinstance(value, int | float) else text(str(value))


def strict(value: Any) -> Any:
    """`plain(value)`, with its infinities spelt so that any JSON parser reads them."""
    return plain(value, infinity=lambda number: {_INFINITE: str(number)})


def read_infinity(fields: dict[str, Any]) -> Any:
    """The `object_hook` that undoes `strict`."""
    return float(fields[_INFINITE]) if len(fields) == 1 and fields.get(_INFINITE) in ("inf", "-inf") else fields
