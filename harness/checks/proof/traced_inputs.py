"""An inequality's own statement, run on tracers instead of numbers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.proof.script import Unprovable
from harness.checks.statements.arithmetic import Rounded, Time
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import BASE_OF, Points
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.tracing import doubles
from harness.tracing.expression import Expression, Input
from harness.tracing.trace import PATHS, Untraceable, trace
from harness.tracing.tracer import as_node


@dataclass(frozen=True, eq=False)
class TracedInputs(Inputs):
    """Its points, with "t" and "h" among them, are tracers.

    A pair is infinitesimal: both ends are one point, `dy` or `dz` is a direction, and a change is the derivative.
    """

    def _lifted(self, values: Array) -> Array:
        return values

    @property
    def z(self) -> Array:
        return self.points.get("z", np.zeros((1, self.tested.problem.n, self.tested.problem.k)))

    @property
    def y2(self) -> Array:
        return self.y

    @property
    def dy(self) -> Array:
        return self.points["dy"]

    @property
    def dz(self) -> Array:
        return self.points["dz"]

    def step_to(self, exponent: float) -> Any:
        return self.points["h"] ** exponent

    @property
    def root_of_time_gap(self) -> Any:
        """A slope of at most L/√T in t gives a change of at most L |δt|^½. √T is rounded up."""
        return 4 / math.ceil(4 * math.sqrt(self.tested.problem.horizon))

    def change_in(self, moving: str) -> Rounded:
        direction = {("t", 0): 1.0} if moving == "t" else _entries({moving: self.points[f"d{moving}"]})
        return _unrounded(doubles.directional(self._expression(self.h), self._inputs(self.y, self.z), direction))

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        expression = self._expression(h)
        terms = doubles.every_term(expression, self._inputs(y, z))
        return _unrounded([terms[k] for k in expression.results])

    def _expression(self, h: float | None) -> Expression:
        driver = self.tested.driver(h)
        if driver.expression is None:
            raise Unprovable(driver.untraced)
        return driver.expression

    def _inputs(self, y: Array, z: Array) -> dict[Input, Any]:
        scalars = {(name, 0): self.points[name] for name in "th"}
        return scalars | _entries({"x": self.points["x"], "y": y, "z": z})


def _entries(arrays: dict[str, Any]) -> dict[Input, Any]:
    """One column for each entry. Those of a plain array, which has one row, are plain numbers."""
    found: dict[Input, Any] = {}
    for name, array in arrays.items():
        flat = array.reshape(array.shape[0], -1)
        found |= {(name, k): flat[0, k] if isinstance(flat, np.ndarray) else flat[:, k] for k in range(flat.shape[1])}
    return found


def _unrounded(components: list[Any]) -> Rounded:
    return Rounded(np.stack([_on_paths(component) for component in components], axis=-1), np.zeros(1))


def _on_paths(value: Any) -> Any:
    return np.broadcast_to(as_node(value), (PATHS,))


def sides_of(tested: SchemeOnProblem, inequality: Inequality, tamed: bool) -> Expression:
    """An expression whose results are the left side, the weight and the remainder."""
    problem = tested.problem
    in_y, in_z = (problem.n,), (problem.n, problem.k)
    shapes = {"t": (), "h": (), "x": (problem.d,), "y": in_y}
    # Both sides scale with a direction, so a single one needs no symbol.
    fixed: Points = {}
    for name in inequality.varies:
        shape = in_y if name == "dy" else in_z
        if name in BASE_OF and math.prod(shape) == 1:
            fixed[name] = np.ones((1, *shape))
        else:
            shapes[name] = shape
    reads = {name for h in (None, 1.0)[: 1 + tamed] if (e := tested.driver(h).expression) for name in e.reads}
    if "z" not in reads:  # the weights only grow with z, so z = 0 is the worst
        shapes.pop("z", None)

    def sides(**points: Any) -> Any:
        found = inequality.sides(TracedInputs(tested, 1.0 if tamed else None, Setting(0.0), points | fixed))
        return np.stack([_on_paths(side) for side in (found.left, found.weight, found.remainder)], axis=-1)

    try:
        return trace(sides, shapes)
    except Untraceable as reason:
        raise Unprovable(str(reason)) from None
