"""The verdict on a claimed order, from errors alone: no theorem enters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from harness.encoding import NOT_IN_JSON
from harness.errors import InputError
from harness.results import Result, Verdict
from harness.studies.error.accuracy import CLEARANCE

OrderLike = float | tuple[float | None, float | None] | None
Orders = tuple[float | None, float | None]

# Shares of the claim, or of 2 if it is higher: an order this near passes, and only one this far below can fail.
_NEAR, _FAR = 0.05, 0.1
# The most that a settled local order moves from one level to the next, and a move too small to extrapolate.
_SETTLED, _STILL = 0.1, 0.004
# Moves that do not shrink are taken to go on for this many levels.
_LONG_WAY = 12
# With a logarithm on the error, as at a kink of g, orders climb this much further than their moves suggest.
_LOGARITHM = 2.5
# Floors blur a local order, and the moves that are extrapolated from it several times as much.
_BLURS, _SHARP = 6, 0.025
# Between closer levels a slope is mostly noise.
_LEAST_RATIO = 1.4


class Point(NamedTuple):
    """One level's error, which may be off by `floor`."""

    steps: int
    h: float
    error: float
    floor: float

    @property
    def clear(self) -> bool:
        return self.error > CLEARANCE * self.floor and self.error > 0


class _Slope(NamedTuple):
    order: float
    blur: float
    steps: int


@dataclass(frozen=True)
class ComponentVerdict:
    """The verdict on Y or on Z."""

    verdict: Verdict
    reason: str
    unsettled: bool = False


@dataclass(frozen=True)
class Claim(Result):
    """The verdict on a claimed order.

    `order_y` and `order_z` are the finest local orders that the floors leave sharp. `unsettled` asks for finer levels.
    """

    verdict: Verdict
    reason: str
    order_y: float | None
    order_z: float | None
    claimed_y: float | None
    claimed_z: float | None
    expected: str | None = None
    unsettled: bool = field(default=False, metadata=NOT_IN_JSON)

    def overruled(self, verdict: Verdict, reason: str) -> "Claim":
        return replace(self, verdict=verdict, reason=reason, unsettled=False)


def read_orders(order: OrderLike) -> Orders | None:
    """The orders claimed for Y and for Z, from one number or a pair."""
    pair = tuple(order) if isinstance(order, tuple | list) else (order, order)
    if len(pair) != 2 or not all(
        one is None or (isinstance(one, int | float) and not isinstance(one, bool) and 0 < one < math.inf)
        for one in pair
    ):
        raise InputError(f"a claimed order must be a positive number, or one for Y and one for Z, not {order!r}.")
    y, z = (None if one is None else float(one) for one in pair)
    return None if y is None and z is None else (y, z)


def judge_claim(
    claimed: Orders,
    series: Mapping[str, Sequence[Point]],
    negligible: float,
    heading_for: float | None = None,
) -> Claim:
    """`series` has the errors in Y and then in Z, by their names, from coarse to fine.

    Errors that are all on their floors and `negligible` are those of an exact scheme. `heading_for` is an order
    that finer levels are known to tend to.
    """
    measured, judged = [], []
    for order, (name, points) in zip(claimed, series.items(), strict=True):
        slopes = _slopes(points)
        sharpest = min(reversed(slopes), key=lambda slope: max(slope.blur, _SHARP), default=None)
        measured.append(sharpest.order if sharpest else None)
        if order is None:
            continue
        part = _judge(order, points, slopes, negligible)
        if part.verdict == Verdict.FAIL and heading_for and heading_for >= order - _FAR * min(order, 2):
            reason = f"has local orders {_listed(slopes)}, but on a transient that tends to about {heading_for:g}"
            part = ComponentVerdict(Verdict.INCONCLUSIVE, reason, unsettled=True)
        judged.append(replace(part, reason=f"{name} {part.reason}."))
    verdicts = {part.verdict for part in judged}
    verdict = next(one for one in (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS) if one in verdicts)
    unsettled = verdict == Verdict.INCONCLUSIVE and any(part.unsettled for part in judged)
    reason = " ".join(part.reason for part in judged)
    return Claim(verdict, reason, measured[0], measured[1], *claimed, unsettled=unsettled)


def _slopes(points: Sequence[Point]) -> list[_Slope]:
    """The local orders between levels that stand clear, each with how far the floors could move it."""
    kept: list[Point] = []
    for point in reversed(points):
        if point.clear and (not kept or point.h >= _LEAST_RATIO * kept[0].h):
            kept.insert(0, point)
    return [
        _Slope(
            math.log(coarse.error / fine.error) / math.log(coarse.h / fine.h),
            math.hypot(coarse.floor / coarse.error, fine.floor / fine.error) / math.log(coarse.h / fine.h),
            fine.steps,
        )
        for coarse, fine in pairwise(kept)
    ]


def _judge(claimed: float, points: Sequence[Point], slopes: Sequence[_Slope], negligible: float) -> ComponentVerdict:
    if len(points) > 1 and all(not point.clear and point.error <= negligible for point in points):
        largest = max(point.error for point in points)
        return ComponentVerdict(Verdict.PASS, f"is exact as far as can be measured: no error is above {largest:.1e}")
    room = not points or points[-1].clear
    if len(slopes) < 2:
        sunk = next((point for point in points if not point.clear), None)
        why = f"N = {sunk.steps} is on a floor of {sunk.floor:.2g}" if sunk else "there are too few"
        reason = f"needs three levels that stand clear of the floors, and {why}"
        return ComponentVerdict(Verdict.INCONCLUSIVE, reason, unsettled=room)
    near, far = (claimed - share * min(claimed, 2) for share in (_NEAR, _FAR))
    # Floors blur the finest levels most. Coarser ones may then decide, if the finer do not contradict them.
    for count in range(len(slopes), 1, -1):
        used, finer = slopes[:count], slopes[count:]
        last = used[-1]
        low, high = _lowest_limit(used), _highest_limit(used)
        found = f"({_listed(used)} up to N = {last.steps})"
        if low >= near and last.order - last.blur >= far and all(one.order + one.blur >= near for one in finer):
            return ComponentVerdict(Verdict.PASS, f"reaches order {claimed:g} {found}")
        settled = abs(last.order - used[-2].order) <= _SETTLED
        if settled and high < far and all(one.order - one.blur <= high for one in finer):
            return ComponentVerdict(Verdict.FAIL, f"has settled below order {claimed:g} {found}")
        if last.blur < _SHARP * min(claimed, 2) / 2:
            break
    last = slopes[-1]
    if all(one.order + one.blur < -1 for one in slopes[-2:]):
        reason = (
            f"diverges at these steps: its error grows to {points[-1].error:.2g} by N = {points[-1].steps}. "
            "Only a stiff problem could still turn that round"
        )
        return ComponentVerdict(Verdict.INCONCLUSIVE, reason, unsettled=room)
    if last.blur > abs(last.order - slopes[-2].order):
        state = f"that the floors blur by {last.blur:.2g}" if last.blur > _STILL else "too near to tell"
    else:
        state = "that still move"
    reason = f"has local orders {state} ({_listed(slopes)} up to N = {last.steps}), against {claimed:g} claimed"
    return ComponentVerdict(Verdict.INCONCLUSIVE, reason, unsettled=room)


def _moves(slopes: Sequence[_Slope], count: int) -> list[float]:
    return [later.order - earlier.order for earlier, later in pairwise(slopes[-count - 1 :])]


def _still_to_go(moves: Sequence[float]) -> float | None:
    """The sum of the moves to come, with some to spare, if these shrink steadily."""
    ratios = [later / earlier if earlier else math.inf for earlier, later in pairwise(moves)]
    if not (ratios and all(0.15 < ratio < 0.87 for ratio in ratios)):
        return None
    return moves[-1] * 1.25 * max(*ratios, 0.45) / (1 - max(*ratios, 0.45))


def _lowest_limit(slopes: Sequence[_Slope]) -> float:
    """How far the local orders may yet fall."""
    last, moves = slopes[-1], _moves(slopes, 2)
    if (to_go := _still_to_go(moves)) is not None:
        return last.order + min(to_go, 0.0)
    # A fall that gathers pace is how a small term of lower order first shows.
    gathering = len(moves) > 1 and moves[0] * moves[1] > 0 and abs(moves[1]) > abs(moves[0]) / 2
    ahead = 1 if abs(moves[-1]) <= last.blur else 2 if abs(moves[-1]) <= _STILL else _LONG_WAY if gathering else 4
    return last.order + ahead * min(moves[-1], 0.0)


def _highest_limit(slopes: Sequence[_Slope]) -> float:
    """How far they may yet climb. Unsteady moves may be noise that no floor shows, which can hide a climb."""
    last, moves = slopes[-1], _moves(slopes, 3)
    hidden = _BLURS * last.blur
    if len(moves) == 3 and (to_go := _still_to_go(moves)) is not None:
        return last.order + _LOGARITHM * max(to_go, 0.0) + hidden
    return last.order + _LONG_WAY * max(abs(moves[-1]), abs(moves[-2:][0]) / 2) + hidden


def _listed(slopes: Sequence[_Slope]) -> str:
    return ", ".join(f"{slope.order:.2f}" for slope in slopes[-3:])
