import codecs

import numpy as np
import pytest

from harness import InputError, Problem, load_problem, load_scheme, solve

WAVE = '# café\ndriver = "y - y**3"\nterminal = "x"\ndiffusion = "1"\nx0 = 0.5\nhorizon = 2.0\n'


def loaded(tmp_path, content):
    path = tmp_path / "wave.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_problem(path)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + WAVE.encode(),
        WAVE.replace("\n", "\r\n"),
        WAVE.encode("utf-16"),
        WAVE.encode("utf-16-be"),
        WAVE.encode("cp1252"),
        WAVE.replace('"1"', "1").replace("0.5", '"1/2"').replace("2.0", '"2"'),
    ],
)
def test_files_as_editors_save_them(tmp_path, content):
    expected = solve(Problem("y - y**3", "x", x0=0.5, horizon=2), "inner", 4).y0
    assert solve(loaded(tmp_path, content), "inner", 4).y0 == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WAVE + 'drfit = "1"', "Did you mean 'drift'"),
        (WAVE + "sigma = 2", "Did you mean 'diffusion'"),
        (WAVE + "domain = [0, inf]", "outside the domain"),
        (WAVE.replace('"y - y**3"', "y - y**3"), "not valid TOML"),
        (WAVE.replace("2.0", "0"), "horizon must be positive"),
        ('driver = "-y"', "needs `terminal`"),
        ('terminal = "x"', "needs `driver`"),
        (WAVE + "[parameters]\na = 1\ndrift = 2", "Move it above"),
        (WAVE.replace('"x"', '"y"'), "cannot depend on y"),
        (WAVE + 'drift = ["1", "2"]\ndimension = 3', "shape"),
    ],
)
def test_mistakes_in_files(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, content)


@pytest.mark.parametrize(
    ("load", "name", "suggestion"),
    [
        (load_problem, "qubic", "cubic"),
        (load_problem, "cubic:horizn=2", "horizon"),
        (load_scheme, "iner", "inner"),
        (load_scheme, "inner:gama=0.3", "gamma"),
    ],
)
def test_misspelt_names_get_a_suggestion(load, name, suggestion):
    with pytest.raises(InputError, match=f"Did you mean '{suggestion}'"):
        load(name)


def test_functions_give_what_formulas_give():
    formulas = Problem("-y^3 + sin(z) + t x", "cos(x)", drift="-x", diffusion="1 + sin(x)/2")
    functions = Problem(
        lambda t, x, y, z: -(y**3) + np.sin(z[..., 0]) + t * x,
        lambda x: np.cos(x),
        drift=lambda x: -x,
        diffusion=lambda x: 1 + np.sin(x) / 2,
    )
    for scheme in ("inner", "implicit"):
        assert solve(functions, scheme, 6).y0 == pytest.approx(solve(formulas, scheme, 6).y0, abs=1e-9)


@pytest.mark.parametrize(("driver", "degree"), [("-y*log(y)", 2), ("-y^2 log(y)", 3), ("1/y - y^3", 3), ("sqrt(y)", 1)])
def test_a_singular_edge_of_the_domain_does_not_hide_the_degree(driver, degree):
    assert Problem(driver, "1 + x^2", domain=[0, np.inf]).growth_degree == degree


def test_a_problem_displays_as_its_equation():
    put = load_problem("american-put")
    assert str(put).splitlines()[:2] == ["american-put: n = 1, d = 1, k = 1, T = 1, x0 = 1", "  f = -r*y"]
    assert r"f &= - 0.05 y \\ g &= \max\left(0, 1 - x\right) \\ L &= " in put._repr_latex_()
    wide = load_problem("hjb")
    assert max(map(len, str(wide).splitlines())) <= 80
    assert len(wide._repr_latex_()) < 400
    assert "a Python function" in Problem(lambda y: -y, "x")._repr_latex_()


def test_a_scheme_displays_as_its_name_and_parameters():
    assert str(load_scheme("theta")) == "<stepper theta with theta=0.5>"
    assert repr(load_scheme("implicit")) == "<stepper implicit>"
