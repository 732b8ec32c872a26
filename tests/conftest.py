import functools

import pytest

from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.loading import load_problem, load_scheme, problem_names


def pytest_configure(config):
    """Leave out the slow tests, unless -m chooses by marker itself."""
    if config.option.markexpr:
        return
    if config.getoption("thorough"):
        config.option.markexpr = "not installs"
    else:
        config.option.markexpr = "not installs and not thorough"


@pytest.fixture(scope="session", autouse=True)
def built_in_pairs_are_examined_once():
    """Many tests check the same built-in scheme on the same catalogue problem, and neither can change."""
    load, examined = SchemeOnProblem.load, {}

    @functools.wraps(load)
    def shared(problem, scheme, seed, thorough=False):
        new = load(problem, scheme, seed, thorough)
        name = new.problem.name
        from_catalogue = name.partition(":")[0] in problem_names() and new.problem is load_problem(name)
        built_in = new.scheme.function.__module__.startswith("schemes.")
        if not (from_catalogue and built_in and _is_unchanged(new.scheme)):
            return new
        return examined.setdefault((name, new.scheme.name, seed, thorough), new)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SchemeOnProblem, "load", shared)
        yield


def _is_unchanged(scheme):
    try:
        return vars(scheme) == vars(load_scheme(scheme.name))
    except ValueError:
        return False
