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
from harness.reports.costs import norm_of
from harness.reports.page import layout
from harness.reports.page.matrix import matrices
from harness.reports.plots import style
from harness.reports.plots.figures import FIGURE_FORMATS, Panel, render, swatch
from harness.reports.plots.style import Look
from harness.reports.plots.timeline import Timeline
from harness.reports.tables import digests
from harness.reports.tables.formats import TABLE_FORMATS
from harness.reports.tables.html import html_table
from harness.reports.tables.lemmas import lemmas
from harness.reports.tables.table import Table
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
    timeline = _timeline(runs, history)
    subject = timeline.runs[-1]
    page = _page_path(Path(out))

    with style.house_style():
        standings = answer.standings(subject.tables())
        looks = style.looks(standing.scheme for standing in standings)
        sections = layout.sections(subject, timeline, looks)
        panels = list(_panels_with_their_blocks(sections))
        images = {panel.name: _data_url(render(panel.figure, "svg")) for panel, _ in track(panels, "Drawing")}
        html = _fill_template(
            run=subject,
            headline=answer.headline(standings),
            matrices=list(matrices(standings, sections)),
            sections=sections,
            images=images,
            timeline=timeline,
            lemmas=lemmas(subject.rows("checks")),
        )
        written = [files.write(page, html.encode())]
        if figure_formats:
            for panel, block in track(panels, "Exporting figures"):
                written += panel.export(_folder_beside(page, "figures"), figure_formats, block.title)
    written += _export_tables(subject, _folder_beside(page, "tables"), table_formats)
    return Report(page, tuple(written), subject)


def _formats(kind: str, wanted: Iterable[str], known: Iterable[str]) -> list[str]:
    """The formats asked for, as lower-case suffixes, once each. They may come as a list or as "pdf,svg"."""
    if isinstance(wanted, str):
        wanted = wanted.split(",")
    formats = []
    for entry in wanted:
        suffix = str(entry).strip(" .").lower()
        if not suffix or suffix in formats:
            continue
        if suffix not in known:
            raise unknown(f"{kind} format", suffix, known)
        formats.append(suffix)
    return formats


def _timeline(sources: Sequence[Run | PathLike], history: PathLike | None) -> Timeline:
    """The newest run in `sources`, after all the earlier runs there and in `history`."""
    runs = []
    for source in sources:
        runs += _runs_in(source)
    runs = saved.in_order(runs)
    if not runs:
        raise InputError("a report needs at least one run.")
    subject = runs[-1]

    if history is not None:
        runs = saved.in_order([*runs, *saved.read(history)])
    earlier = [run for run in runs if run.id != subject.id and run.created <= subject.created]
    return Timeline([*earlier, subject])


def _runs_in(source: Run | PathLike) -> list[Run]:
    """The run that `source` is or names, or all the runs in a folder."""
    if not (isinstance(source, str | Path) and Path(source).is_dir()):
        return [as_run(source)]
    runs = []
    # A folder's own run is its subject, so damage there is an error and not a gap in the history.
    if (Path(source) / FILE_IN_FOLDER).exists():
        runs.append(as_run(source))
    runs += saved.read(source)
    if not runs:
        raise InputError(f"{source} holds no saved run.")
    return runs


def _page_path(out: Path) -> Path:
    """Where the page goes: to `out` if that names an HTML file, and otherwise into that folder."""
    if out.suffix.lower() == ".html":
        return out
    return out / PAGE


def _folder_beside(page: Path, name: str) -> Path:
    """The folder for a page's exports. It takes the name of a page that has its own, so pages can share a folder."""
    if page.name == PAGE:
        return page.with_name(name)
    return page.with_name(f"{page.stem}-{name}")


def _panels_with_their_blocks(sections: dict[str, list[layout.Block]]) -> Iterator[tuple[Panel, layout.Block]]:
    for blocks in sections.values():
        for block in blocks:
            for panel in block.panels:
                yield panel, block


def _fill_template(**context: Any) -> str:
    """The page's HTML, with `context` as the template's variables."""
    # Each look in a key is drawn once, as a CSS class. The template writes the classes out after its body.
    swatches: dict[str, tuple[str, str]] = {}

    def swatch_class(look: Look) -> str:
        identity = repr(look)
        if identity not in swatches:
            swatches[identity] = (f"look-{len(swatches)}", _data_url(swatch(look)))
        css_class, _ = swatches[identity]
        return css_class

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("harness.reports.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "swatch_class": swatch_class, "html_table": html_table, "norm": norm_of}
    environment.globals |= {"answer": answer, "sentences": sentences, "swatches": swatches}
    return printable(environment.get_template("page.html").render(context))


def _data_url(svg: bytes) -> str:
    """An SVG file as the source of an image. As such it can run nothing and fetch nothing, and its ids cannot clash."""
    without_prologue = svg[svg.index(b"<svg") :]
    return "data:image/svg+xml;base64," + base64.b64encode(without_prologue).decode()


def _export_tables(run: Run, folder: Path, formats: Sequence[str]) -> list[Path]:
    """Write the run's tables in each format, and with LaTeX its lemmas too. Returns the files."""
    written = []
    if "tex" in formats:
        proved = lemmas(run.rows("checks"))
        if proved:
            written.append(files.write(folder / "lemmas.tex", "\n".join(proved.values()).encode()))
    for suffix in formats:
        renderer = TABLE_FORMATS[suffix]
        for name, table in _tables_to_export(run, suffix).items():
            if table:
                written.append(files.write(folder / f"{slug(name)}.{suffix}", renderer(table).encode()))
    return written


def _tables_to_export(run: Run, suffix: str) -> dict[str, Table]:
    """The two tables for a paper, and the run's own: in full as CSV, which is for programs, and otherwise in short."""
    tables = {
        "convergence": digests.convergence_table(run.rows("levels")),
        "verdicts": digests.verdicts(run.rows("checks")),
    }
    if suffix == "csv":
        for name, rows in run.tables().items():
            tables[name] = Table.of(rows)
    else:
        for name in digests.DIGESTED:
            tables[name] = digests.digest(name, run.rows(name), leading=["problem", "engine"])
    return tables
