"""Which view shows which result."""

from importlib import import_module
from typing import Any

from harness.reports.tables.table import Table
from harness.views.blocks import View

# The module and function that show each class. Both sides are names, so that
# showing one result does not import every study.
_VIEWS = {
    "Audit": "audit.audit",
    "CheckReport": "check.check_report",
    "CheckResult": "check.check_result",
    "Claim": "rates.claim",
    "Comparison": "workflows.comparison",
    "Contents": "workflows.contents",
    "CostStudy": "studies.costs",
    "Counterexample": "check.counterexample",
    "Guarantee": "check.guarantee",
    "RateStudy": "rates.rates",
    "Report": "workflows.report",
    "Reproduction": "workflows.reproduction",
    "Solution": "solve.solution",
    "SolverComparison": "audit.comparison",
    "Sweep": "studies.sweep",
    "Tuning": "studies.tuning",
    "Verification": "workflows.verification",
}


def view(result: Any, verbose: bool = False) -> View:
    """The blocks that show a result. One that has no view of its own shows its frame."""
    class_name = type(result).__name__
    if class_name in _VIEWS:
        module_name, function_name = _VIEWS[class_name].split(".")
        module = import_module(f"harness.views.{module_name}")
        own_view = getattr(module, function_name)
        yield from own_view(result, verbose)
    else:
        frame = result.to_frame()
        yield Table.of(frame.to_dict("records"), list(frame), title=class_name)
