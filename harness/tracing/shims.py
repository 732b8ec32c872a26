"""Let a user's unchanged function take t and h as tracers.

`math.sqrt(h)`, `float(r)` and `np.asarray(y)` insist on real numbers and arrays. So while tracing, a function runs as
a copy whose globals hold shims for those names. The original, and any state that it keeps, is left alone.
"""

import builtins
import copy
import functools
import math
from collections.abc import Callable
from contextlib import suppress
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from harness.tracing.operations import ENTRYWISE
from harness.tracing.refusal import is_library, refuse
from harness.tracing.tracer import Tracer, branch_chooser, entrywise

# The functions of `math`, by the operations that they are.
_IN_MATH = {name.replace("arc", "a"): name for name in ENTRYWISE} | {"fabs": "absolute", "pow": "power"}


def traceable(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` itself, unless t and h are being traced."""
    return function if branch_chooser.get() is refuse else _shimmed(function)


def _either(plain: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        return (traced if any(isinstance(v, Tracer) for v in arguments) else plain)(*arguments, **options)

    return call


def _number_type(kind: type, traced: Callable[[Tracer], Tracer]) -> type:
    """It still serves as a dtype, and in `isinstance`."""

    class Meta(type):
        dtype = np.dtype(kind)

        def __call__(cls, *arguments: Any) -> Any:
            return _either(kind, traced)(*arguments)

        def __instancecheck__(cls, value: object) -> bool:
            return refuse() if isinstance(value, Tracer) else isinstance(value, kind)

    return Meta(kind.__name__, (), {})


def _as_array(value: Tracer, dtype: Any = None, copy: bool | None = None) -> Tracer:
    converted = value if dtype is None else value.astype(dtype, copy=False)
    return converted.copy() if copy else converted


_SHIMS: dict[Any, Any] = {
    **{
        getattr(math, name): _either(getattr(math, name), functools.partial(entrywise, operation))
        for name, operation in _IN_MATH.items()
        if hasattr(math, name)
    },
    math.log: _either(math.log, lambda v, base=None: np.log(v) if base is None else np.log(v) / np.log(base)),
    float: _number_type(float, lambda v: v * 1.0 if v.is_mask else v),
    np.float64: _number_type(np.float64, lambda v: v.astype(float)),
    int: _number_type(int, lambda v: entrywise("trunc", v * 1.0)),
    **{convert: _either(convert, _as_array) for convert in (np.asarray, np.asanyarray)},
    np.array: _either(np.array, functools.partial(_as_array, copy=True)),
}
_BY_IDENTITY = {id(original): shim for original, shim in _SHIMS.items()}
_BUILTINS = vars(builtins) | {"float": _SHIMS[float], "int": _SHIMS[int]}


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _shimmed(getattr(self._module, name))


def _shimmed(value: Any) -> Any:
    if id(value) in _BY_IDENTITY:
        return _BY_IDENTITY[id(value)]
    match value:
        case ModuleType() if value in (math, np) or not is_library(value.__name__):
            return _Module(value)
        case FunctionType() if not is_library(value.__globals__.get("__name__")):
            # Copied when it is called, as functions may refer to each other.
            return functools.wraps(value)(lambda *arguments, **options: _copied(value)(*arguments, **options))
        case functools.partial():
            return functools.partial(_shimmed(value.func), *value.args, **value.keywords)
        case dict() | list() | set():
            return _private(value)
    return value if isinstance(value, type) or is_library(type(value).__module__) else _private(value)


def _private(state: Any) -> Any:
    with suppress(Exception):
        return copy.deepcopy(state)
    return state


def _copied(function: FunctionType) -> FunctionType:
    home = function.__globals__
    names = {name: _shimmed(home[name]) for name in global_names(function.__code__) if name in home}
    cells = tuple(CellType(_shimmed(cell.cell_contents)) for cell in function.__closure__ or ())
    defaults = tuple(map(_shimmed, function.__defaults__ or ()))
    twin = FunctionType(function.__code__, home | names | {"__builtins__": _BUILTINS}, None, defaults, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def global_names(code: CodeType) -> list[str]:
    """Every name that the code, or a function inside it, may look up."""
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in global_names(constant))
    return [*code.co_names, *inner]
