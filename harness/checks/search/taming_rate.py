"""The power of h with which an error falls at fixed points, where no polynomial weight can flatter it."""

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.search.beyond_doubles import log2
from harness.checks.search.other_steps import unusual_kinds
from harness.checks.search.sampling import draw
from harness.checks.search.switching_surfaces import exactly_on, roots_at
from harness.checks.search.trend import FEWEST, LEAP, STEADY, fit
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Inequality, Inputs, each_time
from harness.checks.statements.points import Box, Points, join, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.tracing.ball_arithmetic import precision

_BOUNDED_SETS = (1, 4, 8, 14)  # log2 of their radii
_POINTS = 64  # in each
# So far out, a factor of log(1/h) moves the order by 0.0025. These bits resolve an order of 2 there.
_OCTAVES, _BITS = (400, 800), 1000


def order_of(case: SchemeOnProblem, error: Inequality) -> float | None:
    """Infinite if the error falls faster than every power, and None if its order does not settle."""
    noise, last = case.noise("rate"), case.octaves[-1]
    points = join([draw(case, ["z"], Box(k, 0 if case.small_z else k), _POINTS, noise) for k in _BOUNDED_SETS])
    series = [kind.octaves(case) for kind in unusual_kinds(case)]
    if case.tamed.expression is None:
        series.append([*range(1, min(last, 40)), *np.arange(40, last, 2.3)])
    orders = [_in_doubles(np.array(octaves), *_errors(case, error, points, octaves)) for octaves in series]
    if case.tamed.expression is not None:
        lasting = (_errors(case, error, points, case.octaves[::2])[0] ** 0.01).sum(axis=0).reshape(-1, _POINTS)
        slowest = np.argsort(-lasting)[:, :3] + _POINTS * np.arange(len(lasting))[:, None]
        orders.append(_in_balls(case, pick(points, slowest.ravel())))
    return min(orders, key=lambda order: order or 0.0)


def _errors(case: SchemeOnProblem, error: Inequality, points: Points, octaves: Sequence[float]) -> Array:
    """The relative error at each step and point, and that over its rounding. Both are 0 where rounding hides it."""
    found = np.zeros((2, len(octaves), len(points["y"])))
    for row, h in enumerate(map(case.step, octaves)):
        for setting in each_time(case, h):
            left, weight, rounding, _ = error.sides(Inputs(case, h, setting, points))
            found[:, row] = np.fmax(found[:, row], np.where(left > rounding, [left / weight, left / rounding], 0))
    return found


def _in_doubles(octaves: Array, errors: Array, clearness: Array) -> float | None:
    """The least order of the largest error in each bounded set, just before rounding hides it."""
    orders = []
    in_sets = (np.log2(values.reshape(len(octaves), -1, _POINTS).max(axis=2).T) for values in (errors, clearness))
    for logs, clear in zip(*in_sets, strict=True):
        seen, ends_early = np.flatnonzero(np.isfinite(logs)), np.isinf(logs[-1])
        tail = seen[logs[seen] <= (logs.max() + logs[seen[-1]]) / 2] if len(seen) else seen
        if ends_early and (len(tail) < FEWEST or clear[seen[-1]] > LEAP):
            orders.append(math.inf)
        elif len(tail) >= FEWEST and (not orders or np.ptp(logs[seen]) > LEAP):  # a large set is slow to begin
            early, late = (fit(octaves[part], logs[part]) for part in np.array_split(tail, 2))
            if late.slope < 0 and STEADY * abs(late.slope) <= abs(early.slope) <= abs(late.slope) / STEADY:
                orders.append(round(-late.slope, 3))
            else:
                orders.append(math.inf if ends_early and late.slope < early.slope else math.nan)
    return None if not orders or np.isnan(orders).any() else min(orders)


@precision(2 * _BITS)
def _in_balls(case: SchemeOnProblem, points: Points) -> float | None:
    """From how far f^h still is from its own limit, as a guard such as 1e-12 keeps it a little way from f."""
    # Not dyadic, or rounding to a multiple of h would change nothing.
    moved = {name: balls(points[name]) * (3 / arb.pi()).mid() for name in "yz"}
    batches, h = [points | moved | {"y": case.problem.on_domain(moved["y"])}], case.step(case.octaves[-1])
    if not case.small_z and (roots := roots_at(case, h)):
        near = (
            root
            for root in roots.nearest(bool)
            if max(map(np.linalg.norm, root.points.values())) < 2 ** _BOUNDED_SETS[-1]
        )
        batches += filter(None, (exactly_on(case, h, 0.0, root, _BITS) for root in near))
    points = join(batches)
    first, second = (
        max(_distance(case, pick(points, [row]), octave) for row in range(len(points["y"]))) for octave in _OCTAVES
    )
    if math.isinf(second):
        return round(-first / _OCTAVES[0], 1)
    return round((first - second) / (_OCTAVES[1] - _OCTAVES[0]), 3) if second < first - 1 else None


def _distance(case: SchemeOnProblem, point: Points, octave: int) -> float:
    """log2 of the change in f^h as h goes on to a far shorter step, over the times t_i."""
    largest, h = arb(0), case.step(octave)
    for setting in each_time(case, h):
        now, later = (BallInputs(case, step, setting, point, _BITS).value() for step in (h, h / 2**200))
        change = arb(length(now - later)[0])
        largest = change if change > largest.max(arb(2) ** (-2 * _BITS + 200)) else largest
    return log2(largest)
