"""f and f^h along a line in y, for a picture of what a taming does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.report import CheckReport
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.results import Result
from harness.schema import Row

_STEPS = (4, 32, 256)
_POINTS = 121


@dataclass(frozen=True)
class DriverCurves(Result):
    """A row for each step size h, with the values `ys` and there f as `plain` and f^h as `tamed`."""

    drivers: Sequence[Row] = ()

    _TABLES = ("drivers",)


class _FailingPoint(NamedTuple):
    """A check that fails at a single y and h, with its inputs there."""

    check: str
    inputs: Row


def driver_curves(problem: Problem, scheme: Scheme, found: CheckReport) -> DriverCurves:
    """The first component of f and of f^h, along the first component of y.

    If a check fails at a point, the line goes through that point, at its h and two longer steps.
    """
    if scheme.kind != "taming":
        return DriverCurves()
    failure = _first_failing_point(problem, found)
    inputs: Row = {}
    if failure:
        inputs = failure.inputs
    t = float(inputs.get("t", 0.0))
    x = np.ravel(inputs.get("x", problem.start)).astype(float)[None, : problem.d]
    through = np.ravel(inputs.get("y", np.zeros(problem.n))).astype(float)
    y = _line_in_y(problem, through)
    z = np.resize(np.asarray(inputs.get("z", 0.0), dtype=float), (problem.n, problem.k))
    f = Driver(problem, x)

    shared = {"problem": problem.name, "scheme": scheme.name, "ys": y[:, 0].tolist()}
    rows = []
    try:
        with np.errstate(all="ignore"):
            shared["plain"] = f(t, y, z)[:, 0].tolist()
            for h in _step_sizes(problem, failure):
                rows.append(shared | {"h": h, "tamed": scheme.tamed(f, t, y, z, h)[:, 0].tolist()})
    except InputError:  # the checks report a taming that breaks on these inputs
        return DriverCurves()
    if failure and rows:
        rows[-1] |= {"marked_y": float(through[0]), "marked_by": failure.check}
    return DriverCurves(rows)


def _first_failing_point(problem: Problem, found: CheckReport) -> _FailingPoint | None:
    """The first counterexample that can be drawn: one with an h and a single y."""
    for result in found.checks:
        if not result.failed or result.note or not result.counterexample:
            continue
        inputs: Row = dict(result.counterexample.inputs)
        if "h" in inputs and "y" in inputs and np.size(inputs["y"]) == problem.n:
            return _FailingPoint(result.name, inputs)
    return None


def _step_sizes(problem: Problem, failure: _FailingPoint | None) -> list[float]:
    """The values of h to draw, from long to short."""
    if failure is None:
        return [problem.horizon / steps for steps in _STEPS]
    sizes = [factor * float(failure.inputs["h"]) for factor in (64, 8, 1)]
    return [h for h in sizes if h <= problem.horizon]


def _line_in_y(problem: Problem, through: Array) -> Array:
    """Values of y that differ from `through` in the first component alone, and include it if the domain does.

    They reach a little beyond it on both sides of 0. If it is 0, they reach twice as far as most values of g.
    """
    if through[0]:
        reach = 1.3 * abs(through[0])
    else:
        sizes_of_g = np.abs(problem.g(problem.typical_states[-1]))
        reach = 2 * float(np.quantile(sizes_of_g, 0.95)) or 1.0
    low, high = problem.on_domain(np.array([-reach, reach]))
    y = np.tile(through, (_POINTS + 1, 1))
    y[:, 0] = np.sort([*np.linspace(low, high, _POINTS), np.clip(through[0], low, high)])
    return y
