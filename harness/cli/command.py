"""Turn a function that returns results into a command that prints them."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from typing import Any

from harness.cli.options import Display
from harness.cli.terminal import finish, working
from harness.views.blocks import show
from harness.views.by_result import view

Outcome = tuple[Sequence[Any], int]
"""The results, and the exit status."""


def command(function: Callable[..., Outcome]) -> Callable[..., None]:
    """Typer reads a flat signature, so each group of options is spread out for it, and gathered again."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation for name, parameter in own.items() if is_dataclass(parameter.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in (groups | {"display": Display}).items()}

    @functools.wraps(function)
    def run(**given: Any) -> None:
        gathered = {name: {key: given.pop(key) for key in keys} for name, keys in members.items()}
        display = Display(**gathered["display"])
        with working():
            results, status = function(**given, **{name: group(**gathered[name]) for name, group in groups.items()})
        finish(results, display.json, lambda result: show(view(result, display.verbose)), status)

    flat = [one for name in {**own, **members} for one in (members[name].values() if name in members else [own[name]])]
    vars(run)["__signature__"] = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in flat])
    run.__annotations__ = {one.name: one.annotation for one in flat}
    return run
