"""Problems with an obstacle. The American values are from a binomial tree."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import Grid, InputError, Problem, Regression, load_problem, load_scheme, solve
from harness.solving.backward import march
from harness.solving.reference.solution import find_reference
from harness.solving.reference.true_values import find_true_values

PUT_Y0, PUT_Z0 = 0.0609037, -0.082212
numbers = st.integers(-10, 10).map(lambda tenths: tenths / 10)


def on_lattice(problem, scheme):
    return list(march(Grid(0.5).start(problem, load_scheme(scheme), 12)))


@settings(max_examples=8, derandomize=True, deadline=None)
@given(numbers, numbers, numbers, st.integers(1, 10), st.sampled_from(["implicit", "inner", "outer"]))
def test_y_stays_above_the_obstacle_and_rises_with_it(a, b, c, lift, scheme):
    free = Problem(lambda y: a * y - y**3 + b, lambda x: np.sin(x + c))

    def with_obstacle(slope):
        return free.replace(obstacle=lambda t, x: np.sin(x + c) + (1 - t) * (slope + b * np.cos(2 * x)))

    low, high, far = with_obstacle(c), with_obstacle(c + lift / 10), free.replace(obstacle=-100)
    runs = [on_lattice(problem, scheme) for problem in (free, low, high, far)]
    for plain, lower, higher, unreached in list(zip(*runs, strict=True))[1:]:
        barrier = low.barrier(lower.index / 12, lower.x)
        assert (lower.y >= barrier - 1e-14).all()
        assert (lower.pushed >= 0).all()
        assert lower.pushed * (lower.y - barrier) == pytest.approx(0, abs=1e-14)
        assert (plain.y <= lower.y + 1e-12).all()
        assert (lower.y <= higher.y + 1e-12).all()
        assert np.array_equal(unreached.y, plain.y)
        assert np.array_equal(unreached.z(), plain.z())
        assert plain.pushed is None


def test_the_reference_prices_the_put_within_its_floor():
    found = find_true_values(load_problem("american-put"))
    assert found.y0.value.item() == pytest.approx(PUT_Y0, abs=1e-7)
    assert found.z0.value.item() == pytest.approx(PUT_Z0, abs=1e-6)
    assert 1e-8 < found.y0.accuracy < 1e-6


@pytest.mark.thorough
def test_the_published_value_in_five_dimensions_is_that_of_the_product():
    found = find_true_values(load_problem("american-put").replace(drift="0.25 x", diffusion="0.2 sqrt(5) x"))
    published = load_problem("american-put-5d").published_values
    assert found.y0.value == pytest.approx(published.y0, abs=published.accuracy)
    assert found.z0.value.item() / np.sqrt(5) == pytest.approx(published.z0, abs=published.accuracy_z0)


@pytest.mark.parametrize("scheme", ["implicit", "inner"])
@pytest.mark.parametrize(("steps", "error"), [(32, 2e-4), pytest.param(512, 1e-5, marks=pytest.mark.thorough)])
def test_schemes_price_the_put(scheme, steps, error):
    found = solve("american-put", scheme, steps)
    assert (found.y0.item(), found.reason) == (pytest.approx(PUT_Y0, abs=error), "")


def test_a_scheme_that_hands_z_on_gets_the_slope_of_the_obstacle():
    found = solve("american-put:x0=0.7", "crank-nicolson", 8)
    assert (found.y0.item(), found.z0.item()) == pytest.approx((0.3, -0.2 * 0.7), abs=1e-12)
    assert solve("american-put", "crank-nicolson", 32).z0.item() == pytest.approx(PUT_Z0, abs=3e-4)


def test_regression_reflects_too():
    problem = load_problem("american-put")
    for current in march(Regression(2000).start(problem, load_scheme("implicit"), 8)):
        assert (current.y >= problem.barrier(current.index / 8, current.x)).all()
    assert current.y[0, 0] == pytest.approx(PUT_Y0, rel=0.05)


def test_an_obstacle_that_moves_and_dwarfs_g():
    """With f = 0, Y0 is the greatest value of an obstacle that does not depend on x."""
    problem = Problem("0", "1e-9", obstacle="4 t (1 - t)")
    assert solve(problem, "implicit", 8).y0.item() == pytest.approx(1, abs=1e-12)
    found = find_true_values(problem).y0
    assert abs(found.value.item() - 1) < found.accuracy < 1e-5


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"terminal": "x^2", "obstacle": "x"}, "above the terminal value"),
        ({"terminal": "1", "obstacle": "x - 4"}, "above the terminal value"),
        ({"terminal": ["x", "1"], "obstacle": "-1"}, "scalar Y"),
        ({"terminal": "x^2", "obstacle": "y - 1"}, "cannot depend on y"),
        ({"terminal": "x^2", "obstacle": "log(x)"}, "obstacle is not finite"),
    ],
)
def test_an_unusable_obstacle_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Problem("-y", **keys)


def test_a_stated_solution_must_solve_the_obstacle_problem():
    stopped = Problem("-1", solution="1", obstacle="1")
    assert "stated" in find_reference(stopped).description
    for changes in ({"driver": "1"}, {"obstacle": "0"}, {"driver": "0", "obstacle": "2 - t"}):
        with pytest.raises(InputError, match="L − u"):
            find_reference(stopped.replace(**changes))
