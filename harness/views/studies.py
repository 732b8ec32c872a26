"""What `bench`, `tune` and `sweep` show."""

from dataclasses import replace
from typing import TYPE_CHECKING

from harness.reports import costs as sentences
from harness.reports.tables.table import Table
from harness.reports.text.escaping import number
from harness.schema import Tables, divided, grouped_by
from harness.views.blocks import Headline, View, bare, why_stopped

if TYPE_CHECKING:
    from harness import CostStudy, Sweep, Tuning

_RUN_HEADINGS = {
    "scheme": "scheme",
    "steps": "steps",
    "paths": "paths",
    "basis": "basis",
    "error": "error",
    "seconds": "seconds",
    "driver_evaluations": "f values",
}
_CELL_COLUMNS = ["scheme", "steps", "seed", "status", "y0", "error", "seconds"]


def costs(study: "CostStudy", verbose: bool) -> View:
    """The summary of a cost study, and the runs that did not end. With `verbose`, every run."""
    yield from cost_summary(study.tables(), every_row=True)
    for problem, runs in grouped_by(study.costs, "problem").items():
        if verbose:
            yield Table.of(runs, _RUN_HEADINGS, title=f"Every run on {problem}")
        yield why_stopped(runs)
    yield "\n".join(study.forward_reasons)


def cost_summary(tables: Tables, every_row: bool) -> View:
    """For each problem, a sentence on each scheme's cost, the tables behind them, and the notes not yet given.

    Without `every_row`, the tables hold only what the sentences quote.
    """
    notes_given: list[str] = []
    for (problem,), own in divided(tables, ("problem",)).items():
        equal_error = own["equal_error"]
        tolerances = own["tolerances"]
        if not every_row:
            quoted_at_equal_error = {row["scheme"] for row in equal_error}
            tolerances = [row for row in tolerances if row["scheme"] not in quoted_at_equal_error]

        headlines = sentences.headlines(equal_error, tolerances, own["costs"])
        yield "\n".join(f"On {problem}, {sentence}" for sentence in headlines)
        for title, table in sentences.tables(equal_error, tolerances, every_row).items():
            yield replace(table, title=f"{title}, on {problem}")

        notes = sentences.notes(equal_error, tolerances, own["costs"])
        new_notes = [note for note in notes if note not in notes_given]
        notes_given += new_notes
        yield "\n".join(new_notes)


def sweep(result: "Sweep", verbose: bool) -> View:
    """How many cells finished, and a table of them for each problem."""
    unfinished = sum(cell["status"] != "ok" for cell in result.cells)
    if unfinished:
        outcome = f"{unfinished} did not finish"
    else:
        outcome = "all finished"
    yield Headline(f"{len(result.cells)} cells, {result.resumed} of them from an earlier sweep: {outcome}")
    for problem, cells in grouped_by(result.cells, "problem").items():
        rows = [cell | {"y0": number(bare(cell["y0"]), 6)} for cell in cells]
        yield Table.of(rows, _CELL_COLUMNS, title=f"On {problem}")
        yield why_stopped(rows)


def tuning(result: "Tuning", verbose: bool) -> View:
    """The best setting and its gain, the values tried, the check by regression, and what stays guaranteed."""
    yield Headline(f"Best: --scheme {result.best}")
    setting = f"on {result.problem} at N = {result.steps:,}, on the {result.engine} engine"
    yield f"It has {_error(result.error)} {setting}. As given, {result.scheme} has {_error(result.given_error)}."
    if result.tolerance is not None:
        yield f"An error of {result.tolerance:g} takes {result.steps:,} steps."
    yield _values_tried(result, verbose)
    if result.passed_over:
        yield result.passed_over
    yield result.reason
    yield from _confirmation(result)
    yield from _comparison_and_positivity(result)


def _values_tried(result: "Tuning", verbose: bool) -> Table:
    """The values that have a role, such as the best. With `verbose`, all of them, and what stopped any that failed."""
    rows = []
    for row in result.scan:
        if row["role"]:
            rows.append(row)
        elif verbose and row["status"] != "ok":
            rows.append(row | {"role": row["status"]})
        elif verbose:
            rows.append(row)
    return Table.of(rows, {"parameter": "parameter", "value": "value", "error": "ERR", "role": ""})


def _confirmation(result: "Tuning") -> View:
    """Whether the gain is still there under regression, on paths that the tuning never saw."""
    check = result.regression
    if check.confirmed:
        verdict = "Confirmed"
    else:
        verdict = "Not confirmed"
    yield (
        f"{verdict} by regression on {check.paths:,} new paths: "
        f"it has {_error(check.error)} there, against {_error(check.given_error)} as given."
    )
    if result.tolerance is not None and check.error is not None and check.error > result.tolerance:
        yield "The regression's own error takes that over the tolerance. `bench` finds the paths and basis it needs."


def _comparison_and_positivity(result: "Tuning") -> View:
    """Whether the best setting keeps these guarantees, and if it does not, the best one that does."""
    order = result.order
    if order.comparison and order.positivity:
        yield f"Comparison and positivity are guaranteed at N = {result.steps}."
    elif order.comparison:
        yield f"Comparison, but not positivity, is guaranteed at N = {result.steps}."
    else:
        yield f"Comparison and positivity are not guaranteed at N = {result.steps}. {order.reason}"
        if order.best:
            yield f"The best setting that keeps the guarantee: --scheme {order.best}, with {_error(order.error)}."


def _error(error: float | None) -> str:
    """What a run has, in words. Its error is None if it exploded."""
    if error is None:
        return "an explosion"
    return f"an error of {error:.3g}"
