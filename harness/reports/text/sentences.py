"""What the terminal and the page both say about orders, from the rows of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from harness.schema import Row


def order(rate: Mapping[str, Any]) -> str:
    """An order that is still moving never stands as a bare number."""
    if rate["order"] is None:
        return ""
    if not rate.get("transient"):
        return f"{rate['order']:.2f}"
    return f"{rate['order']:.2f}, transient" + (f" → {limit:g}" if (limit := rate.get("order_limit")) else "")


def brief_order(rate: Mapping[str, Any]) -> str:
    """For a narrow column: an arrow marks an order that is still moving."""
    return order(rate).replace(", transient →", " →").replace(", transient", " → ?")


def split(rate: Mapping[str, Any], parts: Sequence[Row]) -> str:
    """Which part of the error is the larger, and up to which N."""
    tamed = [part for part in parts if part["error_taming"]]
    if not parts:
        return ""
    if not tamed:
        return "The taming makes no error that can be measured."
    limit = f" The order tends to about {rate['order_limit']:g}." if rate.get("order_limit") else ""
    both = [part for part in tamed if part["error_stepping"]]
    if rate.get("crossing"):
        return f"Taming makes most of the error up to about N = {rate['crossing']:,}, and time stepping beyond.{limit}"
    if rate.get("taming_dominates"):
        return f"Taming makes most of the error, and the parts do not cross by N = {tamed[-1]['steps']:,}.{limit}"
    if any(part["error_taming"] > part["error_stepping"] for part in both):
        return f"Taming makes most of the error only on coarse levels.{limit}"
    return f"Time stepping makes most of the error.{limit}" if both else ""
