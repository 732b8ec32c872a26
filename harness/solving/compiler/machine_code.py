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

# Numba's own lock if it can be had, since a second one could deadlock with it.
compiler_lock: Any = threading.RLock()
with suppress(ImportError):
    from numba.core.compiler_lock import global_compiler_lock

    compiler_lock = global_compiler_lock


@cache
def _cache_class() -> Any:
    """A subclass of Numba's cache for one function, which never fails and notices edits to other files.

    It is made on demand, and this raises if Numba's private classes are not as expected.
    """
    from numba.core.caching import FunctionCache

    checked_files = _checked_files_class()
    # Looked up now, so that a method that Numba has dropped raises here.
    load = FunctionCache.load_overload
    save = FunctionCache.save_overload

    class Cache(FunctionCache):  # type: ignore[misc]
        """A failure, such as a full disk, only costs a compilation."""

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            dependencies = b"".join(_dependencies(function.__globals__, set()))
            files = self._cache_file
            files.__class__ = checked_files
            # Numba drops what it has cached whenever this stamp changes.
            files._source_stamp = (files._source_stamp, hashlib.sha256(dependencies).digest())

        def load_overload(self, *arguments: Any) -> Any:
            with suppress(Exception):
                return load(self, *arguments)

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                save(self, *arguments)

    return Cache


def _checked_files_class() -> Any:
    """A subclass of Numba's cache files that stores a checksum. Raises if Numba's class is not as expected."""
    from numba.core.caching import IndexDataCacheFile

    # Looked up now, so that a method that Numba has dropped raises here.
    load_index = IndexDataCacheFile._load_index
    load_data = IndexDataCacheFile._load_data
    save_data = IndexDataCacheFile._save_data

    class CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
        """A damaged file counts as absent, so it is compiled and written again."""

        def _load_index(self) -> Any:
            with suppress(Exception):  # unpickling can raise anything
                return dict(load_index(self))
            return {}

        def _save_data(self, name: str, data: Any) -> None:
            pickled = self._dump(data)
            checksum = hashlib.sha256(pickled).digest()
            save_data(self, name, (checksum, pickled))

        def _load_data(self, name: str) -> Any:
            checksum, pickled = load_data(self, name)
            if hashlib.sha256(pickled).digest() != checksum:
                return None
            return pickle.loads(pickled)

    return CheckedFiles


def _dependencies(namespace: dict[str, Any], seen: set[int]) -> Iterator[bytes]:
    """All that a module's compiled code can have taken in from other files, as bytes.

    That is the value of each numerical global, and the source file of each compiled function, followed by that file's
    own dependencies. `seen` has the ids of the namespaces that were visited already.
    """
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


def _with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Numba's object for that function, with our disk cache attached if that is possible."""
    with suppress(Exception):  # no writable folder, or Numba has changed
        compiled._cache = _cache_class()(function)
    return compiled


class _OnDemand:
    """A C function that is compiled when its address is first read, since a run needs few of the kernels."""

    def __init__(self, signature: Any, options: dict[str, Any], function: Any) -> None:
        self._compile_uncached = partial(numba.cfunc(signature, **options), function)
        self._compiled: Any = None
        self._address = 0
        # Only Numba's private class can be given a cache before it compiles.
        with suppress(Exception):
            from numba.core.ccallback import CFunc

            uncompiled = CFunc(function, (signature.args, signature.return_type), {}, options)
            self._compiled = _with_cache(uncompiled, function)

    @property
    def address(self) -> int:
        """The address of the machine code, which the first reading compiles or loads.

        It is not a `cached_property`, whose own lock could deadlock with Numba's on Python 3.11.
        """
        if not self._address:
            with compiler_lock:
                if not self._address:  # another thread may have compiled it while this one waited
                    self._compile()
        return self._address

    def _compile(self) -> None:
        if self._compiled is None:
            self._compiled = self._compile_uncached()
        else:
            self._compiled.compile()
        self._address = int(self._compiled.address)


def c_function(signature: Any, **options: Any) -> Callable[[Any], Any]:
    """A decorator like `numba.cfunc`, but cached, compiled on demand, and dividing by zero as NumPy does."""
    return partial(_OnDemand, signature, {"error_model": "numpy", **options})


def jitted(*signatures: Any, **options: Any) -> Callable[[Any], Any]:
    """A decorator like `numba.njit`, but cached, and dividing by zero as NumPy does.

    With `signatures`, those are compiled at once, and arguments of any other type are refused.
    """

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(error_model="numpy", **options)(function)
        compiled = _with_cache(dispatcher, function)
        for signature in signatures:
            compiled.compile(signature)
        if signatures:
            compiled.disable_compile()
        return compiled

    return decorate
