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

balls = np.frompyfunc(ball_arithmetic.ball, 1, 1)
_midpoints, _radii = np.frompyfunc(arb.mid, 1, 1), np.frompyfunc(arb.rad, 1, 1)


class _Undefined(Exception):
    pass


@dataclass(frozen=True, eq=False)
class BallInputs(Inputs):
    """Its points may hold balls, and its h may be a ball or a fraction, of any size."""

    bits: int = 256  # to which the driver's values are right

    @classmethod
    def of(cls, inputs: Inputs) -> "BallInputs":
        return cls(inputs.case, inputs.h, inputs.setting, inputs.points)

    @property
    def scheme(self) -> Scheme:
        """A full step runs in doubles, on an f^h that is exact until it is rounded."""

        def rounded_once(f: Driver, t: float, y: Array, z: Array, h: float, **parameters: Any) -> Array:
            pairs = zip(y.reshape(-1, 1, y.shape[-1]), z.reshape(-1, 1, *z.shape[-2:]), strict=True)
            return np.array([self._evaluate(h, t, *pair).value for pair in pairs], dtype=float).reshape(y.shape)

        plain = self.case.scheme
        return dataclasses.replace(plain, function=rounded_once) if self.case.is_taming else plain

    def values(self, t: Time, h: float | None, y: Array, z: Array, row: int = 0) -> ball_arithmetic.Inputs:
        """One point, as the traced formula reads it."""
        now, step = exact_times(self.case.problem.horizon, t, h) if isinstance(h, float | None) else (t, h)
        arrays = {"x": self.points["x"], "y": y, "z": z}
        return {"t": [now], "h": [step]} | {name: array[row].ravel().tolist() for name, array in arrays.items()}

    def step_to(self, exponent: float) -> Any:
        return ball_arithmetic.ball(self.step) ** exponent

    def _results(self, expression: Expression, values: ball_arithmetic.Inputs) -> list[arb] | None:
        return ball_arithmetic.evaluate(expression, values, self.bits)

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        expression = self.case.driver(h).expression
        found = [expression and self._results(expression, self.values(t, h, y, z, row)) for row in range(len(y))]
        if None in found:
            raise _Undefined
        results = np.array(found, dtype=object)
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
        """The largest constant that a point needs, or None where that cannot be told."""
        try:
            with ball_arithmetic.precision(2 * self.bits):
                sides = inequality.sides(_RoundedInputs.of(self) if inequality.costly else self)
                needed = balls((sides.left - sides.rounding - sides.remainder) / sides.weight)
        except (_Undefined, PluginError):
            return None
        return max((need.mid() for need in needed if need.is_finite()), default=None)


class _RoundedInputs(BallInputs):
    """For full steps, which take doubles."""

    def _lifted(self, values: Array) -> Array:
        return values
