"""What `tune` prints."""

from typing import TYPE_CHECKING

from harness.views.blocks import Headline, Table, View

if TYPE_CHECKING:
    from harness import Tuning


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
        f"{_error(check.error)}. As given: {_error(check.given_error)}."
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
