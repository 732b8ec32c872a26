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
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from harness.tracing.operations import ENTRYWISE
from harness.tracing.reads import closure_cells, globals_read
from harness.tracing.refusal import NotTraceable, is_library
from harness.tracing.tracer import Tracer, entrywise, follows_branches


def traceable(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of `function` with shims while t and h are being traced, and `function` itself at any other time."""
    if follows_branches():
        return _shimmed(function)
    return function


def _shim(plain: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    """A function that calls `traced` if any argument is a tracer, and else `plain`."""

    def call(*arguments: Any, **options: Any) -> Any:
        if any(isinstance(argument, Tracer) for argument in arguments):
            return traced(*arguments, **options)
        return plain(*arguments, **options)

    return call


def _number_type_shim(kind: type, traced: Callable[[Tracer], Tracer]) -> type:
    """The shim for a type such as `float`. It is a class, so that it still serves as a dtype and in `isinstance`."""
    convert = _shim(kind, traced)

    class Meta(type):
        dtype = np.dtype(kind)

        def __call__(cls, *arguments: Any) -> Any:
            return convert(*arguments)

        def __instancecheck__(cls, value: object) -> bool:
            if isinstance(value, Tracer):  # the type of the number that it stands for is unknown
                raise NotTraceable
            return isinstance(value, kind)

    return Meta(kind.__name__, (), {})


def _traced_float(value: Tracer) -> Tracer:
    if value.is_mask:
        return value * 1.0
    return value


def _traced_log(value: Any, base: Any = None) -> Any:
    if base is None:
        return np.log(value)
    return np.log(value) / np.log(base)


def _traced_asarray(value: Tracer, dtype: Any = None, copy: bool | None = None) -> Tracer:
    if dtype is not None:
        value = value.astype(dtype, copy=False)
    if copy:
        return value.copy()
    return value


def _all_shims() -> dict[Any, Any]:
    """The shim for each function or type that would reject a tracer."""
    # `math` says asin where NumPy says arcsin.
    operation_of = {name.replace("arc", "a"): name for name in ENTRYWISE}
    operation_of |= {"fabs": "absolute", "pow": "power"}
    shims: dict[Any, Any] = {}
    for name, operation in operation_of.items():
        if hasattr(math, name):
            plain = getattr(math, name)
            shims[plain] = _shim(plain, functools.partial(entrywise, operation))
    shims[math.log] = _shim(math.log, _traced_log)
    shims[float] = _number_type_shim(float, _traced_float)
    shims[np.float64] = _number_type_shim(np.float64, lambda value: value.astype(float))
    shims[int] = _number_type_shim(int, lambda value: entrywise("trunc", value * 1.0))
    shims[np.asarray] = _shim(np.asarray, _traced_asarray)
    shims[np.asanyarray] = _shim(np.asanyarray, _traced_asarray)
    shims[np.array] = _shim(np.array, functools.partial(_traced_asarray, copy=True))
    return shims


_SHIMS = _all_shims()
_SHIMS_BY_ID = {id(original): shim for original, shim in _SHIMS.items()}  # a user's global may not be hashable
_BUILTINS = vars(builtins) | {"float": _SHIMS[float], "int": _SHIMS[int]}


class _ShimmedModule:
    """Stands for a module, and shims each member as it is read."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _shimmed(getattr(self._module, name))


def _shimmed(value: Any) -> Any:
    """What a traced function sees in place of `value`: a shim, code that uses shims, or a private copy of state."""
    if id(value) in _SHIMS_BY_ID:
        return _SHIMS_BY_ID[id(value)]
    match value:
        case ModuleType() if value in (math, np) or not is_library(value.__name__):
            return _ShimmedModule(value)
        case FunctionType() if not is_library(value.__globals__.get("__name__")):
            return _copied_when_called(value)
        case functools.partial():
            return functools.partial(_shimmed(value.func), *value.args, **value.keywords)
        case dict() | list() | set():
            return _private_copy(value)
    if isinstance(value, type) or is_library(type(value).__module__):
        return value
    return _private_copy(value)


def _private_copy(state: Any) -> Any:
    """A deep copy, so that no tracer ends up in the user's own objects. What cannot be copied is shared."""
    with suppress(Exception):
        return copy.deepcopy(state)
    return state


def _copied_when_called(function: FunctionType) -> Callable[..., Any]:
    """A wrapper that shims the function at each call. Doing so at once would never end if two refer to each other."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        return _copy_with_shims(function)(*arguments, **options)

    return call


def _copy_with_shims(function: FunctionType) -> FunctionType:
    """A function with the same code, whose globals, built-ins, closure and positional defaults are shimmed."""
    namespace = dict(function.__globals__)
    for name, value in globals_read(function, in_class_bodies=True).items():
        namespace[name] = _shimmed(value)
    namespace["__builtins__"] = _BUILTINS
    cells = tuple(CellType(_shimmed(cell.cell_contents)) for cell in closure_cells(function).values())
    defaults = tuple(map(_shimmed, function.__defaults__ or ()))
    twin = FunctionType(function.__code__, namespace, None, defaults, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin
