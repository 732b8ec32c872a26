"""A problem's published Y0 and Z0."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, unknown
from harness.model.parsing.expressions import parse_numbers

_KEYS = ("y0", "z0", "source", "accuracy", "accuracy_z0")


@dataclass(frozen=True)
class Published:
    """`y0` and `z0` are flat. The accuracies are absolute, and hold for each entry."""

    y0: Array
    z0: Array | None
    source: str
    accuracy: float
    accuracy_z0: float


def read_published(table: object, n: int, k: int) -> Published:
    """From the table `published` of a problem whose Y has size `n` and whose W has size `k`."""
    if not isinstance(table, Mapping):
        raise InputError(f"published must be a table with y0, source and accuracy, not {table!r}.")
    keys = {str(key).lower(): value for key, value in table.items()}
    if len(keys) < len(table):
        raise InputError("published has one key twice, in different letter case.")
    for key in keys:
        if key not in _KEYS:
            raise InputError(f"{unknown('key of published', key, _KEYS)} Other keys go above [published].")
    if missing := [key for key in ("y0", "source", "accuracy") if key not in keys]:
        raise InputError(f"published needs {' and '.join(missing)}.")
    if not (isinstance(keys["source"], str) and keys["source"].strip()):
        raise InputError(f"published.source must be text that says where the value is from, not {keys['source']!r}.")

    def numbers(key: str, size: int) -> Array:
        values = parse_numbers(keys[key], {}, f"published.{key}").ravel()
        if len(values) not in (1, size):
            raise InputError(f"published.{key} has {len(values)} entries, where {size} are needed.")
        if key.startswith("accuracy") and not values[0] > 0:
            raise InputError(f"published.{key} must be positive, not {keys[key]!r}.")
        return np.broadcast_to(values, size)

    return Published(
        numbers("y0", n),
        numbers("z0", n * k) if "z0" in keys else None,
        keys["source"].strip(),
        float(numbers("accuracy", 1)[0]),
        float(numbers("accuracy_z0" if "accuracy_z0" in keys else "accuracy", 1)[0]),
    )
