"""Turn a violating point into a counterexample: confirm it, shrink it to round numbers, and write the lines that
reproduce it. Whatever came from a user goes into those lines by repr.
"""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import AsWritten, Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, Counterexample
from harness.checks.statements.points import Points
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.encoding import plain
from harness.errors import InputError, PluginError
from harness.model.loading import load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict

_PUBLIC = ("Driver", "DriverConstants", "FiniteExpectation", "Problem", "load_problem", "load_scheme")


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
    if len(inputs.tested.states) > 1:
        named["x"] = inputs.points["x"]
    text = statement(inequality, inputs.h)
    return counterexample(
        inputs.tested,
        f"{text}, with {inequality.symbol} = {constant:.6g}," if inequality.symbol else text,
        inequality.code.replace("{F}", "f" if inputs.h is None else "fh"),
        named | inequality.inputs(inputs),
        (sides.left[0], (constant * sides.weight + sides.remainder)[0]),
        meaning,
    )


def _as_written(inputs: Inputs) -> Inputs:
    return AsWritten(inputs.tested, inputs.h, inputs.setting, inputs.points)


def _simpler(inputs: Inputs, name: str) -> Iterator[Points]:
    """The point with one input replaced, simplest first."""
    values, problem = inputs.points[name], inputs.tested.problem
    if name == "x":
        yield inputs.points | {"x": problem.start[None]}
        return
    for digits in (0, 1, 2, 3, 5, 8):
        rounded = _rounded(values, digits)
        yield inputs.points | {name: problem.on_domain(rounded) if name == "y" else rounded}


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


def counterexample(
    tested: SchemeOnProblem, text: str, code: str, inputs: Mapping[str, Any], sides: tuple[float, float], meaning: str
) -> Counterexample:
    """The last line of `code` gives the left side, from `inputs`, `problem`, `scheme` and `f`."""
    left, right = map(float, sides)
    *steps, last = code.splitlines()
    names = [name for name in _PUBLIC if f"{name}(" in "".join(["Driver(", *_loading(tested), code])]
    lines = [
        "import numpy as np",
        *(["from numpy.linalg import norm"] if "norm(" in code else []),
        f"from harness import {', '.join(names)}",
        *_loading(tested),
        *(f"{name} = {_literal(value)}" for name, value in inputs.items()),
        f"f = Driver(problem, {'x' if 'x' in inputs else 'problem.start[None]'})",
        *(["fh = lambda t, y, z: scheme.tamed(f, t, y, z, h)"] if "fh(" in code else []),
        *steps,
        f"print({last}, '>', {right!r})",
    ]
    return Counterexample(text, dict(inputs), left, right, meaning, "\n".join(lines))


def _literal(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.size > 4 and (value == value.flat[0]).all():
        return f"np.full({value.shape}, {float(value.flat[0])!r})"
    return f"np.array({value.astype(float).tolist()!r})"


@cached
def _loading(tested: SchemeOnProblem) -> list[str]:
    problem, scheme = (os.fspath(v) if isinstance(v, str | os.PathLike) else None for v in tested.given)
    scheme = scheme or _find_again(tested.scheme)
    return [
        f"problem = load_problem({problem!r})" if problem else _rebuild(tested.problem),
        f"scheme = load_scheme({scheme!r})" if scheme else f"# scheme is your {tested.scheme.name!r}",
    ]


def _rebuild(problem: Problem) -> str:
    keys = {
        key.name: value
        for key in dataclasses.fields(problem)
        if key.name not in ("name", "description", "expected_failures", "features", "published")
        and (value := plain(getattr(problem, key.name))) not in (plain(key.default), {})
    }
    if any(callable(getattr(problem, name)) for name in keys):
        return f"# problem is your {problem.name!r}"
    given = (f"{name}={[*map(str, value)] if name == 'domain' else value!r}" for name, value in keys.items())
    return f"problem = Problem({', '.join(given)})"


def _find_again(scheme: Scheme) -> str | None:
    """A text that `load_scheme` turns into this very scheme, if there is one."""
    home = getattr(scheme.function, "__globals__", {})
    _, colon, changes = scheme.name.partition(":")
    names = [name for name, value in home.items() if getattr(value, "function", None) is scheme.function]
    try:
        if load_scheme(scheme.name).function is scheme.function:
            return scheme.name
    except InputError:
        pass
    for name in names:
        defined = home[name]
        if "__file__" in home and (defined is scheme or scheme.name == f"{defined.name}{colon}{changes}"):
            return f"{home['__file__']}:{name}" + ("" if defined is scheme else f":{changes}")
    return None
