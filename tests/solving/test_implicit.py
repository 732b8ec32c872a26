import numpy as np
import pytest

from harness import Driver, Problem, solve_implicit

SIZES = np.concatenate([[0], np.geomspace(1e-9, 1e9, 60)])


@pytest.mark.parametrize(
    ("driver", "terminal", "domain"),
    [
        ("-y^3", "x", None),
        ("y - y^9", "x", None),
        ("-y^2", "x^2", [0, np.inf]),
        ("-100 atan(y)", "x", None),
        ("(1 - |y|^2) y + 3*[-y2, y1]", ["x", "1"], None),
    ],
)
def test_the_root_is_found_at_every_size(driver, terminal, domain):
    problem = Problem(driver, terminal, domain=domain)
    f = Driver(problem, np.zeros((2 * len(SIZES), 1)))
    known = problem.on_domain(np.concatenate([SIZES, -SIZES])[:, None] * [1.0, -0.5][: problem.n])
    y = solve_implicit(f, 0.0, known, np.zeros((problem.n, 1)), 0.5)
    assert y - 0.5 * f(0.0, y, 0) == pytest.approx(known, rel=1e-9, abs=1e-18)
    assert (y == problem.on_domain(y)).all()


def test_ordinary_points_take_few_iterations():
    f = Driver(Problem("-y^3", "x"), np.zeros((100, 1)))
    solve_implicit(f, 0.0, np.linspace(-2, 2, 100)[:, None], np.zeros((1, 1)), 1 / 256)
    assert 100 <= f.counts.newton_iterations <= 400
