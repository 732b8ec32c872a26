"""Errors at several step sizes, and what can be read off them: observed orders, their limit, and the errors' limit.

Nothing here passes or fails. The verdicts are policies on a `Series`, in `studies/convergence/judgement.py`.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.schema import Row

# An error this many times its floor is changed by it by a third at worst, and typically by 5%.
CLEARANCE = 3
# The most that a settled order moves from one level to the next, and a move too small to extrapolate.
_SETTLED, STILL = 0.1, 0.004
# Between closer levels an observed order is mostly noise.
_LEAST_RATIO = 1.4
# Moves that do not shrink are taken to go on for this many levels.
_LONG_WAY = 12
# With a logarithm on the error, as at a kink of g, orders climb this much further than their moves suggest.
_LOGARITHM = 2.5
# Floors blur the moves that are extrapolated from an order several times as much as the order itself.
_BLURS = 6
# An order is fitted on at least this many levels, over this factor in h.
_WINDOW_LEVELS, _WINDOW_RATIO = 4, 8
# The powers of h that a power law may have, and how often the grid is refined around the best.
_POWERS, _ZOOMS = np.geomspace(0.1, 8, 221), 7
# For each column of errors in a table of levels, the floors that may lie under it. The first that is known counts.
_FLOORS = {
    "": ("floor",),
    "_y": ("floor_y", "floor"),
    "_z": ("floor",),
    "_yt": ("floor_yt",),
    "_zt": ("floor_zt",),
    "_y0": ("floor_y0", "floor_yt", "floor_y", "floor"),
    "_z0": ("floor_z0", "floor_zt", "floor"),
}


class Point(NamedTuple):
    """One level. Its error says nothing of the time step below `floor`, and is known to within `uncertainty`."""

    steps: int
    h: float
    error: float
    floor: float = 0.0
    uncertainty: float = 0.0

    @property
    def clear(self) -> bool:
        return self.error > max(CLEARANCE * self.floor, 0)


class OrderFit(NamedTuple):
    """The slope of log error against log h over `window`, with its 95% interval. Two levels give no interval."""

    order: float
    interval: tuple[float, float] | None
    window: "Series"

    @property
    def fields(self) -> Row:
        """As results hold it."""
        return {"order": self.order, "interval": self.interval, "window": (self.window[0].steps, self.window[-1].steps)}


class PowerLaw(NamedTuple):
    """error ≈ `limit` + c h^`order`, with χ² = `misfit`."""

    limit: float
    order: float
    misfit: float


class Series(tuple[Point, ...]):
    """Levels from coarse to fine. Orders need positive errors; limits take signed ones too."""

    @classmethod
    def of(cls, errors: Iterable[tuple[int, float]]) -> "Series":
        """From pairs of N and the error, on even steps and with no floors."""
        return cls(Point(steps, 1 / steps, error) for steps, error in errors)

    @classmethod
    def in_levels(cls, levels: Iterable[Row], part: str = "") -> "Series":
        """From the column `error`, `error_y` or so that `part` names, with its floors. A missing error counts as 0."""
        return cls(
            Point(
                row["steps"],
                row["h"],
                row.get(f"error{part}") or 0.0,
                next(filter(None, map(row.get, _FLOORS[part])), 0.0),
                0.0 if part else row.get("uncertainty") or 0.0,
            )
            for row in levels
        )

    @property
    def h(self) -> Array:
        return np.array([point.h for point in self])

    @property
    def errors(self) -> Array:
        return np.array([point.error for point in self])

    @property
    def uncertainties(self) -> Array:
        return np.array([point.uncertainty for point in self])

    @property
    def shows_an_order(self) -> bool:
        """Whether there are three levels, over a factor of four in N."""
        return len(self) > 2 and self[-1].steps >= 4 * self[0].steps

    @cached_property
    def clear(self) -> "Series":
        """The levels that stand clear of their floors."""
        return Series(point for point in self if point.clear)

    @property
    def spaced(self) -> "Series":
        """Without the levels that are too near the next finer one."""
        kept: list[Point] = []
        for point in reversed(self):
            if not kept or point.h >= _LEAST_RATIO * kept[0].h:
                kept.insert(0, point)
        return Series(kept)

    @property
    def changes(self) -> "Series":
        """The sizes of the differences between levels, which fall at the order of the error whatever its limit."""
        return Series(Point(b.steps, math.sqrt(a.h * b.h), abs(b.error - a.error)) for a, b in pairwise(self))

    def finest(self, count: int, skip: int = 0) -> "Series":
        return Series(self[len(self) - count - skip : len(self) - skip])

    @cached_property
    def orders(self) -> list[float]:
        """The observed order between each level and the one before it. It is not finite beside an error of 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.diff(np.log(self.errors)) / np.diff(np.log(self.h))).tolist()

    @cached_property
    def blurs(self) -> list[float]:
        """How far the floors could move each observed order."""
        return [math.hypot(a.floor / a.error, b.floor / b.error) / math.log(a.h / b.h) for a, b in pairwise(self)]

    @cached_property
    def moves(self) -> list[float]:
        """From each observed order to the next."""
        return np.diff(self.orders).tolist()

    @property
    def settled(self) -> bool:
        return bool(self.moves) and abs(self.moves[-1]) <= _SETTLED

    @property
    def extrapolated_order(self) -> float:
        """Where the observed orders head, if their gap to the limit shrinks like h."""
        if not self.moves:
            return self.orders[-1]
        return self.orders[-1] + self.moves[-1] / (max(math.sqrt(self[-3].h / self[-1].h), 2) - 1)

    @property
    def limiting_order(self) -> float | None:
        """None until the observed orders have settled."""
        return self.extrapolated_order if self.settled else None

    @property
    def lowest_order(self) -> float:
        """How far the observed orders may yet fall."""
        moves = self.moves[-2:]
        if (to_go := _still_to_go(moves)) is not None:
            return self.orders[-1] + min(to_go, 0.0)
        # A fall that gathers pace is how a small term of lower order first shows, unless the floors explain it.
        size = abs(moves[-1])
        gathering = len(moves) > 1 and moves[0] * moves[1] > 0 and size > abs(moves[0]) / 2
        ahead = 1 if size <= sum(self.blurs[-2:]) else 2 if size <= STILL else _LONG_WAY if gathering else 4
        return self.orders[-1] + ahead * min(moves[-1], 0.0)

    @property
    def highest_order(self) -> float:
        """How far they may yet climb. Unsteady moves may be noise that no floor shows, which can hide a climb."""
        moves, blurred = self.moves[-3:], self.orders[-1] + _BLURS * self.blurs[-1]
        if len(moves) == 3 and (to_go := _still_to_go(moves)) is not None:
            return blurred + _LOGARITHM * max(to_go, 0.0)
        return blurred + _LONG_WAY * max(abs(moves[-1]), abs(moves[-2:][0]) / 2)

    @cached_property
    def fit(self) -> OrderFit | None:
        """The order of the finest levels. A window chosen by the errors would make the interval too short.

        The interval is Student's from the residuals, or that of the errors' uncertainties if that is wider.
        """
        if len(self) < 2:
            return None
        wide_enough = (k for k in range(_WINDOW_LEVELS, len(self)) if self[-k].h / self[-1].h > 0.999 * _WINDOW_RATIO)
        window = self.finest(count := next(wide_enough, len(self)))
        x, y = np.log(window.h) - np.log(window.h).mean(), np.log(window.errors)
        leverage = x / (x @ x)
        order = float(leverage @ y)
        if count == 2:
            return OrderFit(order, None, window)
        residuals = y - y.mean() - order * x
        scatter = student(count - 2, 0.05) * math.sqrt(residuals @ residuals / (count - 2) / (x @ x))
        half = max(scatter, float(np.linalg.norm(leverage * window.uncertainties / window.errors)))
        return OrderFit(order, (order - half, order + half), window)

    def richardson_limit(self, *orders: float) -> float:
        """The errors' limit, from as many of the finest levels as it takes to cancel these powers of h."""
        used = self.finest(len(orders) + 1)
        return float(np.linalg.solve((used.h[:, None] / used[-1].h) ** np.array([0, *orders]), used.errors)[0])

    def power_law(self, with_limit: bool = True) -> PowerLaw:
        """Richardson's limit for an unknown order, by least squares weighted by the uncertainties."""
        h, errors, noise, powers = self.h / self[-1].h, self.errors, self.uncertainties, _POWERS
        weights = noise**-2 / (noise**-2).sum()
        mean = weights * with_limit
        centred = errors - mean @ errors
        for _ in range(_ZOOMS):
            terms = h ** powers[:, None]
            shapes = terms - (terms @ mean)[:, None]
            slopes = (shapes * centred) @ weights / (shapes**2 @ weights)
            misfits = (((centred - slopes[:, None] * shapes) / noise) ** 2).sum(axis=-1)
            best = int(np.argmin(misfits))
            limit, order = mean @ (errors - slopes[best] * terms[best]), powers[best]
            powers = np.linspace(powers[max(best - 1, 0)], powers[min(best + 1, len(powers) - 1)], 81)
        return PowerLaw(float(limit), float(order), float(misfits[best]))


def with_observed_orders(levels: Sequence[Row]) -> list[Row]:
    """One study's rows, with a `local_order` beside `error`, `error_y` and so on. An error on its floor gets none.

    `fitted` marks the levels on which the order of `error` is fitted.
    """
    fit = Series.in_levels(levels).clear.fit
    fitted = {point.steps for point in fit.window} if fit else set()
    rows = [row | {"fitted": row["steps"] in fitted} for row in levels]
    for part in ("", "_y", "_y0", "_z0", "_yt", "_zt"):
        errors = Series.in_levels(rows, part).clear
        by_steps = {point.steps: order for point, order in zip(errors[1:], errors.orders, strict=True)}
        for row in rows:
            row[f"local_order{part}"] = by_steps.get(row["steps"])
    return rows


def student(dof: float, significance: float) -> float:
    """The multiple of a standard error that noise exceeds at that significance level. A `dof` of 0 means normal."""
    from scipy.special import stdtrit

    return float(stdtrit(dof or 1e6, 1 - significance / 2))


def _still_to_go(moves: Sequence[float]) -> float | None:
    """The sum of the moves to come, with some to spare, if these shrink steadily."""
    ratios = [later / earlier if earlier else math.inf for earlier, later in pairwise(moves)]
    if not (ratios and all(0.15 < ratio < 0.87 for ratio in ratios)):
        return None
    return moves[-1] * 1.25 * max(*ratios, 0.45) / (1 - max(*ratios, 0.45))
