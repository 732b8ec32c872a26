"""Drivers that are quadratic in z, where Y0 = log(E exp(a g))/a, or not monotone in y."""

import numpy as np
import pytest

from harness import Driver, InputError, Problem, load_problem, solve, solve_implicit
from harness.solving.reference.true_values import find_true_values
from schemes.truncated_z import truncated_z

ENTROPIC, ROUGH = (0.2064651, 0.5564803), (2.5049822, 0.2015653)
SQUARE_GROWTH = {
    "driver": "y sum(z)/(2 sqrt(d)) + y^2/2",
    "solution": "(T-t) mean(where(x < 0, sin(x), x)) + cos(x1 + 2 x2)",
    "diffusion": "1/sqrt(d)",
}


def test_truncated_z_meets_the_entropic_value():
    found = solve("entropic", truncated_z, 64)
    assert (found.y0.item(), found.reason) == (pytest.approx(ENTROPIC[0], abs=1e-3), "")


@pytest.mark.thorough
def test_truncated_z_meets_the_rough_value():
    assert solve("entropic-rough", truncated_z.replace(rz=1.25), 4096).y0.item() == pytest.approx(ROUGH[0], abs=1e-3)


def test_it_is_inner_taming_of_a_driver_with_a_bounded_z():
    f, y = Driver(Problem("-y^3 + |z|^2", "x1", dimension=2), np.zeros((1, 2))), np.array([[10.0]])
    tamed = truncated_z.replace(rz=3, r0=2).tamed(f, 0.0, y, np.array([[[30.0, 40.0]]]), 1 / 16)
    assert tamed.item() == pytest.approx(-((2 * 2) ** 3) + (3 * 2) ** 2)


@pytest.mark.parametrize(
    ("problem", "y0"),
    [
        (Problem("0.005 z^2", "100 abs(x)"), 102.039),
        (Problem("0.025 z^2", "max(100 - x, 0)", diffusion="0.2 x", x0=100), 11.2646),
    ],
)
def test_the_default_radius_follows_the_scale_of_the_problem(problem, y0):
    assert solve(problem, truncated_z, 64).y0.item() == pytest.approx(y0, rel=0.01)


@pytest.mark.parametrize(
    ("driver", "terminal"),
    [
        ("3 z^2/c", "2 c sin(x)"),
        ("2 z^2/c - y^3/c^2", "3 c x"),
        ("3 z^2/c + 4 c sin(x)", "0"),
        (lambda y, z, c: 3 * z[..., 0] ** 2 / c - y, "c sin(3 x)"),
    ],
)
def test_the_units_of_y_do_not_matter(driver, terminal):
    def in_units(c, scheme):
        source = (lambda y, z: driver(y, z, c)) if callable(driver) else driver
        return solve(Problem(source, terminal, parameters={"c": c}), scheme, 8).y0.item() / c

    plain = in_units(1, truncated_z)
    assert [in_units(c, truncated_z) for c in (1e-3, 700)] == pytest.approx([plain, plain], rel=1e-6)
    assert plain != pytest.approx(in_units(1, "truncated-z:alpha=0.3"), rel=1e-4)  # so the radius does bite


def test_a_terminal_value_that_seldom_moves_does_not_shrink_the_radius():
    rare = Problem("z^2/2", "max(x - 2.5, 0)")
    assert solve(rare, truncated_z, 16).y0 == pytest.approx(solve(rare, "implicit", 16).y0, rel=1e-9)


def test_a_given_rz_is_in_absolute_units_and_a_lipschitz_driver_is_left_alone():
    large = Problem("0.005 z^2", "100 abs(x)")
    assert solve(large, "truncated-z:rz=1", 64).y0.item() == pytest.approx(79.83, abs=0.005)
    assert solve("cubic-z", truncated_z, 10).y0.item() == pytest.approx(0.6325068, abs=1e-6)  # as `inner`


def test_it_is_stable_where_the_implicit_step_explodes():
    assert solve("entropic-rough", "implicit", 64).status == "exploded"
    assert solve("entropic-rough", truncated_z, 64).y0.item() == pytest.approx(ROUGH[0], abs=0.06)


@pytest.mark.parametrize(
    ("name", "values", "floor"),
    [("entropic", ENTROPIC, 1e-7), pytest.param("entropic-rough", ROUGH, 2e-4, marks=pytest.mark.thorough)],
)
def test_the_reference_is_within_its_floor(name, values, floor):
    found = find_true_values(load_problem(name))
    for known, value in zip((found.y0, found.z0), values, strict=True):
        assert abs(known.value.item() - value) - 5e-8 < known.accuracy < floor  # the values have seven decimals


def test_the_implicit_step_takes_the_near_root():
    """y = k + y²/4 has the roots 2 ∓ 2 √(1 − k). Newton's method is slow near the double one."""
    known = np.array([[-50.0], [0.0], [0.5], [0.99]])
    f = Driver(Problem("y^2", "x"), np.zeros((4, 1)))
    assert solve_implicit(f, 0.0, known, np.zeros((1, 1)), 0.25) == pytest.approx(2 - 2 * np.sqrt(1 - known))
    with pytest.raises(InputError, match="Use more steps"):
        solve_implicit(f, 0.0, known + 1, np.zeros((1, 1)), 0.25)


def test_it_warns_that_there_may_be_others():
    problem = Problem("y^2", "1/2")  # Y0 = 1
    found = solve(problem, "implicit", 128)
    assert (found.y0.item(), "several roots" in found.reason) == (pytest.approx(1, abs=0.01), True)
    assert solve(problem, "inner", 128).reason == ""


@pytest.mark.thorough
def test_implicit_converges_on_a_driver_that_is_not_monotone():
    problem = Problem(**SQUARE_GROWTH, manufacture=True, dimension=2, x0=0.5)
    coarse, fine = (solve(problem, "implicit", steps) for steps in (4, 8))
    assert 2 * fine.y0.item() - coarse.y0.item() == pytest.approx(0.570737, abs=0.01)
    assert "several roots" in fine.reason
