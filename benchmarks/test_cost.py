"""Cost against error, for the schemes and problems given with --scheme and --problem."""

from harness.testing.costs import cost_study, pytest_generate_tests, test_cost  # noqa: F401
