"""Phrases that the verdicts of the search share."""

import math
from fractions import Fraction

from harness.checks.search.trend import NEGLIGIBLE
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE, OCTAVES
from harness.checks.statements.inequality import Setting
from harness.checks.statements.points import Box
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.times import times_at


def power(exponent: float, beside: float = math.nan) -> str:
    """The text h^−exponent, with two decimals or as many as it takes to tell it from the exponent `beside`."""
    telling_digits = (digits for digits in range(2, 9) if round(exponent, digits) != round(beside, digits))
    digits = next(telling_digits, 2)
    shown = round(-exponent, digits) + 0.0  # the sum turns −0.0 into 0.0
    return f"h^{shown:.{digits}f}"


def tidy(constant: float) -> float:
    """The constant as it is reported: zero if it is negligible."""
    if abs(constant) > NEGLIGIBLE:
        return constant
    return 0.0


def range_searched(case: SchemeOnProblem, box: Box, smallest_step: float | None = None) -> str:
    """The steps and inputs that a search covered, as in "h ≥ 1e-09, ‖y‖ ≤ 1e+48, ‖z‖ ≤ 3e+144"."""
    parts = []
    if smallest_step is not None:
        parts.append(_steps_searched(case, smallest_step))
    parts.append(str(box))
    low, high = case.problem.domain
    if (low, high) != (-math.inf, math.inf):
        parts.append(f"y in [{low:g}, {high:g}]")
    if len(case.states) > 1:
        parts.append(f"{len(case.states)} typical x")
    return ", ".join(parts)


def _steps_searched(case: SchemeOnProblem, smallest_step: float) -> str:
    """The bound on h, with the reason if the arithmetic of f^h ended the search there."""
    bound = f"h ≥ {smallest_step:.0e}"
    last_octave = case.octaves[-1]
    if last_octave < OCTAVES[-1] and smallest_step <= case.step(last_octave):
        return f"{bound} (below that, the digits of f^h run out)"
    return bound


def at_step(case: SchemeOnProblem, h: float | None, setting: Setting | None) -> str:
    """The step and time of a finding, as in " at N = 64, i = 3". Empty for a finding on f, which has no step."""
    if h is None:
        return ""
    steps = case.steps(h)
    if steps >= 2**COUNTABLE_OCTAVE:
        return f" at h = {h:.3g}"
    if setting is None or len(times_at(case, h)) == 1:
        return f" at N = {steps}"
    index = round(Fraction(setting.t) / Fraction(h))
    return f" at N = {steps}, i = {index}"
