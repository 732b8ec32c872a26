"""The panels of the best constants that the checks found, against the step size."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from harness.arrays import Array
from harness.reports.plots import style
from harness.reports.plots.figures import STEP_SIZE, Panel, Quantity, column, is_positive, sorted_by
from harness.reports.plots.style import Look, Looks
from harness.results import Verdict
from harness.schema import Row, Tables, grouped, grouped_by

_DEEPEST = 1e-3  # a curve is not drawn where it is below this share of its height at the longest steps
_POINTS_ALL_MARKED = 6  # a longer curve gets markers only at intervals
_MARKER_SPACING = 0.3  # as a share of the panel's diagonal
_MOST_MARKS = 5  # in the lane of the infinite constants
_FACTORS = {0: "", 0.5: " × √h", 1: " × h"}  # h^e as an axis names it, for the usual e


def constants(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """One panel for each constant of each check on one problem, in the order of the checks."""
    for rows in constants_in_order(tables):
        yield constant_panel(rows, tables["checks"], looks)


def constants_in_order(tables: Tables) -> list[list[Row]]:
    """The rows of each constant of each check, in the order of the checks. Those of no listed check come last."""
    position = {name: index for index, name in enumerate(grouped_by(tables["checks"], "name"))}
    by_constant = grouped(tables["constants"], ("check", "symbol"))
    return sorted(by_constant.values(), key=lambda rows: position.get(rows[0]["check"], len(position)))


def constant_panel(rows: Sequence[Row], checks: Sequence[Row], looks: Looks) -> Panel:
    """One constant of one check, with a curve for each scheme.

    A constant that may grow like h^−e is multiplied by h^e, so that a sound one is flat or falls as h shrinks.
    One that must vanish does so with each scheme's own μ, so it is drawn as it is, beside that bound.
    """
    check = rows[0]["check"]
    symbol = rows[0]["symbol"]
    allowed_growth = _allowed_growth(rows)
    exponent = max(allowed_growth, 0.0)
    scaled = Quantity(symbol + _FACTORS.get(exponent, f" × h^{exponent:g}"))
    panel = Panel("constant", f"{check}: {symbol}", STEP_SIZE, scaled, about=[check.lower(), symbol.lower()])
    panel.folded = bool(rows[0].get("declared"))

    by_scheme = grouped_by(rows, "scheme")
    never_positive = []
    for turn, (scheme, own) in enumerate(by_scheme.items()):
        curve = sorted_by(own, "h")
        if all(row["value"] is not None and row["value"] <= 0 for row in curve):
            never_positive.append(scheme)
            continue
        # Curves often coincide, so their markers take turns.
        markers = None
        if len(curve) > _POINTS_ALL_MARKED:
            markers = (_MARKER_SPACING * turn / len(by_scheme), _MARKER_SPACING)
        panel.explain(scheme, looks[scheme])
        panel.line(column(curve, "h"), _scaled_values(curve, exponent), looks[scheme], markevery=markers)
        if allowed_growth < 0:
            panel.curve(curve, "h", "limit", style.LIMIT, "C h^μ")
        _mark_infinite_values(panel, curve, looks[scheme])

    failed = [row["scheme"] for row in checks if row["name"] == check and row["verdict"] == Verdict.FAIL]
    _remark(panel, "Zero or negative at every h for", never_positive)
    _remark(panel, "Failed by", [scheme for scheme in failed if scheme in by_scheme])
    _remark(panel, "Failed, with no curve to draw, by", [scheme for scheme in failed if scheme not in by_scheme])
    return panel


def _allowed_growth(rows: Sequence[Row]) -> float:
    """The e for which a constant may grow like h^−e, or 0 if the run does not tell.

    The recorded limit is C h^−e, so e = −Δ log(limit) / Δ log(h) between any two step sizes of one scheme.
    """
    for curve in grouped_by(rows, "scheme").values():
        known = [row for row in sorted_by(curve, "h") if is_positive(row["limit"]) and row["h"] > 0]
        if known and known[0]["h"] < known[-1]["h"]:
            rise = math.log(known[0]["limit"]) - math.log(known[-1]["limit"])
            run = math.log(known[0]["h"]) - math.log(known[-1]["h"])
            return round(-rise / run, 3)
    return 0.0


def _scaled_values(curve: Sequence[Row], exponent: float) -> Array:
    """The constant times h^exponent along a curve of rising h, with NaN where it is not to be drawn."""
    with np.errstate(all="ignore"):
        values = np.array(column(curve, "value")) * np.array(column(curve, "h")) ** exponent
    # A constant that grows far less than it may would, once scaled, fall through the whole axis.
    least = 0.0
    if exponent:
        at_longest_steps = values[-len(values) // 3 :]
        least = np.fmax.reduce(at_longest_steps) * _DEEPEST
    return np.where(values < least, np.nan, values)


def _mark_infinite_values(panel: Panel, curve: Sequence[Row], look: Look) -> None:
    """Mark a few, evenly spread, of the step sizes at which no finite constant fits."""
    step_sizes = [row["h"] for row in curve if row["value"] == math.inf]
    stride = len(step_sizes) // _MOST_MARKS + 1
    panel.above(step_sizes[::stride], look, "no finite constant")


def _remark(panel: Panel, opening: str, schemes: Sequence[str]) -> None:
    """Add a remark that ends in the names of these schemes, if there are any."""
    if schemes:
        panel.remarks.append(f"{opening} {', '.join(schemes)}.")
