"""Cost against error, for the schemes and problems given with --scheme and --problem."""

import pytest

from harness import bench, solve
from harness.solving.engines import single_threaded_kernels
from harness.testing.options import chosen_problems, chosen_schemes

SCHEMES = ("implicit", "inner", "outer", "multiplicative-d")
PROBLEMS = ("cubic", "quadratic")


def pytest_generate_tests(metafunc):
    for name, chosen in [
        ("problem", chosen_problems(metafunc.config, PROBLEMS)),
        ("scheme", chosen_schemes(metafunc.config, SCHEMES)),
    ]:
        metafunc.parametrize(name, chosen, ids=[one.name for one in chosen])


@pytest.fixture(scope="session")
def study(pytestconfig, recorded):
    """One study of everything, so that the timings of all schemes are interleaved."""
    recorded.append(bench(chosen_problems(pytestconfig, PROBLEMS), chosen_schemes(pytestconfig, SCHEMES)))
    return recorded[-1]


def test_cost(benchmark, study, problem, scheme):
    cases = [row for row in study.costs if (row["problem"], row["scheme"]) == (problem.name, scheme.name)]
    stopped = [row for row in cases if row["status"] == "exploded"]
    if stopped and stopped[0]["expected"]:
        pytest.xfail(f"{stopped[0]['reason']}, as declared: {stopped[0]['expected']}")
    assert not stopped, stopped[0]["reason"]
    finest = cases[-1]
    assert finest["status"] == "ok", finest["reason"]
    benchmark.group = f"Y0 on {problem.name}, N = {finest['steps']}, {finest['paths']:,} paths"
    benchmark.extra_info.update(finest)
    with single_threaded_kernels():
        settings = {"engine": "regression", "paths": finest["paths"]}
        solution = benchmark.pedantic(solve, (problem, scheme, finest["steps"]), settings, rounds=5, warmup_rounds=1)
    assert solution.status == "ok"
