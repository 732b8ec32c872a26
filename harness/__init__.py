"""Check the assumptions, convergence rate and cost of time-stepping schemes for backward SDEs.

The names listed here are the public interface. They load on first use, so that importing the package
(as pytest does for every project in the environment) costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.arrays import Array as Array
    from harness.checks.guarantee import Guarantee as Guarantee
    from harness.checks.report import CheckReport as CheckReport
    from harness.checks.run import check as check
    from harness.checks.statements.outcome import CheckResult as CheckResult
    from harness.errors import HarnessError as HarnessError
    from harness.errors import InputError as InputError
    from harness.model.loading import load_problem as load_problem
    from harness.model.loading import load_scheme as load_scheme
    from harness.model.problems.problem import Problem as Problem
    from harness.model.schemes.ball import norm as norm
    from harness.model.schemes.ball import project as project
    from harness.model.schemes.declared import Declared as Declared
    from harness.model.schemes.declared import DriverConstants as DriverConstants
    from harness.model.schemes.driver import Driver as Driver
    from harness.model.schemes.dry_run import FiniteExpectation as FiniteExpectation
    from harness.model.schemes.later import Later as Later
    from harness.model.schemes.scheme import Expectation as Expectation
    from harness.model.schemes.scheme import Scheme as Scheme
    from harness.model.schemes.scheme import stepper as stepper
    from harness.model.schemes.scheme import taming as taming
    from harness.records.baseline import accept as accept
    from harness.records.compare import Comparison as Comparison
    from harness.records.compare import compare as compare
    from harness.records.run import Run as Run
    from harness.records.run import load_run as load_run
    from harness.reports.page.report import report as report
    from harness.results import Verdict as Verdict
    from harness.solving.grid.settings import Grid as Grid
    from harness.solving.implicit import solve_implicit as solve_implicit
    from harness.solving.regression.settings import Regression as Regression
    from harness.solving.solve import Solution as Solution
    from harness.solving.solve import solve as solve
    from harness.studies.auditing.audit import Audit as Audit
    from harness.studies.auditing.audit import audit as audit
    from harness.studies.auditing.solver import Solver as Solver
    from harness.studies.auditing.solver import solver as solver
    from harness.studies.convergence.claim import Claim as Claim
    from harness.studies.convergence.rate_study import RateStudy as RateStudy
    from harness.studies.convergence.rates import rates as rates
    from harness.studies.cost.bench import CostStudy as CostStudy
    from harness.studies.cost.bench import bench as bench
    from harness.studies.sweeps.sweep import Sweep as Sweep
    from harness.studies.sweeps.sweep import sweep as sweep
    from harness.studies.tuning.tune import Tuning as Tuning
    from harness.studies.tuning.tune import tune as tune
    from harness.workflows.contents import contents as contents
    from harness.workflows.reproduce import reproduce as reproduce
    from harness.workflows.scaffold import new as new
    from harness.workflows.verify import Verification as Verification
    from harness.workflows.verify import verify as verify

_HOMES = {
    "checks.report": ["CheckReport"],
    "checks.guarantee": ["Guarantee"],
    "checks.statements.outcome": ["CheckResult"],
    "model.schemes.dry_run": ["FiniteExpectation"],
    "checks.run": ["check"],
    "errors": ["HarnessError", "InputError"],
    "model.schemes.ball": ["norm", "project"],
    "model.schemes.declared": ["Declared", "DriverConstants"],
    "model.schemes.driver": ["Driver"],
    "model.schemes.later": ["Later"],
    "model.loading": ["load_problem", "load_scheme"],
    "model.problems.problem": ["Problem"],
    "model.schemes.scheme": ["Expectation", "Scheme", "stepper", "taming"],
    "arrays": ["Array"],
    "records.baseline": ["accept"],
    "records.compare": ["Comparison", "compare"],
    "records.run": ["Run", "load_run"],
    "reports.page.report": ["report"],
    "results": ["Verdict"],
    "solving.implicit": ["solve_implicit"],
    "solving.grid.settings": ["Grid"],
    "solving.regression.settings": ["Regression"],
    "solving.solve": ["Solution", "solve"],
    "studies.auditing.audit": ["Audit", "audit"],
    "studies.auditing.solver": ["Solver", "solver"],
    "studies.convergence.claim": ["Claim"],
    "studies.cost.bench": ["CostStudy", "bench"],
    "studies.convergence.rates": ["rates"],
    "studies.convergence.rate_study": ["RateStudy"],
    "studies.sweeps.sweep": ["Sweep", "sweep"],
    "studies.tuning.tune": ["Tuning", "tune"],
    "workflows.contents": ["contents"],
    "workflows.reproduce": ["reproduce"],
    "workflows.scaffold": ["new"],
    "workflows.verify": ["Verification", "verify"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__version__ = "0.1.0"

if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'harness' has no attribute {name!r}")
        return getattr(import_module(f"harness.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
