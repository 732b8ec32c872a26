"""The report: one HTML file that needs nothing else, and its figures and tables as files."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from harness import files
from harness.errors import InputError, unknown
from harness.files import PathLike
from harness.progress import track
from harness.records import history as saved
from harness.records.run import FILE_IN_FOLDER, Run, as_run
from harness.reports.page import layout
from harness.reports.plots import style
from harness.reports.plots.figures import FIGURE_FORMATS, render, swatch
from harness.reports.plots.style import Look
from harness.reports.plots.timeline import Timeline
from harness.reports.tables import digests
from harness.reports.tables.formats import TABLE_FORMATS, is_numeric
from harness.reports.tables.lemmas import lemmas
from harness.reports.text import answer, sentences
from harness.reports.text.escaping import number, printable, slug
from harness.results import Result

PAGE = "report.html"


@dataclass(frozen=True)
class Report(Result):
    """What `report` wrote. `files` starts with `page`."""

    page: Path
    files: tuple[Path, ...]
    run: Run

    @property
    def headline(self) -> str:
        return answer.headline(answer.standings(self.run.tables()))

    def _json(self) -> dict[str, Any]:
        return {"headline": self.headline, "page": self.page, "files": self.files}

    def _frame_rows(self) -> list[dict[str, Any]]:
        return [standing.to_row() for standing in answer.standings(self.run.tables())]


def report(
    *runs: Run | PathLike,
    out: PathLike,
    history: PathLike | None = None,
    figures: Iterable[str] = (),
    tables: Iterable[str] = (),
) -> Report:
    """Write the HTML report on the newest of `runs`. The others are its history.

    Parameters
    ----------
    *runs
        Each is a `Run`, its file, or a folder of runs.
    out
        A folder, or a path that ends in `.html`.
    history
        A folder of earlier runs to plot too.
    figures, tables
        Formats to export beside the page: any of pdf, svg and png, and any of csv, md and tex.

    Returns
    -------
    Report
        Its `page` is the HTML file, `files` all that was written, and `headline` the answer in one line.

    Examples
    --------
    >>> run = harness.Run.of(harness.rates("cubic", "implicit", [8, 16, 32]))
    >>> harness.report(run, out="paper", tables=["tex"]).page.name
    'report.html'
    """
    figure_formats = _formats("figure", figures, FIGURE_FORMATS)
    table_formats = _formats("table", tables, TABLE_FORMATS)
    given = saved.in_order(run for source in runs for run in _gather(source))
    if not given:
        raise InputError("a report needs at least one run.")
    subject = given[-1]
    known = saved.in_order([*given, *(saved.read(history) if history is not None else [])])
    timeline = Timeline([run for run in known if run.id != subject.id and run.created <= subject.created] + [subject])
    page = Path(out) if Path(out).suffix.lower() == ".html" else Path(out) / PAGE
    beside = "" if page.name == PAGE else f"{page.stem}-"

    with style.house_style():
        standings = answer.standings(subject.tables())
        looks = style.looks(standing.scheme for standing in standings)
        sections = layout.sections(subject, timeline, looks)
        placed = [(block, panel) for blocks in sections.values() for block in blocks for panel in block.panels]
        images = {panel.name: _data(render(panel.figure, "svg")) for _, panel in track(placed, "Drawing")}
        html = _render(
            run=subject,
            headline=answer.headline(standings),
            matrices=list(layout.matrices(standings, sections)),
            sections=sections,
            images=images,
            timeline=timeline,
            lemmas=lemmas(subject.rows("checks")),
        )
        written = [files.write(page, html.encode())]
        for block, panel in track(placed, "Exporting figures") if figure_formats else ():
            written += panel.export(page.with_name(f"{beside}figures"), figure_formats, block.title)
    written += _export_tables(subject, page.with_name(f"{beside}tables"), table_formats)
    return Report(page, tuple(written), subject)


def _formats(kind: str, wanted: Iterable[str], known: Iterable[str]) -> list[str]:
    names = wanted.split(",") if isinstance(wanted, str) else wanted
    formats = [name for name in dict.fromkeys(str(name).strip(" .").lower() for name in names) if name]
    for name in formats:
        if name not in known:
            raise unknown(f"{kind} format", name, known)
    return formats


def _gather(source: Run | PathLike) -> list[Run]:
    if not (isinstance(source, str | Path) and Path(source).is_dir()):
        return [as_run(source)]
    # A folder's own run is its subject, so damage there is an error and not a gap in the history.
    own = [as_run(source)] if (Path(source) / FILE_IN_FOLDER).exists() else []
    if runs := own + saved.read(source):
        return runs
    raise InputError(f"{source} holds no saved run.")


def _render(**context: Any) -> str:
    swatches: dict[str, tuple[str, str]] = {}

    def swatch_class(look: Look) -> str:
        if repr(look) not in swatches:
            swatches[repr(look)] = f"look-{len(swatches)}", _data(swatch(look))
        return swatches[repr(look)][0]

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("harness.reports.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "swatch_class": swatch_class}
    environment.globals |= {"answer": answer, "sentences": sentences, "is_numeric": is_numeric, "swatches": swatches}
    return printable(environment.get_template("page.html").render(context))


def _data(svg: bytes) -> str:
    """As an image, an SVG can run nothing and fetch nothing, and its ids cannot clash with another's."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index(b"<svg") :]).decode()


def _export_tables(run: Run, folder: Path, formats: Sequence[str]) -> Iterator[Path]:
    if "tex" in formats and (proved := lemmas(run.rows("checks"))):
        yield files.write(folder / "lemmas.tex", "\n".join(proved.values()).encode())
    for_a_paper = {
        "convergence": digests.convergence_table(run.rows("levels")),
        "verdicts": digests.verdicts(run.rows("checks")),
    }
    for suffix in formats:
        # CSV is for programs and gets everything; the others are for readers.
        if suffix == "csv":
            tables = run.tables()
        else:
            tables = {name: digests.digest(name, run.rows(name), ["problem", "engine"]) for name in digests.DIGESTED}
        for name, rows in (for_a_paper | tables).items():
            if rows:
                yield files.write(folder / f"{slug(name)}.{suffix}", TABLE_FORMATS[suffix](rows).encode())
