"""Every test here runs on each chosen scheme and problem: see --scheme, --problem and --thorough."""

from harness.testing import parametrize_properties


def pytest_generate_tests(metafunc):
    parametrize_properties(metafunc)
