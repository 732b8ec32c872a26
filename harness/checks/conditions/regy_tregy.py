"""RegY:          ‖f(y2) − f(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖.
TRegY:         ‖f^h(y2) − f^h(y)‖ ≤ L_y ‖y2 − y‖ + R, with L_y² h bounded and a remainder R that vanishes.
TRegY-strict:  the same with R = 0.
"""

from harness.checks.conditions.check import on_f
from harness.checks.conditions.remainder import with_and_without_remainder
from harness.checks.conditions.slope_in_x import grows_with_x
from harness.checks.statements.inequality import CHANGE_IN_Y_CODE, Inequality, Inputs, Sides
from harness.checks.statements.points import length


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


def _derived(L_y: str, m: int) -> str:
    """f^h = f − (f − f^h), and a ≤ h^−½ + h^½ a² for a = ‖y‖^(m−1)."""
    slope = f"{L_y} (1 + 2 h^−½ + h^½ ‖y‖^{2 * m - 2} + h^½ ‖y2‖^{2 * m - 2})"
    return f"‖f^h(y2) − f^h(y)‖ ≤ {slope} ‖y2 − y‖ + e(y) + e(y2)"


REGY = on_f(
    "RegY",
    "f is Lipschitz in y, with a constant that grows like ‖y‖^(m−1)",
    LOCALLY_LIPSCHITZ_IN_Y,
    "y",
    lambda tested: grows_with_x(tested, "y"),
)
# Beyond h = 2^−36 the pairs that could break L_y ~ h^−½ are too close for doubles to tell apart.
TREGY, TREGY_STRICT = with_and_without_remainder(
    REGY, "f^h is Lipschitz in y with L² h bounded, up to a vanishing remainder", LIPSCHITZ_IN_Y, 0.5, 36, _derived
)
