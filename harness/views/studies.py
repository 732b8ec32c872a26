"""What `bench`, `tune` and `sweep` show."""

from typing import TYPE_CHECKING

from harness.reports.text import costs as sentences
from harness.reports.text.escaping import number
from harness.schema import Tables, divided, grouped
from harness.views.blocks import Headline, Table, View, bare, why_stopped

if TYPE_CHECKING:
    from harness import CostStudy, Sweep, Tuning


def costs(study: "CostStudy", verbose: bool) -> View:
    yield from cost_summary(study.tables(), every_row=True)
    for (problem,), cases in grouped(study.costs, ("problem",)).items():
        if verbose:
            columns = {key: key for key in ("scheme", "steps", "paths", "basis", "error", "seconds")}
            yield Table(f"Every run on {problem}", cases, columns | {"driver_evaluations": "f values"})
        yield why_stopped(cases)


def cost_summary(tables: Tables, every_row: bool) -> View:
    said: list[str] = []
    for (problem,), own in divided(tables, ("problem",)).items():
        equal, total, runs = own["equal_error"], own["tolerances"], own["costs"]
        if not every_row:  # only what the sentences quote
            total = [row for row in total if all(row["scheme"] != other["scheme"] for other in equal)]
        yield "\n".join(f"On {problem}, {sentence}" for sentence in sentences.headlines(equal, total, runs))
        for title, rows in sentences.tables(equal, total, every_row).items():
            yield Table(f"{title}, on {problem}", rows, {heading: heading for row in rows for heading in row})
        new = [note for note in sentences.notes(equal, total, runs) if note not in said]
        said += new
        yield "\n".join(new)


def sweep(result: "Sweep", verbose: bool) -> View:
    stopped = sum(row["status"] != "ok" for row in result.cells)
    outcome = f"{stopped} did not finish" if stopped else "all finished"
    yield Headline(f"{len(result.cells)} cells, {result.resumed} of them from an earlier sweep: {outcome}")
    for (problem,), cells in grouped(result.cells, ("problem",)).items():
        rows = [row | {"y0": number(bare(row["y0"]), 6)} for row in cells]
        yield Table(f"On {problem}", rows, ["scheme", "steps", "seed", "status", "y0", "error", "seconds"])
        yield why_stopped(rows)


def tuning(result: "Tuning", verbose: bool) -> View:
    check, order = result.regression, result.order
    yield Headline(f"Best: --scheme {result.best}")
    setting = f"on {result.problem} at N = {result.steps:,}, on the {result.engine} engine"
    yield f"It has {_error(result.error)} {setting}. As given, {result.scheme} has {_error(result.given_error)}."
    if result.tolerance is not None:
        yield f"An error of {result.tolerance:g} takes {result.steps:,} steps."
    rows = [row | {"role": row["role"] or ("" if row["status"] == "ok" else row["status"])} for row in result.scan]
    shown = rows if verbose else [row for row, own in zip(rows, result.scan, strict=True) if own["role"]]
    yield Table("", shown, {"parameter": "parameter", "value": "value", "error": "ERR", "role": ""})
    yield result.passed_over or ""
    yield result.reason
    yield (
        f"{'Confirmed' if check.confirmed else 'Not confirmed'} by regression on {check.paths:,} new paths: "
        f"it has {_error(check.error)} there, against {_error(check.given_error)} as given."
    )
    if result.tolerance is not None and (check.error or 0) > result.tolerance:
        yield "The regression's own error takes that over the tolerance. `bench` finds the paths and basis it needs."
    if order.comparison:
        both = "Comparison and positivity are" if order.positivity else "Comparison, but not positivity, is"
        yield f"{both} guaranteed at N = {result.steps}."
        return
    yield f"Comparison and positivity are not guaranteed at N = {result.steps}. {order.reason}"
    if order.best:
        yield f"The best setting that keeps the guarantee: --scheme {order.best}, with {_error(order.error)}."


def _error(error: float | None) -> str:
    return "an explosion" if error is None else f"an error of {error:.3g}"
