"""Turn a violating point into a counterexample: confirm it, and shrink it to round numbers."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import AsWritten, Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, Counterexample, counterexample
from harness.checks.statements.points import BASE_OF, Points
from harness.errors import PluginError
from harness.results import Verdict


def statement(inequality: Inequality, h: float | None) -> str:
    """The text of the inequality: about f^h, or about f if there is no step."""
    if h is None:
        return inequality.text.replace("{F}", "f")
    return inequality.text.replace("{F}", "f^h")


def refutation(
    inequality: Inequality, inputs: Inputs, allowed: float, meaning: str, pinned: str = "", **shown: Any
) -> CheckResult:
    """A failed check if the point is `confirmed` to need more than the constant `allowed`, else an inconclusive one.

    `meaning` is the reason that it gives, and `shown` holds further fields of the result.
    """
    found = confirmed(inequality, inputs, allowed, meaning, pinned)
    if found is None:
        reason = f"{meaning} But the worst point was not confirmed both by the code itself and in ball arithmetic."
        return CheckResult(Verdict.INCONCLUSIVE, reason, **shown)
    return CheckResult(Verdict.FAIL, meaning, counterexample=found, **shown)


def failure_at_point(inequality: Inequality, inputs: Inputs, meaning: str, pinned: str) -> CheckResult:
    """A failed check, whose counterexample is that the point breaks half of the constant that it needs.

    It serves where no constant works at all, since a counterexample must name one. The arguments are those of
    `refutation`, and as there the result is inconclusive if the point is not confirmed.
    """
    unread_gaps = BASE_OF.keys() - inequality.varies
    points = {name: values for name, values in inputs.points.items() if name not in unread_gaps}
    inputs = dataclasses.replace(inputs, points=points)
    needed = float(inequality.sides(inputs).constant[0])
    return refutation(inequality, inputs, needed / 2, meaning, pinned)


def confirmed(
    inequality: Inequality, inputs: Inputs, constant: float, meaning: str, pinned: str = ""
) -> Counterexample | None:
    """The counterexample to the inequality with that constant, or None unless every arithmetic confirms it.

    Each input is rounded as far as the violation survives, except for `pinned`, which marks the place of the fault.
    """
    if not _is_violated(inequality, inputs, constant):
        return None
    names = [name for name in inputs.points if name != pinned]
    for name in names:
        for points in _simpler(inputs, name):
            trial = dataclasses.replace(inputs, points=points)
            if _is_violated(inequality, trial, constant):
                inputs = trial
                break
    return _written_out(inequality, inputs, constant, meaning)


def _is_violated(inequality: Inequality, inputs: Inputs, constant: float) -> bool:
    """Whether the point needs more than `constant` by the user's code, by the search's doubles, and in balls."""
    overflows: list[object] = []
    try:
        with np.errstate(over="call", call=lambda *event: overflows.append(event)):
            needed_by_code = inequality.sides(_as_written(inputs)).constant[0]
        is_violated_in_doubles = needed_by_code > constant and inequality.sides(inputs).constant[0] > constant
    except PluginError:
        return False
    if not is_violated_in_doubles:
        return False
    needed_exactly = BallInputs.of(inputs).needs(inequality)
    if needed_exactly is None:
        # Only ball arithmetic could tell whether an overflow on the way was harmless.
        return not overflows
    return bool(needed_exactly > constant)


def _written_out(inequality: Inequality, inputs: Inputs, constant: float, meaning: str) -> Counterexample:
    """The counterexample at a confirmed point, with both sides as the user's own code gives them."""
    text = statement(inequality, inputs.h)
    if inequality.symbol:
        text += f", with {inequality.symbol} = {constant:.6g},"

    named: dict[str, Any] = {}
    if inputs.h is None:
        code = inequality.code.replace("{F}", "f")
    else:
        code = inequality.code.replace("{F}", "fh")
        named["h"] = inputs.h
    if len(inputs.case.states) > 1:
        named["x"] = inputs.points["x"]

    sides = inequality.sides(_as_written(inputs))
    right = constant * sides.weight + sides.remainder
    named |= inequality.inputs(inputs)
    return counterexample(inputs.case, text, code, named, (sides.left[0], right[0]), meaning)


def _as_written(inputs: Inputs) -> Inputs:
    return AsWritten(inputs.case, inputs.h, inputs.setting, inputs.points)


def _simpler(inputs: Inputs, name: str) -> Iterator[Points]:
    """The point with one input replaced by a simpler value, simplest first: x by x0, and the others rounded."""
    problem = inputs.case.problem
    if name == "x":
        yield inputs.points | {"x": problem.start[None]}
        return
    for digits in (0, 1, 2, 3, 5, 8):
        rounded = _rounded(inputs.points[name], digits)
        trials = [rounded]
        if (rounded < 0).any():
            # Positive first: between y and −y, the search chooses by rounding errors, which differ between processors.
            trials.insert(0, np.abs(rounded))
        for trial in trials:
            if name == "y":
                trial = problem.on_domain(trial)
            yield inputs.points | {name: trial}


def _rounded(values: Array, digits: int) -> Array:
    """The values, rounded at the place that leaves the largest with that many digits. No digits leave zero."""
    largest = np.abs(values).max()
    if digits == 0 or largest == 0:
        return np.zeros_like(values)
    places = digits - 1 - int(np.floor(np.log10(largest)))
    rounded = [round(float(value), places) + 0.0 for value in values.flat]  # the sum turns −0.0 into 0.0
    return np.array(rounded).reshape(values.shape)
