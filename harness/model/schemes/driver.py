"""The `f` that a scheme receives."""

import math
from dataclasses import dataclass, field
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

    def _arguments(self, y: Any, z: Any) -> tuple[Array, Array, Array]:
        problem = self.problem
        n, k = problem.n, problem.k
        if not getattr(y, "ndim", 0):
            y = np.broadcast_to(np.asarray(y, dtype=float), n)
        if not getattr(z, "ndim", 0):
            z = np.broadcast_to(np.asarray(z, dtype=float), (n, k))
        if y.shape[-1] != n or z.shape[-2:] != (n, k):
            raise ValueError(
                f"f needs y of shape (..., {n}) and z of shape (..., {n}, {k}), not {y.shape} and {z.shape}"
            )
        # What f ignores must not constrain shapes: a taming may call it on a subset such as y[mask].
        reads = problem.parts.driver.reads
        x = self.x if "x" in reads else problem.start
        if "z" not in reads:
            return x, y, np.zeros((n, k))
        # Z_i comes repeated for each outcome of Y_{i+1}. A formula need work on it only once.
        repeated = isinstance(z, np.ndarray) and z.ndim == 4 and z.strides[0] == 0 and z.shape[:-1] == y.shape
        return x, y, z[:1] if repeated and isinstance(problem.parts.driver, Formula) else z
