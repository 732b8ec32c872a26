"""What `rates` and `audit` show."""

from typing import TYPE_CHECKING

from harness.reports.tables.digests import aligned
from harness.reports.text import sentences
from harness.reports.text.answer import meaning
from harness.reports.text.escaping import Formatted
from harness.schema import Row
from harness.views.blocks import Headline, Table, View, bare, why_stopped

if TYPE_CHECKING:
    from harness import Audit, Claim, RateStudy

_AT_THE_START = {
    "error_y0": "error in Y0",
    "local_order_y0": "order",
    "error_z0": "error in Z0",
    "local_order_z0": "order",
}


def rates(study: "RateStudy", verbose: bool) -> View:
    tables = study.tables()
    rows, parts = list(map(_for_readers, tables["levels"])), tables["split"]
    order = f", order {sentences.order(vars(study))}" * (study.order is not None)
    pair, rate = f"{study.scheme} on {study.problem}", f"{meaning(vars(study))}{order}"
    # A claim is the user's own question, so it leads unless the theorem's rate fails.
    if study.claim and study.verdict != "fail":
        yield Headline(f"The claimed order of {pair}: {meaning(vars(study.claim))}")
        yield study.claim.reason
        yield f"The theorem's rate: {rate}. {study.reason}"
    else:
        yield Headline(f"The rate of {pair}: {rate}")
        yield study.reason
        if study.claim:
            yield from claim(study.claim, verbose)
    errors = {"steps": "N", "error": "ERR", "local_order": "order"}
    yield Table(f"Errors on the {study.engine} engine", rows, errors | _AT_THE_START | {"used": ""})
    yield why_stopped(rows)
    if study.claim:
        pointwise = {"error_yt": "Y", "local_order_yt": "order", "error_zt": "Z", "local_order_zt": "order"}
        yield Table("For the claim: errors against Y and Z at the grid's times", rows, {"steps": "N"} | pointwise)
    yield sentences.split(tables["rates"][0], parts)
    if verbose:
        columns = {"error_y": "Y part", "local_order_y": "order", "error_z": "Z part", "floor": "floor"}
        yield Table("The parts of ERR, and its floor", rows, {"steps": "N"} | columns | {"floor_name": "from"})
        columns = {"steps": "N", "error_taming": "from taming", "error_stepping": "from time stepping"}
        yield Table("The split of the error", parts, columns)
        if parts and not any(part["error_stepping"] for part in parts):
            yield "The part from time stepping is not shown: it does not stand clear of the floors."
        if study.order_y is not None:
            yield f"The order of Y alone is {study.order_y:.2f}{', on the same transient' * study.transient}."
        if study.theorem and study.mu:
            first, second, misfit = study.theorem
            yield f"ERR² ≈ {first:.3g} h + {second:.3g} h^{min(study.mu, 2):.2g}, within {misfit:.0%} in ERR."
    yield study.reference and f"Measured against {study.reference}."


def audit(result: "Audit", verbose: bool) -> View:
    tables = result.tables()
    rows = [_for_readers(row) | {"y0": _digits(bare(row.get("y0")))} for row in tables["levels"]]
    yield Headline(f"The audit of {result.scheme} on {result.problem}: {result.verdict}")
    yield f"The limit: {result.limit['verdict']}. {result.limit['reason']}"
    if result.interval and result.window:
        (low, high), (first, last) = result.interval, result.window
        yield f"The error has order {result.order:.2f} ({low:.2f} to {high:.2f}) over N = {first} to {last}."
    if result.claim:
        yield from claim(result.claim, verbose)
    has_y0 = any(row.get("error_y0") is not None for row in rows)
    errors = _AT_THE_START if has_y0 else {"error": "error", "local_order": "order"}
    yield Table("", rows, {"steps": "N", "y0": "Y0"} | errors | {"used": ""})
    yield why_stopped(rows)
    if verbose:
        yield Table("Floors and cost", rows, {"steps": "N", "floor": "floor", "runs": "runs", "seconds": "seconds"})
    yield Table("Time for one run to reach an error in Y0", tables["tolerances"], ["tolerance", "seconds", "steps"])
    yield "\n".join(result.notes)
    yield result.reference and f"Measured against {result.reference}."


def claim(found: "Claim", verbose: bool) -> View:
    yield f"The claimed order: {meaning(vars(found))}. {found.reason}"


def _for_readers(level: Row) -> Row:
    """`used` says what the fit made of the level."""
    used = "fitted" if level["fitted"] else "floor" if level.get("on_floor") else ""
    return aligned(level) | {"used": level["status"] if level["reason"] else used}


def _digits(value: object) -> object:
    return Formatted(value, ".8g") if isinstance(value, float) else value
