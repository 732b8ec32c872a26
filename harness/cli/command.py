"""Turn a function that returns results into a command: its progress, warnings, errors, output and exit status."""

import functools
import inspect
import json
import shutil
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import is_dataclass
from typing import Any, NoReturn

import typer

from harness.cli.options import Display
from harness.errors import HarnessError
from harness.progress import reporting_to
from harness.reports.text.escaping import one_line, printable
from harness.views.blocks import show
from harness.views.by_result import view

_BAD_INPUT, _OUR_BUG, _INTERRUPTED = 2, 70, 130
_QUIET_SECONDS = 0.3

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
        if display.json:
            objects = [result.to_dict() for result in results]
            typer.echo(json.dumps(objects[0] if len(objects) == 1 else {"results": objects}))
        else:
            show(block for result in results for block in view(result, display.verbose))
        raise typer.Exit(int(status))

    flat = [one for name in {**own, **members} for one in (members[name].values() if name in members else [own[name]])]
    vars(run)["__signature__"] = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in flat])
    run.__annotations__ = {one.name: one.annotation for one in flat}
    return run


@contextmanager
def working() -> Iterator[None]:
    """Around a command's work. Whatever a plug-in prints goes to standard error, clear of the results."""
    try:
        bars = _progress_bars() if sys.stderr.isatty() else nullcontext()
        with warnings.catch_warnings(), bars, redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            yield
    except HarnessError as error:
        _stop(f"error: {error}", _BAD_INPUT)
    except SystemExit as error:
        _stop(f"error: a scheme, problem or solver called sys.exit({error.code!r}).", _BAD_INPUT)
    except MemoryError:
        _stop("error: out of memory. Use fewer paths, steps or basis functions.", _BAD_INPUT)
    except (KeyboardInterrupt, Exception) as error:
        if _was_interrupted(error):
            _stop("interrupted.", _INTERRUPTED)
        # Python's own status, 1, would read as a failed check.
        _stop(f"{traceback.format_exc()}This is a bug in bsde-harness.", _OUR_BUG)


def _was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code or an import comes out wrapped in another error."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__cause__ or error.__context__)
    )


def _say(message: str) -> None:
    """On a terminal, long lines break between words. A log keeps them whole, to be searched."""
    lines, width = printable(message).split("\n"), shutil.get_terminal_size().columns
    if sys.stderr.isatty():
        lines = [textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in lines]
    print(*lines, sep="\n", file=sys.stderr)


def _stop(message: str, status: int) -> NoReturn:
    _say(message)
    raise typer.Exit(status) from None


@contextmanager
def _progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:

        def listen(items: Iterable[object], label: str, total: int) -> Iterator[object]:
            # A bar appears only once its loop has proved long: drawing one costs more than a short run.
            task, began = None, bars.get_time()
            try:
                for done, item in enumerate(items):
                    if task is not None:
                        bars.update(task, completed=done)
                    elif not bars.tasks or bars.get_time() - began > _QUIET_SECONDS:
                        task = bars.add_task(one_line(label), total=total or None, completed=done)
                    yield item
            finally:
                if task is not None:
                    bars.remove_task(task)

        with reporting_to(listen):
            yield
