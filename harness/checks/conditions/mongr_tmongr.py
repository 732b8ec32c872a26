"""MonGr:   ⟨y, f⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²).
TMonGr:  the same for f^h, with M_bar bounded.
"""

from harness.checks.conditions.check import Check, has_constant, on_f
from harness.checks.conditions.growth_tgrowth import GROWTH
from harness.checks.conditions.mon_tmon import MON
from harness.checks.conditions.proving import prove
from harness.checks.search.growing_constant import tamed_constant
from harness.checks.statements.inequality import Inequality, Inputs, Sides
from harness.checks.statements.points import dot, length


def _monotone_growth(inputs: Inputs) -> Sides:
    value, rounding = inputs.examined(inputs.y, inputs.z)
    size = length(inputs.y)
    return Sides(left=dot(inputs.y, value), weight=1 + size**2 + length(inputs.z) ** 2, rounding=size * rounding)


MONOTONE_GROWTH = Inequality(
    "M_bar", "⟨y, {F}⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)", "np.sum(y * {F}(t, y, z))", _monotone_growth, bounds_growth=True
)

MONGR = on_f("MonGr", "⟨y, f⟩ grows at most quadratically", MONOTONE_GROWTH, moving="", find_doubt=lambda case: None)
TMONGR = Check(
    "TMonGr",
    "⟨y, f^h⟩ grows at most quadratically, uniformly in h",
    lambda case: tamed_constant(case, MONOTONE_GROWTH, 0.0, "y"),
    about="f^h",
    rests_on=(MONGR, MON, GROWTH),
    needed_by="taming",
    proof=lambda case: prove(case, MONOTONE_GROWTH, limit=0.0),
    in_the_limit=MONGR,
    at_one_step=has_constant(MONOTONE_GROWTH, "y"),
)
