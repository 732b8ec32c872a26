"""The pytest plug-in behind --benchmark: it runs `benchmarks/`, saves a run, and can gate on a baseline."""

import shlex
import sys
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from harness import files
from harness.records.compare import compare
from harness.records.run import Run, load_run
from harness.reports.tables.formats import markdown_table
from harness.reports.tables.table import Table
from harness.reports.text.code_pages import for_encoding
from harness.testing.options import as_usage_error, project_setting
from harness.views.blocks import as_text
from harness.views.studies import cost_summary

_RESULTS = pytest.StashKey[list[Any]]()
_BASELINE = pytest.StashKey[Run]()
_SUMMARY = pytest.StashKey[list[str]]()
_WORKERS_DECLINED = pytest.StashKey[bool]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("bsde-harness")
    group.addoption("--benchmark", action="store_true", dest="run_benchmarks", help="run the benchmarks alone")
    group.addoption("--save-run", metavar="FILE", help="where they are saved (reports/latest/benchmark.json)")
    group.addoption("--compare-with", metavar="FILE", help="fail if they regress against this saved run")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config: pytest.Config) -> Generator[None, Any, Any]:
    """Benchmarks run in this process: pytest-xdist's workers would each repeat the study, and disturb its times."""
    if _measures(config) and (config.getoption("numprocesses", None) or config.getoption("tx", None)):
        config.option.numprocesses = 0
        config.stash[_WORKERS_DECLINED] = True
    return (yield)


def pytest_report_header(config: pytest.Config) -> list[str]:
    return ["bsde-harness: benchmarks run in one process, so -n is ignored"] * (_WORKERS_DECLINED in config.stash)


def pytest_configure(config: pytest.Config) -> None:
    config.stash[_RESULTS], config.stash[_SUMMARY] = [], []
    if config.getoption("run_benchmarks") and config.args_source != pytest.Config.ArgsSource.ARGS:
        config.args = [str(_checkout(config) / "benchmarks")]
    with as_usage_error():
        # Read now: the new run may be about to replace this very file.
        if baseline := config.getoption("compare_with") or _project_baseline(config):
            config.stash[_BASELINE] = load_run(baseline)
        if config.getoption("save_run"):
            files.require_writable(_destination(config))


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """`pytest .` leaves the benchmarks out. Naming their folder still runs them."""
    return (collection_path == _checkout(config) / "benchmarks" and not config.getoption("run_benchmarks")) or None


@pytest.fixture(scope="session")
def recorded(pytestconfig: pytest.Config) -> list[Any]:
    """Append a result to this list, and it is saved with the run."""
    return pytestconfig.stash[_RESULTS]


def pytest_sessionfinish(session: pytest.Session, exitstatus: int) -> None:
    config = session.config
    results, summary = config.stash[_RESULTS], config.stash[_SUMMARY]
    # Half a run must not replace a whole one.
    if exitstatus == pytest.ExitCode.INTERRUPTED or not (results or _BASELINE in config.stash):
        return
    run = Run.of(*results, settings={"command": "pytest --benchmark"})
    if results:
        summary += [markdown_table(Table.of(run.rows("ratios")))] if run.rows("ratios") else []
        summary.append(as_text(cost_summary(run.tables(), every_row=False)))
        summary.append(f"Saved {(saved := run.save(_destination(config)))}.")
        if _BASELINE not in config.stash and project_setting(config, "baseline"):
            summary.append(
                f"No baseline was compared. To make this run one: bsde-harness accept {shlex.quote(str(saved))}"
            )
    if _BASELINE in config.stash:
        comparison = compare(config.stash[_BASELINE], run)
        summary.append(str(comparison))
        if not comparison.passed:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    if config.stash[_SUMMARY]:
        terminalreporter.section("bsde-harness")
        terminalreporter.write_line(
            for_encoding("\n\n".join(filter(None, config.stash[_SUMMARY])), sys.stdout.encoding)
        )


def _project_baseline(config: pytest.Config) -> Path | None:
    """It speaks of the project's own schemes and problems, so it gates only a whole run of those."""
    if not config.getoption("run_benchmarks") or any(map(config.getoption, ("scheme", "problem", "keyword"))):
        return None
    baseline = project_setting(config, "baseline")
    return Path(baseline) if baseline and Path(baseline).exists() else None


def _measures(config: pytest.Config) -> bool:
    folder = (_checkout(config) / "benchmarks").resolve()
    named = (config.invocation_params.dir / argument.partition("::")[0] for argument in config.args)
    asked = any(map(config.getoption, ("run_benchmarks", "save_run", "compare_with")))
    return asked or any(path.resolve().is_relative_to(folder) for path in named)


def _destination(config: pytest.Config) -> Path:
    return Path(config.getoption("save_run") or _checkout(config) / "reports" / "latest" / "benchmark.json")


def _checkout(config: pytest.Config) -> Path:
    """The project's root. A problem file elsewhere can lead pytest's own root astray."""
    here = config.invocation_params.dir
    folders = (folder for folder in (here, *here.parents) if (folder / "conftest.py").is_file())
    return next((folder for folder in folders if (folder / "benchmarks").is_dir()), here)
