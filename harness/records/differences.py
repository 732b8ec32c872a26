"""How the set-ups of two runs differ: their settings, and the definitions of their problems."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

# These settings choose which cases run or how often they are timed. They cannot change a case's error.
SELECTION_SETTINGS = frozenset({"command", "problems", "schemes", "rounds", "tolerances", "cases"})

# How a definition records a Python function: digests of its values at some points, and of its code.
_PYTHON_FUNCTION = re.compile(r"Python function: values (?P<values>\w+), code \w+(?P<python> in Python \S+)?")


class ChangedSetting(NamedTuple):
    name: str
    old: Any
    new: Any

    @property
    def is_seed(self) -> bool:
        return "seed" in self.name

    def __str__(self) -> str:
        return f"{self.name}: {self.old} → {self.new}"


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[ChangedSetting]:
    """The settings that differ and could change an error."""
    before = _flattened(old)
    after = _flattened(new)
    changed = []
    for name in before | after:
        setting = ChangedSetting(name, before.get(name), after.get(name))
        # A setting that only one run records may be new in this release, and must not blunt the gate.
        in_both = name in before and name in after
        if setting.old != setting.new and (in_both or setting.is_seed):
            changed.append(setting)
    return changed


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted names, without those that only select cases."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if name in SELECTION_SETTINGS:
            continue
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def changed_keys(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    """A phrase for each key that differs between two definitions of a problem."""
    for key in {**old, **new}:
        before = str(old.get(key, "none"))
        after = str(new.get(key, "none"))
        if before == after:
            continue
        old_function = _PYTHON_FUNCTION.fullmatch(before)
        new_function = _PYTHON_FUNCTION.fullmatch(after)
        if not (old_function and new_function):
            yield f"{key}: {before} → {after}"
            continue
        # Bytecode compares only with that of the same Python. Otherwise the values must decide alone.
        same_python = old_function["python"] == new_function["python"]
        if same_python or old_function["values"] != new_function["values"]:
            yield f"{key}: its Python function was edited, or a function or value that this reads"
