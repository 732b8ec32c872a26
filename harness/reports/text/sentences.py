"""What the terminal and the page both say about orders, from the rows of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from harness.schema import Row
from harness.studies.convergence.headline import Headline


def leading_orders(lead: Headline) -> str:
    """The orders of a headline, as in "order 2 claimed, 2.01 in Y and 1.99 in Z observed". Empty if it has none."""
    clauses = []
    if lead.has_claim:
        clauses.append(f"{claimed_orders(lead)} claimed")
    observed = _in_y_and_z(lead.order_y, lead.order_z, ".2f")
    if observed and lead.has_claim:
        clauses.append(f"{observed} observed")
    elif observed:
        clauses.append(f"order {observed} observed")
    return ", ".join(clauses)


def claimed_orders(lead: Headline) -> str:
    """A claim, as in "order 2" or "order 2 in Y and 1 in Z"."""
    if lead.claimed_y == lead.claimed_z:
        return f"order {lead.claimed_y:g}"
    return f"order {_in_y_and_z(lead.claimed_y, lead.claimed_z, 'g')}"


def observed_order(value: float | None) -> str:
    """An observed order for a table's cell."""
    if value is None:
        return ""
    return f"{value:.2f}"


def _in_y_and_z(in_y: float | None, in_z: float | None, number_format: str) -> str:
    """Those of the two numbers that are known, as in "2 in Y and 1 in Z"."""
    known = {name: value for name, value in (("Y", in_y), ("Z", in_z)) if value is not None}
    return " and ".join(f"{value:{number_format}} in {name}" for name, value in known.items())


def order(rate: Mapping[str, Any]) -> str:
    """The fitted order, as in "0.98" or "1.35, transient → 1". One that is still moving is never a bare number."""
    if rate["order"] is None:
        return ""
    fitted = f"{rate['order']:.2f}"
    if not rate.get("transient"):
        return fitted
    if rate.get("order_limit"):
        return f"{fitted}, transient → {rate['order_limit']:g}"
    return f"{fitted}, transient"


def brief_order(rate: Mapping[str, Any]) -> str:
    """The fitted order for a narrow column, where an arrow alone marks one that is still moving: "1.35 → 1"."""
    if rate["order"] is None or not rate.get("transient"):
        return order(rate)
    if rate.get("order_limit"):
        return f"{rate['order']:.2f} → {rate['order_limit']:g}"
    return f"{rate['order']:.2f} → ?"


def split(rate: Mapping[str, Any], parts: Sequence[Row]) -> str:
    """Whether taming or time stepping makes most of the error, and up to which N. `parts` are rows of `split`."""
    if not parts:
        return ""
    tamed = [part for part in parts if part["error_taming"]]
    if not tamed:
        return "The taming makes no error that can be measured."

    with_both = [part for part in tamed if part["error_stepping"]]
    if rate.get("crossing"):
        sentence = f"Taming makes most of the error up to about N = {rate['crossing']:,}, and time stepping beyond."
    elif rate.get("taming_dominates"):
        sentence = f"Taming makes most of the error, and the parts do not cross by N = {tamed[-1]['steps']:,}."
    elif any(part["error_taming"] > part["error_stepping"] for part in with_both):
        sentence = "Taming makes most of the error only on coarse levels."
    elif with_both:
        sentence = "Time stepping makes most of the error."
    else:
        return ""

    if rate.get("order_limit"):
        sentence += f" The order tends to about {rate['order_limit']:g}."
    return sentence
