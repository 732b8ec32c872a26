"""A problem, scheme or engine, packed for another process, with a fingerprint that changes when it is edited."""

import functools
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import cloudpickle

from harness.errors import InputError
from harness.model.fingerprint import fingerprint, is_users
from harness.model.problems.definition import definition
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme


class Payload(NamedTuple):
    name: str
    fingerprint: str
    content: bytes


class Named(Protocol):
    """A problem, a scheme or an engine."""

    @property
    def name(self) -> str: ...


def pack(thing: Named) -> Payload:
    """The user's own modules travel inside the payload, so a worker needs none of their files."""
    function = getattr(thing, "function", None)
    package = (getattr(function, "__module__", None) or "").partition(".")[0]
    digest = fingerprint([thing, definition(thing) if isinstance(thing, Problem) else None], package)
    # A counterexample's snippet loads a scheme by the name that it has in its file.
    names = {name: one for name, one in _home(thing).items() if isinstance(one, Scheme) and one.function is function}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in sys.modules.copy().items()
        if name not in registered and is_users(name, package) and _has_a_file(name, module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return Payload(thing.name, digest, cloudpickle.dumps((thing, names)))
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
    if file := _home(thing).get("__file__"):  # cloudpickle drops it, and messages point at it
        thing.function.__code__ = thing.function.__code__.replace(co_filename=file)
    return thing


def _has_a_file(name: str, module: object) -> bool:
    members = getattr(module, "__dict__", {})
    return members.get("__name__") == name and bool(members.get("__file__") or members.get("__path__"))


def _home(thing: Named) -> dict[str, Any]:
    return getattr(thing.function, "__globals__", {}) if isinstance(thing, Scheme) else {}


@functools.cache
def harness_fingerprint() -> str:
    """A result also depends on the harness that computed it."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
