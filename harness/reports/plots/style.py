"""How figures look. A scheme has its own colour, marker and dashes, so no one of them has to be seen."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from harness.reports.text.escaping import number, one_line

Look = dict[str, Any]
"""Keyword arguments for `Axes.plot`."""
Looks = Mapping[str, Look]

ROUND_STEPS = [1, 2, 5, 10]
INK, MUTED, FAINT = "#1c2330", "#5b6575", "#e6e9ee"
GUIDE: Look = {"color": INK, "linestyle": (0, (5, 3)), "linewidth": 0.9}
# Wide and pale, since the best constant often lies right on it.
LIMIT: Look = {"color": "#d3d8e0", "linewidth": 6, "solid_capstyle": "butt", "zorder": 1.5}
FLOOR: Look = {"color": "#8b94a3", "linestyle": (0, (1, 1.5)), "linewidth": 1.3, "marker": "_"}
EXPLODED: Look = {"color": INK, "linestyle": "none", "marker": "x", "markersize": 7, "markeredgewidth": 1.8}

# After Okabe and Ito, darker where a line would be faint on white. The three lengths share no factor.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc6aa3", "#54359b", "#b98300", "#3fa2dc", "#4a4a4a")
_MARKERS = ("o", "s", "^", "D", "v", "P", "<", "p", ">")
DASHES = ("solid", (0, (4, 1.5)), (0, (6, 1.5, 1.2, 1.5)), (0, (1.2, 1.2)), (0, (9, 2)))
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_SETTINGS = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": "#aab2bf",
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "bsde-harness",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures made or saved inside this block look like the report's. Nothing stays changed after it."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the page also gives it as text.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def looks(schemes: Iterable[str]) -> dict[str, Look]:
    """A different look for each scheme, by order of first appearance."""
    return {
        scheme: {
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": DASHES[index % len(DASHES)],
        }
        for index, scheme in enumerate(dict.fromkeys(schemes))
    }


def schemes_first(key: Iterable[tuple[str, Look]]) -> list[tuple[str, Look]]:
    return sorted(key, key=lambda entry: entry[1].get("color") not in _COLOURS)


def label(text: object, width: int | None = None) -> str:
    """Text that Matplotlib draws as it is: no mathematics, and not hidden from a legend by a leading `_`."""
    line = one_line(text)
    if width is not None and len(line) > width:
        line = line[: width - 1] + "…"
    return ("\N{ZERO WIDTH SPACE}" if line.startswith("_") else "") + line.replace("$", r"\$")


def plain_log_ticks(axes: Axes) -> None:
    """A few round ticks on each logarithmic axis. Call it once the data are drawn."""
    for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        low, high = sorted(axis.get_view_interval())
        first, last = math.log10(low), math.log10(high)
        if last - first < 0.7:
            ticks = list(MaxNLocator(5, steps=ROUND_STEPS).tick_values(low, high))
        else:
            multiples = (1, 2, 5) if last - first < 1.7 else (1, 3) if last - first < 2.6 else (1,)
            powers = MaxNLocator(6, integer=True, steps=ROUND_STEPS).tick_values(math.floor(first), math.ceil(last))
            ticks = [multiple * 10.0**power for power in powers for multiple in multiples]
        fix_ticks(axis, [tick for tick in ticks if low <= tick <= high])


def fix_ticks(axis: Axis, ticks: list[float]) -> None:
    """Decimals if all the ticks are short that way, else as in 3×10⁻⁴. Typesetting mathematics is slow."""
    decimal = all(tick == 0 or 0.999e-3 <= abs(tick) <= 1e4 for tick in ticks)

    def text(value: float) -> str:
        if decimal or abs(value) in (0, 1):
            return number(float(value), 5).replace("-", "−")
        mantissa, exponent = f"{abs(value):.2e}".split("e")
        factor = "" if mantissa == "1.00" else f"{float(mantissa):g}×"
        return f"{'−' if value < 0 else ''}{factor}10{str(int(exponent)).translate(_SUPERSCRIPT)}"

    axis.set_ticks(ticks, list(map(text, ticks)))
    axis.set_ticks([], minor=True)
