"""Turn a violating point into a counterexample: confirm it, and shrink it to round numbers."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import AsWritten, Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, Counterexample, counterexample
from harness.checks.statements.points import Points
from harness.errors import PluginError
from harness.results import Verdict


def statement(inequality: Inequality, h: float | None) -> str:
    return inequality.text.replace("{F}", "f" if h is None else "f^h")


def confirmed(
    inequality: Inequality, inputs: Inputs, constant: float, meaning: str, pinned: str = ""
) -> Counterexample | None:
    """The counterexample to the inequality with that constant, or None unless every arithmetic confirms it.

    The input `pinned` marks the place of the fault, so it is not rounded.
    """

    def violated(trial: Inputs) -> bool:
        overflows: list[object] = []
        try:
            with np.errstate(over="call", call=lambda *event: overflows.append(event)):
                written = inequality.sides(_as_written(trial)).constant[0]
            if not (written > constant and inequality.sides(trial).constant[0] > constant):
                return False
        except PluginError:
            return False
        # Only ball arithmetic can tell whether an overflow on the way was harmless.
        exactly = BallInputs.of(trial).needs(inequality)
        return not overflows if exactly is None else bool(exactly > constant)

    if not violated(inputs):
        return None
    for name in [name for name in inputs.points if name != pinned]:
        trials = (dataclasses.replace(inputs, points=points) for points in _simpler(inputs, name))
        inputs = next(filter(violated, trials), inputs)
    sides = inequality.sides(_as_written(inputs))
    named: dict[str, Any] = {} if inputs.h is None else {"h": inputs.h}
    if len(inputs.case.states) > 1:
        named["x"] = inputs.points["x"]
    text = statement(inequality, inputs.h)
    return counterexample(
        inputs.case,
        f"{text}, with {inequality.symbol} = {constant:.6g}," if inequality.symbol else text,
        inequality.code.replace("{F}", "f" if inputs.h is None else "fh"),
        named | inequality.inputs(inputs),
        (sides.left[0], (constant * sides.weight + sides.remainder)[0]),
        meaning,
    )


def _as_written(inputs: Inputs) -> Inputs:
    return AsWritten(inputs.case, inputs.h, inputs.setting, inputs.points)


def _simpler(inputs: Inputs, name: str) -> Iterator[Points]:
    """The point with one input replaced, simplest first."""
    values, problem = inputs.points[name], inputs.case.problem
    if name == "x":
        yield inputs.points | {"x": problem.start[None]}
        return
    for digits in (0, 1, 2, 3, 5, 8):
        rounded = _rounded(values, digits)
        # Positive first: between y and −y, the search chooses by rounding errors, which differ between processors.
        for trial in (np.abs(rounded), rounded) if (rounded < 0).any() else (rounded,):
            yield inputs.points | {name: problem.on_domain(trial) if name == "y" else trial}


def _rounded(values: Array, digits: int) -> Array:
    """To that many digits of the largest component."""
    largest = np.abs(values).max()
    if digits == 0 or largest == 0:
        return np.zeros_like(values)
    places = digits - 1 - int(np.floor(np.log10(largest)))
    return np.array([round(float(value), places) + 0.0 for value in values.flat]).reshape(values.shape)


def refutation(
    inequality: Inequality, inputs: Inputs, allowed: float, meaning: str, pinned: str = "", **shown: Any
) -> CheckResult:
    """A failed check, provided that the violation survives a change of precision."""
    found = confirmed(inequality, inputs, allowed, meaning, pinned)
    if found is None:
        reason = f"{meaning} But the worst point was not confirmed both by the code itself and in ball arithmetic."
        return CheckResult(Verdict.INCONCLUSIVE, reason, **shown)
    return CheckResult(Verdict.FAIL, meaning, counterexample=found, **shown)
