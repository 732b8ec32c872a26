"""The pytest plug-in behind --scheme, --problem and --thorough. Name it in `pytest_plugins` to use it."""

import os
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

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
_PAIRINGS = pytest.StashKey[dict[tuple[str, str], SchemeOnProblem]]()


class _Hooks:
    @pytest.hookspec(firstresult=True)
    def pytest_bsde_project(self) -> Mapping[str, Any] | None:
        """A project's own `schemes` and `problems`, which the options override, and its `baseline`."""


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(_Hooks)


def project_setting(config: pytest.Config, key: str) -> Any:
    """What the project's conftest.py says, if anything."""
    settings = config.hook.pytest_bsde_project() or {}
    with as_usage_error():
        for name in settings.keys() - _PROJECT_KEYS:
            raise unknown("key of pytest_bsde_project", name, sorted(_PROJECT_KEYS))
    return settings.get(key)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("bsde-harness")
    group.addoption("--scheme", action="append", help="a name, name:key=value or file.py:name; may be repeated")
    group.addoption("--problem", action="append", help="a name, a TOML file or file.py:name; may be repeated")
    group.addoption("--thorough", action="store_true", help="search harder, on more problems and seeds")


def pytest_configure(config: pytest.Config) -> None:
    settings.register_profile(
        "repeatable",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=30,
        suppress_health_check=[HealthCheck.too_slow],
    )
    settings.register_profile("thorough", settings.get_profile("repeatable"), derandomize=False, max_examples=500)
    if not config.getoption("hypothesis_profile", None):
        settings.load_profile("thorough" if config.getoption("thorough") else "repeatable")
    _turn_hard_exits_into_errors(config)
    # Bad input is refused here, before collection would wrap it in a traceback.
    for problem in chosen_problems(config, ()):
        with as_usage_error():
            require_known(problem.expected_failures)
    chosen_pairings(config, (), DEFAULT_PROBLEMS[:1])


def _turn_hard_exits_into_errors(config: pytest.Config) -> None:
    """`os._exit(0)` in a scheme would end pytest with success. A forked child still needs the real one."""
    leave, process, patch = os._exit, os.getpid(), pytest.MonkeyPatch()
    patch.setattr(os, "_exit", lambda status: (sys.exit if os.getpid() == process else leave)(status))
    config.add_cleanup(patch.undo)


@contextmanager
def as_usage_error() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def _chosen(config: pytest.Config, option: str, default: Iterable[str]) -> list[Any]:
    given = config.getoption(option) or project_setting(config, f"{option}s")
    return list(dict.fromkeys(listed(given) if given else default))


def chosen_schemes(config: pytest.Config, default: Iterable[str]) -> list[Scheme]:
    """The schemes given with --scheme, or else the project's, or else those named in `default`."""
    with as_usage_error():
        return [load_scheme(text) for text in _chosen(config, "scheme", default)]


def chosen_problems(config: pytest.Config, default: Iterable[str]) -> list[Problem]:
    """The problems given with --problem, or else the project's, or else those named in `default`."""
    with as_usage_error():
        return [load_problem(text) for text in _chosen(config, "problem", default)]


def chosen_pairings(config: pytest.Config, schemes: Iterable[str], problems: Iterable[str]) -> list[SchemeOnProblem]:
    """Each chosen scheme on each chosen problem. Tests share them, and so share what has been found."""
    known, problems = config.stash.setdefault(_PAIRINGS, {}), _chosen(config, "problem", problems)
    pairs = [(problem, scheme) for scheme in _chosen(config, "scheme", schemes) for problem in problems]
    with as_usage_error():
        for pair in pairs:
            if pair not in known:
                known[pair] = SchemeOnProblem.load(*pair, 0, config.getoption("thorough"))
                expected_failures(known[pair])
    return [known[pair] for pair in pairs]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """A report carries its check's evidence, so that it reaches the summary from an xdist worker too."""
    report = yield
    trial = getattr(getattr(item, "callspec", None), "params", {}).get("check")
    if isinstance(trial, Trial) and report.when == "call" and report.passed:
        result = trial.result
        report.user_properties.append((result.evidence, f"{trial.tested}-{result.name}: {result.statement}"))
    return report


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    passes = [entry for report in terminalreporter.stats.get("passed", ()) for entry in report.user_properties]
    proved, searched = ([text for kind, text in passes if kind == evidence] for evidence in ("proof", "search"))
    if proved or searched:
        terminalreporter.section("evidence")
        in_full = config.getoption("verbose") > 0 or config.getoption("scheme")
        for line in sorted(proved) if in_full else ():
            terminalreporter.write_line(f"proved {line}")
        hint = "" if in_full or not proved else " Add -v for the statements."
        terminalreporter.write_line(f"{len(proved)} checks are proved, and {len(searched)} passed a search.{hint}")
