"""RegY:          ‖f(y2) − f(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖.
TRegY:         ‖f^h(y2) − f^h(y)‖ ≤ L_y ‖y2 − y‖ + R, with L_y² h bounded and a remainder R that vanishes.
TRegY-strict:  the same with R = 0.
"""

from functools import partial

from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, beside_a_pole
from harness.checks.conditions.proving import Proof, prove
from harness.checks.conditions.remainder import excess, prove_with_remainder, with_remainder, without_remainder
from harness.checks.conditions.slope_in_x import grows_with_x, unless_warned
from harness.checks.search.one_series import finite
from harness.checks.statements.inequality import CHANGE_IN_Y_CODE, Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached


def _lipschitz_in_y(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("y")
    return Sides(length(change), length(inputs.dy), rounding)


def _locally_lipschitz_in_y(inputs: Inputs) -> Sides:
    sides, power = _lipschitz_in_y(inputs), inputs.tested.degree - 1
    return sides._replace(weight=sides.weight * (1 + length(inputs.y) ** power + length(inputs.y2) ** power))


LIPSCHITZ_IN_Y = Inequality(
    "L_y", "‖{F}(y2) − {F}(y)‖ ≤ L_y ‖y2 − y‖", f"norm({CHANGE_IN_Y_CODE})", _lipschitz_in_y, ("z", "dy")
)
LOCALLY_LIPSCHITZ_IN_Y = Inequality(
    "L_y",
    "‖{F}(y2) − {F}(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖",
    LIPSCHITZ_IN_Y.code,
    _locally_lipschitz_in_y,
    ("z", "dy"),
)


@cached
def regularity_in_y(tested: SchemeOnProblem) -> CheckResult:
    return unless_warned(finite(tested, LOCALLY_LIPSCHITZ_IN_Y, None, "y"), grows_with_x(tested, "y"))


@cached
def strict_regularity_in_y(tested: SchemeOnProblem) -> CheckResult:
    return without_remainder(tested, LIPSCHITZ_IN_Y, 0.5, regularity_in_y(tested))


@cached
def tamed_regularity_in_y(tested: SchemeOnProblem) -> CheckResult:
    # Beyond h = 2^−36 the pairs that could break L_y ~ h^−½ are too close for floats to tell apart.
    octaves = [k for k in tested.octaves if k <= 36]
    return with_remainder(tested, LIPSCHITZ_IN_Y, 0.5, REGY.settled(tested), TREGY_STRICT.settled, octaves)


def _prove_tamed_regularity_in_y(tested: SchemeOnProblem) -> Proof:
    """f^h = f − (f − f^h), and a ≤ h^−½ + h^½ a² for a = ‖y‖^(m−1)."""
    power = 2 * (tested.degree - 1)

    def from_f(L_y: str, error: str) -> str:
        slope = f"{L_y} (1 + 2 h^−½ + h^½ ‖y‖^{power} + h^½ ‖y2‖^{power})"
        return f"‖f^h(y2) − f^h(y)‖ ≤ {slope} ‖y2 − y‖ + e(y) + e(y2), where e(y) = {error},"

    return prove_with_remainder(tested, REGY, TREGY_STRICT, from_f)


REGY = Check(
    "RegY",
    "f is Lipschitz in y, with a constant that grows like ‖y‖^(m−1)",
    regularity_in_y,
    "f",
    needed_by="all",
    proof=lambda tested: prove(tested, LOCALLY_LIPSCHITZ_IN_Y, None, "y", best=regularity_in_y(tested).constant),
)
TREGY = Check(
    "TRegY",
    "f^h is Lipschitz in y with L² h bounded, up to a vanishing remainder",
    tamed_regularity_in_y,
    "f^h",
    (REGY, GROWTH),
    needed_by="taming",
    proof=_prove_tamed_regularity_in_y,
    at_one_step=partial(beside_a_pole, excess(LIPSCHITZ_IN_Y, lambda h: 0.0)),
)
TREGY_STRICT = Check(
    "TRegY-strict",
    "TRegY with no remainder",
    strict_regularity_in_y,
    "f^h",
    (REGY,),
    note=True,
    proof=lambda tested: prove(tested, LIPSCHITZ_IN_Y, 0.5, "y"),
    at_one_step=lambda tested, h, setting: finite(tested, LIPSCHITZ_IN_Y, h, "y", setting),
)
