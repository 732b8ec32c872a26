"""An inequality at one point in arbitrary precision, for drivers that were traced."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.statements.arithmetic import Rounded, Time, exact_times
from harness.checks.statements.inequality import Inequality, Inputs
from harness.errors import PluginError
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression

# These act on each entry of an array.
balls = np.frompyfunc(ball_arithmetic.ball, 1, 1)
_midpoints = np.frompyfunc(arb.mid, 1, 1)
_radii = np.frompyfunc(arb.rad, 1, 1)


class _Undefined(Exception):
    """Ball arithmetic cannot give the driver a value here, as at a pole or without a formula."""


@dataclass(frozen=True, eq=False)
class BallInputs(Inputs):
    """Inputs in ball arithmetic. The points may hold balls, and h may be a ball or a fraction, of any size."""

    bits: int = 256  # to which the driver's values are right

    @classmethod
    def of(cls, inputs: Inputs) -> "BallInputs":
        """The same inputs, to be read in ball arithmetic."""
        return cls(inputs.case, inputs.h, inputs.setting, inputs.points)

    @property
    def scheme(self) -> Scheme:
        """The scheme for a full step in doubles. A taming gets an f^h that is exact until it is rounded."""
        if not self.case.is_taming:
            return self.case.scheme

        def rounded_once(f: Driver, t: float, y: Array, z: Array, h: float, **parameters: Any) -> Array:
            single_ys = y.reshape(-1, 1, y.shape[-1])
            single_zs = z.reshape(-1, 1, *z.shape[-2:])
            values = [self._evaluate(h, t, *point).value for point in zip(single_ys, single_zs, strict=True)]
            return np.array(values, dtype=float).reshape(y.shape)

        return dataclasses.replace(self.case.scheme, function=rounded_once)

    def values(self, t: Time, h: float | None, y: Array, z: Array, row: int = 0) -> ball_arithmetic.Inputs:
        """The point in one row, as the traced formula reads it: a list of components for each input."""
        arrays = {"x": self.points["x"], "y": y, "z": z}
        components = {name: array[row].ravel().tolist() for name, array in arrays.items()}
        if not isinstance(h, float | None):  # a ball or a fraction, which is exact already
            return {"t": [t], "h": [h]} | components
        exact_t, exact_h = exact_times(self.case.problem.horizon, t, h)
        return {"t": [exact_t], "h": [exact_h]} | components

    def step_to(self, exponent: float) -> Any:
        return ball_arithmetic.ball(self.step) ** exponent

    def _results(self, expression: Expression, values: ball_arithmetic.Inputs) -> list[arb] | None:
        """The components of the formula at one point, or None if it is undefined there."""
        return ball_arithmetic.evaluate(expression, values, self.bits)

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        """The midpoints of the driver's balls, with their radii as the error."""
        expression = self.case.driver(h).expression
        if expression is None:
            raise _Undefined
        rows = [self._results(expression, self.values(t, h, y, z, row)) for row in range(len(y))]
        if None in rows:
            raise _Undefined
        results = np.array(rows, dtype=object)
        return Rounded(_midpoints(results), _radii(results).sum(axis=1))

    def _lifted(self, values: Array) -> Array:
        return balls(values)

    def value(self) -> Array:
        """The driver at the point, (1, n). NaN where it is undefined."""
        try:
            return self.examined(self.y, self.z).value
        except _Undefined:
            return np.full(self.y.shape, np.nan)

    def needs(self, inequality: Inequality) -> arb | None:
        """The largest constant that one of the points certainly needs, or None where that cannot be told."""
        inputs = self
        if inequality.costly:
            inputs = _RoundedInputs.of(self)
        try:
            with ball_arithmetic.precision(2 * self.bits):
                sides = inequality.sides(inputs)
                needed = balls((sides.left - sides.rounding - sides.remainder) / sides.weight)
        except (_Undefined, PluginError):
            return None
        return max((need.mid() for need in needed if need.is_finite()), default=None)


class _RoundedInputs(BallInputs):
    """Inputs for a full step, whose points stay doubles."""

    def _lifted(self, values: Array) -> Array:
        return values
