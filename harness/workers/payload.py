"""A problem, scheme or engine, packed for another process, with a fingerprint that changes when it is edited."""

import functools
import hashlib
import pickle
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import cloudpickle

from harness.errors import InputError
from harness.model.fingerprint import fingerprint, is_users
from harness.model.problems.definition import definition
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme


class Named(Protocol):
    """A problem, a scheme or an engine."""

    @property
    def name(self) -> str: ...


class Payload(NamedTuple):
    """A pickled problem, scheme or engine. `unpack(content)` gives it back."""

    name: str
    fingerprint: str
    content: bytes


def pack(thing: Named) -> Payload:
    """Pickle the thing together with the user's own modules, so that a worker needs none of their files."""
    package = _package_of(thing)
    if isinstance(thing, Problem):
        digest = fingerprint([thing, definition(thing)], package)
    else:
        digest = fingerprint([thing, None], package)
    aliases = _aliases(thing)
    modules = _users_modules(package)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return Payload(thing.name, digest, cloudpickle.dumps((thing, aliases)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{thing.name} holds something that cannot be sent to a worker: {error}.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=32)
def unpack(content: bytes) -> Any:
    """The thing in a payload. It is cached, so that a problem keeps its formulas and its reference."""
    thing, aliases = pickle.loads(content)
    namespace = _namespace(thing)
    namespace.update(aliases)
    file = namespace.get("__file__")
    if file:
        # cloudpickle drops the name of the function's file, and error messages point at it.
        thing.function.__code__ = thing.function.__code__.replace(co_filename=file)
    return thing


def _package_of(thing: Named) -> str:
    """The top-level package that defines a scheme's function. Empty for anything else."""
    function = getattr(thing, "function", None)
    module_name = getattr(function, "__module__", None) or ""
    return module_name.partition(".")[0]


def _namespace(thing: Named) -> dict[str, Any]:
    """The globals of the module that defines a scheme's function. Empty for anything else."""
    if isinstance(thing, Scheme):
        return getattr(thing.function, "__globals__", {})
    return {}


def _aliases(thing: Named) -> dict[str, Scheme]:
    """The schemes that share this one's function, by their names in its file.

    A counterexample's snippet loads a scheme by such a name, and cloudpickle would not send it.
    """
    function = getattr(thing, "function", None)
    aliases = {}
    for name, value in _namespace(thing).items():
        if isinstance(value, Scheme) and value.function is function:
            aliases[name] = value
    return aliases


def _users_modules(package: str) -> list[ModuleType]:
    """The loaded modules that the user wrote, apart from those that cloudpickle already sends by value."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = []
    for name, module in sys.modules.copy().items():
        if name not in registered and is_users(name, package) and _has_a_file(name, module):
            modules.append(module)
    return modules


def _has_a_file(name: str, module: object) -> bool:
    """Whether an entry of `sys.modules` is a module from a file or folder, under its own name."""
    members = getattr(module, "__dict__", {})
    if members.get("__name__") != name:
        return False
    return bool(members.get("__file__") or members.get("__path__"))


@functools.cache
def harness_fingerprint() -> str:
    """A digest of the harness's own source, since a stored result also depends on the code that computed it."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = b"".join(path.read_bytes() for path in sources)
    return hashlib.sha256(code).hexdigest()
