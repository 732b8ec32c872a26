"""What results show under `print`, in a notebook and on a user's axes."""

import pickle
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

import harness

STEPS = [8, 16, 32, 64]


@pytest.fixture(scope="module")
def study():
    return harness.rates("cubic", "implicit", STEPS)


def test_a_rate_leads_with_its_verdict_and_fits_80_columns(study):
    lines = str(study).splitlines()
    assert lines[0].startswith("The rate of implicit on cubic: pass")
    assert max(map(len, lines)) <= 80
    assert len(lines) < 25
    assert study._repr_html_().count("<th ") <= 8


def test_a_failed_check_shows_its_counterexample_and_details_wait_for_verbose(capsys):
    found = harness.check("cubic", "inner:gamma=0.3")
    assert str(found).startswith("The checks of inner:gamma=0.3 on cubic: fail (TGrowth)")
    assert found["TGrowth"].counterexample.snippet in str(found)
    assert found["AH"].searched not in " ".join(str(found).split())
    assert found.plot(Figure().subplots()).get_ylabel() == "TGrowth: K × √h"


def test_a_name_stays_text():
    @harness.taming(name="<b>$x$[red]")
    def named(f, t, y, z, h):
        return f(t, y, z)

    solution = harness.solve(harness.Problem("-y", "x"), named, 2)
    assert "<b>$x$[red]" in str(solution)
    assert "&lt;b&gt;$x$[red]" in solution._repr_html_()


def test_studies_share_axes_and_fix_nothing(study):
    ax = Figure().subplots()
    assert study.plot(ax) is ax
    harness.rates("quadratic", "implicit", STEPS).plot(ax)
    curves = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    first, second = curves["implicit"], curves["implicit on quadratic"]
    assert sorted(first.get_ydata()) == sorted(level.error for level in study.levels)
    assert first.get_color() != second.get_color()
    assert {"slope 0.5", "slope 1"} <= set(curves)
    assert (ax.get_title(), ax.get_autoscale_on(), list(ax.texts), ax.get_yscale()) == ("", True, [], "log")


def test_text_columns_keep_their_dtype_and_their_missing_values(study):
    frame = study.to_frame()
    assert (frame["scheme"].dtype, frame["floor_name"].dtype) == (object, object)
    assert harness.Run.of(study)["rates"]["expected"].tolist() == [None]


def test_a_claimed_order_leads_the_rate():
    shown = str(harness.rates("fisher-kpp", "implicit", [4, 8, 16, 32, 64], order=2))
    assert shown.startswith("The claimed order of implicit on fisher-kpp: fail")
    assert "The theorem's rate: pass" in shown


def test_a_result_shows_itself_in_a_process_that_only_unpickled_it():
    script = (
        "import pickle, sys; result = pickle.load(sys.stdin.buffer); "
        "assert 'harness.views' not in sys.modules; print(ascii(str(result)), ascii(result._repr_html_()))"
    )
    result = harness.contents()
    shown = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(result), capture_output=True, check=True)
    assert shown.stdout.decode().strip() == f"{str(result)!a} {result._repr_html_()!a}"
