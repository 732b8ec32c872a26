"""A problem or scheme, packed for another process, with a fingerprint that changes when it is edited."""

import dataclasses
import functools
import hashlib
import pickle
import re
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.tracing.shims import global_names

_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib", "purelib", "platlib")]


class Payload(NamedTuple):
    name: str
    fingerprint: str
    content: bytes


def pack(thing: Problem | Scheme) -> Payload:
    """The user's own modules travel inside the payload, so a worker needs none of their files."""
    walk = _Walk(thing.function.__module__.partition(".")[0] if isinstance(thing, Scheme) else "")
    walk.visit(thing)
    # A counterexample's snippet loads a scheme by the name that it has in its file.
    names = {name: value for name, value in _home(thing).items() if isinstance(value, Scheme)}
    names = {name: value for name, value in names.items() if value.function is getattr(thing, "function", None)}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in walk.modules - registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return Payload(thing.name, walk.digest.hexdigest(), cloudpickle.dumps((thing, names)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{thing.name} holds something that cannot be sent to a worker: {error}.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=32)
def unpack(content: bytes) -> Any:
    """Once a process, so that a problem keeps its compiled formulas and its reference."""
    thing, names = pickle.loads(content)
    _home(thing).update(names)
    return thing


def _home(thing: Problem | Scheme) -> dict[str, Any]:
    return getattr(thing.function, "__globals__", {}) if isinstance(thing, Scheme) else {}


@functools.cache
def harness_fingerprint() -> str:
    """A result also depends on the harness that computed it."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Walk:
    """Hashes code and every value that it reads. Pickles will not do: equal objects can pickle differently."""

    def __init__(self, package: str) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()
        self._package = package
        self._seen: dict[int, Any] = {}

    def visit(self, value: Any) -> None:
        if isinstance(value, str | bytes | int | float | complex | None):
            self.digest.update(f"{value!r};".encode(errors="backslashreplace"))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value  # held, so that its id is not used again
            parts = self._parts(value)
            self.visit(f"{type(value).__name__} {len(parts)}")
            for part in parts:
                self.visit(part)

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case Mapping():
                return [part for item in value.items() for part in item]
            case list() | tuple():
                return list(value)
            case set() | frozenset():
                return sorted(value, key=repr)
            case CodeType():
                return [value.co_code, value.co_names, value.co_varnames, *value.co_consts]
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case FunctionType() if self._is_users(value.__globals__.get("__name__", "")):
                read = {
                    name: value.__globals__[name] for name in global_names(value.__code__) if name in value.__globals__
                }
                closed = [cell.cell_contents for cell in value.__closure__ or ()]
                return [value.__code__, value.__defaults__, value.__kwdefaults__, read, closed]
            case ModuleType() if self._is_users(value.__name__):
                return [{name: member for name, member in vars(value).items() if not name.startswith("__")}]
            case type() if self._is_users(value.__module__):
                members = {name: getattr(value, name) for name in vars(value) if name != "__module__"}
                return [value.__bases__, members]
            case ModuleType() | type() | FunctionType():
                return [value.__name__, getattr(value, "__wrapped__", None)]
        if dataclasses.is_dataclass(value):
            return [type(value), *(getattr(value, key.name) for key in dataclasses.fields(value))]
        if inner := getattr(value, "__wrapped__", None) or getattr(value, "fget", None):
            return [inner]
        try:
            return list(value.__reduce_ex__(2)[:3]) if hasattr(value, "__dict__") else [pickle.dumps(value)]
        except Exception:
            return [re.sub(r" at 0x\w+", "", repr(value))]

    def _is_users(self, name: str) -> bool:
        package = name.partition(".")[0]
        if package == "harness" or name in sys.builtin_module_names:
            return False
        file = getattr(sys.modules.get(name), "__file__", None)
        path = Path(file or ".").resolve()
        installed = "site-packages" in path.parts or any(path.is_relative_to(folder) for folder in _INSTALLED)
        own = not installed or package == self._package
        if own and file:
            self.modules.add(name)
        return own
