import pytest


class Ratios(list):
    def tables(self):
        return {"ratios": self}


@pytest.fixture(scope="session")
def ratios(pytestconfig, recorded):
    """Figures to show and save. No speed is asserted: a busy machine must not fail a run."""
    if pytestconfig.getoption("scheme") or pytestconfig.getoption("problem"):
        pytest.skip("this measures the harness itself, not the chosen scheme or problem")
    recorded.append(Ratios())
    return recorded[-1]
