import subprocess
import sys

import pytest

from harness import InputError, load_scheme, solve

HEADER = "import math\nimport numpy as np\nfrom harness import taming\n@taming\ndef mine(f, t, y, z, h):\n"


@pytest.mark.parametrize("settings", [{}, {"paths": 20_000}], ids=["grid", "regression"])
@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        ("return f(t, y, z)[..., 0]", 4, "returned shape"),
        ("return f(t, np.sqrt(y), z)", 4, "NaN"),
        ("y *= 0.5; return f(t, y, z)", 6, "in place"),
        ("return f(t, math.tanh(y), z)", 6, "np.tanh"),
        ("return f(t, y, z) if y > 0 else y", 6, "np.where"),
        ("raise KeyError('oops')", 6, "KeyError"),
        ("return f(t, y / radius, z)", 6, "radius"),
        ("f(t, y, z)", 4, "`return` missing"),
        ("return f(t, y, z) / (1 + h * np.linalg.norm(y))", 4, "axis=-1"),
        ("return f(t, y, z", 6, "SyntaxError"),
    ],
)
def test_a_mistake_points_at_its_line(tmp_path, settings, body, line, cause):
    (tmp_path / "mine.py").write_text(f"{HEADER}    {body}\n")
    with pytest.raises(InputError, match=rf"(?s)mine\.py:{line}: .*{cause}"):
        solve("cubic", f"{tmp_path}/mine.py:mine", 4, **settings)


def test_a_missing_name_lists_those_present(tmp_path):
    (tmp_path / "mine.py").write_text(f"{HEADER}    return f(t, y, z)\n")
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        load_scheme(f"{tmp_path}/mine.py:mien")


def test_a_file_called_schemes_hides_nothing(tmp_path):
    (tmp_path / "schemes.py").write_text(f"{HEADER}    return f(t, np.clip(y, -h**-0.25, h**-0.25), z)\n")
    (tmp_path / "study.py").write_text(
        "from schemes import mine\nfrom harness import solve\n"
        "print(*(solve('cubic:x0=1', scheme, 10).y0[0] for scheme in (mine, 'schemes.py:mine', 'inner')))"
    )
    done = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([0.4306736] * 3, abs=1e-5), done.stderr


@pytest.mark.parametrize(
    ("problem", "scheme", "steps", "settings", "cause"),
    [
        ("cubic", "inner", 0, {}, "steps must be"),
        ("cubic", "inner", 10**9, {}, "100,000"),
        ("cubic", "inner", 4, {"paths": 5, "basis": 10}, "cannot be fitted on 5 paths"),
        ("cubic", "inner", 4, {"basis": 500}, "limit of 59"),
        ("cubic", "inner", 4, {"engine": "gird"}, "Did you mean 'grid'"),
        ("cubic", "inner:theta_prime=2", 4, {}, "from 0 to 1"),
        ("cubic:driver=5y - y^3", "implicit", 4, {}, "no unique root"),
        ("allen-cahn:d=3", "inner", 4, {"engine": "grid"}, "d = 1 and 2"),
        ("allen-cahn:d=1000", "inner", 64, {"paths": 10**8}, r"need about [\d,.]+ GB"),
    ],
)
def test_impossible_settings(problem, scheme, steps, settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(problem, scheme, steps, **settings)
