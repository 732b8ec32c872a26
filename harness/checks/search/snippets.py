"""The lines that reproduce a counterexample when pasted. Whatever came from a user goes in by repr."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from harness.checks.statements.outcome import Counterexample
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import InputError
from harness.model.loading import load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme

_HELPERS = {
    "norm(": "from numpy.linalg import norm",
    "FiniteExpectation(": "from harness import FiniteExpectation",
}


def counterexample(
    tested: SchemeOnProblem, text: str, code: str, inputs: Mapping[str, Any], sides: tuple[float, float], meaning: str
) -> Counterexample:
    """The last line of `code` gives the left side, from `inputs`, `problem`, `scheme` and `f`."""
    left, right = map(float, sides)
    *steps, last = code.splitlines()
    lines = [
        "import numpy as np",
        *(line for name, line in _HELPERS.items() if name in code),
        "from harness import Driver, Problem, load_problem, load_scheme",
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
        key.name: value.tolist() if isinstance(value := getattr(problem, key.name), np.ndarray) else value
        for key in dataclasses.fields(problem)
        if key.name not in ("name", "description", "expected_failures", "features")
    }
    if any(map(callable, keys.values())):
        return f"# problem is your {problem.name!r}"
    keys["domain"] = [str(end) for end in problem.domain]
    given = ", ".join(f"{name}={value!r}" for name, value in keys.items() if value not in (None, {}))
    return f"problem = Problem({given})"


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
