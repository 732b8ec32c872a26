"""What `audit` and `compare_solvers` show."""

from typing import TYPE_CHECKING

from harness.reports.costs import duration
from harness.reports.tables.digests import aligned
from harness.reports.tables.table import Table
from harness.reports.text.escaping import Formatted, number
from harness.results import Verdict
from harness.schema import Row, grouped_by
from harness.views.blocks import Headline, View, bare, why_stopped
from harness.views.rates import AT_THE_START, claim, for_readers

if TYPE_CHECKING:
    from harness import Audit, SolverComparison

# The columns of the tables, with their headings.
_ALONG_PATHS = {
    "steps": "N",
    "error_path_y": "error in Y",
    "error_path_z": "error in Z",
    "residual": "residual",
    "variation": "variation of Y",
}
_FLOORS_AND_COST = {"steps": "N", "floor": "floor", "runs": "runs", "seconds": "seconds"}


def audit(result: "Audit", verbose: bool) -> View:
    """The verdicts on a solver's limit, functions and order, its errors on each level, and the time that one takes."""
    tables = result.tables()
    levels = [for_readers(level) | {"y0": _y0_cell(level)} for level in tables["levels"]]
    yield Headline(f"The audit of {result.scheme} on {result.problem}: {result.verdict}")
    yield from _verdicts(result, verbose)

    if result.estimate:
        errors = {"error_y0": "estimated error in Y0"}
    elif any(level.get("error_y0") is not None for level in levels):
        errors = AT_THE_START | {"used": ""}
    else:
        errors = {"error": "error", "local_order": "order", "used": ""}
    yield Table.of(levels, {"steps": "N", "y0": "Y0", **errors})
    yield why_stopped(levels)
    if result.functions:
        yield Table.of(levels, _ALONG_PATHS, title="Over the whole path")
    if verbose:
        yield Table.of(levels, _FLOORS_AND_COST, title="Floors and cost")

    columns = ["tolerance", "seconds", "steps"]
    yield Table.of(tables["tolerances"], columns, title=f"Time for one run to reach {_with_article(result.norm)}")
    yield "\n".join(result.notes)
    if result.reference:
        yield f"Measured against {result.reference}."


def _verdicts(result: "Audit", verbose: bool) -> View:
    if result.functions:
        yield f"The functions: {result.functions['verdict']}. {result.functions['reason']}"
    if result.limit["verdict"] != Verdict.NOT_APPLICABLE:
        yield f"The limit: {result.limit['verdict']}. {result.limit['reason']}"
    if result.interval and result.window:
        low, high = result.interval
        first, last = result.window
        yield f"The error has order {result.order:.2f} ({low:.2f} to {high:.2f}) over N = {first} to {last}."
    if result.claim:
        yield from claim(result.claim, verbose)


def comparison(result: "SolverComparison", verbose: bool) -> View:
    """One table of every solver's errors and times, the time that each takes for equal errors, and the verdicts."""
    yield Headline(f"{len(result.audits)} solvers on {result.problem}, by the {result.norm}: {result.verdict}")
    rows = [aligned(row) | _time_and_status(row) for row in result.errors]
    headings = {"scheme": "solver", "steps": "N", "error": result.norm, "time": "time", "status": ""}
    yield Table.of(rows, headings, title="The error and the time of one run")
    yield _times_to_reach(result)
    if verbose:
        for own in result.audits.values():
            yield from audit(own, verbose)
        return

    yield "\n".join(_standing(own, name in result.schemes) for name, own in result.audits.items())
    notes = [f"{name}: {note}" for name, own in result.audits.items() for note in own.notes]
    for name, own in result.audits.items():
        if all(level["seconds"] is None for level in own.levels):
            notes.append(f"{name} gives no times, so it is not in the figure of costs.")
    yield "\n".join(notes)
    yield f"Measured against {result.reference}."


def _time_and_status(row: Row) -> Row:
    cells: Row = {"time": None, "status": None}
    if row["seconds"] is not None:
        cells["time"] = duration(row["seconds"])
    if row["status"] != "ok":
        cells["status"] = row["status"]
    return cells


def _times_to_reach(result: "SolverComparison") -> Table:
    """A row for each solver, and a column for each error."""
    rows = []
    for name, own in grouped_by(result.tolerances, "scheme").items():
        times = {number(row["tolerance"], 6): duration(row["seconds"]) for row in own}
        rows.append({"solver": name} | times)
    return Table.of(rows, title=f"The fastest run within each {result.norm}")


def _standing(own: "Audit", is_scheme: bool) -> str:
    if is_scheme:
        return f"{own.scheme}, which does not count for the verdict: {own.verdict}. {own.reason}"
    return f"{own.scheme}: {own.verdict}. {own.reason}"


def _with_article(norm: str) -> str:
    if norm[0] in "aeiou":
        return f"an {norm}"
    return f"a {norm}"


def _y0_cell(level: Row) -> object:
    """The level's Y0. A scalar gets eight digits, so that its change from level to level shows."""
    y0 = bare(level.get("y0"))
    if isinstance(y0, float):
        return Formatted(y0, ".8g")
    return y0
