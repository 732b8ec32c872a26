"""The Python script that reproduces a counterexample. Whatever came from a user goes into it by repr."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.encoding import plain
from harness.errors import InputError
from harness.model.loading import load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme

# What a snippet may need to import from the harness.
_PUBLIC = ("Driver", "DriverConstants", "FiniteExpectation", "Problem", "StepProbe", "load_problem", "load_scheme")
# The fields of a problem that play no part in its equation.
_DESCRIPTIVE = ("name", "description", "expected_failures", "features", "published")
# An array with more entries than this, all equal, is written with np.full.
_SHORT_ARRAY = 4


def snippet(case: SchemeOnProblem, code: str, inputs: Mapping[str, Any], right: float) -> str:
    """A script that sets up the case and the `inputs`, runs `code`, and prints its last line beside `right`."""
    lines = _import_lines(case, code)
    lines += _loading_lines(case)
    lines += [f"{name} = {_literal(value)}" for name, value in inputs.items()]
    if "x" in inputs:
        lines.append("f = Driver(problem, x)")
    else:
        lines.append("f = Driver(problem, problem.start[None])")
    if "fh(" in code:
        lines.append("fh = lambda t, y, z: scheme.tamed(f, t, y, z, h)")
    *steps, left = code.splitlines()
    lines += steps
    lines.append(f"print({left}, '>', {right!r})")
    return "\n".join(lines)


def _import_lines(case: SchemeOnProblem, code: str) -> list[str]:
    """The imports of the names that the script calls."""
    lines = ["import numpy as np"]
    if "norm(" in code:
        lines.append("from numpy.linalg import norm")
    calls = "".join(["Driver(", *_loading_lines(case), code])
    names = [name for name in _PUBLIC if f"{name}(" in calls]
    lines.append(f"from harness import {', '.join(names)}")
    return lines


def _literal(value: Any) -> str:
    """Python source for a value, exact to the last digit."""
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.size > _SHORT_ARRAY and (value == value.flat[0]).all():
        return f"np.full({value.shape}, {float(value.flat[0])!r})"
    return f"np.array({value.astype(float).tolist()!r})"


@cached
def _loading_lines(case: SchemeOnProblem) -> list[str]:
    """The lines that define `problem` and `scheme`."""
    given_problem, given_scheme = case.given
    return [_problem_line(case.problem, given_problem), _scheme_line(case.scheme, given_scheme)]


def _problem_line(problem: Problem, given: object) -> str:
    """Load the problem as the user did, or else build it from its formulas. One made of functions gets a comment."""
    if isinstance(given, str | os.PathLike):
        return f"problem = load_problem({os.fspath(given)!r})"
    arguments = []
    for field in dataclasses.fields(problem):
        if field.name in _DESCRIPTIVE:
            continue
        value = plain(getattr(problem, field.name))
        if value in (plain(field.default), {}):
            continue
        if callable(getattr(problem, field.name)):
            return f"# problem is your {problem.name!r}"
        if field.name == "domain":  # as text, since the repr of an infinite end is not Python
            value = [str(end) for end in value]
        arguments.append(f"{field.name}={value!r}")
    return f"problem = Problem({', '.join(arguments)})"


def _scheme_line(scheme: Scheme, given: object) -> str:
    """Load the scheme as the user did, or else by a name that finds it. One that has no such name gets a comment."""
    if isinstance(given, str | os.PathLike):
        return f"scheme = load_scheme({os.fspath(given)!r})"
    name = _loadable_name(scheme)
    if name is None:
        return f"# scheme is your {scheme.name!r}"
    return f"scheme = load_scheme({name!r})"


def _loadable_name(scheme: Scheme) -> str | None:
    """A text that `load_scheme` turns into this very scheme: its own name, or "file.py:variable". None if neither."""
    try:
        if load_scheme(scheme.name).function is scheme.function:
            return scheme.name
    except InputError:
        pass

    module = getattr(scheme.function, "__globals__", {})
    if "__file__" not in module:
        return None
    _, colon, options = scheme.name.partition(":")
    for variable, defined in list(module.items()):
        if getattr(defined, "function", None) is not scheme.function:
            continue
        if defined is scheme:
            return f"{module['__file__']}:{variable}"
        if scheme.name == f"{defined.name}{colon}{options}":
            return f"{module['__file__']}:{variable}:{options}"
    return None
