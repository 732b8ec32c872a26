"""What `rates` shows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from harness.reports.tables.digests import aligned
from harness.reports.tables.table import Table
from harness.reports.text import sentences
from harness.reports.text.answer import MEANINGS, State, meaning
from harness.results import Verdict
from harness.schema import Row
from harness.studies.convergence.headline import Basis
from harness.views.blocks import Headline, View, why_stopped

if TYPE_CHECKING:
    from harness import Claim, RateStudy

# The columns of the tables, with their headings.
AT_THE_START = {
    "error_y0": "error in Y0",
    "local_order_y0": "order",
    "error_z0": "error in Z0",
    "local_order_z0": "order",
}
_ERRORS = {"steps": "N", "error": "ERR", "local_order": "order", **AT_THE_START, "used": ""}
_AT_THE_GRIDS_TIMES = {
    "steps": "N",
    "error_yt": "Y",
    "local_order_yt": "order",
    "error_zt": "Z",
    "local_order_zt": "order",
}
_PARTS_AND_FLOOR = {
    "steps": "N",
    "error_y": "Y part",
    "local_order_y": "order",
    "error_z": "Z part",
    "floor": "floor",
    "floor_name": "from",
}
_SPLIT = {"steps": "N", "error_taming": "from taming", "error_stepping": "from time stepping"}


def rates(study: "RateStudy", verbose: bool) -> View:
    """The verdicts on the order, the errors behind them, and where the error comes from."""
    tables = study.tables()
    levels = [for_readers(level) for level in tables["levels"]]
    yield from _verdicts(study, verbose)
    errors = [Table.of(levels, _ERRORS, title=f"Errors on the {study.engine} engine")]
    has_errors_at_times = any(level["error_yt"] is not None for level in levels)
    if has_errors_at_times and (verbose or study.headline.is_about_errors_at_times):
        errors.append(Table.of(levels, _AT_THE_GRIDS_TIMES, title="Errors against Y and Z at the grid's times"))
    if study.claim:
        errors.reverse()
    yield from errors
    yield why_stopped(levels)
    yield sentences.split(tables["rates"][0], tables["split"])
    if verbose:
        yield from _parts_of_the_error(study, levels, tables["split"])
    if study.reference:
        yield f"Measured against {study.reference}."


def _verdicts(study: "RateStudy", verbose: bool) -> View:
    """The verdicts on the theorem's rate and on any claimed order, with their reasons."""
    case = f"{study.scheme} on {study.problem}"
    lead = study.headline
    orders = sentences.leading_orders(lead)
    if lead.basis is Basis.CLAIM:
        yield Headline(f"The claimed order of {case}: {meaning(vars(lead))} ({orders})")
        yield lead.reason
        if lead.rate == Verdict.NOT_APPLICABLE:
            yield f"The theorem's rate: {MEANINGS[State.NOT_APPLICABLE]}. {study.reason}"
        else:
            yield f"The theorem's rate: {_rate_in_words(study)}. {study.reason}"
        return

    yield Headline(f"The rate of {case}: {_rate_in_words(study)}")
    if study.claim is None and orders:
        yield f"At the grid's times: {orders}."
    yield study.reason
    if study.claim:
        yield from claim(study.claim, verbose)


def _rate_in_words(study: "RateStudy") -> str:
    """The verdict on ERR_N, with its order."""
    verdict = meaning(vars(study))
    if study.order is None:
        return verdict
    return f"{verdict}, order {sentences.order(vars(study))}"


def _parts_of_the_error(study: "RateStudy", levels: Sequence[Row], split: Sequence[Row]) -> View:
    """ERR taken apart: into Y and Z, into taming and time stepping, and into the two terms of the theorem's bound."""
    yield Table.of(levels, _PARTS_AND_FLOOR, title="The parts of ERR, and its floor")
    yield Table.of(split, _SPLIT, title="The split of the error")
    if split and not any(part["error_stepping"] for part in split):
        yield "The part from time stepping is not shown: it does not stand clear of the floors."
    if study.order_y is not None:
        sentence = f"The order of Y alone is {study.order_y:.2f}"
        if study.transient:
            sentence += ", on the same transient"
        yield f"{sentence}."
    if study.theorem and study.mu:
        c1, c2, misfit = study.theorem
        yield f"ERR² ≈ {c1:.3g} h + {c2:.3g} h^{min(study.mu, 2):.2g}, within {misfit:.0%} in ERR."


def claim(result: "Claim", verbose: bool) -> View:
    yield f"The claimed order: {meaning(vars(result))}. {result.reason}"


def for_readers(level: Row) -> Row:
    """The level with its figures aligned, and a column `used` that says what the fit made of it."""
    if level["reason"]:  # the run did not end
        used = level["status"]
    elif level["fitted"]:
        used = "fitted"
    elif level.get("on_floor"):
        used = "floor"
    else:
        used = ""
    return aligned(level) | {"used": used}
