import numpy as np
import pytest

from harness import Problem, rates, taming
from harness.studies.convergence.split import ErrorParts, Split
from harness.studies.convergence.tamed_pde import tamed_pde


def test_the_taming_part_matches_a_case_that_is_solved_by_hand():
    """With f = −y and f^h = −(1 + h) y, u = x e^−(T−t) and the tamed solution is x e^−(1+h)(T−t)."""
    pde = tamed_pde(Problem("-y", "x"))
    found = pde.distance(pde.solve(taming(lambda f, t, y, z, h: (1 + h) * f(t, y, z)), 4))
    t = np.linspace(0, 1, 10_001)
    gap = np.exp(t - 1) - np.exp(1.25 * (t - 1))
    assert found == pytest.approx(np.sqrt((t * gap**2).max() + (gap**2).mean()), rel=3e-3)


def test_an_order_above_one_is_transient_and_the_parts_bound_the_error():
    study = rates("quadratic", "inner", [64, 128, 256], budget=1e-9)
    assert (study.verdict, study.transient, study.order_limit) == ("pass", True, 1)
    assert study.order > 1.2
    assert "transient order" in study.reason
    assert 256 < study.split.crossing < 2000
    for level in study.levels:
        assert abs(level.error_taming - level.error_stepping) < level.error < level.error_taming + level.error_stepping


def test_the_split_decides_a_slow_start():
    study = rates("quadratic", "outer", [32, 64, 128], budget=1e-9)
    assert (study.verdict, study.transient, study.order_limit) == ("pass", True, 1)
    assert study.order < 0.4
    assert study.split.taming_dominates
    measured = [(level.steps, level.error) for level in study.levels]
    assert study.error_curve == measured + study.split.forecast()


def powers(taming_order, mu):
    return Split([ErrorParts(n, 100 * n**-taming_order, 1 / n) for n in (8, 32, 128, 512)], mu, 1.0)


def test_the_slower_part_sets_the_limit():
    assert (powers(2, np.inf).limit, powers(2, np.inf).crossing) == (1, 100)
    assert (powers(0.5, 0.5).limit, powers(0.5, 0.5).crossing, powers(0.5, 0.5).would_cross) == (0.5, None, False)


def test_the_forecast_joins_the_taming_part_to_the_extrapolated_stepping_part():
    split = Split([ErrorParts(8, 0.5, 0.8), ErrorParts(16, 0.15), ErrorParts(32, 0.15)], 0.5, 1.0)
    assert dict(split.forecast()) == pytest.approx({16: np.hypot(0.15, 0.4), 32: 0.25})


def test_a_taming_part_that_is_lost_above_the_other_gives_no_crossing():
    assert Split([ErrorParts(8, 1, 0.1), ErrorParts(2**20, 0)], np.inf, 1.0, resolution=1e-4).crossing is None
