"""What a command says on standard error while it works: progress, warnings and errors."""

import shutil
import sys
import textwrap
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import typer

from harness.cli.exit_status import ExitStatus
from harness.errors import HarnessError
from harness.progress import reporting_to
from harness.reports.text.escaping import one_line, printable

if TYPE_CHECKING:
    from rich.progress import Progress

# An inner loop gets a bar only once it has run this long, since drawing one costs more than a short run.
_QUIET_SECONDS = 0.3


@contextmanager
def working() -> Iterator[None]:
    """Show the block's progress and warnings, and turn any error in it into a message and an exit status.

    Whatever a plug-in prints goes to standard error, clear of the results.
    """
    try:
        with warnings.catch_warnings(), _progress_bars(), redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            yield
    except HarnessError as error:
        _stop(f"error: {error}", ExitStatus.BAD_INPUT)
    except SystemExit as error:
        _stop(f"error: a scheme, problem or solver called sys.exit({error.code!r}).", ExitStatus.BAD_INPUT)
    except MemoryError:
        _stop("error: out of memory. Use fewer paths, steps or basis functions.", ExitStatus.BAD_INPUT)
    except (KeyboardInterrupt, Exception) as error:
        if _was_interrupted(error):
            _stop("interrupted.", ExitStatus.INTERRUPTED)
        # Python's own status, 1, would read as a failed check.
        _stop(f"{traceback.format_exc()}This is a bug in bsde-harness.", ExitStatus.OUR_BUG)


def _was_interrupted(error: BaseException | None) -> bool:
    """Whether Ctrl-C is the error or lies behind it. Inside compiled code or an import, it comes out wrapped."""
    if error is None:
        return False
    if isinstance(error, KeyboardInterrupt):
        return True
    return _was_interrupted(error.__cause__ or error.__context__)


def _say(message: str) -> None:
    """Print to standard error. On a terminal, long lines break between words. A log keeps them whole, for grep."""
    lines = printable(message).split("\n")
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        lines = [textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in lines]
    print(*lines, sep="\n", file=sys.stderr)


def _stop(message: str, status: ExitStatus) -> NoReturn:
    _say(message)
    raise typer.Exit(int(status)) from None


@contextmanager
def _progress_bars() -> Iterator[None]:
    """Draw a bar for each long loop in the block, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
    with bars, reporting_to(partial(_with_a_bar, bars)):
        yield


def _with_a_bar(bars: "Progress", items: Iterable[object], label: str, total: int) -> Iterator[object]:
    """Yield the items of a loop, and show how many are done. The outermost loop gets its bar at once."""
    bar = None
    began = bars.get_time()
    try:
        for done, item in enumerate(items):
            if bar is not None:
                bars.update(bar, completed=done)
            elif not bars.tasks or bars.get_time() - began > _QUIET_SECONDS:
                bar = bars.add_task(one_line(label), total=total or None, completed=done)
            yield item
    finally:
        if bar is not None:
            bars.remove_task(bar)
