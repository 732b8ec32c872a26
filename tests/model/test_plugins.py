import subprocess
import sys

import pytest

from harness import InputError, load_problem, load_scheme, solve, sweep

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


def write_package(root, name, imports, with_init=True):
    """A scheme two folders down, whose radius comes from a module above it."""
    (root / name / "tamings").mkdir(parents=True)
    for folder in (name, f"{name}/tamings") if with_init else ():
        (root / folder / "__init__.py").touch()
    (root / name / "radii.py").write_text("RADIUS = 3\n")
    source = f"{imports}\n{HEADER.replace('z, h', 'z, h, r0=1')}    return r0 * RADIUS\n"
    (root / name / "tamings" / "mine.py").write_text(source)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path


@pytest.mark.parametrize(
    ("root", "name", "imports", "with_init", "given"),
    [
        (".", "lab_a", "from ..radii import RADIUS", True, "lab_a/tamings/mine.py"),
        ("src", "lab_b", "from lab_b.radii import RADIUS", True, "src/lab_b/tamings/mine.py"),
        (".", "lab_c", "from lab_c.radii import RADIUS", False, "lab_c/tamings/mine.py"),
        (".", "lab_d", "from ..radii import RADIUS", False, "lab_d.tamings.mine"),
        (".", "schemes", "from ..radii import RADIUS", True, "schemes.tamings.mine"),
        (".", "code", "from ..radii import RADIUS", True, "code/tamings/mine.py"),
    ],
)
def test_a_scheme_in_a_package_has_its_imports(project, root, name, imports, with_init, given):
    write_package(project / root, name, imports, with_init)
    assert load_scheme(f"{given}:mine:r0=2")(*range(5)) == 6
    assert load_scheme("inner").name == "inner"


def test_an_installed_module_is_given_by_its_dotted_name():
    assert load_scheme("schemes.inner:inner:gamma=0.3").parameters["gamma"] == 0.3
    with pytest.raises(InputError, match="No module named 'nowhere'"):
        load_scheme("nowhere.mine:soft")


@pytest.mark.parametrize("with_init", [True, False])
def test_a_hidden_folder_called_schemes_is_explained(project, with_init):
    write_package(project, "schemes", "from schemes.radii import RADIUS", with_init)
    with pytest.raises(InputError, match=r"hides your schemes\. Rename yours, or import from it relatively"):
        load_scheme("schemes/tamings/mine.py:mine")


def test_swapped_arguments_and_lists_are_named():
    for problem, scheme in [("inner", "cubic"), (load_scheme("inner"), load_problem("cubic")), ("cubic", "wave.toml")]:
        with pytest.raises(InputError, match="swapped"):
            solve(problem, scheme, 4)
    with pytest.raises(InputError, match="one scheme is expected here, not a list"):
        solve("cubic", ["inner", "outer"], 4)
    with pytest.raises(InputError, match="one problem is expected here, not a list"):
        sweep([["cubic"]], "inner", [4])
