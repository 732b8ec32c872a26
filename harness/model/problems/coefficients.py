"""A problem's keys in working form: numbers and array functions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.arrays import Array
from harness.differences import forward_quotient
from harness.model.parsing.expressions import symbols
from harness.model.problems.functions import Coefficient, Formula, reads_solution

FunctionOfTime = Callable[[float, Array], Array]  # of a time, and of states (points, d)

# A difference in y has this length relative to |y|: near the root of the machine's precision, where the errors of
# rounding and of curvature balance. Near y = 0, a share of the usual size of y takes the place of |y|.
_RELATIVE_LENGTH = 1e-7
_SHARE_OF_USUAL_SIZE = 1e-2


@dataclass(frozen=True)
class Coefficients:
    """A problem's keys, read and compiled. A diagonal diffusion has shape (d,), a full one (d, k)."""

    n: int
    start: Array
    horizon: float
    domain: tuple[float, float]
    degree: int | None
    driver: Coefficient
    terminal: Coefficient
    drift: Coefficient
    diffusion: Coefficient
    solution: Coefficient | None
    features: Coefficient | None
    obstacle: Coefficient | None
    exercise: tuple[float, ...] | None  # in increasing order
    driver_parts: Mapping[str, Coefficient] = field(default_factory=dict)  # of a split driver, whose sum is `driver`

    @property
    def k(self) -> int:
        """The Brownian dimension."""
        return self.diffusion.shape[-1]

    @cached_property
    def is_coupled(self) -> bool:
        """Whether b or σ reads y or z."""
        return reads_solution(self.drift) or reads_solution(self.diffusion)

    @property
    def reads_z(self) -> bool:
        """Whether Z acts on the solution, through f or through b."""
        return "z" in self.driver.reads | self.drift.reads

    @property
    def forward_varies_in_time(self) -> bool:
        """Whether b or σ depends on t, be it only through Y or Z."""
        return self.is_coupled or "t" in self.drift.reads | self.diffusion.reads

    @property
    def sigma_varies_in_space(self) -> bool:
        """Whether σ depends on x, be it only through Y."""
        return "x" in self.diffusion.reads or reads_solution(self.diffusion)

    @cached_property
    def first_guess(self) -> tuple[FunctionOfTime, FunctionOfTime]:
        """Y = g(x0) and Z = 0, everywhere. Constants cannot make X explode, as g(x) itself could."""
        with np.errstate(all="ignore"):
            at_start = self.terminal(t=self.horizon, x=self.start[None])
        value = np.nan_to_num(at_start, posinf=0, neginf=0).clip(*self.domain)

        def y(t: float, x: Array) -> Array:
            return np.broadcast_to(value, (len(x), self.n))

        def z(t: float, x: Array) -> Array:
            return np.broadcast_to(0.0, (len(x), self.n, self.k))

        return y, z

    def jacobian(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """∂f/∂y, (..., n, n): exact for a formula, and by differences for a callable."""
        if self._exact_jacobian is not None:
            return self._exact_jacobian(t=t, x=x, y=y, z=z)
        return self.jacobian_by_differences(t, x, y, z)

    def jacobian_by_differences(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """∂f/∂y by one-sided differences that stay on the domain. Unlike a formula for it, it is finite where f is."""
        return self.slopes_in_y(lambda moved_y: self.driver(t=t, x=x, y=moved_y, z=z), y)

    def slopes_in_y(self, driver: Callable[[Array], Array], y: Array) -> Array:
        """The Jacobian of any function of y, by those differences."""
        at_y = driver(y)
        _, highest = self.domain
        columns = []
        for j, direction in enumerate(np.eye(self.n)):
            component = y[..., j : j + 1]
            length = _RELATIVE_LENGTH * (np.abs(component) + _SHARE_OF_USUAL_SIZE * self._usual_size_of_y)
            length = np.where(component + length > highest, -length, length)
            columns.append(forward_quotient(driver, y, direction, length, at_y))
        return np.stack(columns, axis=-1)

    @cached_property
    def _exact_jacobian(self) -> Formula | None:
        if not isinstance(self.driver, Formula):
            return None
        return self.driver.derivative(symbols("y", self.n))

    @cached_property
    def _usual_size_of_y(self) -> float:
        """The largest |g| within two standard deviations of x0, if that is between 0 and 1, and otherwise 1.

        It keeps differences short for a problem whose y is tiny.
        """
        with np.errstate(all="ignore"):
            guessed_y, _ = self.first_guess
            sigma = self.diffusion(t=self.horizon / 3, x=self.start[None], y=guessed_y(0.0, self.start[None]))
            row_sums = np.abs(sigma).reshape(len(self.start), -1).sum(axis=-1)
            x = self.start + np.linspace(-2, 2, 9)[:, None] * row_sums * math.sqrt(self.horizon)
            sizes = np.abs(self.terminal(t=self.horizon, x=x))
        largest = float(sizes.max(initial=0, where=np.isfinite(sizes)))
        if 0 < largest < 1:
            return largest
        return 1.0
