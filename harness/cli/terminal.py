"""One command's dealings with the terminal: progress, warnings, errors, JSON and the exit status."""

import json
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, NoReturn

import typer

from harness.errors import HarnessError
from harness.progress import reporting_to
from harness.reports.text.escaping import one_line, printable

_BAD_INPUT, _OUR_BUG, _INTERRUPTED = 2, 70, 130
_QUIET_SECONDS = 0.3


@contextmanager
def working() -> Iterator[None]:
    """Around a command's work. Whatever a plug-in prints goes to standard error, clear of the results."""
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            if sys.stderr.isatty():
                stack.enter_context(_progress_bars())
            stack.enter_context(redirect_stdout(sys.stderr))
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


def finish(results: Sequence[Any], as_json: bool, show: Callable[[Any], None], status: int = 0) -> NoReturn:
    """Print the results and exit. Several results make the JSON object {"results": [...]}."""
    if as_json:
        objects = [result.to_dict() for result in results]
        typer.echo(json.dumps(objects[0] if len(objects) == 1 else {"results": objects}, default=str))
    else:
        for result in results:
            show(result)
    raise typer.Exit(int(status))


def _was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code or an import comes out wrapped in another error."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__cause__ or error.__context__)
    )


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr)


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
