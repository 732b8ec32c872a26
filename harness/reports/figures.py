"""One panel of the report, and saving figures to files."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from harness.errors import unknown
from harness.records import files
from harness.records.files import PathLike
from harness.records.schema import Row
from harness.reports import style
from harness.reports.style import Look

# Without dates, the same figure gives the same file.
FIGURE_FORMATS: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
# Matplotlib overflows when it pads an axis that nears the limits of a double.
_LARGEST = 1e200


def save_figure(figure: Figure, stem: PathLike, formats: Iterable[str]) -> list[Path]:
    """Write `stem.pdf` and so on, cropped to the figure's content."""
    return [
        files.write(Path(f"{stem}.{suffix}"), render(figure, suffix, bbox_inches="tight", dpi=200))
        for suffix in formats
    ]


def render(figure: Figure, suffix: str, **options: Any) -> bytes:
    if suffix not in FIGURE_FORMATS:
        raise unknown("figure format", suffix, FIGURE_FORMATS)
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
    """

    def __init__(self, name: str, title: str, x: str, y: str, log: str = "xy") -> None:
        self.name, self.title, self.description = name, title, f"{title}: {y} against {x}"
        self.key: list[tuple[str, Look]] = []
        self.remarks: list[str] = []
        self.drawn = False
        self.figure = Figure(figsize=(4.0, 3.0))
        self.axes = self.figure.add_axes((0.175, 0.155, 0.79, 0.79))
        self.axes.set(xlabel=style.label(x, 50), ylabel=style.label(y, 40))
        self._log = log
        if "x" in log:
            self.axes.set_xscale("log")
        if "y" in log:
            self.axes.set_yscale("log")

    def line(self, x: Sequence[float], y: Sequence[float], look: Look, label: str = "", **extra: Any) -> None:
        """Draw the points that these axes can show; the line breaks at the others."""
        points = np.array([x, y], dtype=float)
        for name, values in zip("xy", points, strict=True):
            if name in self._log:
                values[~(values > 1 / _LARGEST)] = np.nan
        hidden = np.isnan(points).any(axis=0)
        if not hidden.all():
            points[:, hidden] = np.nan
            self.axes.plot(*points, **(look | extra))
            self.drawn = True
            self.explain(label, look)

    def on_top_edge(self, x: Sequence[float], look: Look, label: str, lane: int = 0) -> None:
        """Mark results that have no height, such as explosions, each scheme in its own lane."""
        x = [value for value in x if value > 0 or ("x" not in self._log and value <= 0)]
        if x:
            mark: Look = style.EXPLODED | {"color": look["color"], "clip_on": False, "zorder": 5}
            self.axes.plot(x, [1 - 0.045 * lane] * len(x), transform=self.axes.get_xaxis_transform(), **mark)
            self.axes.update_datalim([(value, 1) for value in x], updatey=False)
            self.drawn = True
            self.explain(label, style.EXPLODED)

    def explain(self, label: str, look: Look) -> None:
        if label and (label, look) not in self.key:
            self.key.append((label, look))

    def svg(self) -> bytes:
        """The bare panel, for the page."""
        self._finish()
        return render(self.figure, "svg")

    def export(self, folder: Path, formats: Iterable[str], problem: str) -> list[Path]:
        """Save the panel with its title and key."""
        self._finish()
        self.axes.set_title(style.label(f"{problem}: {self.title}", 70), y=1.03)
        self.figure.legend(
            [Line2D([], [], **look) for _, look in self.key],
            [style.label(text, 60) for text, _ in self.key],
            loc="upper center",
            bbox_to_anchor=(0.55, 0.02),
            ncols=2,
        )
        return save_figure(self.figure, folder / self.name, formats)

    def _finish(self) -> None:
        self.axes.autoscale_view()
        style.plain_log_ticks(self.axes)


def swatch(look: Look) -> bytes:
    """One entry of a key, as a small SVG image."""
    figure = Figure(figsize=(0.42, 0.17))
    figure.add_artist(Line2D([0.04, 0.5, 0.96], [0.5] * 3, markevery=[1], **look))
    return render(figure, "svg", transparent=True)
