"""The least error at a given N, and the least N for a given error."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harness.checks.conditions.comparison_condition import comparison_condition
from harness.checks.guarantee import Guarantee, guarantee_for
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.results import Verdict
from harness.solving.engines import Engine
from harness.studies.error.accuracy import NoReference, measure
from harness.studies.tuning.parameters import Axis, Setting

Point = tuple[float, ...]

# Within this distance of a setting, or on half its steps, the error must not grow by these factors.
_MARGIN, _CLIFF, _CLIFF_ON_HALF_THE_STEPS = 0.6, 3, 5
# A smaller gain than this does not pay for moving a parameter, or for moving it nearer to a cliff.
_WORTHWHILE = 1.01
_REACH, _FURTHEST = 3, 16
_REFUSALS = 3
_KNEES = 2


class Landscape:
    """A scheme's error as a function of its parameters, and what the checks say of each setting. All is cached."""

    def __init__(self, problem: Problem, scheme: Scheme, axes: Sequence[Axis], engine: Engine, seed: int) -> None:
        self.problem, self.axes, self.engine = problem, axes, engine
        self.origin: Point = (0.0,) * len(axes)
        self._scheme, self._seed = scheme, seed
        self._errors: dict[tuple[Any, ...], float] = {}
        self._tested: dict[tuple[Any, ...], SchemeOnProblem] = {}

    def setting(self, point: Point) -> Setting:
        values = ((axis, axis.value(position)) for axis, position in zip(self.axes, point, strict=True))
        return {axis.name: value for axis, value in values if value != axis.origin}

    def scheme(self, point: Point) -> Scheme:
        return self._scheme.replace(**self.setting(point))

    def error(self, point: Point, steps: int) -> float:
        """Infinite where the scheme explodes, or refuses the setting."""
        key = (steps, *self.setting(point).items())
        if key not in self._errors:
            try:
                error = measure(self.problem, self.scheme(point), self.engine, steps, floors=False, reuse=True).error
            except InputError as refusal:
                if isinstance(refusal, NoReference) or not self.setting(point):
                    raise
                error = None
            self._errors[key] = math.inf if error is None else error
        return self._errors[key]

    def is_clear_of_the_cliff(self, point: Point, steps: int) -> bool:
        error = self.error(point, steps)
        if not math.isfinite(error):
            return False
        for axis in np.flatnonzero(point).tolist():
            further = moved(point, axis, point[axis] + math.copysign(_MARGIN, point[axis]))
            if self.error(further, steps) > _CLIFF * error:
                return False
        half = max(steps // 2, 1)
        return self.error(point, half) <= max(_CLIFF_ON_HALF_THE_STEPS * error, self.error(self.origin, half))

    def guarantee(self, point: Point) -> Guarantee:
        try:
            return guarantee_for(self._on_trial(point))
        except InputError as refusal:
            if not self.setting(point):
                raise
            return Guarantee(Verdict.FAIL, None, str(refusal), blame="scheme")

    def keeps_hypotheses(self, point: Point) -> bool:
        """Where the scheme as given is outside the theorem, it may break no further hypothesis."""
        found = self.guarantee(point)
        if found.verdict == Verdict.PASS:
            return True
        given = self.guarantee(self.origin)
        named = found.verdict != Verdict.FAIL or bool(found.failed)
        return given.verdict != Verdict.PASS and named and set(found.failed) <= set(given.failed)

    def comparison(self, point: Point) -> CheckResult:
        try:
            return comparison_condition(self._on_trial(point))
        except InputError as refusal:
            return CheckResult(Verdict.INCONCLUSIVE, str(refusal))

    def _on_trial(self, point: Point) -> SchemeOnProblem:
        key = tuple(self.setting(point).items())
        if key not in self._tested:
            self._tested[key] = SchemeOnProblem.load(self.problem, self.scheme(point), self._seed)
        return self._tested[key]


def moved(point: Point, axis: int, position: float) -> Point:
    return (*point[:axis], position, *point[axis + 1 :])


def between(first: Point, second: Point, share: float) -> Point:
    return tuple(a + share * (b - a) for a, b in zip(first, second, strict=True))


def least_error(land: Landscape, steps: int, checked: bool = True) -> Point:
    """Move one parameter at a time, the most rewarding first, and then those that moved together.

    A radius r0 h^−β depends on its two parameters through one number. On a tie the earlier parameter moves.
    Without `checked`, the hypotheses are not looked at.
    """
    point, waiting = land.origin, list(range(len(land.axes)))
    for _ in track(range(len(land.axes)), "parameters"):
        offers = {axis: _along(land, point, axis, steps) for axis in waiting}
        gains = {axis: land.error(found[0], steps) for axis, found in offers.items() if found}
        if not gains:
            break
        axis = next(axis for axis, error in gains.items() if error <= 1.05 * min(gains.values()))
        waiting.remove(axis)
        trials = _trials(land, point, offers[axis], axis, steps)
        point = next((trial for trial in trials if not checked or land.keeps_hypotheses(trial)), point)
    together = _together(land, point, steps)
    return together if together == point or not checked or land.keeps_hypotheses(together) else point


def _along(land: Landscape, start: Point, axis: int, steps: int) -> list[Point]:
    """The safe settings of one parameter that beat `start`, the best first.

    The error has plateaus and cliffs, so a scan finds the valley before Brent's method finds its bottom.
    """
    from scipy.optimize import minimize_scalar

    errors: dict[float, float] = {}

    def error(position: float) -> float:
        errors[position] = land.error(moved(start, axis, float(position)), steps)
        return min(errors[position], 1e100)

    here = error(0)
    if all(land.error(moved(start, axis, end), steps) == here < math.inf for end in (-_FURTHEST, _FURTHEST)):
        return []  # it has no effect on this problem, as a radius in y has none where f is linear in y
    for direction in (1, -1):
        for distance in range(1, _FURTHEST + 1):
            found, before = error(direction * distance), errors[direction * (distance - 1)]
            least = min(errors.values())
            # While Y is far beyond the radius, or while the scheme explodes, the error shows no way. Walk on.
            lost = math.isinf(least) or (least > 0.95 * here and found < 1.05 * here)
            if distance >= _REACH and not (lost or found < 0.999 * min(before, 1.5 * least)):
                break
    for left in _knees(errors):
        for share in (0.25, 0.5, 0.75):
            error(left + share)
    lowest = min(errors, key=lambda position: (errors[position], abs(position)))
    if math.isfinite(errors[lowest]):
        width = min(abs(position - lowest) for position in errors if position != lowest)
        bounds = (lowest - width, lowest + width)
        minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 0.03, "maxiter": 7})
    better = [position for position in sorted(errors, key=errors.__getitem__) if _WORTHWHILE * errors[position] < here]
    points = {position: moved(start, axis, float(position)) for position in better}
    best = next((position for position in better if land.is_clear_of_the_cliff(points[position], steps)), None)
    if best is None:
        return []
    as_good = sorted((position for position in better if errors[position] <= _WORTHWHILE * errors[best]), key=abs)
    first = next(position for position in as_good if land.is_clear_of_the_cliff(points[position], steps))
    return [points[first], *(points[position] for position in better if position != first)]


def _knees(errors: dict[float, float]) -> list[float]:
    """Where the scan's intervals start in which the error rises from near its least.

    The errors of the taming and of the step can cancel there, in a valley narrower than the scan.
    """
    least = min(errors.values())
    rises = {left: sorted((errors[left], errors[right])) for left, right in itertools.pairwise(sorted(errors))}
    knees = [left for left, (low, high) in rises.items() if low <= 1.5 * least and high > 1.05 * low]
    return sorted(knees, key=rises.__getitem__)[:_KNEES]


def _trials(land: Landscape, start: Point, offers: list[Point], axis: int, steps: int) -> Iterator[Point]:
    """The best offer. If the checks refuse it, ever shorter moves that way, and then the best move the other way."""
    yield offers[0]
    shorter = [between(start, offers[0], 2.0**-k) for k in range(1, _REFUSALS)]
    opposite = [offer for offer in offers if offer[axis] * offers[0][axis] < 0][:1]
    for trial in sorted([*shorter, *opposite], key=lambda trial: land.error(trial, steps)):
        gains = _WORTHWHILE * land.error(trial, steps) < land.error(start, steps)
        if gains and land.is_clear_of_the_cliff(trial, steps):
            yield trial


def _together(land: Landscape, point: Point, steps: int) -> Point:
    from scipy.optimize import minimize

    free = [axis for axis, position in enumerate(point) if position]
    if len(free) < 2:
        return point

    def placed(positions: list[float]) -> Point:
        return tuple(float(positions[free.index(axis)]) if axis in free else 0.0 for axis in range(len(point)))

    start = [point[axis] for axis in free]
    simplex = [start, *(list(moved(tuple(start), k, start[k] - 0.5)) for k in range(len(free)))]
    options = {"initial_simplex": simplex, "maxfev": 20 * len(free), "xatol": 0.05}
    found = minimize(lambda x: min(land.error(placed(x), steps), 1e100), start, method="Nelder-Mead", options=options)
    best = placed(found.x)
    gains = _WORTHWHILE * land.error(best, steps) < land.error(point, steps)
    return best if gains and land.is_clear_of_the_cliff(best, steps) else point


def least_steps(land: Landscape, tolerance: float, most: int) -> tuple[Point, int]:
    """Tune at a guess of N and correct the guess, until it holds."""
    steps, tried = min(16, most), set[int]()
    while steps not in tried and len(tried) < 6:
        tried.add(steps)
        error = land.error(least_error(land, steps, checked=False), steps)
        if 0.7 * tolerance < error <= tolerance:
            break
        factor = min(max(error / tolerance, 1 / 4), 16)
        steps = min(max(math.ceil(1.1 * steps * factor), 1), most)
    for _ in range(6):
        point = least_error(land, steps)
        if (error := land.error(point, steps)) <= tolerance:
            return _fewest(land, point, steps, tolerance)
        if steps == most:
            break
        steps = min(math.ceil(1.1 * steps * min(error / tolerance, 4) ** 2), most)
    raise InputError(
        f"no setting reaches an error of {tolerance:g}: the least with {steps:,} steps is {error:.3g}. "
        "Ask for a larger tolerance, or give steps."
    )


def _fewest(land: Landscape, point: Point, enough: int, tolerance: float) -> tuple[Point, int]:
    """The best setting moves with N, so a bisection that tunes at each N follows one that does not."""
    enough, too_few = _fewest_as_set(land, point, enough, tolerance), 0
    middle = math.floor(0.9 * enough)
    while middle > too_few:
        tuned = least_error(land, middle, checked=False)
        if land.error(tuned, middle) <= tolerance and land.keeps_hypotheses(tuned):
            point, enough = tuned, _fewest_as_set(land, tuned, middle, tolerance)
        else:
            too_few = middle
        middle = min((too_few + enough) // 2, math.floor(0.9 * enough))
    return point, enough


def _fewest_as_set(land: Landscape, point: Point, enough: int, tolerance: float) -> int:
    too_few = 0
    while enough - too_few > max(1, enough // 50):
        middle = (too_few + enough) // 2
        safe = land.error(point, middle) <= tolerance and land.is_clear_of_the_cliff(point, middle)
        too_few, enough = (too_few, middle) if safe else (middle, enough)
    return enough


def keeping_order(land: Landscape, best: Point, steps: int) -> Point | None:
    """The setting nearest to `best`, on its line through the given one, with comparison guaranteed at this N."""

    def excess(share: float) -> float:
        """Above 0, the guarantee starts at a larger N. It is close to linear, since radii are powers."""
        first = land.comparison(between(land.origin, best, share)).from_steps
        return math.log(first / (steps + 0.5)) if first else math.inf

    outside, beyond = 1.0, excess(1.0)
    if beyond < 0:
        return best
    if best == land.origin:
        best, outside = moved(best, 0, 1.0), 0.0
    span = max(map(abs, best))
    inside = next((share for share in (0.0, -2 / span, -6 / span) if excess(share) < 0), None)
    if inside is None:
        return None
    for _ in range(4):
        within = excess(inside)
        if within > -0.05 or (outside - inside) * span < 0.05:
            break
        share = inside + (outside - inside) * (0.99 * within / (within - beyond) if math.isfinite(beyond) else 0.5)
        if (found := excess(share)) < 0:
            inside = share
        else:
            outside, beyond = share, found
    point = between(land.origin, best, inside)
    return point if math.isfinite(land.error(point, steps)) and land.keeps_hypotheses(point) else None
