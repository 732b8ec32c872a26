"""The cost study as a benchmark. A project's `benchmarks/test_cost.py` imports these three names."""

from typing import Any

import pytest

from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.engines import path_engine, single_threaded_kernels
from harness.solving.solve import run_once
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
    recorded.append(study := bench(chosen_problems(pytestconfig, _PROBLEMS), chosen_schemes(pytestconfig, _SCHEMES)))
    return study


def test_cost(benchmark: Any, cost_study: CostStudy, problem: Problem, scheme: Scheme) -> None:
    """No run explodes. One run, alike for all schemes, goes into pytest-benchmark's table for the problem."""
    runs = [row for row in cost_study.costs if (row["problem"], row["scheme"]) == (problem.name, scheme.name)]
    usual = [row for row in runs if (row["paths"], row["basis"]) == (runs[0]["paths"], runs[0]["basis"])]
    shown = [row for row in usual if row["steps"] <= DEFAULT_STEPS[-1]][-1:] or usual[:1]
    for row in [*(row for row in runs if row["status"] == "exploded"), *shown]:
        if row["status"] != "ok" and scheme.name in cost_study.unasked:
            pytest.skip(f"the peer gives no result: {row['reason']}")
        if row["status"] != "ok" and row["expected"]:
            pytest.xfail(f"{row['reason']}, as declared: {row['expected']}")
        assert row["status"] == "ok", row["reason"]
    steps, paths = shown[0]["steps"], shown[0]["paths"]
    benchmark.group = f"{problem.name}, N = {steps}, {paths:,} paths"
    benchmark.extra_info.update(shown[0])
    with single_threaded_kernels():
        arguments = (problem, scheme, steps, path_engine(problem, paths=paths, basis=shown[0]["basis"]), True)
        assert benchmark.pedantic(run_once, arguments, rounds=5, warmup_rounds=1).status == "ok"
