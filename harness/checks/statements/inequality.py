"""The one form that every assumption and estimate is put in:  left ≤ constant × weight + remainder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.statements.arithmetic import Rounded, Time
from harness.checks.statements.points import Points, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.times import times_at
from harness.model.problems.display import show
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme


class Setting(NamedTuple):
    """The inputs that a whole batch shares: a time, a second one, and which finite law is used."""

    t: Time
    t2: Time = 0.0
    law: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """A batch of inputs at one step h, in doubles. With h = None it is the untamed driver that is examined.

    An inequality reads y and z from here, and for a pair also y2 = y + dy and z2 = z + dz. Subclasses put the same
    inequalities through other arithmetic.
    """

    case: SchemeOnProblem
    h: float | None
    setting: Setting
    points: Points
    # Below this share of f, f − f^h counts as zero: code often guards a division with 1e-12.
    resolution: ClassVar[float] = 1e-10

    @property
    def t(self) -> float:
        return float(self.setting.t)

    @property
    def step(self) -> float:
        """h, for an inequality that is only about f^h."""
        assert self.h is not None
        return self.h

    @property
    def scheme(self) -> Scheme:
        """The scheme that takes full steps."""
        return self.case.scheme

    @cached_property
    def f(self) -> Driver:
        return Driver(self.case.problem, self.points["x"])

    @cached_property
    def y(self) -> Array:
        return self._lifted(self.points["y"])

    @cached_property
    def y2(self) -> Array:
        return self._lifted(self.case.problem.on_domain(self.y + self.points["dy"]))

    @cached_property
    def z(self) -> Array:
        """Zero, if the points have no z."""
        if "z" in self.points:
            return self._lifted(self.points["z"])
        return self._lifted(np.zeros((*self.y.shape, self.case.problem.k)))

    @cached_property
    def z2(self) -> Array:
        return self.z + self.points["dz"]

    @property
    def dy(self) -> Array:
        """The gap that is left after rounding, and after y2 was brought into the domain."""
        return self.y2 - self.y

    @property
    def dz(self) -> Array:
        return self.z2 - self.z

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """How Hypothesis shows a draw."""
        printer.text(repr(self))

    def __repr__(self) -> str:
        points = ", ".join(f"{name} = {show(values)}" for name, values in self.points.items())
        if self.h is None:
            return points
        return f"N = {self.case.steps(self.h)}, i = {round(self.t / self.h)}, {points}"

    def step_to(self, exponent: float) -> float:
        """h^exponent."""
        return float(self.step**exponent)

    @property
    def root_of_time_gap(self) -> Array:
        """|t2 − t|^½ at each point. The difference is exact, since it may be far below the rounding of t."""
        gap = abs(Fraction(self.setting.t2) - Fraction(self.setting.t))
        return np.full(len(self.y), float(gap) ** 0.5)

    def examined(self, y: Array, z: Array) -> Rounded:
        """f^h at (y, z), or f if there is no step."""
        return self._evaluate(self.h, self.setting.t, y, z)

    def change_in(self, moving: str) -> Rounded:
        """How the examined driver changes as "t", "y" or "z" moves to its second value."""
        if moving == "t":
            after = self._evaluate(self.h, self.setting.t2, self.y, self.z)
        elif moving == "y":
            after = self._evaluate(self.h, self.setting.t, self.y2, self.z)
        else:
            after = self._evaluate(self.h, self.setting.t, self.y, self.z2)
        before = self.examined(self.y, self.z)
        return Rounded(after.value - before.value, before.error + after.error)

    def untamed(self, y: Array, z: Array) -> Rounded:
        """f at (y, z)."""
        return self._evaluate(None, self.setting.t, y, z)

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        """The driver for step h, in this arithmetic."""
        return self.case.driver(h).bounded(t, h, self.points["x"], y, z)

    def _lifted(self, values: Array) -> Array:
        """The values as numbers of this arithmetic."""
        return values


class AsWritten(Inputs):
    """Inputs at which the driver is the user's own code, as in a counterexample's snippet."""

    def _evaluate(self, h: float | None, t: Time, y: Array, z: Array) -> Rounded:
        value = self.case.driver(h).as_written(t, h, self.points["x"], y, z)
        error = super()._evaluate(h, t, y, z).error
        return Rounded(np.asarray(value, dtype=float), error)


class Sides(NamedTuple):
    """The terms of an inequality at each point, and how much of `left` rounding could explain."""

    left: Array
    weight: Array
    rounding: Array
    remainder: Array | float = 0.0

    @property
    def constant(self) -> Array:
        """The least constant that each point certainly needs, or −∞ where the arithmetic broke down."""
        needed = (self.left - self.rounding - self.remainder) / self.weight
        return np.where(np.isfinite(needed), needed, -np.inf)


def each_time(case: SchemeOnProblem, h: float | None) -> Sequence[Setting]:
    """One setting for each time at which the driver is examined."""
    return [Setting(t) for t in times_at(case, h)]


def driver_inputs(inputs: Inputs) -> dict[str, Any]:
    """The variables that a snippet on the driver reads: t, y and z, and the second value of any that has one."""
    named: dict[str, Any] = {"t": inputs.t, "y": inputs.y, "z": inputs.z}
    if inputs.setting.t2:
        named["t2"] = float(inputs.setting.t2)
    if "dy" in inputs.points:
        named["y2"] = inputs.y2
    if "dz" in inputs.points:
        named["z2"] = inputs.z2
    return named


@dataclass(frozen=True, eq=False)
class Inequality:
    """One inequality. In `text` and `code`, {F} stands for f or f^h; `code` computes the left side."""

    symbol: str  # of its constant, or "" if it has none
    text: str
    code: str
    sides: Callable[[Inputs], Sides]
    varies: tuple[str, ...] = ("z",)  # which of "z", "dy" and "dz" it reads, beside x and y
    settings: Callable[[SchemeOnProblem, float | None], Sequence[Setting]] = each_time
    inputs: Callable[[Inputs], dict[str, Any]] = driver_inputs  # the variables that `code` reads
    costly: bool = False  # a full step, which may solve an equation: search it less
    bounds_growth: bool = False  # its weight is a sum in brackets, to which a proof may add a power of ‖x‖
    takes_any_h: bool = True  # `sides` can be read in ball arithmetic at an h that no double holds

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """How Hypothesis shows it."""
        printer.text(self.text.replace("{F}", "F"))


CHANGE_IN_Y_CODE = "{F}(t, y2, z) - {F}(t, y, z)"


def compared_with_f(inputs: Inputs) -> tuple[Array, Array, Array]:
    """f, f^h, and the least difference between them that counts."""
    plain = inputs.untamed(inputs.y, inputs.z)
    tamed = inputs.examined(inputs.y, inputs.z)
    unresolved = inputs.resolution * (1 + length(plain.value) + length(inputs.y) ** inputs.case.degree)
    return plain.value, tamed.value, unresolved + 16 * (plain.error + tamed.error)


def driver_scale(inputs: Inputs) -> Array:
    """1 + ‖y‖^m + ‖z‖, of which a driver of degree m is at most a multiple."""
    return 1 + length(inputs.y) ** inputs.case.degree + length(inputs.z)


def polynomial(inputs: Inputs) -> Array:
    """(1 + ‖y‖ + ‖z‖ + ‖y2‖)^(2m + 4): a weight of higher degree than any remainder of a driver of degree m."""
    size = 1 + length(inputs.y) + length(inputs.z)
    if "dy" in inputs.points:
        size = size + length(inputs.y2)
    return size ** (2 * inputs.case.degree + 4)
