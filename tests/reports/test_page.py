import csv
import math
import re
from datetime import UTC, datetime

import matplotlib
import pytest

from harness import InputError, Run, report
from harness.records import history
from harness.schema import COLUMNS
from tests.records.synthetic import HOSTILE, Tables, explained, run_of, study
from tests.reports.pages import Page, svg_of

SAFE_TAGS = (
    "html head meta title link style body nav main section aside div span p a b br wbr small code pre h1 h2"
    " h3 h4 ul li dl dt dd table thead tbody tr th td figure figcaption img details summary"
)


def on_day(day, *results, **header):
    return run_of(*results, created=datetime(2030, 1, day, tzinfo=UTC), commit=f"{day}" * 40, dirty=False, **header)


@pytest.fixture(scope="module")
def ordinary(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ordinary")
    history.append(on_day(1, study("good"), study("bad")), folder / "history")
    history.append(on_day(9, study("good", error=50)), folder / "history")
    subject = on_day(3, study("good"), study("bad", growth="fail", explodes_at=(4,), error=2, slowdown=0.5))
    history.append(subject, folder / "history")
    earlier = on_day(2, study("good"), study("other", "quadratic")).save(folder / "earlier.json")
    return report(subject, earlier, out=folder / "out", history=folder / "history")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    name = " ".join(HOSTILE)
    results = [study(scheme, name, growth="fail", steps=(4, 8), explodes_at=(4,)) for scheme in HOSTILE]
    for result in results:
        for row in (*result.tables()["checks"], *result.tables()["constants"]):
            row["name" if "name" in row else "check"] += name
    old = run_of(study(HOSTILE[0], name, steps=(4, 8)), commit=name)
    new = run_of(
        *results, explained(HOSTILE[1], name), Tables(**{name: [{name: name}]}), settings={name: name}, commit=name
    )
    out = tmp_path_factory.mktemp("hostile") / "out"
    return report(old, new, out=out, figures=["svg"], tables=["csv", "md", "tex"])


@pytest.fixture(params=["ordinary", "hostile"])
def page(request):
    return Page(request.getfixturevalue(request.param).page)


def test_every_link_resolves_to_one_place(page):
    anchors = [element.attributes["id"] for element in page.elements if "id" in element.attributes]
    links = {link.attributes["href"] for link in page.all("a")}
    assert len(anchors) == len(set(anchors))
    assert len(links) > 10
    assert links <= {f"#{anchor}" for anchor in anchors}


def test_nothing_can_make_a_network_request(page):
    (policy,) = [meta.attributes["content"] for meta in page.all("meta") if "http-equiv" in meta.attributes]
    assert policy.startswith("default-src 'none'; img-src data:; style-src 'unsafe-inline';")
    assert {element.tag for element in page.elements} <= set(SAFE_TAGS.split())
    harmless = {"class", "id", "title", "alt", "scope", "tabindex", "width", "height", "lang", "rel", "name"}
    harmless |= {"aria-label", "aria-hidden", "charset", "content", "http-equiv"}
    addresses = [
        value for element in page.elements for name, value in element.attributes.items() if name not in harmless
    ]
    (style,) = page.all("style")
    assert "@import" not in style.text
    addresses += re.findall(r"url\((.*?)\)", style.text)
    images = [svg_of(address) for address in addresses if not address.startswith(("#", "data:,"))]
    assert len(images) > 10
    inner = [value for image in images for node in image.iter() for name, value in node.items() if "href" in name]
    assert all(value.startswith("#") for value in inner)


def test_the_page_opens_on_the_answer_and_keeps_its_order(ordinary):
    page = Page(ordinary.page)
    assert page.all("h1")[0].text == "1 of 2 schemes passes on cubic"
    assert "bad fails TGrowth." in page["verdicts"].text
    sections = [section.attributes["id"] for section in page.all("section")]
    assert sections == ["verdicts", "constants", "convergence", "cost", "range", "history", "run"]
    assert ordinary.files == (ordinary.page,)


def test_a_cell_leads_to_its_counterexample(ordinary):
    page = Page(ordinary.page)
    evidence = page.follow("bad, TGrowth: fail").text
    assert all(
        words in evidence for words in ("bad on cubic", "y8", "Left side512", "print('bad')", "the plot: TGrowth")
    )
    assert "Counterexample" not in page.follow("good, TGrowth: pass").text
    assert "Guaranteed order0.5" in page.follow("good, Rate: pass").text


def test_an_explosion_is_shown_as_a_result(ordinary):
    convergence = Page(ordinary.page)["convergence"].text
    assert "bad: exploded at N = 4." in convergence
    assert "bad overflowed" in convergence


def test_history_ends_at_the_subject_and_skips_runs_that_lack_a_study(ordinary):
    text = Page(ordinary.page)["history"].text
    assert "3 runs, ending with this one" in text
    assert "3333333" in text
    assert "TGrowth went from pass to fail" in text
    assert "good on" not in text


def test_names_stay_text_in_the_page_and_in_a_notebook(hostile):
    page = Page(hostile.page)
    assert {cell.text for cell in page.all("th")} >= set(HOSTILE[:-1])
    assert HOSTILE[0] in page.all("h1")[0].text
    assert "<script>" not in hostile._repr_html_()


def test_exports_have_tame_distinct_names_inside_the_folder(hostile):
    out = hostile.page.parent
    assert sorted(hostile.files) == sorted(path for path in out.parent.rglob("*") if path.is_file())
    assert {path.parent for path in hostile.files[1:]} == {out / "figures", out / "tables"}
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]*\.[a-z]+", path.name) for path in hostile.files)
    assert len(list(out.glob("figures/error_*.svg"))) == len(HOSTILE)


def test_exports_in_every_format_beside_a_named_page(tmp_path):
    tables = study(error=1 / 3).tables()
    run = run_of(Tables(levels=tables["levels"], rates=tables["rates"]))
    made = report(run, out=tmp_path / "paper.html", figures="pdf, .SVG,png", tables=["csv", "md", "tex"])
    assert made.page == tmp_path / "paper.html"
    for suffix, opening in {"pdf": b"%PDF", "svg": b"<?xml", "png": b"\x89PNG"}.items():
        assert (tmp_path / "paper-figures" / f"error_cubic_grid_good.{suffix}").read_bytes().startswith(opening)
    with (tmp_path / "paper-tables" / "levels.csv").open() as file:
        assert [float(row["error"]) for row in csv.DictReader(file)] == list(run["levels"]["error"])
    assert "| cubic | grid | good | pass | 1 | 0.95 to 1.05 |" in (tmp_path / "paper-tables" / "rates.md").read_text()
    assert "cubic & grid & good & pass & $1$ &" in (tmp_path / "paper-tables" / "rates.tex").read_text()


def test_a_users_matplotlib_settings_neither_leak_in_nor_change(tmp_path):
    run = run_of(Tables(extrema=study().tables()["extrema"]))
    plain = report(run, out=tmp_path / "plain").page.read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "axes.facecolor": "black"}):
        assert report(run, out=tmp_path / "styled").page.read_bytes() == plain
        assert matplotlib.rcParams["font.size"] == 30


@pytest.mark.parametrize("table", [name for name in COLUMNS if name not in ("cells", "crashes", "equal_error")])
def test_any_table_alone_makes_a_page(tmp_path, table):
    made = report(run_of(Tables(**{table: (study().tables() | explained().tables())[table]})), out=tmp_path)
    assert "good" in Page(made.page).all("h1")[0].text


@pytest.mark.parametrize("value", [None, 0.0, -1.0, math.inf, 1e300, 1e-300])
@pytest.mark.filterwarnings("error")
def test_missing_and_extreme_numbers_make_a_page(tmp_path, value):
    tables = study(steps=(4, 8), rounds=1).tables() | explained().tables()
    tables["cells"] = [row | {"seed": 0} for row in tables["costs"]]
    for name, rows in tables.items():
        rows.append({"problem": "cubic", "scheme": "bare", "name": "Bare", "check": "Bare", "symbol": "B"})
        rows[0].update({column: value for column in COLUMNS[name] if isinstance(rows[0].get(column), float)})
    made = report(run_of(Tables(**tables)), run_of(Tables(**tables)), out=tmp_path, tables=["tex"])
    assert not re.search(r"\b(nan|None)\b", Page(made.page).all("body")[0].text.replace("None found", ""))


def test_a_crash_is_named_in_the_headline_and_beside_the_verdicts(tmp_path):
    crash = {"problem": "cubic", "scheme": "mine", "stage": "dry run", "status": "crashed", "reason": "it exited."}
    alone = report(run_of(Tables(crashes=[crash])), out=tmp_path)
    assert alone.headline == "mine did not finish on cubic"
    assert "mine did not finish: it exited." in Page(alone.page)["verdicts"].text
    beside = report(run_of(Tables(crashes=[crash], checks=study().tables()["checks"])), out=tmp_path)
    assert beside.headline == "1 of 2 schemes passes on cubic; mine did not finish"


def test_a_sweep_shows_its_failed_cells(tmp_path):
    cell = {"problem": "p", "scheme": "s", "engine": "regression", "status": "ok", "error": 0.1, "y0": [0.25]}
    cells = [
        cell | {"steps": 4, "seed": 0},
        cell | {"steps": 8, "seed": 0, "status": "timed-out", "error": None},
    ]
    assert "s: timed-out at N = 8." in Page(report(run_of(Tables(cells=cells)), out=tmp_path).page)["sweep"].text


def test_a_folder_stands_for_its_runs(tmp_path):
    for day in (2, 1):
        history.append(on_day(day, Tables(checks=study(f"day{day}").tables()["checks"])), tmp_path / "runs")
    assert report(tmp_path / "runs", out=tmp_path).headline == "day2 passes on cubic"


def test_bad_input_is_refused_before_anything_is_written(tmp_path):
    out, run = tmp_path / "out", Run.of()
    for runs, options, message in [
        ((), {}, "at least one run"),
        ((tmp_path,), {}, "holds no saved run"),
        ((tmp_path / "gone.json",), {}, "does not exist"),
        ((run,), {"figures": ["pgn"]}, "unknown figure format 'pgn'. Did you mean 'png'"),
        ((run,), {"tables": ["latex"]}, "Did you mean 'tex'"),
    ]:
        with pytest.raises(InputError, match=message):
            report(*runs, out=out, **options)
    assert not out.exists()
    assert report(run, out=out).headline == "This run holds no results"
