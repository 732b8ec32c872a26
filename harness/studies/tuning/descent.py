"""The setting with the least error at a given N."""

import itertools
import math
from collections.abc import Iterator, Sequence

from harness.progress import track
from harness.studies.tuning.landscape import Landscape, Point, between, moved, moved_axes

# A smaller gain than this does not pay for moving a parameter, or for moving it nearer to a cliff.
_WORTHWHILE = 1.01
# Errors within this factor of each other are alike, and those within the second of the least are near it.
_ALIKE = 1.05
_NEAR_THE_LEAST = 1.5
# A scan goes at least and at most this far along an axis.
_LEAST_REACH = 3
_FURTHEST = 16
# The number of the scan's intervals that are scanned again more finely.
_KNEES = 2
# If the checks refuse a move, these shares of it are tried.
_SHORTER_MOVES = (0.5, 0.25)
# SciPy's minimisers need a finite number for an explosion.
_HUGE = 1e100


def least_error(land: Landscape, steps: int, checked: bool = True) -> Point:
    """Move one parameter at a time, the most rewarding first, and then those that moved together.

    Without `checked`, the hypotheses are not looked at.
    """

    def is_allowed(trial: Point) -> bool:
        return not checked or land.keeps_hypotheses(trial)

    point = land.origin
    waiting = list(range(len(land.axes)))
    for _ in track(range(len(land.axes)), "parameters"):
        offers = {axis: _better_points_along(land, point, axis, steps) for axis in waiting}
        errors = {axis: land.error(points[0], steps) for axis, points in offers.items() if points}
        if not errors:
            break
        # A radius r0 h^−β depends on its two parameters through one number. On a tie the earlier parameter moves.
        axis = next(axis for axis, error in errors.items() if error <= _ALIKE * min(errors.values()))
        waiting.remove(axis)
        for trial in _moves_to_try(land, point, offers[axis], axis, steps):
            if is_allowed(trial):
                point = trial
                break

    polished = _move_together(land, point, steps)
    if polished != point and is_allowed(polished):
        return polished
    return point


class _Line:
    """The errors that have been seen along one axis, through a point that is at 0 on that axis."""

    def __init__(self, land: Landscape, start: Point, axis: int, steps: int) -> None:
        self._land = land
        self._start = start
        self._axis = axis
        self._steps = steps
        self.errors: dict[float, float] = {}
        self.visit(0)

    def point(self, position: float) -> Point:
        return moved(self._start, self._axis, float(position))

    def visit(self, position: float) -> float:
        """Measure and record the error there."""
        self.errors[position] = self._land.error(self.point(position), self._steps)
        return min(self.errors[position], _HUGE)

    def is_safe(self, position: float) -> bool:
        return self._land.is_clear_of_the_cliff(self.point(position), self._steps)

    def is_flat(self) -> bool:
        """Whether the parameter has no effect on this problem, as a radius in y has none where f is linear in y."""
        at_start = self.visit(0)
        return all(self._land.error(self.point(end), self._steps) == at_start for end in (-_FURTHEST, _FURTHEST))

    def walk(self, direction: int) -> None:
        """Visit whole positions in one direction, until the error has clearly stopped falling."""
        at_start = self.visit(0)
        for distance in range(1, _FURTHEST + 1):
            error = self.visit(direction * distance)
            previous = self.errors[direction * (distance - 1)]
            least = min(self.errors.values())
            still_falls = error < 0.999 * min(previous, _NEAR_THE_LEAST * least)
            # While Y is far beyond the radius, or while the scheme explodes, the error shows no way. Walk on.
            on_plateau = least > 0.95 * at_start and error < _ALIKE * at_start
            shows_no_way = on_plateau or math.isinf(least)
            if distance >= _LEAST_REACH and not (still_falls or shows_no_way):
                return

    def search_knees(self) -> None:
        """Visit the quarters of the intervals in which the error rises from near its least.

        The errors of the taming and of the step can cancel there, in a valley narrower than the walk's strides.
        """
        least = min(self.errors.values())
        knees = []
        for left, right in itertools.pairwise(sorted(self.errors)):
            low, high = sorted((self.errors[left], self.errors[right]))
            if low <= _NEAR_THE_LEAST * least and high > _ALIKE * low:
                knees.append((low, high, left))
        for _, _, left in sorted(knees)[:_KNEES]:
            for share in (0.25, 0.5, 0.75):
                self.visit(left + share)

    def search_bottom(self) -> None:
        """Run a few steps of Brent's method around the lowest error so far."""
        from scipy.optimize import minimize_scalar

        lowest = min(self.errors, key=lambda position: (self.errors[position], abs(position)))
        if not math.isfinite(self.errors[lowest]):
            return
        to_neighbour = min(abs(position - lowest) for position in self.errors if position != lowest)
        bounds = (lowest - to_neighbour, lowest + to_neighbour)
        minimize_scalar(self.visit, bounds=bounds, method="bounded", options={"xatol": 0.03, "maxiter": 7})


def _better_points_along(land: Landscape, start: Point, axis: int, steps: int) -> list[Point]:
    """The settings of one parameter that beat `start`: the one to prefer, and then the others by their errors.

    The error has plateaus and cliffs, so a scan finds the valley before Brent's method finds its bottom.
    There are none unless one of them is clear of the cliff.
    """
    line = _Line(land, start, axis, steps)
    if line.is_flat():
        return []
    line.walk(direction=1)
    line.walk(direction=-1)
    line.search_knees()
    line.search_bottom()

    at_start = line.visit(0)
    errors = line.errors
    by_error = sorted(errors, key=errors.__getitem__)
    better = [position for position in by_error if _WORTHWHILE * errors[position] < at_start]
    best = next(filter(line.is_safe, better), None)
    if best is None:
        return []
    # Of the safe moves that do about as well, prefer the shortest.
    as_good = [position for position in better if errors[position] <= _WORTHWHILE * errors[best]]
    preferred = next(filter(line.is_safe, sorted(as_good, key=abs)))
    better.remove(preferred)
    return [line.point(position) for position in [preferred, *better]]


def _moves_to_try(land: Landscape, start: Point, offers: list[Point], axis: int, steps: int) -> Iterator[Point]:
    """The first offer. In case the checks refuse it: shorter moves that way and the best the other way, by error."""
    preferred = offers[0]
    yield preferred
    shorter = [between(start, preferred, share) for share in _SHORTER_MOVES]
    opposite = [offer for offer in offers if offer[axis] * preferred[axis] < 0]
    for trial in sorted([*shorter, *opposite[:1]], key=lambda trial: land.error(trial, steps)):
        if _is_safe_gain(land, start, trial, steps):
            yield trial


def _move_together(land: Landscape, point: Point, steps: int) -> Point:
    """The point after Nelder and Mead's method on all parameters that have moved, if that is a safe gain."""
    from scipy.optimize import minimize

    free_axes = moved_axes(point)
    if len(free_axes) < 2:
        return point

    def placed(positions: Sequence[float]) -> Point:
        trial = land.origin
        for axis, position in zip(free_axes, positions, strict=True):
            trial = moved(trial, axis, float(position))
        return trial

    def error(positions: Sequence[float]) -> float:
        return min(land.error(placed(positions), steps), _HUGE)

    start = tuple(point[axis] for axis in free_axes)
    other_corners = [moved(start, k, position - 0.5) for k, position in enumerate(start)]
    options = {"initial_simplex": [start, *other_corners], "maxfev": 20 * len(free_axes), "xatol": 0.05}
    best = placed(minimize(error, start, method="Nelder-Mead", options=options).x)
    if _is_safe_gain(land, point, best, steps):
        return best
    return point


def _is_safe_gain(land: Landscape, start: Point, trial: Point, steps: int) -> bool:
    """Whether `trial` has a worthwhile lead over `start`, and is clear of the cliff."""
    gains = _WORTHWHILE * land.error(trial, steps) < land.error(start, steps)
    return gains and land.is_clear_of_the_cliff(trial, steps)
