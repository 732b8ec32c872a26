"""The cost study as a benchmark. A project's `benchmarks/test_cost.py` imports these three names."""

from typing import Any

import pytest

from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.schema import Row
from harness.solving.engines import path_engine
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.cost.bench import CostStudy, bench
from harness.studies.cost.plan import DEFAULT_STEPS, with_peer
from harness.testing.options import chosen_problems, chosen_schemes

__all__ = ["cost_study", "pytest_generate_tests", "test_cost"]

_SCHEMES = ("implicit", "inner", "outer", "multiplicative-d")
_PROBLEMS = ("cubic", "quadratic")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """`test_cost` runs for each chosen problem and scheme, and for `implicit`."""
    if metafunc.function is test_cost:
        problems = chosen_problems(metafunc.config, _PROBLEMS)
        schemes = with_peer(chosen_schemes(metafunc.config, _SCHEMES))
        metafunc.parametrize("scheme", schemes, ids=[scheme.name for scheme in schemes])
        metafunc.parametrize("problem", problems, ids=[problem.name for problem in problems])


@pytest.fixture(scope="session")
def cost_study(pytestconfig: pytest.Config, recorded: list[Any]) -> CostStudy:
    """One study of everything, so that the timings of all schemes are interleaved. It is saved with the run."""
    problems = chosen_problems(pytestconfig, _PROBLEMS)
    schemes = chosen_schemes(pytestconfig, _SCHEMES)
    study = bench(problems, schemes)
    recorded.append(study)
    return study


def test_cost(benchmark: Any, cost_study: CostStudy, problem: Problem, scheme: Scheme) -> None:
    """No run explodes. One run, alike for all schemes, goes into pytest-benchmark's table for the problem."""
    runs = [row for row in cost_study.costs if row["problem"] == problem.name and row["scheme"] == scheme.name]
    shown = _run_to_show(runs)
    exploded = [row for row in runs if row["status"] == "exploded"]
    for row in [*exploded, shown]:
        _require_a_result(row, is_unasked_peer=scheme.name in cost_study.unasked)

    benchmark.group = f"{problem.name}, N = {shown['steps']}, {shown['paths']:,} paths"
    benchmark.extra_info.update(shown)
    with single_threaded_kernels():
        engine = path_engine(problem, paths=shown["paths"], basis=shown["basis"])
        arguments = (problem, scheme, shown["steps"], engine, True)
        solution = benchmark.pedantic(run_once, arguments, rounds=5, warmup_rounds=1)
    assert solution.status == "ok"


def _run_to_show(runs: list[Row]) -> Row:
    """The finest run within the default steps that has the paths and basis of the first. Failing that, the first."""
    first = runs[0]
    for row in reversed(runs):
        like_the_first = row["paths"] == first["paths"] and row["basis"] == first["basis"]
        if like_the_first and row["steps"] <= DEFAULT_STEPS[-1]:
            return row
    return first


def _require_a_result(row: Row, is_unasked_peer: bool) -> None:
    """Fail the test on a run with no result, unless that is declared, or its scheme is there only for comparison."""
    if row["status"] != "ok" and is_unasked_peer:
        pytest.skip(f"the peer gives no result: {row['reason']}")
    if row["status"] != "ok" and row["expected"]:
        pytest.xfail(f"{row['reason']}, as declared: {row['expected']}")
    assert row["status"] == "ok", row["reason"]
