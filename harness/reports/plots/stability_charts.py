"""The panel of the regions in which steppers do not amplify on f = a y + b z."""

from collections.abc import Iterator

from harness.reports.plots.figures import Panel, Quantity
from harness.reports.plots.style import Looks
from harness.schema import Tables, grouped_by

CHECK = "LinearStability"
_A_H = Quantity("a h", is_log=False)
_B_ROOT_H = Quantity("|b| √h", is_log=False)
_MARKER_SPACING = 0.3  # as a share of the panel's diagonal


def stability(tables: Tables, looks: Looks) -> Iterator[Panel]:
    """One panel for a problem, with the edge of each scheme's region. The rows of a scheme run along that edge."""
    panel = Panel("stability", "Linear stability on f = a y + b z", _A_H, _B_ROOT_H, about=[CHECK.lower()])
    for scheme, edge in grouped_by(tables["stability"], "scheme").items():
        panel.curve(edge, "a_h", "b_root_h", looks[scheme], f"{scheme}: stable below", markevery=_MARKER_SPACING)
    panel.axes.set_ylim(bottom=0)

    for row in tables["checks"]:
        if row["name"] == CHECK and row["largest_h"]:
            panel.remarks.append(f"On this problem {row['scheme']} is stable up to h = {row['largest_h']:.2g}.")
    yield panel
