"""What a problem is, as text that a saved run keeps. It changes with the equation, and not with its spelling."""

import dataclasses
import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from harness.errors import InputError
from harness.model.fingerprint import fingerprint, rounded
from harness.model.problems.functions import Formula, PythonFunction
from harness.model.problems.problem import Problem

T = TypeVar("T")
_LONGEST_TEXT = 200
# Multiplying out makes y (1 − y²) the same as y − y³, but its cost grows exponentially.
_MOST_TERMS = 64
# Far fewer than a double has, since a function's value carries the rounding of all its operations.
_BITS_OF_A_VALUE = 24


def with_definitions(result: T, *problems: Problem) -> T:
    """`result`, which now tells `Run.of` what its problems were. By then, a function may read other values."""
    vars(result)["definitions"] = {problem.name: definition(problem) for problem in problems}
    return result


def definition(problem: Problem) -> dict[str, str]:
    """Every key that bears on a result and is set, with the parameters put in."""
    keys = {key.name: getattr(problem.parts, key.name) for key in dataclasses.fields(problem.parts)}
    keys |= {"x0": keys.pop("start"), "n": None}
    if values := problem.published_values:
        keys |= {f"published.{key}": value for key, value in vars(values).items() if key != "source"}
    return {key: _shortened(_text(value, problem)) for key, value in keys.items() if value is not None}


def _text(value: Any, problem: Problem) -> str:
    if isinstance(value, Formula):
        return _formula(value)
    if isinstance(value, PythonFunction):
        function = getattr(value.function, "func", value.function)
        code = fingerprint(value.function, getattr(function, "__module__", None) or "", with_state=False)
        return f"Python function: values {_sampled(value, problem)}, code {code}"
    return _listed(np.asarray(value), lambda number: f"{number:.12g}")


@lru_cache(maxsize=64)
def _formula(formula: Formula) -> str:
    expanded = partial(sp.expand, power_exp=False, power_base=False, log=False)
    return _listed(formula.entries, lambda entry: str(expanded(entry) if _terms(entry) <= _MOST_TERMS else entry))


def _terms(expression: Any) -> float:
    """At least as many as multiplying out gives."""
    counts = [min(_terms(part), _MOST_TERMS + 1) for part in expression.args]
    if expression.is_Pow and expression.exp.is_Rational:
        return counts[0] ** math.ceil(abs(expression.exp))
    return math.prod(counts) if expression.is_Mul else sum(counts) or 1


def _sampled(function: PythonFunction, problem: Problem) -> str:
    """A hash of its values at a few points. They show what its code does not, such as a data file that it reads."""
    shapes = {"x": (7, problem.d), "y": (7, problem.n), "z": (7, problem.n, problem.k)}
    points = {
        name: np.sin(np.arange(math.prod(shape)) + ord(name)).reshape(shape) ** 2 for name, shape in shapes.items()
    }
    values = []
    for t in problem.horizon * np.array([0.17, 0.83]):
        with suppress(InputError), np.errstate(all="ignore"):
            values.append(function(t=float(t), **points))
    return hashlib.sha256(rounded(values, _BITS_OF_A_VALUE).tobytes()).hexdigest()[:8]


def _listed(entries: Any, show: Callable[[Any], str]) -> str:
    if entries.size == 1:
        return show(entries.item())
    rows = [_listed(np.asarray(row), show) for row in entries]
    return f"{len(rows)} × [{rows[0]}]" if len(set(rows)) == 1 else f"[{', '.join(rows)}]"


def _shortened(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT // 2]}… (hash {digest})"
