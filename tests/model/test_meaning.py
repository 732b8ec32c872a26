"""A problem is read as its author meant it, or refused."""

import keyword

import numpy as np
import pytest

from harness import Grid, InputError, Problem, load_problem, load_scheme, solve
from harness.solving.reference.pde import PdeSolution
from harness.studies.error.accuracy import measure

COLUMN = [[1], [0.5]]


@pytest.mark.parametrize(
    "diffusion",
    [COLUMN, "[[1], [0.5]]", ["[1]", "[0.5]"], np.array(COLUMN), lambda x: np.array(COLUMN), [["1"], ["t"]]],
)
def test_a_column_is_one_noise(diffusion):
    problem = Problem("0", "x1*x2", x0=[1, 1], diffusion=diffusion)
    found = solve(problem, "implicit", 4)
    assert (problem.k, found.z0.shape) == (1, (1, 1))
    assert found.y0[0] == pytest.approx(1.5 if problem.has_constant_coefficients or callable(diffusion) else 1.375)


@pytest.mark.parametrize("diffusion", [[1, 0.5], "[1, 0.5]", "x", ["x"], 2])
def test_a_vector_is_a_diagonal(diffusion):
    assert Problem("0", "x1", x0=[1, 1], diffusion=diffusion).k == 2


@pytest.mark.parametrize("diffusion", [[[1, 0.5]], [[1], [2], [3]]])
def test_sigma_needs_a_row_for_each_component(diffusion):
    with pytest.raises(InputError, match=r"\(2, k\)"):
        Problem("0", "x1", x0=[1, 1], diffusion=diffusion)


@pytest.mark.parametrize("settings", [{"engine": Grid(0.5)}, {"paths": 9000, "basis": 3}], ids=["grid", "regression"])
@pytest.mark.parametrize("drift", ["0", "t"])
@pytest.mark.parametrize("sigma", [COLUMN, [[0.3, -0.4]], [[0.3, -0.4, 1]], [[0.3, -0.4, 1], [0, 0.5, 0.2]]])
def test_z_has_an_entry_for_each_noise(sigma, drift, settings):
    z = np.sum(sigma, axis=0)
    found = solve(Problem(f"z{len(z)}", "sum(x)", drift=drift, diffusion=sigma), "explicit", 2, **settings)
    accuracy = 0.08 if "paths" in settings else 1e-4
    assert found.z0[0] == pytest.approx(z, abs=accuracy)
    assert found.y0[0] == pytest.approx(z[-1] + len(sigma) / 4 * (drift == "t"), abs=accuracy)


def test_other_increments_are_integrated_over_every_noise():
    """Z0 is σ P(|G| < 2 √log 2)."""
    found = solve(Problem("0", "x", diffusion=[[0.3, -0.4]]), "explicit:increments=truncated", 2)
    assert found.z0[0] == pytest.approx(0.90411 * np.array([0.3, -0.4]), abs=5e-4)
    with pytest.raises(InputError, match="regression engine"):
        solve(Problem("0", "x", diffusion=[[1, 1, 1]]), "explicit:increments=truncated", 2, engine="grid")


@pytest.mark.parametrize(
    "sigma", [COLUMN, *(pytest.param([row], marks=pytest.mark.thorough) for row in ([0.3, -0.4], [0.3, -0.4, 1]))]
)
def test_errors_are_measured_with_any_number_of_brownian_motions(sigma):
    problem = Problem("-y + sin(z1)", solution="sin(sum(x) + t)", manufacture=True, diffusion=sigma)
    coarse, fine = (
        measure(problem, load_scheme("implicit"), Grid(), steps, [16, 32], floors=False) for steps in (16, 32)
    )
    assert coarse.error / fine.error == pytest.approx(2, abs=0.15)


def test_the_pde_reference_with_two_brownian_motions_on_a_line():
    problem = Problem("z2", "sin(x)", diffusion=[[0.6, 0.8]])
    z = PdeSolution(problem, 0.4).z(0.0, problem.start[None])[0, 0]
    assert z == pytest.approx(np.exp(-0.5) * np.cos(0.8) * np.array([0.6, 0.8]), abs=1e-6)


@pytest.mark.parametrize(
    ("driver", "terminal", "name"),
    [("0", "x1 + x2", "x1"), ("0", "X_2", "X_2"), ("[y2, y1]", "x", "y2"), ("z2", "1", "z2"), ("z12 y", "x", "z12")],
)
def test_a_parameter_may_not_hide_a_component(driver, terminal, name):
    with pytest.raises(InputError, match=f"{name} is both a parameter and a component"):
        Problem(driver, terminal, x0=[1, 1], parameters={name: 5})


@pytest.mark.parametrize(
    ("terminal", "x0", "name"), [("x3", [1, 1], "x3"), ("x1 x", 1, "x1"), ("y0", 0, "y0"), ("x[0]", ["x1", 0], "x1")]
)
def test_a_parameter_that_hides_nothing_is_kept(terminal, x0, name):
    problem = Problem("0", terminal, x0=x0, parameters={name: 5})
    assert problem.g(problem.start) == 5


def test_reserved_words_name_parameters():
    for word in keyword.kwlist:
        assert Problem("0", f"2{word} + half", parameters={word: 3, "half": f"{word}/2"}).g(np.zeros(1)) == 7.5


def test_lambda_in_a_file(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text('driver = "-lambda*y"\nterminal = "1"\n[parameters]\nlambda = 0.5\n')
    assert solve(path, "implicit", 1000).y0[0] == pytest.approx(np.exp(-0.5), abs=1e-4)
    assert solve(f"{path}:lambda=1", "implicit", 1).y0[0] == pytest.approx(0.5)


@pytest.mark.parametrize("settings", [{}, {"paths": 2000, "basis": 1}], ids=["grid", "regression"])
@pytest.mark.parametrize("terminal", ["max(x, 0)", "0"])
def test_a_jacobian_that_is_undefined_at_zero(terminal, settings):
    """With two equal components, ‖y‖ is √2 |y1|."""
    pair, single = Problem("-|y|*y", [terminal] * 2), Problem("-sqrt(2) |y| y", terminal)
    found, expected = (solve(problem, "implicit", 8, **settings).y0 for problem in (pair, single))
    assert found == pytest.approx([expected[0]] * 2, abs=1e-10)


@pytest.mark.parametrize("line", ['name = "表示"', 'name = "予定表"', 'name = "波"', "表 = 1", 'name = """\n能力\n"""'])
def test_a_two_byte_code_page_is_named_as_the_cause(tmp_path, line):
    path = tmp_path / "wave.toml"
    path.write_bytes(f'driver = "-y"\nterminal = "x"\n{line}\n'.encode("cp932"))
    with pytest.raises(InputError, match="unknown encoding"):
        load_problem(path)


@pytest.mark.parametrize(
    ("driver", "degree"),
    [
        *((f"y - y^{m}", m) for m in (1, 3, 20, 21, 51, 99, 100)),
        ("-(y - 1)^41", 41),
        ("-y^31/(1 + y^28)", 3),
        ("-y^30 (2 + sin(y))", 31),
        ("1/cosh(y) - y^3", 3),
        ("-|y|^2.5", 3),
        (lambda y: -(y**45), 45),
    ],
)
def test_the_degree_is_read_in_doubles(driver, degree):
    assert Problem(driver, "tanh(x)").growth_degree == degree


@pytest.mark.parametrize(
    "driver", ["-exp(y)", "-exp(y/1000)", "-exp(y^2)", "-exp(sqrt(|y|))", "sqrt(1e6 - y^2) - y^41"]
)
def test_no_degree_is_made_up(driver):
    with pytest.raises(InputError, match="cannot be inferred"):
        _ = Problem(driver, "tanh(x)").growth_degree
