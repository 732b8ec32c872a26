"""One panel of the report, and saving figures to files."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from harness import files
from harness.files import PathLike
from harness.reports.plots import style
from harness.reports.plots.style import Look
from harness.reports.text.escaping import slug
from harness.schema import Row

# Without dates, the same figure gives the same file.
FIGURE_FORMATS: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
# Matplotlib overflows when it pads an axis that nears the limits of a double.
_LARGEST = 1e150
_LARGEST_LIMIT = 1e200
# Explosions are marked in lanes along the top of a panel. Heights are shares of the panel's.
_TOP_LANE = 0.97
_LANE_HEIGHT = 0.06
_MOST_LANES = 6
# Without a least height, a flat line would be magnified into its rounding errors.
_LEAST_DECADES = 0.2
_LEAST_RELATIVE_HEIGHT = 1e-3


class Quantity(NamedTuple):
    """What one axis of a panel shows, and on which scale."""

    label: str
    is_log: bool = True
    doubles: bool = False  # it doubles from level to level, so a user's axes get their ticks at powers of two


STEP_SIZE = Quantity("step size h", doubles=True)
STEPS = Quantity("steps N", doubles=True)
TIME = Quantity("time t", is_log=False)
ERROR = Quantity("error")


def save_figure(figure: Figure, stem: PathLike, formats: Iterable[str]) -> list[Path]:
    """Write `stem.pdf` and so on, cropped to the figure's content."""
    with style.house_style():
        # Measured once: "tight" would draw the figure a second time for each format.
        figure.draw_without_rendering()
        content = figure.get_tightbbox().padded(0.1)
    written = []
    for suffix in formats:
        image = render(figure, suffix, bbox_inches=content, dpi=200)
        written.append(files.write(Path(f"{stem}.{suffix}"), image))
    return written


def render(figure: Figure, suffix: str, **options: Any) -> bytes:
    """The content of the figure's file, in one of the `FIGURE_FORMATS`."""
    output = io.BytesIO()
    with style.house_style():
        figure.savefig(output, format=suffix, metadata=FIGURE_FORMATS[suffix], **options)
    return output.getvalue()


def column(rows: Sequence[Row], name: str) -> list[float]:
    """A column's values, with NaN for those that are missing or too large to draw."""
    values = []
    for row in rows:
        if row[name] is not None and abs(row[name]) < _LARGEST:
            values.append(row[name])
        else:
            values.append(math.nan)
    return values


def sorted_by(rows: Iterable[Row], name: str) -> list[Row]:
    """The rows that have a value in that column, in its order."""
    known = [row for row in rows if row[name] is not None]
    return sorted(known, key=lambda row: row[name])


def is_positive(value: float | None) -> bool:
    """Whether a value is known, positive and finite, and so has a place on a logarithmic axis."""
    return value is not None and 0 < value < math.inf


class _Stroke(NamedTuple):
    """A line as it was drawn, so that it can be drawn again on a user's axes."""

    points: ArrayLike  # the row of x, and the row of y
    look: Look
    label: str
    in_lane: bool = False  # its y is a share of the panel's height, and not data
    is_guide: bool = False


class Panel:
    """One set of axes, with the key to what is drawn on it. Make it inside `style.house_style()`.

    The page shows one key for a row of panels; an exported figure carries its own.
    Its `kind`, and what it is `about`, tell it from the other panels of its problem.
    """

    def __init__(self, kind: str, title: str, x: Quantity, y: Quantity, about: Sequence[str] = ()) -> None:
        self.name = kind
        self.about = about
        self.title = title
        self.description = f"{title} ({y.label} against {x.label})"
        self.key: list[tuple[str, Look]] = []
        self.remarks: list[str] = []
        self.folded = False  # whether the page hides it until it is opened
        self._x = x
        self._y = y
        self._strokes: list[_Stroke] = []

        self.figure = Figure(figsize=(4.0, 3.0))
        self.axes = self.figure.add_axes((0.185, 0.155, 0.765, 0.815))
        self.axes.set(xlabel=style.label(x.label, width=50), ylabel=style.label(y.label, width=40))
        if x.is_log:
            self.axes.set_xscale("log")
        if y.is_log:
            self.axes.set_yscale("log")

    @property
    def drawn(self) -> bool:
        """Whether there is anything on it."""
        return bool(self._strokes)

    @property
    def _lanes_used(self) -> int:
        return sum(stroke.in_lane for stroke in self._strokes)

    def curve(self, rows: Sequence[Row], x: str, y: str, look: Look, label: str = "", **extra: Any) -> None:
        """Draw one column of `rows` against another."""
        self.line(column(rows, x), column(rows, y), look, label, **extra)

    def line(
        self, x: ArrayLike, y: ArrayLike, look: Look, label: str = "", *, is_guide: bool = False, **extra: Any
    ) -> None:
        """Draw the points that these axes can show; the line breaks at the others.

        `extra` changes the look of this line, but not its entry in the key. A guide, such as a slope to set errors
        against, is drawn on a user's axes only once for each label.
        """
        points = np.array([x, y], dtype=float)
        for quantity, values in zip((self._x, self._y), points, strict=True):
            if quantity.is_log:
                values[values <= 1 / _LARGEST] = np.nan
        is_shown = (np.abs(points) < _LARGEST).all(axis=0)
        if not is_shown.any():
            return
        points[:, ~is_shown] = np.nan
        self.axes.plot(*points, **(look | extra))
        self._strokes.append(_Stroke(points, look | extra, label or self._label_of(look), is_guide=is_guide))
        self.explain(label, look)

    def _label_of(self, look: Look) -> str:
        """What the key already says of a look, if anything."""
        for text, explained in self.key:
            if explained == look:
                return text
        return ""

    def above(self, x: Sequence[float], look: Look, label: str = "exploded or off the scale") -> None:
        """Mark results that have no height, such as explosions, in a lane of their own above the rest."""
        x = [value for value in x if not math.isnan(value)]
        if self._x.is_log:
            x = [value for value in x if value > 0]
        if not x:
            return
        lane = min(self._lanes_used, _MOST_LANES - 1)
        heights = [_TOP_LANE - _LANE_HEIGHT * lane] * len(x)
        mark: Look = style.EXPLODED | {"color": look["color"], "clip_on": False, "zorder": 5}
        self.axes.plot(x, heights, transform=self.axes.get_xaxis_transform(), **mark)
        self.axes.update_datalim([(value, 1) for value in x], updatey=False)
        self._strokes.append(_Stroke([x, heights], mark, label, in_lane=True))
        self.explain(label, style.EXPLODED)

    def explain(self, label: str, look: Look) -> None:
        """Add an entry to the key, unless it is there already or has no label."""
        if label and (label, look) not in self.key:
            self.key.append((label, look))

    def finish(self, *place: str) -> None:
        """Fix the limits and ticks once everything is drawn, and take a name for anchors and files."""
        self.name = "_".join([self.name, *map(slug, place), *map(slug, self.about)])
        self.axes.autoscale_view()
        self._widen_y_limits()
        style.plain_log_ticks(self.axes)

    def _widen_y_limits(self) -> None:
        """Give the y axis a least height, and room at the top for the lanes."""
        # On a logarithmic axis, the lengths below are in decades.
        scale = self.axes.yaxis.get_transform()
        low, high = scale.transform(np.array(self.axes.get_ylim()))
        if self._y.is_log:
            least_height = _LEAST_DECADES
        else:
            least_height = _LEAST_RELATIVE_HEIGHT * abs(high)
        padding = max(0.0, least_height - (high - low)) / 2
        data_height = high - low + 2 * padding

        lanes_share = _LANE_HEIGHT * min(self._lanes_used, _MOST_LANES)
        lanes_height = data_height * lanes_share / (1 - lanes_share)
        scaled_limits = np.array([low - padding, high + padding + lanes_height])
        with np.errstate(over="ignore"):
            limits = scale.inverted().transform(scaled_limits)
            self.axes.set_ylim(*limits.clip(-_LARGEST_LIMIT, _LARGEST_LIMIT))

    def draw_on(self, axes: Axes) -> None:
        """Draw the same lines on a user's axes, with a legend. No title, limit or tick is fixed."""
        axes.set(xlabel=self.axes.get_xlabel(), ylabel=self.axes.get_ylabel())
        axes.set(xscale=self.axes.get_xscale(), yscale=self.axes.get_yscale())
        if self._x.doubles:
            axes.set_xscale("log", base=2)
        for stroke in self._strokes:
            _draw_stroke(axes, stroke)
        axes.legend()

    def export(self, folder: Path, formats: Iterable[str], context: str) -> list[Path]:
        """Save the panel with its title above, and its key and remarks below. `context` ends the title."""
        self.axes.set_title(style.label(f"{self.title} · {context}", width=70))
        key = style.schemes_first(self.key)
        legend = self.figure.legend(
            [Line2D([], [], **look) for _, look in key],
            [style.label(text, width=60) for text, _ in key],
            loc="upper center",
            bbox_to_anchor=(0.55, 0.02),
            ncols=2,
        )
        lines = textwrap.wrap(" ".join(self.remarks), width=68)
        remarks = "\n".join(map(style.label, lines))
        self.axes.annotate(remarks, (0.5, 0), xycoords=legend, ha="center", va="top", size=7.5, color=style.MUTED)
        return save_figure(self.figure, folder / self.name, formats)


def _draw_stroke(axes: Axes, stroke: _Stroke) -> None:
    """Draw a line on a user's axes, which may hold other results, so that no label is in the legend twice."""
    text = style.label(stroke.label)
    _, in_legend = axes.get_legend_handles_labels()
    if stroke.is_guide and text in in_legend:
        return
    label = None
    if text and text not in in_legend:
        label = text
    transform = axes.transData
    if stroke.in_lane:
        transform = axes.get_xaxis_transform()
    axes.plot(*np.asarray(stroke.points), transform=transform, label=label, **stroke.look)


def swatch(look: Look) -> bytes:
    """One entry of a key, as a small SVG image: a short line with a marker in its middle."""
    figure = Figure(figsize=(0.42, 0.17))
    figure.add_artist(Line2D([0.04, 0.5, 0.96], [0.5, 0.5, 0.5], markevery=[1], **look))
    return render(figure, "svg", transparent=True)
