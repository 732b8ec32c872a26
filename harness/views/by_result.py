"""Which view shows which result."""

from importlib import import_module
from typing import Any

from harness.views.blocks import Table, View

# By the name of the class, and loaded late, so that showing one result does not import every study.
_VIEWS = {
    "Audit": "rates.audit",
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
    "Sweep": "studies.sweep",
    "Tuning": "studies.tuning",
    "Verification": "workflows.verification",
}


def view(result: Any, verbose: bool = False) -> View:
    """A result that has no view of its own shows its frame."""
    if home := _VIEWS.get(type(result).__name__):
        module, name = home.split(".")
        yield from getattr(import_module(f"harness.views.{module}"), name)(result, verbose)
    else:
        frame = result.to_frame()
        yield Table(type(result).__name__, frame.to_dict("records"), list(frame))
