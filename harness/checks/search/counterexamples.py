"""Turn a violating point into a counterexample: confirm it, and shrink it to round numbers."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.search import snippets
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import AsWritten, Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, Counterexample
from harness.checks.statements.points import Points
from harness.errors import PluginError
from harness.results import Verdict


def statement(inequality: Inequality, h: float | None) -> str:
    return inequality.text.replace("{F}", "f" if h is None else "f^h")


def confirmed(
    inequality: Inequality, case: Inputs, constant: float, meaning: str, pinned: str = ""
) -> Counterexample | None:
    """The counterexample to the inequality with that constant, or None unless every arithmetic confirms it.

    The input `pinned` marks the place of the fault, so it is not rounded.
    """

    def violated(trial: Inputs) -> bool:
        try:
            if not all(inequality.sides(version).constant[0] > constant for version in (trial, _as_written(trial))):
                return False
        except PluginError:
            return False
        exactly = BallInputs.of(trial).needs(inequality)
        return exactly is None or bool(exactly > constant)

    if not violated(case):
        return None
    for name in [name for name in case.points if name != pinned]:
        trials = (dataclasses.replace(case, points=points) for points in _simpler(case, name))
        case = next(filter(violated, trials), case)
    sides = inequality.sides(_as_written(case))
    inputs: dict[str, Any] = {} if case.h is None else {"h": case.h}
    if len(case.tested.states) > 1:
        inputs["x"] = case.points["x"]
    text = statement(inequality, case.h)
    return snippets.counterexample(
        case.tested,
        f"{text}, with {inequality.symbol} = {constant:.6g}," if inequality.symbol else text,
        inequality.code.replace("{F}", "f" if case.h is None else "fh"),
        inputs | inequality.inputs(case),
        (sides.left[0], (constant * sides.weight + sides.remainder)[0]),
        meaning,
    )


def _as_written(case: Inputs) -> Inputs:
    return AsWritten(case.tested, case.h, case.setting, case.points)


def _simpler(case: Inputs, name: str) -> Iterator[Points]:
    """The point with one input replaced, simplest first."""
    values, problem = case.points[name], case.tested.problem
    if name == "x":
        yield case.points | {"x": problem.start[None]}
        return
    for digits in (0, 1, 2, 3, 5, 8):
        rounded = _rounded(values, digits)
        yield case.points | {name: problem.on_domain(rounded) if name == "y" else rounded}


def _rounded(values: Array, digits: int) -> Array:
    """To that many digits of the largest component."""
    largest = np.abs(values).max()
    if digits == 0 or largest == 0:
        return np.zeros_like(values)
    places = digits - 1 - int(np.floor(np.log10(largest)))
    return np.array([round(float(value), places) + 0.0 for value in values.flat]).reshape(values.shape)


def refutation(
    inequality: Inequality, case: Inputs, allowed: float, meaning: str, pinned: str = "", **shown: Any
) -> CheckResult:
    """A failed row, provided that the violation survives a change of precision."""
    found = confirmed(inequality, case, allowed, meaning, pinned)
    if found is None:
        doubt = f"{meaning} But the worst point was not confirmed both by the code itself and in exact arithmetic."
        return CheckResult(Verdict.INCONCLUSIVE, doubt, **shown)
    return CheckResult(Verdict.FAIL, meaning, counterexample=found, **shown)
