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

_ANY_STEP = 1.0  # as a value of h it only selects the tamed driver, since the traced h is among the points


@dataclass(frozen=True, eq=False)
class TracedInputs(Inputs):
    """The inputs of an inequality, whose points, with "t" and "h" among them, are tracers.

    A pair is infinitesimal: both ends are one point, `dy` or `dz` is a direction, and a change is the derivative.
    """

    def _lifted(self, values: Array) -> Array:
        return values

    @property
    def z(self) -> Array:
        """The traced z, or zero if it was left out."""
        problem = self.case.problem
        return self.points.get("z", np.zeros((1, problem.n, problem.k)))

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
        """h^exponent, in the traced h."""
        return self.points["h"] ** exponent

    @property
    def root_of_time_gap(self) -> Any:
        """What takes the place of |δt|^½ when the change is a slope in t: 1/√T, with √T rounded up to a quarter.

        Since |δt| ≤ T, a slope of at most L/√T gives a change of at most L |δt|^½.
        """
        return 4 / math.ceil(4 * math.sqrt(self.case.problem.horizon))

    def change_in(self, moving: str) -> Rounded:
        """The driver's derivative in t, or along `dy` or `dz`."""
        direction: dict[Input, Any]
        if moving == "t":
            direction = {("t", 0): 1.0}
        else:
            direction = _entries(moving, self.points[f"d{moving}"])
        slopes = doubles.directional(self._expression(self.h), self._inputs(self.y, self.z), direction)
        return _without_error(slopes)

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        """The driver at y and z, and at the traced t, h and x. It is f itself if `h` is None."""
        expression = self._expression(h)
        terms = doubles.every_term(expression, self._inputs(y, z))
        return _without_error([terms[k] for k in expression.results])

    def _expression(self, h: float | None) -> Expression:
        """The formula of f^h, or of f if `h` is None. Raises `Unprovable` if it has none."""
        driver = self.case.driver(h)
        if driver.expression is None:
            raise Unprovable(driver.untraced)
        return driver.expression

    def _inputs(self, y: Array, z: Array) -> dict[Input, Any]:
        """A value for each input that the driver's formula may read."""
        scalars = {("t", 0): self.points["t"], ("h", 0): self.points["h"]}
        return scalars | _entries("x", self.points["x"]) | _entries("y", y) | _entries("z", z)


def _entries(name: str, array: Any) -> dict[Input, Any]:
    """Each entry of the named input: a traced column, or a number if the array is a plain one, with a single row."""
    rows = array.reshape(array.shape[0], -1)
    places = range(rows.shape[1])
    if isinstance(rows, np.ndarray):
        return {(name, place): rows[0, place] for place in places}
    return {(name, place): rows[:, place] for place in places}


def _without_error(components: list[Any]) -> Rounded:
    """The components as one traced vector. A formula is exact, so its rounding error is zero."""
    return Rounded(_stacked(components), np.zeros(1))


def _stacked(values: list[Any]) -> Any:
    """Numbers and traced columns, side by side as one traced array with a row for each path."""
    columns: list[Any] = [np.broadcast_to(as_node(value), (PATHS,)) for value in values]
    return np.stack(columns, axis=-1)


def sides_of(case: SchemeOnProblem, inequality: Inequality, tamed: bool) -> Expression:
    """An expression whose results are the inequality's left side, weight and remainder. Raises `Unprovable`."""
    problem = case.problem
    shapes: dict[str, tuple[int, ...]] = {"t": (), "h": (), "x": (problem.d,), "y": (problem.n,)}
    fixed: Points = {}
    for name in inequality.varies:
        shape: tuple[int, ...] = (problem.n, problem.k)
        if name == "dy":
            shape = (problem.n,)
        # Both sides scale with a direction, so one with a single entry needs no symbol.
        if name in BASE_OF and math.prod(shape) == 1:
            fixed[name] = np.ones((1, *shape))
        else:
            shapes[name] = shape
    if not _reads_z(case, tamed):  # the weights only grow with z, so z = 0 is the worst
        shapes.pop("z", None)
    h = None
    if tamed:
        h = _ANY_STEP

    def sides(**points: Any) -> Any:
        stated = inequality.sides(TracedInputs(case, h, Setting(0.0), points | fixed))
        return _stacked([stated.left, stated.weight, stated.remainder])

    try:
        return trace(sides, shapes)
    except Untraceable as reason:
        raise Unprovable(str(reason)) from None


def _reads_z(case: SchemeOnProblem, tamed: bool) -> bool:
    """Whether z occurs in the formula of f, or in that of f^h if the inequality is `tamed`."""
    expressions = [case.plain.expression]
    if tamed:
        expressions.append(case.tamed.expression)
    return any(expression is not None and "z" in expression.reads for expression in expressions)
