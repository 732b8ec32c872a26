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
    asks_for_workers = config.getoption("numprocesses", None) or config.getoption("tx", None)
    if asks_for_workers and _will_run_benchmarks(config):
        config.option.numprocesses = 0
        config.stash[_WORKERS_DECLINED] = True
    return (yield)


def pytest_report_header(config: pytest.Config) -> list[str]:
    if _WORKERS_DECLINED in config.stash:
        return ["bsde-harness: benchmarks run in one process, so -n is ignored"]
    return []


def pytest_configure(config: pytest.Config) -> None:
    """Point --benchmark at `benchmarks/`, read any baseline, and refuse a bad destination before the work."""
    config.stash[_RESULTS] = []
    config.stash[_SUMMARY] = []
    paths_are_given = config.args_source == pytest.Config.ArgsSource.ARGS
    if config.getoption("run_benchmarks") and not paths_are_given:
        config.args = [str(_benchmarks_folder(config))]
    with as_usage_error():
        baseline = config.getoption("compare_with") or _project_baseline(config)
        if baseline:
            # Read now: the new run may be about to replace this very file.
            config.stash[_BASELINE] = load_run(baseline)
        if config.getoption("save_run"):
            files.require_writable(_destination(config))


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """`pytest .` leaves the benchmarks out. Naming their folder still runs them."""
    if collection_path == _benchmarks_folder(config) and not config.getoption("run_benchmarks"):
        return True
    return None  # False would overrule the other plug-ins


@pytest.fixture(scope="session")
def recorded(pytestconfig: pytest.Config) -> list[Any]:
    """Append a result to this list, and it is saved with the run."""
    return pytestconfig.stash[_RESULTS]


def pytest_sessionfinish(session: pytest.Session, exitstatus: int) -> None:
    """Save the recorded results as a run, and fail the session if it regresses against the baseline."""
    config = session.config
    results = config.stash[_RESULTS]
    baseline = config.stash.get(_BASELINE, None)
    if exitstatus == pytest.ExitCode.INTERRUPTED:  # half a run must not replace a whole one
        return
    if not results and baseline is None:
        return

    run = Run.of(*results, settings={"command": "pytest --benchmark"})
    if results:
        _summarise_and_save(run, config)
    if baseline is not None:
        comparison = compare(baseline, run)
        config.stash[_SUMMARY].append(str(comparison))
        if not comparison.passed:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED


def _summarise_and_save(run: Run, config: pytest.Config) -> None:
    summary = config.stash[_SUMMARY]
    if run.rows("ratios"):
        summary.append(markdown_table(Table.of(run.rows("ratios"))))
    summary.append(as_text(cost_summary(run.tables(), every_row=False)))
    saved = run.save(_destination(config))
    summary.append(f"Saved {saved}.")
    if _BASELINE not in config.stash and project_setting(config, "baseline"):
        accept = f"bsde-harness accept {shlex.quote(str(saved))}"
        summary.append(f"No baseline was compared. To make this run one: {accept}")


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    paragraphs = [paragraph for paragraph in config.stash[_SUMMARY] if paragraph]
    if paragraphs:
        terminalreporter.section("bsde-harness")
        terminalreporter.write_line(for_encoding("\n\n".join(paragraphs), sys.stdout.encoding))


def _project_baseline(config: pytest.Config) -> Path | None:
    """The baseline that the project's conftest.py names, if it exists and applies.

    It holds all of the project's own schemes and problems, so it gates only a whole run of those.
    """
    is_a_selection = any(config.getoption(option) for option in ("scheme", "problem", "keyword"))
    if is_a_selection or not config.getoption("run_benchmarks"):
        return None
    baseline = project_setting(config, "baseline")
    if baseline and Path(baseline).exists():
        return Path(baseline)
    return None


def _will_run_benchmarks(config: pytest.Config) -> bool:
    """Whether one of our flags asks for the benchmarks, or a path on the command line is in their folder."""
    if any(config.getoption(option) for option in ("run_benchmarks", "save_run", "compare_with")):
        return True
    folder = _benchmarks_folder(config).resolve()
    for argument in config.args:
        path, _, _test_name = argument.partition("::")
        if (config.invocation_params.dir / path).resolve().is_relative_to(folder):
            return True
    return False


def _destination(config: pytest.Config) -> Path:
    """The file in which the run is saved."""
    chosen = config.getoption("save_run")
    if chosen:
        return Path(chosen)
    return _project_root(config) / "reports" / "latest" / "benchmark.json"


def _benchmarks_folder(config: pytest.Config) -> Path:
    return _project_root(config) / "benchmarks"


def _project_root(config: pytest.Config) -> Path:
    """The nearest folder, from the current one upwards, with a conftest.py and benchmarks; or else the current one.

    pytest's own root will not do, as a problem file elsewhere can lead it astray.
    """
    here = config.invocation_params.dir
    for folder in (here, *here.parents):
        if (folder / "conftest.py").is_file() and (folder / "benchmarks").is_dir():
            return folder
    return here
