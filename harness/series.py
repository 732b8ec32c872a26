"""Errors at several step sizes, and what can be read off them: observed orders, their limit, and the errors' limit.

Nothing here passes or fails. The verdicts are policies on a `Series`, in `studies/convergence`.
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
# The most that a settled order moves from one level to the next.
_SETTLED = 0.1
# A move of the observed order that is too small to extrapolate.
STILL = 0.004
# Between closer levels an observed order is mostly noise.
_LEAST_RATIO = 1.4
# Moves that do not shrink are taken to go on for this many levels.
_LONG_WAY = 12
# With a logarithm on the error, as at a kink of g, orders climb this much further than their moves suggest.
_LOGARITHM = 2.5
# Floors blur the moves that are extrapolated from an order several times as much as the order itself.
_BLURS = 6
# Moves shrink steadily if each is between these shares of the one before. A gap that shrinks like h gives ½.
_FASTEST_SHRINKING = 0.15
_SLOWEST_SHRINKING = 0.87
# Moves to come are taken to shrink no faster than this, and their sum is then widened by a margin.
_ASSUMED_SHRINKING = 0.45
_MARGIN = 1.25
# An order is fitted on at least this many levels, over a factor of 8 in h, less an allowance for rounding.
_WINDOW_LEVELS = 4
_WINDOW_RATIO = 0.999 * 8
# The powers of h that a power law may have, and how often their grid is refined around the best.
_POWERS = np.geomspace(0.1, 8, 221)
_ZOOMS = 7
# For each column of errors in a table of levels, the floors that may lie under it. The first that is known counts.
# The suffixes _yt and _zt mark the errors of Y and Z at the grid's times alone, and _y0 and _z0 those at time 0.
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
        """Whether the error stands far enough above its floor to tell of the time step."""
        return self.error > max(CLEARANCE * self.floor, 0)


class OrderFit(NamedTuple):
    """The slope of log error against log h over `window`, with its 95% interval. Two levels give no interval."""

    order: float
    interval: tuple[float, float] | None
    window: "Series"

    @property
    def fields(self) -> Row:
        """The fit as fields of a result, with the window as its first and last N."""
        window = (self.window[0].steps, self.window[-1].steps)
        return {"order": self.order, "interval": self.interval, "window": window}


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
        return cls(_point_in_row(row, part) for row in levels)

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
        fine_to_coarse: list[Point] = []
        for point in reversed(self):
            if not fine_to_coarse or point.h >= _LEAST_RATIO * fine_to_coarse[-1].h:
                fine_to_coarse.append(point)
        return Series(reversed(fine_to_coarse))

    @property
    def changes(self) -> "Series":
        """The sizes of the differences between levels, which fall at the order of the error whatever its limit."""
        points = []
        for coarse, fine in pairwise(self):
            h_between = math.sqrt(coarse.h * fine.h)
            points.append(Point(fine.steps, h_between, abs(fine.error - coarse.error)))
        return Series(points)

    def finest(self, count: int, skip: int = 0) -> "Series":
        """The `count` finest levels, once the `skip` finest of all are left out."""
        end = len(self) - skip
        return Series(self[end - count : end])

    @cached_property
    def orders(self) -> list[float]:
        """The observed order between each level and the one before it. It is not finite beside an error of 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.diff(np.log(self.errors)) / np.diff(np.log(self.h))).tolist()

    @cached_property
    def blurs(self) -> list[float]:
        """How far the floors could move each observed order.

        The order is Δ log(error) / Δ log(h), and a floor moves log(error) by about floor / error.
        """
        blurs = []
        for coarse, fine in pairwise(self):
            blur_of_log_error = math.hypot(coarse.floor / coarse.error, fine.floor / fine.error)
            blurs.append(blur_of_log_error / math.log(coarse.h / fine.h))
        return blurs

    @cached_property
    def moves(self) -> list[float]:
        """The change from each observed order to the next."""
        return np.diff(self.orders).tolist()

    @property
    def settled(self) -> bool:
        """Whether the last two observed orders nearly agree."""
        return bool(self.moves) and abs(self.moves[-1]) <= _SETTLED

    @property
    def extrapolated_order(self) -> float:
        """Where the observed orders head, if their gap to the limit shrinks like h.

        If h falls by a factor r a level, the moves to come add up to the last one over r − 1. An r below 2 counts
        as 2, since it would magnify the noise in that move.
        """
        if not self.moves:
            return self.orders[-1]
        refinement = max(math.sqrt(self[-3].h / self[-1].h), 2)
        return self.orders[-1] + self.moves[-1] / (refinement - 1)

    @property
    def limiting_order(self) -> float | None:
        """The extrapolated order, or None until the observed orders have settled."""
        if not self.settled:
            return None
        return self.extrapolated_order

    @property
    def lowest_order(self) -> float:
        """The lowest value to which the observed orders may yet fall."""
        to_come = _sum_of_moves_to_come(self.moves[-2:])
        if to_come is not None:
            return self.orders[-1] + min(to_come, 0.0)
        last_fall = min(self.moves[-1], 0.0)
        return self.orders[-1] + self._repeats_of_last_move() * last_fall

    def _repeats_of_last_move(self) -> int:
        """For how many more levels the last move is taken to go on, where the moves do not shrink steadily."""
        moves = self.moves
        size = abs(moves[-1])
        if size <= sum(self.blurs[-2:]):  # the floors explain it
            return 1
        if size <= STILL:
            return 2
        # A fall that gathers pace is how a small term of lower order first shows.
        keeps_direction = len(moves) > 1 and moves[-2] * moves[-1] > 0
        if keeps_direction and size > abs(moves[-2]) / 2:
            return _LONG_WAY
        return 4

    @property
    def highest_order(self) -> float:
        """The highest value to which the observed orders may yet climb."""
        moves = self.moves
        blurred_order = self.orders[-1] + _BLURS * self.blurs[-1]
        if len(moves) >= 3:
            to_come = _sum_of_moves_to_come(moves[-3:])
            if to_come is not None:
                return blurred_order + _LOGARITHM * max(to_come, 0.0)
        # Unsteady moves may be noise that no floor shows, which can hide a climb. So a fall counts as a climb.
        pace = abs(moves[-1])
        if len(moves) > 1:
            pace = max(pace, abs(moves[-2]) / 2)
        return blurred_order + _LONG_WAY * pace

    @cached_property
    def fit(self) -> OrderFit | None:
        """The least-squares slope of log error against log h, on the finest levels.

        The interval is Student's from the residuals, or that of the errors' uncertainties if that is wider.
        """
        if len(self) < 2:
            return None
        window = self._window_to_fit()
        x = np.log(window.h) - np.log(window.h).mean()
        y = np.log(window.errors)
        weights = x / (x @ x)  # the slope is Σ weight · y
        order = float(weights @ y)
        freedom = len(window) - 2
        if freedom == 0:
            return OrderFit(order, None, window)

        residuals = y - y.mean() - order * x
        standard_error = math.sqrt(residuals @ residuals / freedom / (x @ x))
        from_scatter = student(freedom, 0.05) * standard_error
        from_uncertainties = float(np.linalg.norm(weights * window.uncertainties / window.errors))
        half_width = max(from_scatter, from_uncertainties)
        return OrderFit(order, (order - half_width, order + half_width), window)

    def _window_to_fit(self) -> "Series":
        """The fewest finest levels that span enough of h. One chosen by the errors would give too short an interval."""
        for count in range(_WINDOW_LEVELS, len(self)):
            if self[-count].h / self[-1].h > _WINDOW_RATIO:
                return self.finest(count)
        return Series(self)

    def richardson_limit(self, *orders: float) -> float:
        """The errors' limit: c₀ in error = c₀ + Σ c_p h^p over these orders p, solved on the finest levels."""
        used = self.finest(len(orders) + 1)
        relative_h = used.h[:, None] / used[-1].h
        powers_of_h = relative_h ** np.array([0, *orders])
        coefficients = np.linalg.solve(powers_of_h, used.errors)
        return float(coefficients[0])

    def power_law(self, with_limit: bool = True) -> PowerLaw:
        """Fit error = limit + c h^p by least squares, weighted by the uncertainties. Without a limit, that is 0.

        For a given p the fit is linear. So it is made for a grid of p at once, which then zooms in on the best.
        """
        h = self.h / self[-1].h
        errors = self.errors
        noise = self.uncertainties
        weights = noise**-2 / (noise**-2).sum()
        # Taking the weighted mean from both sides removes the limit from the fit.
        if with_limit:
            mean_weights = weights
        else:
            mean_weights = np.zeros_like(weights)
        centred_errors = errors - mean_weights @ errors

        powers = _POWERS
        for _ in range(_ZOOMS):
            terms = h ** powers[:, None]  # a row for each p
            centred_terms = terms - (terms @ mean_weights)[:, None]
            slopes = (centred_terms * centred_errors) @ weights / (centred_terms**2 @ weights)
            residuals = centred_errors - slopes[:, None] * centred_terms
            misfits = ((residuals / noise) ** 2).sum(axis=-1)
            best = int(np.argmin(misfits))
            limit = mean_weights @ (errors - slopes[best] * terms[best])
            law = PowerLaw(float(limit), float(powers[best]), float(misfits[best]))

            below = powers[max(best - 1, 0)]
            above = powers[min(best + 1, len(powers) - 1)]
            powers = np.linspace(below, above, 81)
        return law


def with_observed_orders(levels: Sequence[Row]) -> list[Row]:
    """One study's rows, with a `local_order` beside `error`, `error_y` and so on. An error on its floor gets none.

    `fitted` marks the levels on which the order of `error` is fitted.
    """
    fit = Series.in_levels(levels).clear.fit
    fitted_steps = set()
    if fit:
        fitted_steps = {point.steps for point in fit.window}
    rows = [row | {"fitted": row["steps"] in fitted_steps} for row in levels]

    for part in ("", "_y", "_y0", "_z0", "_yt", "_zt"):
        errors = Series.in_levels(rows, part).clear
        order_by_steps = {point.steps: order for point, order in zip(errors[1:], errors.orders, strict=True)}
        for row in rows:
            row[f"local_order{part}"] = order_by_steps.get(row["steps"])
    return rows


def student(dof: float, significance: float) -> float:
    """The multiple of a standard error that noise exceeds at that significance level. A `dof` of 0 means normal."""
    from scipy.special import stdtrit

    return float(stdtrit(dof or 1e6, 1 - significance / 2))


def _point_in_row(row: Row, part: str) -> Point:
    """The error that `part` names in one row of a table of levels, with its floor."""
    error = row.get(f"error{part}") or 0.0
    known_floors = [row[column] for column in _FLOORS[part] if row.get(column)]
    floor = next(iter(known_floors), 0.0)
    if part:  # only the whole error has an uncertainty
        return Point(row["steps"], row["h"], error, floor)
    return Point(row["steps"], row["h"], error, floor, row.get("uncertainty") or 0.0)


def _sum_of_moves_to_come(moves: Sequence[float]) -> float | None:
    """How much further an order will move, with some to spare. None unless its `moves` shrink steadily.

    Moves that go on shrinking by a ratio r add up to the last one times r / (1 − r).
    """
    if len(moves) < 2:
        return None
    ratio = _ASSUMED_SHRINKING
    for earlier, later in pairwise(moves):
        if not earlier or not _FASTEST_SHRINKING < later / earlier < _SLOWEST_SHRINKING:
            return None
        ratio = max(ratio, later / earlier)
    return moves[-1] * _MARGIN * ratio / (1 - ratio)
