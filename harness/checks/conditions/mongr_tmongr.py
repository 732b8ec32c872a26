"""MonGr:   ⟨y, f⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²).
TMonGr:  the same for f^h, with M_bar bounded.
"""

from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH
from harness.checks.conditions.mon_tmon import MON
from harness.checks.conditions.proving import prove
from harness.checks.search.every_step import tamed_constant
from harness.checks.search.one_series import finite
from harness.checks.statements.inequality import Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import dot, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached


def _monotone_growth(inputs: Inputs) -> Sides:
    (value, rounding), size = inputs.examined(inputs.y, inputs.z), length(inputs.y)
    return Sides(dot(inputs.y, value), 1 + size**2 + length(inputs.z) ** 2, size * rounding)


MONOTONE_GROWTH = Inequality(
    "M_bar", "⟨y, {F}⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)", "np.sum(y * {F}(t, y, z))", _monotone_growth
)


@cached
def monotone_growth(tested: SchemeOnProblem) -> CheckResult:
    return finite(tested, MONOTONE_GROWTH, None)


@cached
def tamed_monotone_growth(tested: SchemeOnProblem) -> CheckResult:
    return tamed_constant(tested, MONOTONE_GROWTH, 0.0, "y")


MONGR = Check(
    "MonGr",
    "⟨y, f⟩ grows at most quadratically",
    monotone_growth,
    "f",
    needed_by="all",
    proof=lambda tested: prove(tested, MONOTONE_GROWTH, None, best=monotone_growth(tested).constant),
)
TMONGR = Check(
    "TMonGr",
    "⟨y, f^h⟩ grows at most quadratically, uniformly in h",
    tamed_monotone_growth,
    "f^h",
    (MONGR, MON, GROWTH),
    needed_by="taming",
    proof=lambda tested: prove(tested, MONOTONE_GROWTH, 0.0),
    in_the_limit=MONGR,
    at_one_step=lambda tested, h, setting: finite(tested, MONOTONE_GROWTH, h, "y", setting),
)
