"""The pytest plug-in behind --scheme, --problem and --thorough. Name it in `pytest_plugins` to use it."""

import os
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any, NoReturn

import pytest
from hypothesis import HealthCheck, settings

from harness.checks.run import expected_failures, require_known
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import InputError, listed, unknown
from harness.model.loading import DEFAULT_PROBLEMS, load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.testing.decorator import Trial

_PROJECT_KEYS = {"schemes", "problems", "baseline"}
# The cases that have been loaded, by the problem and scheme as they were given.
_CASES = pytest.StashKey[dict[tuple[str, str], SchemeOnProblem]]()


class _Hooks:
    @pytest.hookspec(firstresult=True)
    def pytest_bsde_project(self) -> Mapping[str, Any] | None:
        """A project's own `schemes` and `problems`, which the options override, and its `baseline`."""


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(_Hooks)


def project_setting(config: pytest.Config, key: str) -> Any:
    """What the project's conftest.py says under this key, if anything."""
    project = config.hook.pytest_bsde_project() or {}
    with as_usage_error():
        for name in project:
            if name not in _PROJECT_KEYS:
                raise unknown("key of pytest_bsde_project", name, sorted(_PROJECT_KEYS))
    return project.get(key)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("bsde-harness")
    group.addoption("--scheme", action="append", help="a name, name:key=value or file.py:name; may be repeated")
    group.addoption("--problem", action="append", help="a name, a TOML file or file.py:name; may be repeated")
    group.addoption("--thorough", action="store_true", help="search harder, on more problems and seeds")


def pytest_configure(config: pytest.Config) -> None:
    _choose_hypothesis_profile(config)
    _turn_hard_exits_into_errors(config)
    _refuse_bad_choices(config)


def _choose_hypothesis_profile(config: pytest.Config) -> None:
    """Draw the same few examples every time, or with --thorough many new ones. The user's own profile comes first."""
    settings.register_profile(
        "repeatable",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=30,
        suppress_health_check=[HealthCheck.too_slow],
    )
    settings.register_profile("thorough", settings.get_profile("repeatable"), derandomize=False, max_examples=500)
    if config.getoption("hypothesis_profile", None):
        return
    if config.getoption("thorough"):
        settings.load_profile("thorough")
    else:
        settings.load_profile("repeatable")


def _refuse_bad_choices(config: pytest.Config) -> None:
    """Load the chosen problems and schemes now, since collection would wrap a mistake in them in a traceback."""
    for problem in chosen_problems(config, default=()):
        with as_usage_error():
            require_known(problem.expected_failures)
    chosen_cases(config, default_schemes=(), default_problems=DEFAULT_PROBLEMS[:1])


def _turn_hard_exits_into_errors(config: pytest.Config) -> None:
    """Make `os._exit` raise, since `os._exit(0)` in a scheme would end pytest with success."""
    real_exit = os._exit
    pytest_process = os.getpid()

    def exit_or_raise(status: int) -> NoReturn:
        if os.getpid() == pytest_process:
            sys.exit(status)
        real_exit(status)  # a forked child still needs it

    patch = pytest.MonkeyPatch()
    patch.setattr(os, "_exit", exit_or_raise)
    config.add_cleanup(patch.undo)


@contextmanager
def as_usage_error() -> Iterator[None]:
    """Report bad input as pytest's usage error, which is one line with no traceback."""
    try:
        yield
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def _chosen(config: pytest.Config, option: str, default: Iterable[str]) -> list[Any]:
    """The values of the option "scheme" or "problem", or else the project's, or else the default; each once."""
    given = config.getoption(option)
    if not given:
        given = project_setting(config, f"{option}s")
    if not given:
        return list(dict.fromkeys(default))
    return list(dict.fromkeys(listed(given)))


def chosen_schemes(config: pytest.Config, default: Iterable[str]) -> list[Scheme]:
    """The schemes given with --scheme, or else the project's, or else those named in `default`."""
    with as_usage_error():
        return [load_scheme(text) for text in _chosen(config, "scheme", default)]


def chosen_problems(config: pytest.Config, default: Iterable[str]) -> list[Problem]:
    """The problems given with --problem, or else the project's, or else those named in `default`."""
    with as_usage_error():
        return [load_problem(text) for text in _chosen(config, "problem", default)]


def chosen_cases(
    config: pytest.Config, default_schemes: Iterable[str], default_problems: Iterable[str]
) -> list[SchemeOnProblem]:
    """Each chosen scheme on each chosen problem. Tests share them, and so share what has been found."""
    loaded = config.stash.setdefault(_CASES, {})
    problems = _chosen(config, "problem", default_problems)
    schemes = _chosen(config, "scheme", default_schemes)
    cases = []
    with as_usage_error():
        for scheme, problem in product(schemes, problems):
            if (problem, scheme) not in loaded:
                case = SchemeOnProblem.load(problem, scheme, seed=0, thorough=config.getoption("thorough"))
                expected_failures(case)  # refuses one that names no check
                loaded[problem, scheme] = case
            cases.append(loaded[problem, scheme])
    return cases


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Attach a passed check's evidence to its report, so that it reaches the summary from an xdist worker too."""
    report = yield
    parametrization = getattr(item, "callspec", None)
    if parametrization is None or report.when != "call" or not report.passed:
        return report
    trial = parametrization.params.get("check")
    if isinstance(trial, Trial):
        result = trial.result
        report.user_properties.append((result.evidence, f"{trial.case}-{result.name}: {result.statement}"))
    return report


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    """Say how many checks were proved and how many only searched. With -v or --scheme, state what was proved."""
    evidence = []
    for report in terminalreporter.stats.get("passed", ()):
        evidence += report.user_properties
    proved = [statement for kind, statement in evidence if kind == "proof"]
    searched = [statement for kind, statement in evidence if kind == "search"]
    if not proved and not searched:
        return

    terminalreporter.section("evidence")
    totals = f"{len(proved)} checks are proved, and {len(searched)} passed a search."
    if config.getoption("verbose") > 0 or config.getoption("scheme"):
        for statement in sorted(proved):
            terminalreporter.write_line(f"proved {statement}")
    elif proved:
        totals += " Add -v for the statements."
    terminalreporter.write_line(totals)
