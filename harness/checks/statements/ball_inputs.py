"""An inequality at one point in arbitrary precision, for drivers that were traced."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, ctx

from harness.arrays import Array
from harness.checks.statements.arithmetic import Rounded, Time, exact_times
from harness.checks.statements.inequality import Inequality, Inputs
from harness.errors import PluginError
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.tracing import ball_arithmetic

balls = np.frompyfunc(ball_arithmetic.ball, 1, 1)


class _Undefined(Exception):
    pass


@dataclass(frozen=True, eq=False)
class BallInputs(Inputs):
    """Its points may hold balls, of any size. The driver's values are right to `bits` bits."""

    bits: int = 256

    @classmethod
    def of(cls, inputs: Inputs) -> "BallInputs":
        return cls(inputs.tested, inputs.h, inputs.setting, inputs.points)

    @property
    def scheme(self) -> Scheme:
        """A full step runs in doubles, on an f^h that is exact until it is rounded."""

        def rounded_once(f: Driver, t: float, y: Array, z: Array, h: float, **parameters: Any) -> Array:
            pairs = zip(y.reshape(-1, 1, y.shape[-1]), z.reshape(-1, 1, *z.shape[-2:]), strict=True)
            return np.array([self._evaluate(h, t, *pair).value for pair in pairs], dtype=float).reshape(y.shape)

        plain = self.tested.scheme
        return dataclasses.replace(plain, function=rounded_once) if self.tested.is_taming else plain

    def inputs(self, t: Time, h: float | None, y: Array, z: Array) -> ball_arithmetic.Inputs:
        now, step = exact_times(self.tested.problem.horizon, t, h)
        return {"t": [now], "h": [step], "x": self.points["x"][0].tolist(), "y": y[0].tolist(), "z": z.ravel().tolist()}

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        expression = self.tested.driver(h).expression
        found = None if expression is None else ball_arithmetic.evaluate(expression, self.inputs(t, h, y, z), self.bits)
        if found is None:
            raise _Undefined
        error = sum((entry.rad() for entry in found), arb(0))
        return Rounded(np.array([[entry.mid() for entry in found]], dtype=object), np.array([error], dtype=object))

    def _lifted(self, values: Array) -> Array:
        return balls(values)

    def value(self) -> Array:
        """The driver at the point, (1, n). NaN where it is undefined."""
        try:
            return self.examined(self.y, self.z).value
        except _Undefined:
            return np.full(self.y.shape, np.nan)

    def needs(self, inequality: Inequality) -> arb | None:
        """The constant that the point needs, or None where that cannot be told."""
        try:
            with ctx.workprec(2 * self.bits):
                sides = inequality.sides(_RoundedInputs.of(self) if inequality.costly else self)
                needed = arb(((sides.left - sides.rounding - sides.remainder) / sides.weight)[0])
        except (_Undefined, PluginError):
            return None
        return needed.mid() if needed.is_finite() else None


class _RoundedInputs(BallInputs):
    """For full steps, which take doubles."""

    def _lifted(self, values: Array) -> Array:
        return values
