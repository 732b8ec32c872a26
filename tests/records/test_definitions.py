"""The gate knows what was solved."""

import itertools
import json
import os

import numpy as np
import pytest

import harness
from harness import Problem, Run, compare, load_problem
from harness.model.fingerprint import fingerprint
from harness.model.problems.definition import definition, with_definitions
from harness.reports import gate
from tests.records.synthetic import run_of, study

KEYS = {"driver": "a (y - y^3)", "terminal": "cos(x)", "parameters": {"a": 2}, "name": "wave"}
FILE = """
import functools
from dataclasses import dataclass
import numpy as np
from harness import Problem

FAR, TABLE, CALLS = 50, np.array([1.0, 2.0]), []

@dataclass
class Cap:
    height: float
    def __call__(self, x):
        return np.minimum(x, self.height)

@functools.cache
def far():
    return FAR * TABLE[1]

def helper(y, limit=70):
    cube = y**3
    return np.clip(cube, -limit, far())

def make(edge):
    def driver(y):
        CALLS.append(1)
        return -helper(np.minimum(y, edge))
    return driver

def unrelated():
    return 1

cap = Cap(90)
problem = Problem(make(60), lambda x: np.cos(cap(x)), drift=lambda t, x: 0 * x, name="wave")
"""
_numbers = itertools.count()


def run_on(problem, **spoilt):
    return run_of(with_definitions(study(problem=problem.name, **spoilt), problem))


def from_source(folder, source):
    (path := folder / f"problem{next(_numbers)}.py").write_text(source)
    return load_problem(path)


def test_an_easier_problem_does_not_hide_a_worse_scheme(tmp_path):
    def saved(terminal, scheme):
        (tmp_path / "wave.toml").write_text(f'driver = "-y^3"\nterminal = "{terminal}"')
        result = harness.sweep(tmp_path / "wave.toml", scheme, [8], engine="grid")
        return Run.of(result).save(tmp_path / f"{terminal}.json")

    good = harness.taming(lambda f, t, y, z, h: f(t, y, z), name="mine")
    bad = harness.taming(lambda f, t, y, z, h: f(t, y, z) / (1 + 5 * h), name="mine")
    comparison = compare(saved("cos(x)", good), saved("0.1 cos(x)", bad))
    assert [(found.kind, found.problem, found.worse) for found in comparison.findings] == [("problem", "wave", True)]
    assert comparison.comparable
    assert not comparison.passed
    for text in (str(comparison), gate.junit(comparison)):
        assert "terminal: cos(x_1) → cos(x_1)/10" in text


@pytest.mark.parametrize(
    "make",
    [
        lambda: harness.check("cubic", "inner"),
        lambda: harness.rates("cubic", "implicit", [2, 4]),
        lambda: harness.audit(harness.solver(lambda problem, steps, seed: 1 / steps), "cubic", steps=[2, 4, 8]),
        lambda: harness.bench("cubic", "implicit", [2], engine="grid", rounds=1),
        pytest.param(lambda: harness.tune("cubic", "inner", 2), marks=pytest.mark.thorough),
    ],
    ids=["check", "rates", "audit", "bench", "tune"],
)
def test_every_result_carries_its_problem(make):
    assert Run.of(Run.of(make())).problems == {"cubic": definition(load_problem("cubic"))}


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"parameters": {"a": 2.000001}}, "driver"),
        ({"drift": "0.1"}, "drift"),
        ({"diffusion": "2"}, "diffusion"),
        ({"x0": 1}, "x0"),
        ({"horizon": 2}, "horizon"),
        ({"domain": [-5, 5]}, "domain"),
        ({"obstacle": "-2"}, "obstacle"),
        ({"degree": 5}, "degree"),
        ({"published": {"y0": 0.5, "source": "a paper", "accuracy": 0.1}}, "published.y0"),
    ],
)
def test_every_key_of_the_equation_counts(change, key):
    (found,) = compare(run_on(Problem(**KEYS)), run_on(Problem(**KEYS | change), error=0.1)).findings
    assert found.kind == "problem"
    assert f"{key}: " in found.sentence


def test_a_change_far_down_a_long_formula_counts():
    one, other = (Problem("-y^3", f"sum(x) + {c} x99", dimension=100) for c in (1, 2))
    assert definition(one)["terminal"] != definition(other)["terminal"]


@pytest.mark.parametrize(
    "change",
    [
        {"driver": "2*y*(1 - y**2)", "parameters": {}},
        {"driver": "-b y y y + b y", "parameters": {"b": "4/2", "unused": 1}},
        {"terminal": "cos(-x1)", "x0": [0.0], "horizon": "1.0", "description": "a wave"},
    ],
)
def test_spelling_does_not(change):
    comparison = compare(run_on(Problem(**KEYS)), run_on(Problem(**KEYS | change)))
    assert (comparison.passed, comparison.notes) == (True, ())


def test_the_other_problems_of_a_run_are_still_judged():
    def both(terminal, error):
        problems = Problem(**KEYS | {"terminal": terminal}), load_problem("cubic")
        return Run.of(*(run_on(problem, error=error) for problem in problems))

    found = compare(both("x", 1), both("2x", 2)).regressions
    assert {(one.problem, one.kind) for one in found} == {("wave", "problem"), ("cubic", "error")}


# Each of these edits leaves the function as it is for small arguments, so only its code can tell.
@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("= 50,", "= 51,", "driver"),
        ("[1.0, 2.0]", "[1.0, 2.5]", "driver"),
        ("limit=70", "limit=71", "driver"),
        ("make(60)", "make(61)", "driver"),
        ("FAR * TABLE", "FAR + TABLE", "driver"),
        ("Cap(90)", "Cap(91)", "terminal"),
        ("x, self.height", "x, 2 * self.height", "terminal"),
    ],
)
def test_a_python_function_changes_with_what_it_reads(tmp_path, old, new, key):
    before, after = (definition(from_source(tmp_path, source)) for source in (FILE, FILE.replace(old, new)))
    assert [name for name in before if before[name] != after[name]] == [key]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("    cube = y**3\n", '    """Cubes."""\n\n    cube = (y ** 3.0)  # a comment\n'),
        ("cube", "third_power"),
        ("helper", "assistant"),
        ("return 1", "return 2"),
        ("def driver(y):", "def driver(y: np.ndarray) -> np.ndarray:"),
        ("cap = Cap(90)", "cap = Cap(90)\nCALLS.append(2)"),
    ],
)
def test_and_not_with_its_spelling(tmp_path, old, new):
    assert definition(from_source(tmp_path, FILE)) == definition(from_source(tmp_path, FILE.replace(old, new)))


def test_its_fingerprint_is_the_same_in_every_process_and_version_of_python(tmp_path):
    """Saved runs hold such hashes, so another value here makes every baseline with a Python function regress."""
    assert (
        definition(from_source(tmp_path, FILE))["driver"] == "Python function: values 8ed27956, code 6aca37c38929ed72"
    )


def test_a_data_file_that_a_function_reads_counts(tmp_path):
    data = str(tmp_path / "height.txt")
    np.savetxt(data, [1])
    problem, seen = Problem("-y^3", lambda x: np.loadtxt(data) * np.cos(x)), []
    for height in (1, 1, 2):
        np.savetxt(data, [height])
        seen.append(definition(problem))
    assert seen[0] == seen[1] != seen[2]


def test_code_without_a_source_is_compared_by_value_across_versions_of_python():
    def run(limit, factor, version="3.11"):
        made = run_on(Problem("-y^3", eval(f"lambda x: {factor} * np.minimum(x, {limit})")))
        keys = made.problems["problem"]
        keys["terminal"] = f"{keys['terminal'].rpartition(' ')[0]} {version}"
        return made

    assert compare(run(50, 1), run(50, 1)).passed
    assert not compare(run(50, 1), run(51, 1)).passed
    assert compare(run(50, 1), run(51, 1, "3.99")).passed
    assert not compare(run(50, 1), run(50, 2, "3.99")).passed


def test_the_state_of_a_library_does_not_count(monkeypatch):
    from scipy.stats import norm

    frozen = norm(0, 2)
    problem = Problem(lambda y: -(y**3) * float(os.environ.get("UNSET", 1)), lambda x: norm.cdf(x) + frozen.cdf(x))
    before = definition(problem)
    norm.rvs()
    monkeypatch.setenv("ANOTHER", "1")
    assert definition(problem) == before


def test_repeated_values_are_told_apart():
    a, b = np.tanh, np.arctan
    assert len({fingerprint(values) for values in [(a, b, a), (a, b, b), (a, a, b), ([a], [b], [b])]}) == 4


def test_an_older_run_compares_as_before_with_a_note(tmp_path):
    path = run_on(Problem(**KEYS)).save(tmp_path / "run.json")
    fields = json.loads(path.read_text())
    assert {"z3-solver", "python-flint"} <= fields["libraries"].keys()
    del fields["problems"]
    path.write_text(json.dumps(fields))
    for error in (1, 2):
        comparison = compare(path, run_on(Problem(**KEYS | {"terminal": "x"}), error=error))
        assert {found.kind for found in comparison.findings} == ({"error"} if error == 2 else set())
        assert comparison.notes == ("The old run does not define its problems, so a change to one goes unseen.",)


def test_a_study_that_moves_to_cubature_keeps_only_its_verdict():
    def on(engine, verdict):
        result = study()
        for table in ("rates", "levels"):
            for row in result.tables()[table]:
                row |= {"engine": engine} | ({"verdict": verdict} if table == "rates" else {})
        return run_of(result)

    assert compare(on("regression", "inconclusive"), on("cubature", "pass")).passed
    assert [found.kind for found in compare(on("regression", "pass"), on("cubature", "fail")).findings] == ["verdict"]
