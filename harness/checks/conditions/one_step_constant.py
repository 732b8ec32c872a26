"""What SizeEstimate and Stability share: the paper's one-step estimates, without its factor d.

A taming that meets their hypotheses is held to the constants of the proof, which docs/reference/corrections.md
derives. For any other scheme the best c is found by search, and must stay bounded.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from harness.checks.conditions.mon_tmon import monotonicity
from harness.checks.conditions.mongr_tmongr import monotone_growth
from harness.checks.conditions.reg_treg import regularity_in_z
from harness.checks.search.best_constant import violation
from harness.checks.search.constant_series import ConstantSeries
from harness.checks.search.counterexamples import refutation
from harness.checks.search.one_series import above
from harness.checks.statements.finite_laws import STEP_OCTAVES, laws_searched
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import NoUniqueRootError
from harness.results import Verdict

ABSURD = 1e80


def usual_constant(tested: SchemeOnProblem) -> float:
    """A c that any scheme may need for this f, so that growth below it means nothing."""
    judges = (monotonicity, monotone_growth, regularity_in_z)
    M_y, M_bar, L = (above(judge(tested).constant) if judge(tested).passed else 0 for judge in judges)
    return 1 + 2 * max(M_y, M_bar) + 14 * L * L


def holds_as_proved(tested: SchemeOnProblem, inequality: Inequality) -> CheckResult | None:
    box = Box(tested.step_reach, tested.step_reach)
    if violation(tested, inequality, map(tested.step, STEP_OCTAVES), box):
        return None
    searched = laws_searched(tested, box.y, STEP_OCTAVES[-1])
    return CheckResult(Verdict.PASS, "It holds with the constants that the proof gives.", searched=searched)


def levels_off(
    tested: SchemeOnProblem,
    inequality: Inequality,
    place: Callable[[float], tuple[float, Box]],
    octaves: Sequence[float],
    meaning: str,
) -> CheckResult:
    """A coarser judge than the one for f^h, since a step cannot be followed as far."""
    series = ConstantSeries(tested, inequality, place, floor=usual_constant(tested))
    for entry in octaves:
        with suppress(NoUniqueRootError):
            series.at(entry)
    c = np.maximum(series.values, series.floor)
    if len(c) < 3:
        return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at most h that were tried.")
    if c[-1] > ABSURD:  # larger inputs overflow, so no trend can show
        inputs = series.at(series.octaves[np.argmax(c > ABSURD)]).inputs
        return refutation(inequality, inputs, ABSURD**0.5, meaning)
    rises = c[1:] / c[:-1]
    if rises[-2:].min() > 1.5 or (c[-1] > 4 * c[-3] and rises[-1] > 1.5):
        return series.refuted(meaning)
    if c[-1] > 1.25 * c[:-2].max():
        return CheckResult(Verdict.INCONCLUSIVE, "The best c has not settled at the edge of the range.")
    best = max(float(series.values.max()), 0.0)
    return CheckResult(Verdict.PASS, f"{inequality.text} holds with c = {best:.3g}.", constant=best)


def levels_off_over_steps(tested: SchemeOnProblem, inequality: Inequality, reach: float, meaning: str) -> CheckResult:
    found = levels_off(tested, inequality, lambda k: (tested.step(k), Box(reach, reach)), STEP_OCTAVES, meaning)
    return found.but(searched=laws_searched(tested, reach, STEP_OCTAVES[-1]))
