"""What a problem is, as text that a saved run keeps. It changes with the equation, and not with its spelling."""

import dataclasses
import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError
from harness.model.fingerprint import fingerprint, rounded
from harness.model.problems.functions import Formula, PythonFunction
from harness.model.problems.problem import Problem
from harness.model.problems.split_driver import SumOfParts

T = TypeVar("T")
_LONGEST_TEXT = 200
# Multiplying out makes y (1 − y²) the same as y − y³, but its cost grows exponentially.
_MOST_TERMS = 64
# Far fewer than a double has, since a function's value carries the rounding of all its operations.
_BITS_OF_A_VALUE = 24
# Where a Python function is sampled. Saved runs depend on these, so they must not change.
_SAMPLE_POINTS = 7
_SAMPLE_TIMES = (0.17, 0.83)  # as shares of the horizon


def with_definitions(result: T, *problems: Problem) -> T:
    """Attach the problems' definitions to `result`, for `Run.of` to save, and return it.

    They are taken now, since a Python function may read other values by the time the result is saved.
    """
    vars(result)["definitions"] = {problem.name: definition(problem) for problem in problems}
    return result


def definition(problem: Problem) -> dict[str, str]:
    """The text of every key that bears on a result and is set, with the parameters put in."""
    keys = {key.name: getattr(problem.parts, key.name) for key in dataclasses.fields(problem.parts)}
    del keys["n"]  # it follows from the terminal value
    for name, part in keys.pop("driver_parts").items():
        keys[f"driver.{name}"] = part
    keys["x0"] = keys.pop("start")
    if problem.published_values is not None:
        for key, value in vars(problem.published_values).items():
            if key != "source":
                keys[f"published.{key}"] = value
    return {key: _shortened(_text(value, problem)) for key, value in keys.items() if value is not None}


def _text(value: Any, problem: Problem) -> str:
    """The value of one key as text: a formula, the hashes of a Python function, or numbers."""
    if isinstance(value, Formula):
        return _formula_text(value)
    if isinstance(value, SumOfParts):  # each part has a key of its own
        return "the sum of its parts"
    if isinstance(value, PythonFunction):
        inner = getattr(value.function, "func", value.function)  # within a `partial`
        module = getattr(inner, "__module__", None) or ""
        code = fingerprint(value.function, module, with_state=False)
        return f"Python function: values {_hash_of_values(value, problem)}, code {code}"
    return _array_text(np.asarray(value), lambda number: f"{number:.12g}")


@lru_cache(maxsize=64)
def _formula_text(formula: Formula) -> str:
    return _array_text(formula.entries, _expression_text)


def _expression_text(expression: Any) -> str:
    """The expression multiplied out, unless that would be too long."""
    if _bound_on_terms(expression) <= _MOST_TERMS:
        expression = sp.expand(expression, power_exp=False, power_base=False, log=False)
    return str(expression)


def _bound_on_terms(expression: Any) -> float:
    """An upper bound on the number of terms after multiplying out, as long as that is at most `_MOST_TERMS`."""
    if not expression.args:
        return 1
    counts = [min(_bound_on_terms(part), _MOST_TERMS + 1) for part in expression.args]
    if expression.is_Pow and expression.exp.is_Rational:
        return counts[0] ** math.ceil(abs(expression.exp))
    if expression.is_Mul:
        return math.prod(counts)
    return sum(counts)


def _hash_of_values(function: PythonFunction, problem: Problem) -> str:
    """A hash of its values at a few points. They show what its code does not, such as a data file that it reads."""
    shapes = {"x": (problem.d,), "y": (problem.n,), "z": (problem.n, problem.k)}
    points = {name: _fixed_points(name, shape) for name, shape in shapes.items()}
    values = []
    for share in _SAMPLE_TIMES:
        with suppress(InputError), np.errstate(all="ignore"):
            values.append(function(t=problem.horizon * share, **points))
    return hashlib.sha256(rounded(values, _BITS_OF_A_VALUE).tobytes()).hexdigest()[:8]


def _fixed_points(letter: str, shape: tuple[int, ...]) -> Array:
    """Irregular values of a variable in [0, 1]. They come from a formula, as a random generator may change."""
    angles = np.arange(_SAMPLE_POINTS * math.prod(shape)) + ord(letter)
    return np.sin(angles).reshape(_SAMPLE_POINTS, *shape) ** 2


def _array_text(entries: Array, show: Callable[[Any], str]) -> str:
    """Nested lists of the entries, each written by `show`. Equal rows are written once, as in `3 × [x]`."""
    if entries.size == 1:
        return show(entries.item())
    rows = [_array_text(np.asarray(row), show) for row in entries]
    if len(set(rows)) == 1:
        return f"{len(rows)} × [{rows[0]}]"
    return f"[{', '.join(rows)}]"


def _shortened(text: str) -> str:
    """The text itself, or if it is long, its start and a hash of the whole."""
    if len(text) <= _LONGEST_TEXT:
        return text
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"{text[: _LONGEST_TEXT // 2]}… (hash {digest})"
