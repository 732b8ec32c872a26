"""A hash of Python code and of everything that it reads: globals, closures, defaults and the user's own helpers.

Code is read as its syntax tree, so comments, layout, local names and the version of Python do not count. A library's
function counts by its name. Pickles will not do: equal objects can pickle differently.

Stored runs hold these hashes, so a change to what is hashed, or to its order, makes them look like other problems.
"""

import hashlib
import inspect
import os
import re
import sys
import sysconfig
from collections.abc import Mapping
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from harness.model.syntax import body_tokens, names_written_to, syntax_of
from harness.tracing.reads import closure_values, globals_read, names_used

# The last bits of a computed constant differ between machines.
_BITS_KEPT = 40
_HEX_DIGITS = 16
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib", "purelib", "platlib")]


def fingerprint(value: Any, module: str = "", *, with_state: bool = True) -> str:
    """A short hash of the value and of all that it reads.

    The package of `module` counts as the user's own even if it is installed. Without state, a counter or a cache that
    the code itself writes to does not count. Code that has no source, as at a prompt, counts by its bytecode, and the
    version of Python then follows the hash.
    """
    hasher = _Hasher(own_package=module.partition(".")[0], with_state=with_state)
    digest = hasher.digest(value)[:_HEX_DIGITS]
    if hasher.lacks_source:
        return f"{digest} in Python {sys.version_info.major}.{sys.version_info.minor}"
    return digest


def rounded(values: Any, bits: int = _BITS_KEPT) -> Any:
    """The values rounded to that many significant bits, with one zero and one NaN."""
    mantissa, exponent = np.frexp(np.asarray(values, dtype=float))
    shortened = np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)
    return np.where(np.isnan(mantissa), np.nan, shortened + 0.0)  # adding 0 turns −0 into +0


def is_users(module: str, own_package: str = "") -> bool:
    """Whether a module is neither the harness nor an installed library. `own_package` is the user's wherever it is."""
    package = module.partition(".")[0]
    if package in ("harness", "numpy", "scipy"):
        return False
    if package in sys.builtin_module_names and package != "__main__":
        return False
    return package == own_package or not _is_installed(_location(module, package))


def _location(module: str, package: str) -> str:
    """Where a module is: its own file, its package's file, its folder, or failing those the current folder."""
    members = getattr(sys.modules.get(module), "__dict__", {})
    package_members = getattr(sys.modules.get(package), "__dict__", {})
    file = members.get("__file__") or package_members.get("__file__")
    if file:
        return file
    folders = members.get("__path__") or ()
    return next(iter(folders), ".")


@cache
def _is_installed(file: str) -> bool:
    """Whether the file is in Python's own library or in a folder of installed packages."""
    path = Path(file).resolve()
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return True
    return any(path.is_relative_to(folder) for folder in _INSTALLED)


class _Hasher:
    """Hashes a value by hashing its parts, and theirs in turn. It notes whether some code `lacks_source`."""

    def __init__(self, own_package: str, with_state: bool) -> None:
        self.lacks_source = False
        self._own_package = own_package
        self._with_state = with_state
        self._digests: dict[int, str] = {}  # by the id of the value
        self._held: list[Any] = []  # each value lives on, so that its id is not used again

    def digest(self, value: Any, depth: int = 0) -> str:
        """A number or a string as its text, and anything else as the hash of its parts."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return f"{rounded(value):.17g}"
        if isinstance(value, str | bytes | int | complex | None):
            return ascii(value)
        if id(value) not in self._digests:
            self._held.append(value)
            self._digests[id(value)] = f"cycle to depth {depth}"  # what a part sees if it refers back to the value
            digests = [self.digest(part, depth + 1) for part in self._parts(value)]
            if isinstance(value, set | frozenset):
                digests.sort()
            self._digests[id(value)] = hashlib.sha256(repr(digests).encode()).hexdigest()
        return self._digests[id(value)]

    def _is_users(self, module: str | None) -> bool:
        return is_users(module or "__main__", self._own_package)

    def _parts(self, value: Any) -> list[Any]:
        """The values that make this one what it is."""
        parts = _parts_of_data(value)
        if parts is None:
            parts = self._parts_of_code(value)
        if parts is None:
            parts = self._parts_of_instance(value)
        return parts

    def _parts_of_code(self, value: Any) -> list[Any] | None:
        """The parts of a function, a class or a module, and None for anything else. A library's counts by its name."""
        match value:
            case MethodType():
                return [value.__func__, value.__self__]
            case FunctionType() if self._is_users(value.__globals__.get("__name__")):
                return [value.__defaults__, value.__kwdefaults__, *self._parts_of_body(value)]
            case ModuleType() if self._is_users(value.__name__):
                members = {name: member for name, member in vars(value).items() if not name.startswith("__")}
                return [members]
            case type() if self._is_users(value.__module__):
                members = {name: getattr(value, name) for name in vars(value) if _user_wrote(value, name)}
                return [value.__bases__, members]
            case ModuleType() | type() | FunctionType() | np.ufunc():
                return [_package_of(value), value.__name__, getattr(value, "__wrapped__", None)]
            case property(fget=getter) | cached_property(func=getter):
                return [getter]
        return None

    def _parts_of_instance(self, value: Any) -> list[Any]:
        """The parts of any other object: what pickle would rebuild it from, or else its repr without addresses."""
        home = type(value).__module__
        if not self._is_users(home):
            # A library's own objects, such as `scipy.stats.norm`, hold what differs from one process to the next.
            known_as = getattr(value, "__wrapped__", None) or _name_in_module(value, home)
            if known_as:
                return [known_as]
        try:
            return _recipe_for(value)
        except Exception:
            return [re.sub(r" at 0x\w+", "", repr(value))]

    def _parts_of_body(self, function: FunctionType) -> list[Any]:
        """The user's modules that a function imports, and its code with what that reads from outside."""
        code = function.__code__
        outside = {name: value for name, value in globals_read(function).items() if not name.startswith("__")}
        outside |= closure_values(function)
        imported = [module for module in _modules_imported_by(function) if self._is_users(module.__name__)]
        node = syntax_of(code, code.co_filename)
        if node is None:
            self.lacks_source = True
            return [imported, code, outside]
        if not self._with_state:
            for name in names_written_to(node):
                outside.pop(name, None)
        return [imported, *body_tokens(node, code.co_argcount, outside)]


def _parts_of_data(value: Any) -> list[Any] | None:
    """The parts of a container or other plain data, and None for anything else."""
    match value:
        case Mapping() if value is not os.environ:
            items = [item for item in value.items() if item[0] != "__doc__"]
            return ["mapping", *items]
        case list() | tuple() | set() | frozenset():
            return [type(value), *value]
        case np.ndarray() if value.dtype.kind in "fiub":
            return [value.shape, rounded(value).tobytes()]
        case np.ndarray():
            return [value.shape, value.tolist()]
        case Path() if value.is_file():
            return ["path", value.read_bytes()]
        case Path():
            return ["path", value.name]
        case CodeType():
            return [value.co_code, value.co_names, value.co_varnames, *value.co_consts]
        case Enum():
            return [value.name, value.value]
    return None


def _package_of(value: Any) -> str:
    """The top package of a library's function or class. A C module such as `_operator` counts as `operator`."""
    if isinstance(value, np.ufunc):
        return ""
    module = getattr(value, "__module__", None) or ""
    return module.partition(".")[0].lstrip("_")


def _name_in_module(value: Any, module: str) -> str | None:
    """The first name under which the module holds this very object, if it does."""
    members = getattr(sys.modules.get(module), "__dict__", {})
    for name, member in members.items():
        if member is value:
            return name
    return None


def _recipe_for(value: Any) -> list[Any]:
    """What pickle would rebuild the object from: a global name, or a constructor, its arguments, state and items."""
    recipe = value.__reduce_ex__(2)
    if isinstance(recipe, str):
        return [recipe]
    items = [list(iterator) for iterator in recipe[3:5] if iterator]
    return [*recipe[:3], *items]


def _user_wrote(owner: type, name: str) -> bool:
    """Whether the user wrote this member of a class. What Python and `dataclass` add differs between versions."""
    if not name.startswith("_"):
        return True
    code = getattr(inspect.unwrap(getattr(owner, name)), "__code__", None)
    if not code:
        return not (name.endswith("_") or name == "_abc_impl")
    file_of_class = getattr(sys.modules.get(owner.__module__), "__file__", None)
    return file_of_class is None or file_of_class == code.co_filename


def _modules_imported_by(function: FunctionType) -> list[ModuleType]:
    """The loaded modules that import statements in the function name. Each is tried as absolute and as relative."""
    package = function.__globals__.get("__package__")
    candidates = []
    for name in names_used(function.__code__, "IMPORT_NAME"):
        candidates += [name, f"{package}.{name}".rstrip(".")]
    return [sys.modules[name] for name in candidates if name in sys.modules]
