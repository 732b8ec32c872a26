import contextlib
import io

import pytest

from harness import load_problem, load_scheme


@pytest.fixture
def replay():
    """Run a counterexample's snippet, and return the two numbers that it prints."""

    def run(counterexample, problem=None, scheme=None):
        names = {"problem": problem and load_problem(problem), "scheme": scheme and load_scheme(scheme)}
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(counterexample.snippet, names)
        left, right = printed.getvalue().split(">")
        return float(left), float(right)

    return run


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(20 if metafunc.config.getoption("thorough") else 1))
