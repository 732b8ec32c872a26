"""Kinds of equation that cannot be stated are refused by name, however a researcher writes them."""

import numpy as np
import pytest

import harness

JUMPS = "jumps are not supported"
MEAN_FIELD = "(?i)mean-field terms"
UPPER = "an upper obstacle is not supported"
EXIT = "exit times and boundary conditions are not supported"
INFINITE = "an infinite terminal value is not supported"
KEYS = [
    ({"jumps": 0.1}, JUMPS),
    ({"poisson_rate": 2}, JUMPS),
    ({"driver": "-y + u"}, JUMPS),
    ({"driver": "E[y] - y"}, MEAN_FIELD),
    ({"driver": "ybar - y"}, MEAN_FIELD),
    ({"drift": "E(X) - x"}, MEAN_FIELD),
    ({"upper_obstacle": 1}, UPPER),
    ({"obstacle_upper": 1}, UPPER),
    ({"obstacle": ["-9", "9"]}, UPPER),
    ({"obstacle": "[-9, 9]"}, UPPER),
    ({"exit_time": "abs(x) > 1"}, EXIT),
    ({"boundary": 0}, EXIT),
    ({"horizon": "tau"}, EXIT),
    ({"horizon": "inf"}, EXIT),
    ({"domain": "|x| < 1"}, EXIT),
    ({"terminal": "∞"}, INFINITE),
    ({"terminal": "where(x > 0, inf, 0)"}, INFINITE),
    ({"terminal": "1/max(x, 0)"}, INFINITE),
]
PLAIN = {"driver": "-y", "terminal": "x"}


@pytest.mark.parametrize(("keys", "reason"), KEYS)
def test_a_file_and_python_name_the_kind(tmp_path, keys, reason):
    path = tmp_path / "problem.toml"
    path.write_text("".join(f"{key} = {value!r}\n" for key, value in (PLAIN | keys).items()), encoding="utf-8")
    with pytest.raises(harness.InputError, match=reason):
        harness.load_problem(path)
    with pytest.raises(harness.InputError, match=reason):
        harness.Problem(**PLAIN | keys)
    with pytest.raises(harness.InputError, match=reason):
        harness.Problem(**PLAIN).replace(**keys)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"driver": lambda t, x, y, z, u: y}, JUMPS),
        ({"driver": lambda t, x, y, law: y}, MEAN_FIELD),
        ({"driver": lambda y: y.mean() - y}, MEAN_FIELD),
        ({"drift": lambda x, m: m - x}, MEAN_FIELD),
        ({"obstacle": (lambda x: x - 1, lambda x: x + 1)}, UPPER),
        ({"terminal": lambda x, tau: x}, EXIT),
        ({"horizon": lambda x: 1}, EXIT),
        ({"terminal": np.inf}, INFINITE),
        ({"terminal": lambda x: np.where(x > 0, np.inf, 0)}, INFINITE),
    ],
)
def test_python_functions_are_refused_by_kind_too(keys, reason):
    with pytest.raises(harness.InputError, match=reason):
        harness.Problem(**PLAIN | keys)


def test_the_mean_of_one_component_warns_unless_the_dimension_is_a_setting(recwarn):
    harness.Problem(**PLAIN, drift="mean(x) - x", dimension=1)
    assert not recwarn
    with pytest.warns(UserWarning, match="mean-field terms") as caught:
        harness.Problem(**PLAIN, drift="mean(x) - x")
    assert caught[0].filename == __file__
