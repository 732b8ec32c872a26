"""Turn a function that returns results into a command, with its flags, its output and its exit status."""

import functools
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import typer

from harness.cli.exit_status import ExitStatus
from harness.cli.messages import working
from harness.cli.options import Display
from harness.views.blocks import Block, show
from harness.views.by_result import view


class Outcome(NamedTuple):
    """What a command has to show, and how it ends."""

    results: Sequence[Any]
    status: ExitStatus = ExitStatus.OK


def command(function: Callable[..., Outcome]) -> Callable[..., None]:
    """Make `function` a command for Typer, which shows its results and exits with its status.

    An argument whose type is a dataclass is a group of options. Typer reads a flat signature, so each group is spread
    out for it, and gathered again before the call. Every command has the group `Display`, whether or not it asks.
    """
    parameters = inspect.signature(function).parameters
    groups = {
        name: parameter.annotation for name, parameter in parameters.items() if is_dataclass(parameter.annotation)
    }

    @functools.wraps(function)
    def run(**flags: Any) -> None:
        display = _gather(Display, flags)
        with working():  # a group may refuse its flags
            arguments = {}
            for name in parameters:
                if name in groups:
                    arguments[name] = _gather(groups[name], flags)
                else:
                    arguments[name] = flags[name]
            outcome = function(**arguments)
        _print_results(outcome.results, display)
        raise typer.Exit(int(outcome.status))

    flat = _flat_parameters(parameters, groups)
    vars(run)["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _flat_parameters(parameters: Mapping[str, inspect.Parameter], groups: Mapping[str, Any]) -> list[inspect.Parameter]:
    """The parameters with each group replaced by its fields, and with those of `Display` added if it is not there."""
    flat: list[inspect.Parameter] = []
    for name, parameter in parameters.items():
        if name in groups:
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)
    if Display not in groups.values():
        flat += inspect.signature(Display).parameters.values()
    # As keywords, those with defaults may come before those without.
    return [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]


def _gather(group: Any, flags: Mapping[str, Any]) -> Any:
    """The dataclass `group`, filled from the flags that its fields name."""
    return group(**{field.name: flags[field.name] for field in fields(group)})


def _print_results(results: Sequence[Any], display: Display) -> None:
    """Print the results as tables, or as one JSON object, which lists them under "results" if there are several."""
    if not display.json:
        blocks: list[Block] = []
        for result in results:
            blocks += view(result, display.verbose)
        show(blocks)
    elif len(results) == 1:
        typer.echo(json.dumps(results[0].to_dict()))
    else:
        typer.echo(json.dumps({"results": [result.to_dict() for result in results]}))
