"""The checks, the Hypothesis properties and the cost study as pytest tests, for any project.

`harness.testing.options` and `harness.testing.benchmarking` are plug-ins: name them in `pytest_plugins`.
"""

from harness.testing.conformance import check_engine
from harness.testing.decorator import parametrize_with_checks, parametrize_with_claims
from harness.testing.properties import PROPERTIES, assert_holds, parametrize_properties

__all__ = [
    "PROPERTIES",
    "assert_holds",
    "check_engine",
    "parametrize_properties",
    "parametrize_with_checks",
    "parametrize_with_claims",
]
