"""One panel of the report, and saving figures to files."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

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
_LANE = 0.06


def save_figure(figure: Figure, stem: PathLike, formats: Iterable[str]) -> list[Path]:
    """Write `stem.pdf` and so on, cropped to the figure's content."""
    with style.house_style():
        # Measured once: "tight" would draw the figure a second time for each format.
        figure.draw_without_rendering()
        content = figure.get_tightbbox().padded(0.1)
    return [
        files.write(Path(f"{stem}.{suffix}"), render(figure, suffix, bbox_inches=content, dpi=200))
        for suffix in formats
    ]


def render(figure: Figure, suffix: str, **options: Any) -> bytes:
    output = io.BytesIO()
    with style.house_style():
        figure.savefig(output, format=suffix, metadata=FIGURE_FORMATS[suffix], **options)
    return output.getvalue()


def column(rows: Sequence[Row], name: str) -> list[float]:
    """A column with NaN for what cannot be drawn."""
    return [row[name] if row[name] is not None and abs(row[name]) < _LARGEST else math.nan for row in rows]


class Panel:
    """One set of axes, with the key to what is drawn on it. Make it inside `style.house_style()`.

    The page shows one key for a row of panels; an exported figure carries its own.
    Its `kind`, and what it is `about`, tell it from the other panels of its problem.
    """

    def __init__(self, kind: str, title: str, x: str, y: str, log: str = "xy", about: Sequence[str] = ()) -> None:
        self.name, self.about = kind, about
        self.title, self.description = title, f"{title} ({y} against {x})"
        self.key: list[tuple[str, Look]] = []
        self.remarks: list[str] = []
        self._strokes: list[tuple[ArrayLike, Look, str, bool]] = []  # points, look, label, and whether in a lane
        self.drawn = self.folded = False
        self.figure = Figure(figsize=(4.0, 3.0))
        self.axes = self.figure.add_axes((0.185, 0.155, 0.765, 0.815))
        self.axes.set(xlabel=style.label(x, 50), ylabel=style.label(y, 40))
        self._log, self._lanes = log, 0
        self.axes.set(**{f"{name}scale": "log" for name in log})

    def curve(self, rows: Sequence[Row], x: str, y: str, look: Look, label: str = "", **extra: Any) -> None:
        """Draw one column of `rows` against another."""
        self.line(column(rows, x), column(rows, y), look, label, **extra)

    def line(self, x: ArrayLike, y: ArrayLike, look: Look, label: str = "", **extra: Any) -> None:
        """Draw the points that these axes can show; the line breaks at the others."""
        points = np.array([x, y], dtype=float)
        for name, values in zip("xy", points, strict=True):
            if name in self._log:
                values[~(values > 1 / _LARGEST)] = np.nan
        hidden = ~(np.abs(points) < _LARGEST).all(axis=0)
        if not hidden.all():
            points[:, hidden] = np.nan
            self.axes.plot(*points, **(look | extra))
            explained = next((text for text, known in self.key if known == look), "")
            self._strokes.append((points, look | extra, label or explained, False))
            self.drawn = True
            self.explain(label, look)

    def above(self, x: Sequence[float], look: Look, label: str = "exploded or off the scale") -> None:
        """Mark results that have no height, such as explosions, in a lane of their own above the rest."""
        x = [value for value in x if value > 0 or ("x" not in self._log and value <= 0)]
        if x:
            mark: Look = style.EXPLODED | {"color": look["color"], "clip_on": False, "zorder": 5}
            height = [0.97 - _LANE * min(self._lanes, 5)] * len(x)
            self.axes.plot(x, height, transform=self.axes.get_xaxis_transform(), **mark)
            self.axes.update_datalim([(value, 1) for value in x], updatey=False)
            self._strokes.append(([x, height], mark, label, True))
            self._lanes += 1
            self.drawn = True
            self.explain(label, style.EXPLODED)

    def explain(self, label: str, look: Look) -> None:
        if label and (label, look) not in self.key:
            self.key.append((label, look))

    def finish(self, *place: str) -> None:
        """Fix the limits and ticks once everything is drawn, and take a name for anchors and files."""
        self.name = "_".join([self.name, *map(slug, [*place, *self.about])])
        self.axes.autoscale_view()
        scale = self.axes.yaxis.get_transform()
        low, high = scale.transform(np.array(self.axes.get_ylim()))
        # Without a least height, a flat line would be magnified into its rounding errors.
        padding = max(0.0, (0.2 if "y" in self._log else 1e-3 * abs(high)) - (high - low)) / 2
        lanes = _LANE * min(self._lanes, 6)
        limits = [low - padding, high + padding + (high - low + 2 * padding) * lanes / (1 - lanes)]
        with np.errstate(over="ignore"):
            self.axes.set_ylim(*scale.inverted().transform(np.array(limits)).clip(-1e200, 1e200))
        style.plain_log_ticks(self.axes)

    def draw_on(self, axes: Axes) -> None:
        """The same lines on a user's axes, with a legend. No title, limit or tick is fixed."""
        axes.set(xlabel=self.axes.get_xlabel(), ylabel=self.axes.get_ylabel())
        axes.set(xscale=self.axes.get_xscale(), yscale=self.axes.get_yscale())
        if self.axes.get_xlabel().startswith("step"):
            axes.set_xscale("log", base=2)
        for points, look, label, in_lane in self._strokes:
            text = style.label(label)
            is_new = text and text not in axes.get_legend_handles_labels()[1]
            if text.startswith("slope") and not is_new:
                continue
            place = axes.get_xaxis_transform() if in_lane else axes.transData
            axes.plot(*np.asarray(points), transform=place, label=text if is_new else None, **look)
        axes.legend()

    def export(self, folder: Path, formats: Iterable[str], context: str) -> list[Path]:
        """Save the panel with its title, key and remarks."""
        self.axes.set_title(style.label(f"{self.title} · {context}", 70))
        key = style.schemes_first(self.key)
        legend = self.figure.legend(
            [Line2D([], [], **look) for _, look in key],
            [style.label(text, 60) for text, _ in key],
            loc="upper center",
            bbox_to_anchor=(0.55, 0.02),
            ncols=2,
        )
        remarks = "\n".join(map(style.label, textwrap.wrap(" ".join(self.remarks), 68)))
        self.axes.annotate(remarks, (0.5, 0), xycoords=legend, ha="center", va="top", size=7.5, color=style.MUTED)
        return save_figure(self.figure, folder / self.name, formats)


def swatch(look: Look) -> bytes:
    """One entry of a key, as a small SVG image."""
    figure = Figure(figsize=(0.42, 0.17))
    figure.add_artist(Line2D([0.04, 0.5, 0.96], [0.5] * 3, markevery=[1], **look))
    return render(figure, "svg", transparent=True)
