"""f and f^h along a line in y, for a picture of what a taming does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
    drivers: Sequence[Row] = ()

    _TABLES = ("drivers",)


def driver_curves(problem: Problem, scheme: Scheme, found: CheckReport) -> DriverCurves:
    """The first component of each, along the first of y.

    If a check fails at a point, the line goes through that point, at its h and two longer steps.
    """
    if scheme.kind != "taming":
        return DriverCurves()
    name, inputs = next(
        (
            (result.name, dict(result.counterexample.inputs))
            for result in found.checks
            if result.failed
            and not result.note
            and result.counterexample
            and _is_one_point(problem, dict(result.counterexample.inputs))
        ),
        (None, {}),
    )
    through = np.ravel(inputs.get("y", np.zeros(problem.n))).astype(float)
    x = np.ravel(inputs.get("x", problem.start)).astype(float)[None, : problem.d]
    z = np.resize(np.asarray(inputs.get("z", 0.0), dtype=float), (problem.n, problem.k))
    t = float(inputs.get("t", 0.0))
    steps = [problem.horizon / count for count in _STEPS]
    reach = 2 * float(np.quantile(np.abs(problem.g(problem.typical_states[-1])), 0.95)) or 1.0
    if name:
        steps = [h for h in (factor * float(inputs["h"]) for factor in (64, 8, 1)) if h <= problem.horizon]
        reach = 1.3 * abs(through[0]) or reach
    low, high = problem.on_domain(np.array([-reach, reach]))
    y = np.tile(through, (_POINTS + 1, 1))
    y[:, 0] = np.sort([*np.linspace(low, high, _POINTS), np.clip(through[0], low, high)])
    f, shared = Driver(problem, x), {"problem": problem.name, "scheme": scheme.name, "ys": y[:, 0].tolist()}
    try:
        with np.errstate(all="ignore"):
            shared["plain"] = f(t, y, z)[:, 0].tolist()
            rows = [shared | {"h": h, "tamed": scheme.tamed(f, t, y, z, h)[:, 0].tolist()} for h in steps]
    except InputError:  # the checks report a taming that breaks on these inputs
        return DriverCurves()
    if name and rows:
        rows[-1] |= {"marked_y": float(through[0]), "marked_by": name}
    return DriverCurves(rows)


def _is_one_point(problem: Problem, inputs: Row) -> bool:
    return "h" in inputs and "y" in inputs and np.size(inputs["y"]) == problem.n
