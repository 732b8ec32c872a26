"""A formula from Fortran, MATLAB, Mathematica, R or Julia is read as its author meant, or refused."""

import numpy as np
import pytest

from harness import InputError, Problem, load_problem

PARAMETERS = {"a": 3, "w": [5, 7]}


def at_start(terminal, x0=(2, 3)):
    problem = Problem("-y", terminal, x0=x0, parameters=PARAMETERS)
    return problem.g(problem.start).tolist()


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("x(1)^2 + x(2)^2", 13),
        ("X(2)**2", 9),
        ("w(2) x (1)", 14),
        ("1.5d0*x1", 3),
        ("5.0D-2", 0.05),
        ("1.D+01", 10),
        ("sum(x.^2 .* w ./ 2)", 41.5),
        ("prod(x)", 6),
        # As they were always read.
        ("2d", 4),
        ("2d - 1", 3),
        ("2*d-1", 3),
        ("x1(1 - x2)", -4),
        ("a(2)", 6),
        ("a(x1)", 6),
        ("x[1] - x[0]", 1),
        ("2^x1^2", 16),
        ("x1^2x2", 12),
        ("10^-1x1", 0.2),
        ("[x1 - x2]", -1),
        ("2*[max(a x1, 0) + 1]", 14),
    ],
)
def test_it_is_read_as_meant(typed, value):
    assert at_start(typed) == pytest.approx([value])


def test_a_scalar_has_a_first_entry_and_no_other():
    assert (at_start("x(1)^2", 3), at_start("[0.5 x]", 3)) == ([9], [1.5])
    with pytest.raises(InputError, match=r"there is no x\(2\)"):
        at_start("x(2)", 3)


def test_entries_of_z_are_counted_from_one():
    problem = Problem(["z(1, 2)", "z(2,1) + y(2)"], ["x1", "x2"], dimension=2)
    assert problem.f(0.0, problem.start, np.array([5.0, 6]), np.array([[1.0, 2], [3, 4]])).tolist() == [2, 9]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("-5.0d-2*x1", "Write 5.0e-2 for Fortran's number"),
        ("1d+3", "ambiguous"),
        ("1.0_dp", "unknown name"),
        ("5f-2", "unknown name"),
        ("x(0)", "counted from 1"),
        ("x(d)", "as in x1"),
        ("X(T)", "ambiguous"),
        ("x1(t)", "ambiguous"),
        ("[x2 -x1]", "commas"),
        ("[sin(x1) cos(x1)]", "commas"),
        ("2*[0.5 x1]", "commas"),
        ("x1^2^0.5", "ambiguous"),
        ("2^3x1", "ambiguous"),
        ("x[1] + x[2]", "x1, x2 from 1"),
        ("x[[1]]", "integer"),
        ("x[-1]", "integer"),
        ("Sin[x1]", r"round brackets: write Sin\(y\)"),
        ("5*^-2", "well-formed"),
        ("1//2", "well-formed"),
        ("log(x1, 2)", "2 arguments"),
    ],
)
def test_or_refused(typed, cause):
    with pytest.raises(InputError, match=cause):
        at_start(typed)


@pytest.mark.parametrize(
    ("formulas", "warning"),
    [
        ('driver = "-y"\nterminal = "x[1]^2"', r"x\[1\] is counted from 0"),
        ('driver = "EXP(-T)*Y"\nterminal = "X(1)"', "T is the horizon"),
        ('driver = "EXP(-T)*Y"\nterminal = "x1"', "in the driver, T is the horizon"),
    ],
)
def test_a_file_that_may_mean_something_else_gets_a_warning(tmp_path, formulas, warning):
    path = tmp_path / "doubtful.toml"
    path.write_text(f"{formulas}\nx0 = [2, 3]")
    with pytest.warns(UserWarning, match=warning):
        load_problem(path)


def test_a_capital_t_among_capitals_gets_a_warning_without_a_file(recwarn):
    Problem("-exp(t - T) Y", "X/T", diffusion="1/sqrt(2)")
    Problem("-y", "x", diffusion="1/sqrt(T)")
    assert not recwarn
    with pytest.warns(UserWarning, match="T is the horizon"):
        Problem("EXP(-T)*Y", "x")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('driver = "-y"\ndiffusion = "1 + z1"', "a diffusion that depends on Z"),
        ('driver = "E[y] - y"', "mean-field"),
        ('driver = "mean(y) - y"', "Mean-field"),
        ('driver = "-y"\ndrift = "E(x) - x"', "mean-field"),
        ('driver = "-y"\njump_intensity = 2', "jumps are not supported"),
        ('driver = "-y"\nupper_obstacle = 2', "upper obstacle"),
    ],
)
def test_other_kinds_of_equation_are_refused(tmp_path, line, cause):
    path = tmp_path / "other.toml"
    path.write_text(f'terminal = "x"\n{line}')
    with pytest.raises(InputError, match=cause):
        load_problem(path)


def test_a_function_cannot_make_the_diffusion_depend_on_z():
    with pytest.raises(InputError, match="a diffusion that depends on Z"):
        Problem("-y", "x", diffusion=lambda x, z: z)
