"""A scheme's error as a function of its parameters, and what the checks say about each setting."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.checks.conditions.comparison_condition import comparison_condition
from harness.checks.guarantee import Guarantee, guarantee_for
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.solving.engines import Engine
from harness.studies.error.accuracy import NoReference, measure
from harness.studies.error.observation import OutOfSamplePaths
from harness.studies.tuning.parameters import Axis, Setting

Point = tuple[float, ...]

# Within this distance of a setting, or on half its steps, the error must not grow by these factors.
_MARGIN, _CLIFF, _CLIFF_ON_HALF_THE_STEPS = 0.6, 3, 5


class Landscape:
    """Every figure is kept, by the values of the parameters."""

    def __init__(self, problem: Problem, scheme: Scheme, axes: Sequence[Axis], engine: Engine, seed: int) -> None:
        self.problem, self.axes, self.engine = problem, axes, engine
        self.origin: Point = (0.0,) * len(axes)
        self._scheme, self._seed = scheme, seed
        self._errors: dict[tuple[Any, ...], float] = {}
        self._tested: dict[tuple[Any, ...], SchemeOnProblem] = {}
        self._paths: dict[int, OutOfSamplePaths] = {}

    def setting(self, point: Point) -> Setting:
        values = ((axis, axis.value(position)) for axis, position in zip(self.axes, point, strict=True))
        return {axis.name: value for axis, value in values if value != axis.origin}

    def scheme(self, point: Point) -> Scheme:
        return self._scheme.replace(**self.setting(point))

    def error(self, point: Point, steps: int) -> float:
        """Infinite where the scheme explodes, or refuses the setting."""
        key = (steps, *self.setting(point).items())
        if key not in self._errors:
            paths = self._paths.setdefault(steps, OutOfSamplePaths.choose(self.problem, steps, [steps], self.engine))
            try:
                error = measure(self.scheme(point), self.engine, paths, floors=False).error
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
