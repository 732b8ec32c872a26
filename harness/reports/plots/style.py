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
INK = "#1c2330"
MUTED = "#5b6575"
FAINT = "#e6e9ee"
GUIDE: Look = {"color": INK, "linestyle": (0, (5, 3)), "linewidth": 0.9}
# Wide and pale, since the best constant often lies right on it.
LIMIT: Look = {"color": "#d3d8e0", "linewidth": 6, "solid_capstyle": "butt", "zorder": 1.5}
FLOOR: Look = {"color": "#8b94a3", "linestyle": (0, (1, 1.5)), "linewidth": 1.3, "marker": "_"}
EXPLODED: Look = {"color": INK, "linestyle": "none", "marker": "x", "markersize": 7, "markeredgewidth": 1.8}

# After Okabe and Ito, darker where a line would be faint on white.
# The numbers of colours, markers and dashes share no factor, so their combinations take long to repeat.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc6aa3", "#54359b", "#b98300", "#3fa2dc", "#4a4a4a")
_MARKERS = ("o", "s", "^", "D", "v", "P", "<", "p", ">")
DASHES = ("solid", (0, (4, 1.5)), (0, (6, 1.5, 1.2, 1.5)), (0, (1.2, 1.2)), (0, (9, 2)))
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A logarithmic axis gets more ticks the fewer decades it spans. Below each of these spans, it gets:
_DECADES_FOR_EVEN_TICKS = 0.7
_DECADES_FOR_1_2_5 = 1.7
_DECADES_FOR_1_3 = 2.6
# Ticks from 0.001 to 10,000 are short as decimals. The lower end allows for rounding.
_SMALLEST_DECIMAL = 0.999e-3
_LARGEST_DECIMAL = 1e4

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
    by_scheme: dict[str, Look] = {}
    for index, scheme in enumerate(dict.fromkeys(schemes)):
        by_scheme[scheme] = {
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": DASHES[index % len(DASHES)],
        }
    return by_scheme


def schemes_first(key: Iterable[tuple[str, Look]]) -> list[tuple[str, Look]]:
    """A key's entries, with those in a scheme's colour before the guides and marks."""
    return sorted(key, key=lambda entry: entry[1].get("color") not in _COLOURS)


def label(text: object, width: int | None = None) -> str:
    """Text that Matplotlib draws as it is, on one line of at most `width` characters."""
    line = one_line(text)
    if width is not None and len(line) > width:
        line = line[: width - 1] + "…"
    if line.startswith("_"):  # a legend would leave it out
        line = "\N{ZERO WIDTH SPACE}" + line
    return line.replace("$", r"\$")  # which would start mathematics


def plain_log_ticks(axes: Axes) -> None:
    """Put a few round ticks on each logarithmic axis. Call it once the data are drawn."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = sorted(axis.get_view_interval())
            ticks = _round_ticks(low, high)
            fix_ticks(axis, [tick for tick in ticks if low <= tick <= high])


def _round_ticks(low: float, high: float) -> list[float]:
    """Round numbers that cover a logarithmic axis from `low` to `high`. Some may lie beyond its ends."""
    first = math.log10(low)
    last = math.log10(high)
    decades = last - first
    if decades < _DECADES_FOR_EVEN_TICKS:
        return list(MaxNLocator(5, steps=ROUND_STEPS).tick_values(low, high))

    if decades < _DECADES_FOR_1_2_5:
        multiples = [1, 2, 5]
    elif decades < _DECADES_FOR_1_3:
        multiples = [1, 3]
    else:
        multiples = [1]
    powers = MaxNLocator(6, integer=True, steps=ROUND_STEPS).tick_values(math.floor(first), math.ceil(last))
    ticks = []
    for power in powers:
        ticks += [multiple * 10.0**power for multiple in multiples]
    return ticks


def fix_ticks(axis: Axis, ticks: list[float]) -> None:
    """Give an axis just these ticks: as decimals if all are short that way, and otherwise as in 3×10⁻⁴.

    The labels are plain text, since typesetting mathematics is slow.
    """
    if all(tick == 0 or _SMALLEST_DECIMAL <= abs(tick) <= _LARGEST_DECIMAL for tick in ticks):
        labels = [decimal(tick) for tick in ticks]
    else:
        labels = [_with_power_of_ten(tick) for tick in ticks]
    axis.set_ticks(ticks, labels)
    axis.set_ticks([], minor=True)


def decimal(value: float, digits: int = 5) -> str:
    """A tick's label, with a true minus sign."""
    return number(float(value), digits).replace("-", "−")


def _with_power_of_ten(value: float) -> str:
    """A tick's label as in −3×10⁻⁴ or 10⁶. The numbers 0 and ±1 stay as they are."""
    if abs(value) in (0, 1):
        return decimal(value)
    mantissa, exponent = f"{abs(value):.2e}".split("e")
    text = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
    if float(mantissa) != 1:
        text = f"{float(mantissa):g}×{text}"
    if value < 0:
        text = f"−{text}"
    return text
