"""A hash of Python code and of everything that it reads: globals, closures, defaults and the user's own helpers.

Code is read as its syntax tree, so comments, layout, local names and the version of Python do not count. A library's
function counts by its name. Pickles will not do: equal objects can pickle differently.
"""

import __future__

import ast
import dis
import hashlib
import inspect
import linecache
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

# The last bits of a computed constant differ between machines.
_BITS_KEPT = 40
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib", "purelib", "platlib")]
# These have no effect on a call, or have had it already: the function object holds its defaults.
_NO_EFFECT = {"ctx", "kind", "annotation", "returns", "type_comment", "type_params"}


def fingerprint(value: Any, module: str = "", *, with_state: bool = True) -> str:
    """The package of `module` counts as the user's own even if it is installed.

    Without state, a counter or a cache that the code itself writes to does not count. Code that has no source, as at a
    prompt, counts by its bytecode, and the version of Python then follows the hash.
    """
    walk = _Walk(module.partition(".")[0], with_state)
    return walk.digest(value)[:16] + " in Python {}.{}".format(*sys.version_info) * walk.lacks_source


def rounded(values: Any, bits: int = _BITS_KEPT) -> Any:
    """To that many significant bits, with one zero and one NaN."""
    mantissa, exponent = np.frexp(np.asarray(values, dtype=float))
    return np.where(np.isnan(mantissa), np.nan, np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits) + 0.0)


def is_users(module: str, own_package: str = "") -> bool:
    """Whether a module is neither the harness nor an installed library."""
    package, loaded = module.partition(".")[0], sys.modules.get(module)
    if package in ("harness", "numpy", "scipy") or (package in sys.builtin_module_names and package != "__main__"):
        return False
    members = getattr(loaded, "__dict__", {})
    file = members.get("__file__") or getattr(sys.modules.get(package), "__dict__", {}).get("__file__")
    return package == own_package or not _is_installed(file or next(iter(members.get("__path__") or "."), "."))


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(map(path.is_relative_to, _INSTALLED))


class _Walk:
    def __init__(self, package: str, with_state: bool) -> None:
        self.lacks_source = False
        self._package, self._with_state = package, with_state
        self._seen: dict[int, tuple[str, Any]] = {}  # each value is held, so that its id is not used again

    def digest(self, value: Any, depth: int = 0) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float):
            return f"{rounded(value):.17g}"
        if isinstance(value, str | bytes | int | complex | None):
            return ascii(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = f"cycle to depth {depth}", value
            parts = [self.digest(part, depth + 1) for part in self._parts(value)]
            text = repr(sorted(parts) if isinstance(value, set | frozenset) else parts)
            self._seen[id(value)] = hashlib.sha256(text.encode()).hexdigest(), value
        return self._seen[id(value)][0]

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case Mapping() if value is not os.environ:
                return ["mapping", *(item for item in value.items() if item[0] != "__doc__")]
            case list() | tuple() | set() | frozenset():
                return [type(value), *value]
            case np.ndarray():
                return [value.shape, rounded(value).tobytes() if value.dtype.kind in "fiub" else value.tolist()]
            case Path():
                return ["path", value.read_bytes() if value.is_file() else value.name]
            case CodeType():
                return [value.co_code, value.co_names, value.co_varnames, *value.co_consts]
            case Enum():
                return [value.name, value.value]
            case MethodType():
                return [value.__func__, value.__self__]
            case FunctionType() if self._is_users(value.__globals__.get("__name__")):
                return [value.__defaults__, value.__kwdefaults__, *self._code(value)]
            case ModuleType() if self._is_users(value.__name__):
                return [{name: member for name, member in vars(value).items() if not name.startswith("__")}]
            case type() if self._is_users(value.__module__):
                written = filter(partial(_is_written, value), vars(value))
                return [value.__bases__, {name: getattr(value, name) for name in written}]
            case ModuleType() | type() | FunctionType() | np.ufunc():
                package = "" if isinstance(value, np.ufunc) else getattr(value, "__module__", None) or ""
                return [package.partition(".")[0].lstrip("_"), value.__name__, getattr(value, "__wrapped__", None)]
            case property(fget=inner) | cached_property(func=inner):
                return [inner]
        if not self._is_users(home := type(value).__module__):
            # A library's own objects, such as `scipy.stats.norm`, hold what differs from one process to the next.
            names = (name for name, one in getattr(sys.modules.get(home), "__dict__", {}).items() if one is value)
            if known_as := getattr(value, "__wrapped__", None) or next(names, None):
                return [known_as]
        try:
            reduced = value.__reduce_ex__(2)
            return [reduced] if isinstance(reduced, str) else [*reduced[:3], *map(list, filter(None, reduced[3:5]))]
        except Exception:
            return [re.sub(r" at 0x\w+", "", repr(value))]

    def _is_users(self, module: str | None) -> bool:
        return is_users(module or "__main__", self._package)

    def _code(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        outer, imported = _reads(function)
        yield [module for module in imported if self._is_users(module.__name__)]
        if (node := _syntax(code, code.co_filename)) is None:
            self.lacks_source = True
            yield from (code, outer)
            return
        for name in () if self._with_state else _written_to(node):
            outer.pop(name, None)
        # Callers may go by the names of arguments. Other variables go by their order of appearance.
        arguments = [part.arg for part in ast.walk(node) if isinstance(part, ast.arg)]
        stored = (part.id for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store))
        local = dict.fromkeys(name for name in stored if name not in arguments)
        names = {name: ("variable", number) for number, name in enumerate(local)} | outer
        yield from (arguments, code.co_argcount)
        yield from _tokens(node.body if isinstance(node.body, list) else [ast.Return(node.body)], names)


def _tokens(node: Any, names: Mapping[str, Any]) -> Iterator[Any]:
    """A syntax tree in prefix order, with values in place of the `names`, and of their members if they are modules."""
    match node:
        case ast.Expr(value=ast.Constant()):
            pass  # a docstring
        case ast.Constant(value=value):
            yield from ("value", value)
        case ast.Name(id=name) if name in names:
            yield from ("value", names[name])
        case ast.Attribute(value=owner, attr=name):
            *before, last = _tokens(owner, names)
            in_module = before == ["value"] and isinstance(last, ModuleType) and hasattr(last, name)
            yield from ("value", getattr(last, name)) if in_module else ("member", name, *before, last)
        case ast.AST():
            yield type(node).__name__
            for field, part in ast.iter_fields(node):
                if field not in _NO_EFFECT and part not in (None, []):
                    yield from (field, *_tokens(part, names))
        case list():
            yield from (*(token for part in node for token in _tokens(part, names)), "end")
        case _:
            yield node


def _written_to(node: ast.AST) -> Iterator[str]:
    for part in ast.walk(node):
        if isinstance(getattr(part, "ctx", None), ast.Store) or getattr(part, "attr", "") in ("append", "setdefault"):
            yield getattr(getattr(part, "value", part), "id", "")


def _is_written(owner: type, name: str) -> bool:
    """Whether the user wrote this member of a class. What Python and `dataclass` add differs between versions."""
    if not name.startswith("_"):
        return True
    code = getattr(inspect.unwrap(getattr(owner, name)), "__code__", None)
    file = getattr(sys.modules.get(owner.__module__), "__file__", None)
    return file in (None, code.co_filename) if code else not (name.endswith("_") or name == "_abc_impl")


def _reads(function: FunctionType) -> tuple[dict[str, Any], list[ModuleType]]:
    """The globals and the closure that a function reads, and the modules that it imports."""
    outer, imported, home = {}, [], function.__globals__
    for step in (step for code in _nested(function.__code__) for step in dis.get_instructions(code)):
        if step.opname == "LOAD_GLOBAL" and step.argval in home and not step.argval.startswith("__"):
            outer[step.argval] = home[step.argval]
        elif step.opname == "IMPORT_NAME":
            imported += [step.argval, f"{home.get('__package__')}.{step.argval}".rstrip(".")]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            outer[name] = cell.cell_contents
    return outer, [sys.modules[name] for name in imported if name in sys.modules]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _nested(constant) if isinstance(constant, CodeType) else ()


@lru_cache(maxsize=1024)
def _syntax(code: CodeType, file: str) -> ast.FunctionDef | ast.Lambda | None:
    """None without a source, or if the file was edited after the code was compiled."""
    linecache.checkcache(file)
    flags = code.co_flags & __future__.annotations.compiler_flag
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        # A notebook compiles each statement by itself, which gives other bytecode.
        units = [tree, *(ast.Module([statement], []) for statement in tree.body)]
        if not any(code in _nested(compile(unit, file, "exec", flags, dont_inherit=True)) for unit in units):
            return None
    except (SyntaxError, ValueError):
        return None
    places = [(line, column or 0) for line, _, column, end in code.co_positions() if line and end]
    for node in reversed(list(ast.walk(tree))):  # the innermost first
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if (node.decorator_list[0] if node.decorator_list else node).lineno == code.co_firstlineno:
                return node
        elif isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and places:
            body, end = (node.body.lineno, node.body.col_offset), (node.end_lineno, node.end_col_offset)
            if (node.lineno, node.col_offset) <= min(places) and body <= max(places) < end:
                return node
    return None
