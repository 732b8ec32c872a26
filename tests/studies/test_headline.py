"""Which verdict and which orders lead, wherever a result is shown."""

from dataclasses import replace

import pytest

import harness
from harness import Problem, Run, Verdict, bench, rates, stepper, verify
from harness.reports.page import layout
from harness.reports.plots import style
from harness.reports.plots.timeline import Timeline
from harness.reports.text.answer import headline, standings
from harness.studies.convergence.headline import find_headline
from harness.testing.decorator import ClaimTrial

SMOOTH = Problem("y - y^3 + sin(z)/2", "sin(x)", x0=0.5, name="smooth")
LEVELS = [8, 16, 32, 64]


@stepper(order=2)
def claimed_heun(f, t, y, h, E, later):
    F = later.f(t + h, y, later.z)
    z = E.times_increment(y + h * F)
    return E(y + h / 2 * F) + h / 2 * f(t, E(y + h * F), z), z


@pytest.fixture(scope="module")
def verified(tmp_path_factory):
    return verify(SMOOTH, claimed_heun, LEVELS, out=tmp_path_factory.mktemp("claimed"), engine="grid", workers=1)


@pytest.mark.parametrize(
    ("rate", "guaranteed", "claim", "leads"),
    [
        ("inconclusive", None, None, ("rate", "inconclusive", "inconclusive")),
        ("inconclusive", None, "pass", ("claim", "pass", "not-applicable")),
        ("inconclusive", 0.5, "pass", ("claim", "pass", "inconclusive")),
        ("pass", 0.5, "inconclusive", ("claim", "inconclusive", "pass")),
        ("pass", 0.5, "fail", ("claim", "fail", "pass")),
        ("fail", None, "pass", ("rate", "fail", "fail")),
        ("fail", None, "inconclusive", ("rate", "fail", "fail")),
    ],
)
def test_a_claim_leads_unless_only_the_rate_fails(rate, guaranteed, claim, leads):
    shared = {"reason": "", "expected": None, "engine": "grid"}
    orders = {"claimed_y": 2, "claimed_z": 2, "order_y": 2.0, "order_z": 2.0}
    claim_row = claim and shared | orders | {"verdict": claim}
    lead = find_headline(shared | {"verdict": rate, "guaranteed": guaranteed}, claim_row)
    assert (lead.basis, lead.verdict, lead.rate) == leads


def test_verify_leads_with_the_claim_everywhere(verified):
    sentence = verified.report.headline
    assert sentence.startswith("claimed_heun passes on smooth: order 2 claimed, ")
    assert not verified.failed
    assert not verified.inconclusive
    assert f"<h1>{sentence}</h1>" in verified.report.page.read_text(encoding="utf-8")
    for shown in (str(verified), verified._repr_html_(), str(verified.rates[0])):
        assert "not applicable" in " ".join(shown.split())
        assert "inconclusive" not in shown
    row = verified.to_frame().iloc[0]
    assert (row["verdict"], row["order_yt"], row["order_zt"]) == ("pass", *[pytest.approx(2, rel=0.05)] * 2)


def test_the_keys_on_the_theorems_rate_keep_their_meaning(verified):
    study = verified.to_dict()["rates"]
    assert (study["verdict"], round(study["order"]), study["guaranteed"]) == ("inconclusive", 1, None)
    assert (study["headline"]["verdict"], round(study["headline"]["order_z"])) == ("pass", 2)


def test_the_figures_draw_the_errors_that_the_claim_is_about(verified):
    (study,) = verified.rates
    drawn = {line.get_label(): sorted(line.get_ydata()) for line in study.plot().lines}
    assert drawn["claimed_heun, Z at the grid's times"] == sorted(level.error_zt for level in study.levels)
    assert "slope 2" in drawn
    with style.house_style():
        sections = layout.sections(verified.run, Timeline([verified.run]), style.looks(["claimed_heun", "implicit"]))
    assert [panel.title for panel in sections["convergence"][0].panels] == ["claimed_heun, in Y and Z"]
    assert sections["cost"][0].panels[0].axes.get_ylabel() == "error at the grid's times"


@pytest.mark.parametrize(("verdict", "words"), [("fail", "fails"), ("inconclusive", "is inconclusive")])
def test_a_check_that_applies_still_counts_against_a_claim_that_passes(verified, verdict, words):
    (report,) = verified.checks
    planted = report["Consistency"].but(verdict=Verdict(verdict), blame="scheme")
    report = replace(report, checks=[planted if one.name == planted.name else one for one in report.checks])
    sentence = headline(standings(Run.of(report, *verified.rates).tables()))
    assert sentence.startswith(f"claimed_heun {words} on smooth: order 2 claimed")
    assert sentence.endswith("Consistency")
    changed = replace(verified, checks=[report])
    assert (changed.failed, changed.inconclusive) == (verdict == "fail", verdict == "inconclusive")


def test_an_explosion_on_long_steps_does_not_fail_a_claim_that_passes(verified):
    (study,) = verified.rates
    exploded = replace(study, levels=[replace(study.levels[0], status="exploded"), *study.levels[1:]])
    assert not exploded.failed
    assert replace(exploded, claim=None).failed


def test_without_a_claim_the_orders_at_the_grids_times_are_shown():
    study = rates(SMOOTH, "crank-nicolson", LEVELS)
    assert (study.order_yt, study.order_zt) == pytest.approx((2, 2), abs=0.1)
    orders = f"order {study.order_yt:.2f} in Y and {study.order_zt:.2f} in Z observed"
    assert orders in str(study)
    assert headline(standings(Run.of(study).tables())).endswith(f"no order claimed, {orders}")


@pytest.mark.thorough
def test_pytest_reports_the_claimed_and_the_observed_orders(capsys):
    ClaimTrial(SMOOTH, claimed_heun, steps=LEVELS, strict=True)()
    assert capsys.readouterr().out.startswith("pass (order 2 claimed, ")
    with pytest.raises(pytest.fail.Exception, match=r"fail \(order 3 claimed, [12]\.\d\d in Y"):
        ClaimTrial(SMOOTH, claimed_heun, order=3, steps=LEVELS)()


def test_a_scheme_costs_the_same_beside_a_claim_as_with_one():
    def steps_needed(schemes, order):
        study = bench(SMOOTH, schemes, [4, 8, 16], paths=1000, rounds=1, tolerances=[0.02], order=order)
        assert {row["measure"] for row in [*study.equal_error, *study.tolerances]} == {"at the grid's times"}
        assert "ERR_N" not in str(study).partition("\n\n")[0]
        return {row["scheme"]: row["steps"] for row in study.equal_error if row["tolerance"] == 0.02}

    beside_a_claim = steps_needed([harness.load_scheme("crank-nicolson"), claimed_heun], None)
    assert beside_a_claim["crank-nicolson"] == steps_needed("crank-nicolson", 2)["crank-nicolson"] == 5
