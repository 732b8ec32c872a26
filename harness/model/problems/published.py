"""Values of Y0 and Z0 that a problem quotes from the literature."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, unknown
from harness.model.parsing.expressions import parse_numbers

_KEYS = ("y0", "z0", "source", "accuracy", "accuracy_z0")
_REQUIRED_KEYS = ("y0", "source", "accuracy")


@dataclass(frozen=True)
class Published:
    """Quoted values. `y0` and `z0` are flat. The accuracies are absolute, and hold for each entry."""

    y0: Array
    z0: Array | None
    source: str
    accuracy: float
    accuracy_z0: float


def read_published(table: object, n: int, k: int) -> Published:
    """Read the table `published` of a problem whose Y has size `n` and whose W has size `k`."""
    keys = _checked_keys(table)
    y0 = _numbers(keys, "y0", n)
    z0 = None
    if "z0" in keys:
        z0 = _numbers(keys, "z0", n * k)
    accuracy = _accuracy(keys, "accuracy")
    accuracy_z0 = accuracy
    if "accuracy_z0" in keys:
        accuracy_z0 = _accuracy(keys, "accuracy_z0")
    return Published(y0, z0, keys["source"].strip(), accuracy, accuracy_z0)


def _checked_keys(table: object) -> dict[str, Any]:
    """The table with its keys in lower case, once it has all the required keys, no unknown one, and a source."""
    if not isinstance(table, Mapping):
        raise InputError(f"published must be a table with y0, source and accuracy, not {table!r}.")
    keys = {str(key).lower(): value for key, value in table.items()}
    if len(keys) < len(table):
        raise InputError("published has one key twice, in different letter case.")
    for key in keys:
        if key not in _KEYS:
            raise InputError(f"{unknown('key of published', key, _KEYS)} Other keys go above [published].")
    missing = [key for key in _REQUIRED_KEYS if key not in keys]
    if missing:
        raise InputError(f"published needs {' and '.join(missing)}.")
    if not (isinstance(keys["source"], str) and keys["source"].strip()):
        raise InputError(f"published.source must be text that says where the value is from, not {keys['source']!r}.")
    return keys


def _numbers(keys: Mapping[str, Any], key: str, size: int) -> Array:
    """The value of a key as `size` numbers. A single one serves for all."""
    values = parse_numbers(keys[key], {}, f"published.{key}").ravel()
    if len(values) not in (1, size):
        raise InputError(f"published.{key} has {len(values)} entries, where {size} are needed.")
    return np.broadcast_to(values, size)


def _accuracy(keys: Mapping[str, Any], key: str) -> float:
    (accuracy,) = _numbers(keys, key, 1)
    if not accuracy > 0:
        raise InputError(f"published.{key} must be positive, not {keys[key]!r}.")
    return float(accuracy)
