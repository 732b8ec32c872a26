"""The three verdicts of the search, and the helpers that checks use with them."""

from harness.checks.search.counterexamples import halved
from harness.checks.search.finite_constant import finite
from harness.checks.search.growing_constant import above, at_unusual_steps, tamed_constant
from harness.checks.search.vanishing_constant import vanishing
from harness.checks.search.wording import power, range_searched

__all__ = ["above", "at_unusual_steps", "finite", "halved", "power", "range_searched", "tamed_constant", "vanishing"]
