"""RegY:          ‖f(y2) − f(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖.
TRegY:         ‖f^h(y2) − f^h(y)‖ ≤ L_y ‖y2 − y‖ + R, with L_y² h bounded and a remainder R that vanishes.
TRegY-strict:  the same with R = 0.
"""

from harness.checks.conditions.check import on_f
from harness.checks.conditions.remainder import LAST_OCTAVE_FOR_PAIRS, with_and_without_remainder
from harness.checks.conditions.slope_in_x import grows_with_x
from harness.checks.statements.inequality import CHANGE_IN_Y_CODE, Inequality, Inputs, Sides
from harness.checks.statements.points import length


def _lipschitz_in_y(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("y")
    return Sides(left=length(change), weight=length(inputs.dy), rounding=rounding)


def _locally_lipschitz_in_y(inputs: Inputs) -> Sides:
    sides = _lipschitz_in_y(inputs)
    power = inputs.case.degree - 1
    local_factor = 1 + length(inputs.y) ** power + length(inputs.y2) ** power
    return sides._replace(weight=sides.weight * local_factor)


LIPSCHITZ_IN_Y = Inequality(
    "L_y",
    "‖{F}(y2) − {F}(y)‖ ≤ L_y ‖y2 − y‖",
    f"norm({CHANGE_IN_Y_CODE})",
    _lipschitz_in_y,
    varies=("z", "dy"),
)
LOCALLY_LIPSCHITZ_IN_Y = Inequality(
    "L_y",
    "‖{F}(y2) − {F}(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖",
    LIPSCHITZ_IN_Y.code,
    _locally_lipschitz_in_y,
    varies=("z", "dy"),
)


def _derived(L_y: str, m: int) -> str:
    """The text of TRegY as it follows from RegY and a bound e on ‖f − f^h‖.

    Write f^h = f − (f − f^h), and use a ≤ h^−½ + h^½ a² for a = ‖y‖^(m−1).
    """
    slope = f"{L_y} (1 + 2 h^−½ + h^½ ‖y‖^{2 * m - 2} + h^½ ‖y2‖^{2 * m - 2})"
    return f"‖f^h(y2) − f^h(y)‖ ≤ {slope} ‖y2 − y‖ + e(y) + e(y2)"


REGY = on_f(
    "RegY",
    "f is Lipschitz in y, with a constant that grows like ‖y‖^(m−1)",
    LOCALLY_LIPSCHITZ_IN_Y,
    moving="y",
    find_doubt=lambda case: grows_with_x(case, "y"),
)
TREGY, TREGY_STRICT = with_and_without_remainder(
    REGY,
    "f^h is Lipschitz in y with L² h bounded, up to a vanishing remainder",
    LIPSCHITZ_IN_Y,
    limit=0.5,  # L_y may grow like h^−½
    last_octave=LAST_OCTAVE_FOR_PAIRS,
    derived=_derived,
)
