"""Verdicts that rest on measurement alone, the reference that they trust, and the table that shows them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from harness import Problem, audit, load_problem, rates, taming
from harness.reports.tables.digests import convergence_table
from harness.solving.reference import solution

STEPS = np.array([8, 16, 32, 64, 128])


def decay(factor=1.0):
    """Y0 = factor / e^1.5. A new object each time, so that it has a reference of its own."""
    return Problem("-y", f"{factor} cos(x)")


@pytest.fixture
def misjudged():
    """A problem whose computed reference is 20% too large."""
    problem = decay()
    solution._found[problem] = solution.find_reference(decay(1.2))
    return problem


def test_a_wrong_reference_fails_no_audit_and_a_right_one_does(misjudged):
    table = pd.DataFrame({"N": STEPS, "Y0": np.exp(-0.5) * (1 - 1 / STEPS) ** STEPS})
    result = audit(table, misjudged, order=1)
    assert (result.limit["verdict"], result.claim.verdict) == ("inconclusive", "inconclusive")
    assert "The reference is not confirmed" in result.reason
    assert audit(table.assign(Y0=table.Y0 + 1e-4), decay()).verdict == "fail"


@pytest.mark.thorough
def test_a_wrong_reference_fails_no_rate_and_no_claim(misjudged):
    @taming(terminal=lambda f, xi, h: xi + 1e-4)
    def shifted(f, t, y, z, h):
        return f(t, y, z)

    study = rates(misjudged, shifted, [32, 64, 128, 256], order=1)
    assert (study.verdict, study.claim.verdict) == ("inconclusive", "inconclusive")
    assert all("not confirmed" in reason for reason in (study.reason, study.claim.reason))


def test_the_table_has_the_verdicts_errors_and_no_order_at_rounding():
    """Y0 is 0 by symmetry, so its error is rounding."""
    study = rates("cubic", "implicit", [16, 32, 64], order=1)
    levels = study.tables()["levels"]
    finest = convergence_table(levels).rows[-1]
    assert (finest["ERR"], finest["Error in Y"]) == (study.levels[-1].error, study.levels[-1].error_yt)
    assert [finest[name] for name in ("Order", "Order in Y", "Order in Z0")] == pytest.approx([1, 1, 1], abs=0.15)
    assert finest["Error in Y0"] < 1e-10
    assert [level["local_order_y0"] for level in levels] == [None] * 3
    assert "Order in Y0" not in convergence_table([level | {"local_order_y0": 1e-4} for level in levels]).headings
    sunk = replace(study, levels=[*study.levels[:2], replace(study.levels[2], floor=1.0)])
    assert [level["local_order"] is None for level in sunk.to_dict()["levels"]] == [True, False, True]


def test_truncated_z_converges_on_a_quadratic_driver():
    study = rates("entropic", "truncated-z", [8, 16, 32])
    assert (study.verdict, study.guaranteed, round(study.order)) == ("pass", None, 1)
    assert study.reason.startswith(study.to_dict()["outside_theorem"])


@pytest.mark.thorough
def test_a_claim_on_a_reflected_problem():
    study = rates("american-put", "implicit", [8, 16, 32, 64], order=(0.5, None))
    assert (study.verdict, study.claim.verdict) == ("pass", "pass")
    assert "obstacle" in study.outside_theorem


def test_an_audit_on_a_reflected_problem():
    put = load_problem("american-put")
    american, european = (pd.DataFrame({"N": STEPS, "Y0": y0 - 0.007 / STEPS}) for y0 in (0.0609037, 0.0557353))
    assert [audit(table, put).verdict for table in (american, european)] == ["pass", "fail"]


@pytest.mark.thorough
def test_a_reference_is_confirmed_where_the_implicit_scheme_explodes():
    assert audit(pd.DataFrame({"N": STEPS, "Y0": 2.3 - 0.01 / STEPS}), "entropic-rough").verdict == "fail"
