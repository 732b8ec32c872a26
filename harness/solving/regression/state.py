"""Notice that a scheme keeps state between calls, and undo what a traced call did to it.

A traced array stands for memory that the next step reuses, so a scheme that keeps one must run plainly.
"""

import dis
import functools
import operator
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from harness.model.schemes.scheme import Scheme
from harness.tracing.refusal import is_library

_MOST_OBJECTS = 2000
_LARGEST_ARRAY = 10_000
_ABSENT = object()
_Named = tuple[str, Any]


class _Place(NamedTuple):
    """Somewhere to keep things. `read` gives its contents, which are compared by identity."""

    name: str
    read: Callable[[], list[Any]]
    write: Callable[[list[Any]], object]


class State:
    """What the functions can reach through globals, closures, defaults and attributes, as it is now.

    It `is_complete` unless they reach something that can change unseen, such as an iterator or a large array.
    """

    def __init__(self, *functions: object) -> None:
        self._places: list[tuple[_Place, list[Any]]] = []
        self._arrays: list[tuple[str, Any, bytes]] = []
        self._attributes: set[str] = set()
        self.is_complete = True
        waiting, seen = deque(("its state", function) for function in functions), dict[int, object]()
        while waiting and len(seen) < _MOST_OBJECTS:
            name, value = waiting.popleft()
            if not isinstance(value, int | float | str | None) and id(value) not in seen:
                seen[id(value)] = value
                waiting += self._watch(name, value)
        self.is_complete &= not waiting

    def restore(self) -> str | None:
        """Put everything back, and return the name of something that had changed."""
        changed = None
        for place, before in self._places:
            now = place.read()
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                place.write(before)
                changed = changed or place.name
        for name, array, content in self._arrays:
            if array.tobytes() != content:
                array[...] = np.frombuffer(content, array.dtype).reshape(array.shape)
                changed = changed or name
        return changed

    def _watch(self, name: str, value: Any) -> Iterator[_Named]:
        """Keep the contents of `value`, and give the objects that it leads to."""
        if isinstance(value, np.ndarray):
            if value.flags.writeable and value.size <= _LARGEST_ARRAY and not value.dtype.hasobject:
                self._arrays.append((name, value, value.tobytes()))
            elif value.flags.writeable:
                self.is_complete = False
            return
        for place in self._places_in(name, value):
            contents = place.read()
            self._places.append((place, contents))
            yield from ((place.name, item) for item in contents)
        yield from ((name, item) for item in _fixed_parts(value))
        if isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__")):
            yield from ((key, value.__globals__.get(key)) for key in _names(value.__code__, "LOAD_GLOBAL"))
            for key, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
                yield from ((key, item) for item in _cell(key, cell).read())

    def _places_in(self, name: str, value: Any) -> Iterator[_Place]:
        match value:
            case dict():
                yield _mapping(name, value)
            case list() | deque() | set():
                yield _Place(name, lambda: list(value), functools.partial(_refill, value))
            case FunctionType() if not is_library(value.__globals__.get("__name__")):
                code = value.__code__
                self._attributes.update(_names(code, "LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR"))
                # Only what the function itself assigns: another thread may be assigning the rest.
                yield from (_entry(key, value.__globals__) for key in _names(code, "STORE_GLOBAL"))
                cells = zip(code.co_freevars, value.__closure__ or (), strict=True)
                yield from (_cell(key, cell) for key, cell in cells if key in _names(code, "STORE_DEREF"))
                yield _mapping(value.__name__, vars(value))
            case ModuleType() if not is_library(value.__name__):
                yield from (_attribute(key, value) for key in sorted(self._attributes & set(vars(value))))
            case type() if not is_library(value.__module__):
                yield from (_attribute(key, value) for key in vars(value) if key == "__call__" or key[:2] != "__")
            case _ if isinstance(value, SimpleNamespace) or not is_library(type(value).__module__):
                yield _mapping(name, getattr(value, "__dict__", {}))
                slots = (key for key, slot in vars(type(value)).items() if isinstance(slot, MemberDescriptorType))
                yield from (_attribute(key, value) for key in slots if key[:2] != "__")
            case _ if not (callable(value) or isinstance(value, tuple | frozenset | ModuleType | np.generic)):
                self.is_complete = False


@functools.lru_cache(maxsize=1024)
def _names(code: CodeType, *instructions: str) -> tuple[str, ...]:
    """The names that these instructions use, in the code or a function inside it."""
    own = [line.argval for line in dis.get_instructions(code) if line.opname in instructions]
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part, *instructions)]
    return tuple(dict.fromkeys(own + inner))


def _fixed_parts(value: Any) -> tuple[Any, ...]:
    match value:
        case tuple():
            return value
        case Scheme():
            return value.function, value.increments, *value.parameters.values()
        case functools.partial():
            return value.func, value.args, value.keywords
        case MethodType():
            return value.__func__, value.__self__
        case FunctionType():
            return value.__defaults__, value.__kwdefaults__, getattr(value, "__wrapped__", None)
        case type():
            return value.__bases__
    return (type(value),)


def _refill(container: Any, contents: list[Any]) -> None:
    container.clear()
    (container.update if isinstance(container, set) else container.extend)(contents)


def _mapping(name: str, mapping: dict[Any, Any]) -> _Place:
    def write(contents: list[Any]) -> None:
        mapping.clear()
        mapping.update(zip(contents[: len(contents) // 2], contents[len(contents) // 2 :], strict=True))

    return _Place(name, lambda: [*mapping, *mapping.values()], write)


def _entry(key: str, mapping: dict[str, Any]) -> _Place:
    def write(contents: list[Any]) -> object:
        return mapping.pop(key) if contents[0] is _ABSENT else mapping.update({key: contents[0]})

    return _Place(key, lambda: [mapping.get(key, _ABSENT)], write)


def _cell(name: str, cell: CellType) -> _Place:
    return _attribute("cell_contents", cell)._replace(name=name)


def _attribute(key: str, owner: object) -> _Place:
    def read() -> list[Any]:
        with suppress(AttributeError, KeyError, ValueError):  # an empty slot or cell
            return [vars(owner)[key] if isinstance(owner, type) else getattr(owner, key)]
        return []

    return _Place(key, read, lambda contents: setattr(owner, key, *contents) if contents else delattr(owner, key))
