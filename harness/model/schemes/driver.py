"""The `f` that a scheme receives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem


@dataclass
class Counts:
    """Work that does not depend on the machine, in points."""

    driver_evaluations: int = 0
    newton_iterations: int = 0


@dataclass
class Driver:
    """The problem's driver at the current state: call it as f(t, y, z).

    It already knows `x`, the state X_i, so a scheme reads as in the paper even when f depends on x.
    A plain 0 stands for a zero y or z.

    Attributes
    ----------
    problem, x, degree
        The `Problem`; X_i, of shape (..., d); and m, the degree of growth in y.

    Examples
    --------
    >>> f = harness.Driver(harness.Problem("x - y^3", "x"), np.array([[1.0]]))
    >>> f(0.0, np.array([[2.0]]), 0), f.degree
    (array([[-7.]]), 3)
    """

    problem: Problem
    x: Array
    counts: Counts = field(default_factory=Counts)

    @property
    def degree(self) -> int:
        """m, the degree of the polynomial growth in y."""
        return self.problem.growth_degree

    def __call__(self, t: float, y: Array | float, z: Array | float) -> Array:
        value = self.problem.f(t, *self._arguments(y, z))
        self.counts.driver_evaluations += math.prod(value.shape[:-1])
        return value

    def dy(self, t: float, y: Array | float, z: Array | float) -> Array:
        """∂f/∂y, of shape (..., n, n)."""
        return self.problem.parts.jacobian(t, *self._arguments(y, z))

    @property
    def parts(self) -> dict[str, "Driver"]:
        """The named parts of a split driver, each a driver of its own. Their sum is f. Empty if f is not split."""
        return {name: self.part(name) for name in self.problem.parts.driver_parts}

    def part(self, name: str) -> "Driver":
        """One named part of a split driver. Call it, tame it, or give it to `solve_implicit`, as with f."""
        return replace(self, problem=self.problem.with_driver_part(name))

    def _as_arrays(self, y: Any, z: Any) -> tuple[Array, Array]:
        """y and z, with a plain number spread over all components."""
        n, k = self.problem.n, self.problem.k
        if getattr(y, "ndim", 0) == 0:
            y = np.broadcast_to(np.asarray(y, dtype=float), n)
        if getattr(z, "ndim", 0) == 0:
            z = np.broadcast_to(np.asarray(z, dtype=float), (n, k))
        if y.shape[-1] != n or z.shape[-2:] != (n, k):
            raise ValueError(
                f"f needs y of shape (..., {n}) and z of shape (..., {n}, {k}), not {y.shape} and {z.shape}"
            )
        return y, z

    def _arguments(self, y: Any, z: Any) -> tuple[Array, Array, Array]:
        """The x, y and z to give the problem's driver.

        What f ignores is replaced by a single point, so that it does not constrain shapes: a taming may call f on a
        subset such as y[mask].
        """
        problem = self.problem
        y, z = self._as_arrays(y, z)
        driver = problem.parts.driver
        x = self.x
        if "x" not in driver.reads:
            x = problem.start
        if "z" not in driver.reads:
            z = np.zeros((problem.n, problem.k))
        elif isinstance(driver, Formula) and _is_repeated_for_each_outcome(z, y):
            z = z[:1]  # a formula broadcasts, so it need work on Z_i only once
        return x, y, z


@dataclass
class TamedDriver(Driver):
    """f^h in the place of f, for a stepper with a taming. `tame(f, t, y, z)` computes it from the plain driver."""

    tame: Callable[[Driver, float, Array, Array], Array] = field(kw_only=True)

    def __call__(self, t: float, y: Array | float, z: Array | float) -> Array:
        y, z = self._as_arrays(y, z)
        if y.ndim == 1:  # a taming returns the shape of y, so y needs the axes of the points
            y = np.broadcast_to(y, np.broadcast_shapes(self.x.shape[:-1], z.shape[:-2]) + y.shape)
        return self.tame(Driver(self.problem, self.x, self.counts), t, y, z)

    def dy(self, t: float, y: Array | float, z: Array | float) -> Array:
        """∂f^h/∂y, by differences."""
        y, z = self._as_arrays(y, z)
        uncounted = replace(self, counts=Counts())
        return self.problem.parts.slopes_in_y(lambda moved_y: uncounted(t, moved_y, z), y)


def _is_repeated_for_each_outcome(z: Any, y: Array) -> bool:
    """Whether z is one Z_i, broadcast to (outcomes, points, n, k) to match y = Y_{i+1}. Its first stride is then 0."""
    return isinstance(z, np.ndarray) and z.ndim == 4 and z.strides[0] == 0 and z.shape[:-1] == y.shape
