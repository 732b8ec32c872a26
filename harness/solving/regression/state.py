"""Notice that a scheme keeps state between calls, and undo what a traced call did to it.

A traced array stands for memory that the next step reuses, so a scheme that keeps one must run plainly.
"""

import functools
import operator
from collections import deque
from collections.abc import Callable, Iterator
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from harness.model.schemes.scheme import Scheme
from harness.tracing.reads import closure_cells, closure_values, globals_read, names_used
from harness.tracing.refusal import is_library

# The state is saved before every traced call, so what is larger than these is left unwatched.
_MOST_OBJECTS = 2000
_LARGEST_ARRAY = 10_000
_Named = tuple[str, Any]  # an object, and the name by which a message refers to it


class _Place(NamedTuple):
    """Somewhere to keep things. `read` gives its contents, which are compared by identity, and `write` sets them."""

    name: str
    read: Callable[[], list[Any]]
    write: Callable[[list[Any]], None]


class State:
    """A snapshot of what the functions can reach through globals, closures, defaults and attributes.

    It `is_complete` unless they reach something that can change unseen, such as an iterator or a large array.
    """

    def __init__(self, *functions: object) -> None:
        self.is_complete = True
        self._places: list[tuple[_Place, list[Any]]] = []  # each with its contents at the time
        self._arrays: list[tuple[str, Any, bytes]] = []  # each with its name and its bytes at the time
        self._attributes_used: set[str] = set()  # by the user's functions that were met so far

        waiting = deque(("its state", function) for function in functions)
        seen: dict[int, object] = {}  # each value is held, so that its id is not used again
        while waiting and len(seen) < _MOST_OBJECTS:
            name, value = waiting.popleft()
            if isinstance(value, int | float | str | None) or id(value) in seen:
                continue
            seen[id(value)] = value
            if isinstance(value, np.ndarray):
                self._save_array(name, value)
            else:
                waiting += self._save_object(name, value)
        if waiting:
            self.is_complete = False

    def restore(self) -> str | None:
        """Put everything back. Returns the name of the first thing that had changed, or None if nothing had."""
        changed = []
        for place, before in self._places:
            now = place.read()
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                place.write(before)
                changed.append(place.name)
        for name, array, content in self._arrays:
            if array.tobytes() != content:
                array[...] = np.frombuffer(content, array.dtype).reshape(array.shape)
                changed.append(name)
        return next(iter(changed), None)

    def _save_array(self, name: str, array: Any) -> None:
        """Save the bytes of an array that can be written to, unless it is too large or holds objects."""
        if not array.flags.writeable:
            return
        if array.size <= _LARGEST_ARRAY and not array.dtype.hasobject:
            self._arrays.append((name, array, array.tobytes()))
        else:
            self.is_complete = False

    def _save_object(self, name: str, value: Any) -> list[_Named]:
        """Save the contents of every place in `value`, and return the objects that it leads to."""
        reached: list[_Named] = []
        for place in self._places_in(name, value):
            contents = place.read()
            self._places.append((place, contents))
            reached += [(place.name, item) for item in contents]
        reached += [(name, part) for part in _fixed_parts(value)]
        if _is_users_function(value):
            reached += globals_read(value).items()
            reached += closure_values(value).items()
        return reached

    def _places_in(self, name: str, value: Any) -> list[_Place]:
        """Where this object can keep things. If it has state that cannot be seen, the snapshot is incomplete."""
        match value:
            case dict():
                return [_whole_dict(name, value)]
            case list() | deque() | set():
                return [_whole_collection(name, value)]
            case FunctionType() if _is_users_function(value):
                self._attributes_used.update(names_used(value.__code__, "LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR"))
                return list(_places_of_function(value))
            case ModuleType() if not is_library(value.__name__):
                used = sorted(self._attributes_used & set(vars(value)))
                return [_attribute(key, value) for key in used]
            case type() if not is_library(value.__module__):
                members = [key for key in vars(value) if key == "__call__" or not key.startswith("__")]
                return [_attribute(key, value) for key in members]
        if isinstance(value, SimpleNamespace) or not is_library(type(value).__module__):
            return list(_places_of_instance(name, value))
        has_no_state = callable(value) or isinstance(value, tuple | frozenset | ModuleType | np.generic)
        if not has_no_state:
            self.is_complete = False
        return []


def _is_users_function(value: Any) -> TypeGuard[FunctionType]:
    return isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__"))


def _places_of_function(function: FunctionType) -> Iterator[_Place]:
    """The globals and closure variables that a function assigns, and its own attributes.

    Those that it only reads are left alone, since another thread may be assigning them.
    """
    code = function.__code__
    for key in dict.fromkeys(names_used(code, "STORE_GLOBAL")):
        yield _global(key, function.__globals__)
    for key, cell in closure_cells(function).items():
        if key in names_used(code, "STORE_DEREF"):
            yield _cell(key, cell)
    yield _whole_dict(function.__name__, vars(function))


def _places_of_instance(name: str, instance: object) -> Iterator[_Place]:
    """An object's `__dict__`, and each of its `__slots__`."""
    yield _whole_dict(name, getattr(instance, "__dict__", {}))
    for key, member in vars(type(instance)).items():
        if isinstance(member, MemberDescriptorType) and not key.startswith("__"):
            yield _attribute(key, instance)


def _fixed_parts(value: Any) -> tuple[Any, ...]:
    """The objects that `value` refers to for good. They are not replaced, but they may hold state of their own."""
    match value:
        case tuple():
            return value
        case Scheme():
            return value.function, value.increments, value.taming, *value.parameters.values()
        case functools.partial():
            return value.func, value.args, value.keywords
        case MethodType():
            return value.__func__, value.__self__
        case FunctionType():
            return value.__defaults__, value.__kwdefaults__, getattr(value, "__wrapped__", None)
        case type():
            return value.__bases__
    return (type(value),)


# The kinds of place


def _whole_collection(name: str, collection: list[Any] | deque[Any] | set[Any]) -> _Place:
    """A list, a deque or a set. Its contents are its items."""

    def write(contents: list[Any]) -> None:
        collection.clear()
        if isinstance(collection, set):
            collection.update(contents)
        else:
            collection.extend(contents)

    return _Place(name, lambda: list(collection), write)


def _whole_dict(name: str, mapping: dict[Any, Any]) -> _Place:
    """A dict. Its contents are its keys, followed by its values."""

    def write(contents: list[Any]) -> None:
        count = len(contents) // 2
        mapping.clear()
        mapping.update(zip(contents[:count], contents[count:], strict=True))

    return _Place(name, lambda: [*mapping, *mapping.values()], write)


_ABSENT = object()


def _global(key: str, namespace: dict[str, Any]) -> _Place:
    """One global variable. It holds `_ABSENT` while it is not defined."""

    def write(contents: list[Any]) -> None:
        (value,) = contents
        if value is _ABSENT:
            del namespace[key]
        else:
            namespace[key] = value

    return _Place(key, lambda: [namespace.get(key, _ABSENT)], write)


def _cell(name: str, cell: CellType) -> _Place:
    """One variable of a closure."""
    return _attribute("cell_contents", cell)._replace(name=name)


def _attribute(key: str, owner: object) -> _Place:
    """One attribute. Its contents are its value, or nothing while it is not set."""

    def read() -> list[Any]:
        try:
            if isinstance(owner, type):
                return [vars(owner)[key]]  # getattr would make a new bound method each time
            return [getattr(owner, key)]
        except (AttributeError, KeyError, ValueError):  # an empty slot or cell
            return []

    def write(contents: list[Any]) -> None:
        if contents:
            setattr(owner, key, contents[0])
        else:
            delattr(owner, key)

    return _Place(key, read, write)
