"""Infinite slopes too faint for doubles, found by closing in on the kinks of a traced formula in ball arithmetic."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.search.beyond_doubles import RAY_STAGES, limit_along
from harness.checks.search.switching_surfaces import exactly_on, roots_at
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import Points
from harness.checks.statements.times import switching_times
from harness.results import Verdict
from harness.tracing.ball_arithmetic import precision
from harness.tracing.expression import Expression

# log2(1/gap) beside a cusp. A faint one, such as |y|^0.98/1000, outgrows the smooth slope only late.
_CUSP_STAGES = (256, 512, 1024, 2048, 4096)
# Bits that resolve the least of those gaps, and the least gap between two times.
_CUSP_BITS = 4400
_TIME_BITS = 800
# log2(1/gap) in a counterexample, which must hold in doubles.
_SHOWN_GAP = 36
# Only these have an infinite slope, and only where their argument is zero.
_STEEP_OPERATIONS = ("sqrt", "cbrt", "power", "log", "log2", "log10")


class _Closing(NamedTuple):
    """Ever closer pairs on one side of one kink, and a pair there that doubles can hold."""

    pairs: list[BallInputs]
    in_doubles: Inputs


@precision(2 * _CUSP_BITS)
def cusp(inequality: Inequality, like: Inputs, moving: str) -> Inputs | None:
    """A close pair beside a kink in `moving`, if ever closer pairs there need ever more, however slowly. Else None.

    The step and the other settings are those of `like`.
    """
    expression = like.case.driver(like.h).expression
    if expression is None:
        return None
    if moving != "t":
        closings = _closing_on_roots(expression, like, moving)
    elif like.h is None:
        closings = _closing_on_times(like)
    else:
        return None  # f^h is read only at the t_i, which are never closer than h
    for closing in closings:
        needs = [pair.needs(inequality) for pair in closing.pairs]
        if limit_along(needs) == Verdict.FAIL:
            return closing.in_doubles
    return None


def _closing_on_times(like: Inputs) -> Iterator[_Closing]:
    """Pairs of times that close in, from each side, on each time at which the formula of f switches."""
    case = like.case
    for t, side in itertools.product(switching_times(case, None), (1, -1)):
        shown = Setting(t, t + Fraction(side, 2**_SHOWN_GAP))
        if 0 < shown.t2 < case.problem.horizon:
            closer = [Setting(t, t + Fraction(side, 2**stage)) for stage in RAY_STAGES]
            pairs = [BallInputs(case, None, times, like.points, _TIME_BITS) for times in closer]
            yield _Closing(pairs, replace(like, setting=shown))


def _closing_on_roots(expression: Expression, like: Inputs, name: str) -> Iterator[_Closing]:
    """Pairs in the input `name` that close in, from each side, on each zero of the argument of a steep function."""
    case = like.case
    if not any(term.operation in _STEEP_OPERATIONS for term in expression.terms):
        return
    roots = roots_at(case, like.h)
    if roots is None:
        return
    # A switch of weight 0 is the zero of one term, and not a balance of two.
    for root in roots.nearest(lambda line: line.moving[0] == name and not line.switch.weight):
        on_kink = exactly_on(case, like.h, like.setting.t, root, _CUSP_BITS)
        if on_kink is None:
            continue
        _, component = root.lines[0].moving
        for side in (1, -1):
            unit_gap = np.zeros(root.points[name].shape)
            unit_gap.flat[component] = side * (1 + abs(root.points[name].flat[component]))
            closer = [_pair_beside(on_kink, name, balls(unit_gap) * arb(2) ** -stage) for stage in _CUSP_STAGES]
            pairs = [BallInputs(case, like.h, like.setting, points, _CUSP_BITS) for points in closer]
            shown = _pair_beside(root.points, name, unit_gap * 2.0**-_SHOWN_GAP)
            yield _Closing(pairs, replace(like, points=shown))


def _pair_beside(kink: Points, name: str, gap: Array) -> Points:
    """The pair one and two gaps from a kink. On the kink itself the formula may be undefined, as y log y is at 0."""
    return kink | {name: kink[name] + gap, f"d{name}": gap}
