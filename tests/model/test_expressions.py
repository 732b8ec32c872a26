import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness import InputError, Problem

Y = np.array([[-1.7], [0.3], [2.0]])
Z = np.array([[[0.4]], [[-1.1]], [[2.5]]])
X = np.array([[0.9], [1.4], [0.2]])


def values(driver):
    return Problem(driver, "x", degree=3).f(0.25, X, Y, Z)


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ("y^3", "y**3"),
        ("2y", "2*y"),
        ("|y|", "abs(y)"),
        ("y³", "y**3"),
        ("ln(1 + y²)", "log(1 + y**2)"),
        ("−y", "-y"),
        ("Y - Y^3 + Z", "y - y**3 + z"),
        ("-y|y|", "-y*abs(y)"),
        ("y(1 - y)(y + 1)", "y*(1 - y)*(y + 1)"),
        ("½y", "y/2"),
        ("np.sin(z)", "sin(z)"),
        ("2·y × z", "2*y*z"),
        ("e^(-t) yz", "exp(-t)*y*z"),
        ("√2 y", "sqrt(2)*y"),
        ("||y| - 1|", "abs(abs(y) - 1)"),
        ("2y^3", "2*(y**3)"),
        ("-y^2", "-(y**2)"),
        ("1e-3y", "y/1000"),
    ],
)
def test_spellings_agree(typed, clean):
    assert values(typed) == pytest.approx(values(clean), rel=1e-14)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("1/2y", "ambiguous"),
        ("e^2y", "ambiguous"),
        ("sin y", "needs round brackets"),
        ("0,5*y", "decimals"),
        ("y3", "For a power"),
        ("sine(y)", "Did you mean 'sin'"),
        ("(y", "never closed"),
        ("", "empty"),
        ("y/0", "divides by zero"),
        ("9**9**9**9", "limit of 100"),
        ("(y^100)^100", "limit of 100"),
        ("y+" * 1500 + "y", "limit is 2,000"),
        ("(" * 40 + "y" + ")" * 40, "limit of 30"),
        ("sqrt(-1)*y", "not a finite real"),
    ],
)
def test_refusals_name_the_cause(typed, cause):
    with pytest.raises(InputError, match=cause):
        values(typed)


@pytest.mark.parametrize(
    "code", ["open({!r}, 'w')", "__import__('pathlib').Path({!r}).touch()", "y.__class__", "(lambda: y)()"]
)
def test_a_formula_cannot_run_code(code, tmp_path):
    with pytest.raises(InputError):
        values(code.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


# Each formula is (as a person types it, as NumPy reads it).
LEAVES = st.sampled_from([("y", "y"), ("Y", "y"), ("z", "z"), ("x", "x"), ("t", "t"), ("2", "2.0"), ("2y", "2*y")])
UNARY = [
    ("|{}|", "abs({})"),
    ("−({})", "-({})"),
    ("({})²", "({})**2"),
    ("({})^3", "({})**3"),
    ("sin({})", "np.sin({})"),
]
BINARY = [("({}) − ({})", "({}) - ({})"), ("({})({})", "({})*({})"), ("max({}, {})", "np.maximum({}, {})")]


def filled(templates, *parts):
    return tuple(template.format(*side) for template, *side in zip(templates, *parts, strict=True))


FORMULAS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(filled, st.sampled_from(UNARY), inner) | st.builds(filled, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_random_formulas_match_numpy(formula):
    typed, clean = formula
    expected = eval(clean, {"np": np, "t": 0.25, "x": X, "y": Y, "z": Z[..., 0]})
    assert values(typed) == pytest.approx(np.broadcast_to(expected, Y.shape), rel=1e-9, abs=1e-9)


@given(st.text("yzxt0123456789.e+-*/^()[]|, ²³−sinmax_'\"\\:=<", max_size=14) | st.text(max_size=8))
def test_any_text_is_read_or_refused(text):
    try:
        with np.errstate(all="ignore"):
            result = values(text)
    except InputError as error:
        result = str(error)
    assert "driver" in result if isinstance(result, str) else result.shape == Y.shape


@pytest.mark.parametrize(
    ("driver", "degree"), [("-y", 1), ("sin(y) + z", 1), ("y - y^3", 3), ("-y|y|", 2), ("-y^5 + x y^2", 5)]
)
def test_degree_is_inferred(driver, degree):
    assert Problem(driver, "x").growth_degree == degree


def test_the_slope_comes_from_the_formula():
    slope = Problem("-y^3 + y sin(z)", "x").parts.jacobian(0.0, X, Y, Z)
    assert slope[..., 0] == pytest.approx(-3 * Y**2 + np.sin(Z[..., 0]), rel=1e-14)
