"""A scheme's error as a function of its parameters, and what the checks say of each setting."""

import math
from collections.abc import Sequence
from typing import Any

from harness.checks.conditions.comparison_condition import comparison_condition
from harness.checks.guarantee import Guarantee, guarantee_for
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.solving.engine import Engine
from harness.studies.error.accuracy import measure
from harness.studies.error.truth import NoReference
from harness.studies.tuning.parameters import Axis, Setting, pinned_defaults

Point = tuple[float, ...]
"""A position on each `Axis`. The origin is the scheme as it was given."""

# A setting is near a cliff if the error triples this much further along an axis, which is a factor of 1.5,
# or if it grows fivefold on half the steps.
_MARGIN = 0.6
_CLIFF = 3
_CLIFF_ON_HALF_THE_STEPS = 5


class Landscape:
    """The error and the checks at any point. Each is computed once for each setting."""

    def __init__(self, problem: Problem, scheme: Scheme, axes: Sequence[Axis], engine: Engine, seed: int) -> None:
        self.problem = problem
        self.axes = axes
        self.engine = engine
        self.origin: Point = (0.0,) * len(axes)
        self._scheme = scheme
        self._pinned = pinned_defaults(scheme, problem)
        self._seed = seed
        self._errors: dict[tuple[Any, ...], float] = {}
        self._cases: dict[tuple[Any, ...], SchemeOnProblem] = {}

    def setting(self, point: Point) -> Setting:
        """The values at this point of the parameters that differ from those given.

        One default may depend on another parameter, so once any moves, those that the problem sets are written out.
        """
        changed = {}
        for axis, position in zip(self.axes, point, strict=True):
            value = axis.value(position)
            if value != axis.origin:
                changed[axis.name] = value
        if not changed:
            return {}
        return {**self._pinned, **changed}

    def scheme(self, point: Point) -> Scheme:
        return self._scheme.replace(**self.setting(point))

    def error(self, point: Point, steps: int) -> float:
        """ERR_N. It is infinite where the scheme explodes, or refuses the setting."""
        key = (steps, *self.setting(point).items())
        if key not in self._errors:
            self._errors[key] = self._measure(point, steps)
        return self._errors[key]

    def is_clear_of_the_cliff(self, point: Point, steps: int) -> bool:
        """Whether the error stays moderate if a parameter moves a little further, or if N is halved.

        The least error often lies just short of the settings at which the scheme explodes.
        """
        error = self.error(point, steps)
        if not math.isfinite(error):
            return False
        for axis in moved_axes(point):
            further = moved(point, axis, point[axis] + math.copysign(_MARGIN, point[axis]))
            if self.error(further, steps) > _CLIFF * error:
                return False
        half = max(steps // 2, 1)
        # To do no worse than the given setting is always enough.
        allowed = max(_CLIFF_ON_HALF_THE_STEPS * error, self.error(self.origin, half))
        return self.error(point, half) <= allowed

    def guarantee(self, point: Point) -> Guarantee:
        """The verdict on the theorem's hypotheses. A setting that the scheme refuses fails them."""
        try:
            return guarantee_for(self._case(point))
        except InputError as refusal:
            is_as_given = not self.setting(point)
            if is_as_given:  # the user's own scheme is refused, and not a setting that the search made up
                raise
            return Guarantee(Verdict.FAIL, None, str(refusal), blame="scheme")

    def keeps_hypotheses(self, point: Point) -> bool:
        """Whether the hypotheses hold, or else no more of them fail than for the scheme as given."""
        found = self.guarantee(point)
        if found.verdict == Verdict.PASS:
            return True
        given = self.guarantee(self.origin)
        if given.verdict == Verdict.PASS:
            return False
        if found.verdict == Verdict.FAIL and not found.failed:  # the setting was refused
            return False
        return set(found.failed) <= set(given.failed)

    def comparison(self, point: Point) -> CheckResult:
        """The check that tells from which N the scheme keeps comparison."""
        try:
            return comparison_condition(self._case(point))
        except InputError as refusal:
            return CheckResult(Verdict.INCONCLUSIVE, str(refusal))

    def _measure(self, point: Point, steps: int) -> float:
        if steps < len(self.problem.period_ends) - 1:  # the search went below one step for each exercise date
            return math.inf
        try:
            level = measure(self.problem, self.scheme(point), self.engine, steps, floors=False, reuse=True)
        except InputError as refusal:
            # The user must hear of what is wrong with their own input, but not with a setting that the search tried.
            if isinstance(refusal, NoReference) or not self.setting(point):
                raise
            return math.inf
        if level.error is None:
            return math.inf
        return level.error

    def _case(self, point: Point) -> SchemeOnProblem:
        key = tuple(self.setting(point).items())
        if key not in self._cases:
            self._cases[key] = SchemeOnProblem.load(self.problem, self.scheme(point), self._seed)
        return self._cases[key]


def moved(point: Point, axis: int, position: float) -> Point:
    """The point with another position on one axis."""
    return (*point[:axis], position, *point[axis + 1 :])


def moved_axes(point: Point) -> list[int]:
    """The axes on which the point is away from the origin."""
    return [axis for axis, position in enumerate(point) if position]


def between(first: Point, second: Point, share: float) -> Point:
    """The point this share of the way from `first` to `second`."""
    return tuple(a + share * (b - a) for a, b in zip(first, second, strict=True))
