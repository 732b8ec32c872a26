"""The power of h with which an error falls at fixed points, where no polynomial weight can flatter it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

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
_SLOWEST = 3  # of those, how many are followed in ball arithmetic
# The two steps in ball arithmetic. So far out, a factor of log(1/h) moves the order by 0.0025.
_FAR_OCTAVE = 400
_FARTHEST_OCTAVE = 800
# These bits resolve an order of 2 there.
_BITS = 1000


class _Errors(NamedTuple):
    """Errors at each step and point, (octaves, points). Both are 0 where rounding hides the error."""

    relative: Array  # divided by the weight of the inequality
    clearness: Array  # divided by the rounding


def order_of(case: SchemeOnProblem, error: Inequality) -> float | None:
    """The μ for which the left side of `error` falls like h^μ on bounded sets: the least over all kinds of N.

    It is infinite if the error falls faster than every power, and None if its order does not settle.
    """
    points = _points_of_bounded_sets(case)
    orders = [_order_in_doubles(case, error, points, kind.octaves(case)) for kind in unusual_kinds(case)]
    if case.tamed.expression is None:
        last = case.octaves[-1]
        dense_octaves = [*range(1, min(last, 40)), *np.arange(40, last, 2.3)]
        orders.append(_order_in_doubles(case, error, points, dense_octaves))
    else:
        orders.append(_order_in_balls(case, _slowest_to_vanish(case, error, points)))
    return min(orders, key=lambda order: order or 0.0)  # an order that did not settle counts as 0


def _points_of_bounded_sets(case: SchemeOnProblem) -> Points:
    """Random points of each bounded set, one set after the other."""
    noise = case.noise("rate")
    batches = []
    for reach in _BOUNDED_SETS:
        box = Box(reach, reach)
        if case.small_z:
            box = Box(reach, 0)
        batches.append(draw(case, ["z"], box, _POINTS, noise))
    return join(batches)


def _errors(case: SchemeOnProblem, error: Inequality, points: Points, octaves: Sequence[float]) -> _Errors:
    """The left side of `error` at each step h = 2^−octave and each point, at the worst of the times t_i.

    It is given in two units: the inequality's weight, and the rounding. An error below the rounding counts as 0.
    """
    relative = np.zeros((len(octaves), len(points["y"])))
    clearness = np.zeros_like(relative)
    for row, octave in enumerate(octaves):
        h = case.step(octave)
        for setting in each_time(case, h):
            sides = error.sides(Inputs(case, h, setting, points))
            is_visible = sides.left > sides.rounding
            relative[row] = np.fmax(relative[row], np.where(is_visible, sides.left / sides.weight, 0))
            clearness[row] = np.fmax(clearness[row], np.where(is_visible, sides.left / sides.rounding, 0))
    return _Errors(relative, clearness)


def _slowest_to_vanish(case: SchemeOnProblem, error: Inequality, points: Points) -> Points:
    """The few points of each bounded set at which the error stays visible for the most steps."""
    errors = _errors(case, error, points, case.octaves[::2]).relative
    # The small power takes any visible error to nearly 1. So the sum counts steps, and size only breaks ties.
    steps_visible = (errors**0.01).sum(axis=0).reshape(-1, _POINTS)
    rows_within_set = np.argsort(-steps_visible)[:, :_SLOWEST]
    first_row_of_set = _POINTS * np.arange(len(_BOUNDED_SETS))[:, None]
    return pick(points, (rows_within_set + first_row_of_set).ravel())


def _order_in_doubles(
    case: SchemeOnProblem, error: Inequality, points: Points, octaves: Sequence[float]
) -> float | None:
    """The least order of the largest error in each bounded set, read just before rounding hides it.

    None if no set shows an order, or one shows an order that has not settled.
    """
    errors = _errors(case, error, points, octaves)
    orders = []
    for logs, log_clearness in zip(_by_set(errors.relative), _by_set(errors.clearness), strict=True):
        visible = np.flatnonzero(np.isfinite(logs))
        tail = _lower_half(logs, visible)
        vanishes = bool(np.isinf(logs[-1]))
        if vanishes and (len(tail) < FEWEST or log_clearness[visible[-1]] > LEAP):
            # It dropped to nothing within a few steps, or from far above its rounding, which no power does.
            orders.append(math.inf)
            continue
        if len(tail) < FEWEST:
            continue
        # A large set is slow to begin. Once a smaller one has given an order, it counts only if it fell by a leap.
        if not orders or np.ptp(logs[visible]) > LEAP:
            orders.append(_order_of_tail(np.array(octaves)[tail], logs[tail], vanishes))
    if not orders or np.isnan(orders).any():
        return None
    return min(orders)


def _by_set(values: Array) -> Array:
    """log2 of the largest value in each bounded set: from (octaves, points) to (sets, octaves)."""
    largest = values.reshape(len(values), -1, _POINTS).max(axis=2)
    return np.log2(largest.T)


def _lower_half(logs: Array, visible: Array) -> Array:
    """Those of the `visible` entries at which the error has made half its fall, on a logarithmic scale."""
    if len(visible) == 0:
        return visible
    halfway = (logs.max() + logs[visible[-1]]) / 2
    return visible[logs[visible] <= halfway]


def _order_of_tail(octaves: Array, logs: Array, vanishes: bool) -> float:
    """The order, if both halves of a fall have about the same slope.

    Otherwise it is infinite for an error that falls ever faster and then `vanishes`, and NaN for any other.
    """
    first_half, second_half = np.array_split(np.arange(len(logs)), 2)
    early = fit(octaves[first_half], logs[first_half]).slope
    late = fit(octaves[second_half], logs[second_half]).slope
    if late < 0 and STEADY * abs(late) <= abs(early) <= abs(late) / STEADY:
        return round(-late, 3)
    if vanishes and late < early:
        return math.inf
    return math.nan


@precision(2 * _BITS)
def _order_in_balls(case: SchemeOnProblem, points: Points) -> float | None:
    """The order with which f^h nears its limit at the points and on its kinks, from two very short steps.

    The distance is to its own limit, since a guard such as 1e-12 keeps it a little way from f. None if it does not
    even halve.
    """
    # Not dyadic, or rounding to a multiple of h would change nothing.
    factor = (3 / arb.pi()).mid()
    moved = {"y": case.problem.on_domain(balls(points["y"]) * factor), "z": balls(points["z"]) * factor}
    points = join([points | moved, *_points_on_kinks(case)])
    single_points = [pick(points, [row]) for row in range(len(points["y"]))]

    far = max(_distance_to_limit(case, point, _FAR_OCTAVE) for point in single_points)
    farthest = max(_distance_to_limit(case, point, _FARTHEST_OCTAVE) for point in single_points)
    if math.isinf(farthest):  # too small to resolve, so the first step alone gives a rough order
        return round(-far / _FAR_OCTAVE, 1)
    if farthest < far - 1:
        return round((far - farthest) / (_FARTHEST_OCTAVE - _FAR_OCTAVE), 3)
    return None


def _points_on_kinks(case: SchemeOnProblem) -> list[Points]:
    """Points of the largest bounded set that lie exactly on a kink of f^h, where it may converge more slowly."""
    if case.small_z:
        return []
    h = case.step(case.octaves[-1])
    roots = roots_at(case, h)
    if roots is None:
        return []
    points = []
    for root in roots.nearest(lambda line: True):
        size = max(np.linalg.norm(values) for values in root.points.values())
        if size < 2 ** _BOUNDED_SETS[-1]:
            on_kink = exactly_on(case, h, 0.0, root, _BITS)
            if on_kink is not None:
                points.append(on_kink)
    return points


def _distance_to_limit(case: SchemeOnProblem, point: Points, octave: int) -> float:
    """log2 of the change in f^h as h = 2^−octave goes on to a far shorter step, at the worst of the times t_i.

    It is −∞ if the change is too small for the precision.
    """
    h = case.step(octave)
    resolution = arb(2) ** (-2 * _BITS + 200)
    largest = arb(0)
    for setting in each_time(case, h):
        now = BallInputs(case, h, setting, point, _BITS).value()
        in_the_limit = BallInputs(case, h / 2**200, setting, point, _BITS).value()
        change = arb(length(now - in_the_limit)[0])
        if change > largest.max(resolution):
            largest = change
    return log2(largest)
