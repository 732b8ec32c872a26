"""Numba's compilers, with a disk cache that rebuilds what is damaged or stale.

Numba's own cache raises for ever on a file that a crash left empty, runs whatever machine code it finds, and dates a
function by its own file alone. Mending that takes Numba's private classes, so if those change, nothing is cached.
"""

import hashlib
import inspect
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

compiler_lock: Any = threading.RLock()
with suppress(ImportError):
    from numba.core.compiler_lock import global_compiler_lock

    compiler_lock = global_compiler_lock


@cache
def _cache_class() -> Any:
    """Raises if Numba's classes are not as expected."""
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    load_index, load_data = IndexDataCacheFile._load_index, IndexDataCacheFile._load_data
    save_data, load, save = IndexDataCacheFile._save_data, FunctionCache.load_overload, FunctionCache.save_overload

    class CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
        """A damaged file counts as absent, so it is compiled and written again."""

        def _load_index(self) -> Any:
            with suppress(Exception):  # unpickling can raise anything
                return dict(load_index(self))
            return {}

        def _save_data(self, name: str, data: Any) -> None:
            pickled = self._dump(data)
            save_data(self, name, (hashlib.sha256(pickled).digest(), pickled))

        def _load_data(self, name: str) -> Any:
            digest, pickled = load_data(self, name)
            return pickle.loads(pickled) if hashlib.sha256(pickled).digest() == digest else None

    class Cache(FunctionCache):  # type: ignore[misc]
        """A failure, such as a full disk, only costs a compilation."""

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            imported = hashlib.sha256(b"".join(_dependencies(function.__globals__, set()))).digest()
            self._cache_file.__class__ = CheckedFiles
            self._cache_file._source_stamp = (self._cache_file._source_stamp, imported)

        def load_overload(self, *arguments: Any) -> Any:
            with suppress(Exception):
                return load(self, *arguments)

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                save(self, *arguments)

    return Cache


def _dependencies(namespace: dict[str, Any], seen: set[int]) -> Iterator[bytes]:
    """What a module's compiled code can hold of other files: their constants, and their compiled functions."""
    seen.add(id(namespace))
    for value in list(namespace.values()):
        if isinstance(value, int | float | np.number | np.ndarray):
            yield np.asarray(value, dtype=float).tobytes()
        elif type(value).__module__.startswith("numba."):
            function = getattr(value, "py_func", None) or getattr(value, "_defn", None)  # jitted, or an intrinsic
            if inspect.isfunction(function) and id(function.__globals__) not in seen:
                yield _source(function.__code__.co_filename)
                yield from _dependencies(function.__globals__, seen)


@cache
def _source(filename: str) -> bytes:
    return Path(filename).read_bytes()


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    with suppress(Exception):  # no writable folder, or Numba has changed
        compiled._cache = _cache_class()(function)
    return compiled


class _OnDemand:
    """A C function that is compiled when its address is first read, since a run needs few of the kernels."""

    def __init__(self, signature: Any, options: dict[str, Any], function: Any) -> None:
        self._compile_uncached = partial(numba.cfunc(signature, **options), function)
        self._compiled: Any = None
        self._address = 0
        with suppress(Exception):
            from numba.core.ccallback import CFunc

            self._compiled = _cached(CFunc(function, (signature.args, signature.return_type), {}, options), function)

    @property
    def address(self) -> int:
        """Not a `cached_property`, whose own lock could deadlock with Numba's on Python 3.11."""
        if not self._address:
            with compiler_lock:
                if not self._address:
                    if self._compiled is not None:
                        self._compiled.compile()
                    self._compiled = self._compiled or self._compile_uncached()
                    self._address = int(self._compiled.address)
        return self._address


def c_function(signature: Any, **options: Any) -> Callable[[Any], Any]:
    """Like `numba.cfunc`."""
    return partial(_OnDemand, signature, {"error_model": "numpy", **options})


def jitted(*signatures: Any, **options: Any) -> Callable[[Any], Any]:
    """Like `numba.njit`. With `signatures`, arguments of any other type are refused."""

    def decorate(function: Any) -> Any:
        compiled = _cached(numba.njit(error_model="numpy", **options)(function), function)
        for signature in signatures:
            compiled.compile(signature)
        if signatures:
            compiled.disable_compile()
        return compiled

    return decorate
