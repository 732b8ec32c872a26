"""The base class of a short engine."""

import math
from collections.abc import Callable

from numpy.typing import ArrayLike

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.probes import require_means_suffice, stores_arrays
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import EngineRun
from harness.solving.engine import Engine
from harness.solving.grid.quadrature import gauss
from harness.solving.points.interpolation import interpolant
from harness.solving.points.run import PointRun

# Gauss–Hermite nodes along each axis of ΔW, by the Brownian dimension. Three are exact up to degree 5.
_GAUSS_NODES = {1: 12, 2: 7, 3: 5, 4: 3, 5: 3, 6: 3}


class PointEngine(Engine):
    """An engine that holds Y on points of its own, such as a tree, a quantisation grid or a Gaussian process.

    It takes E_i at each point by a weighted sum over outcomes of ΔW, and reads Y_{i+1} where X lands from a fit.
    Write `points`, and then `rule`, `fit` or both. `Engine` lists what else an engine may say of itself.

    Examples
    --------
    >>> class EvenPoints(harness.PointEngine):
    ...     def points(self, problem, times, index):
    ...         return problem.start + np.linspace(-8, 8, 161)[:, None]
    >>> harness.solve("cubic-z", "implicit", 10, engine=EvenPoints()).y0.round(3)
    array([0.682])
    """

    def points(self, problem: Problem, times: Array, index: int) -> ArrayLike:
        """The states at time `times[index]`, of shape (points, d). At time 0 the harness takes x0 by itself."""
        raise InputError(f"the {self.name} engine needs a method points(self, problem, times, index).")

    def rule(self, problem: Problem, t: float, h: float, x: Array) -> tuple[ArrayLike, ArrayLike]:
        """The outcomes of ΔW over the step from t to t + h, of shape (Q, k), and their probabilities, (Q,).

        If each of the states `x` has its own, the shapes are (Q, points, k) and (Q, points). The default is
        Gauss and Hermite's rule.
        """
        if problem.k not in _GAUSS_NODES:
            raise InputError(f"with {problem.k} Brownian motions the {self.name} engine needs a `rule` of its own.")
        standard = gauss(_GAUSS_NODES[problem.k], problem.k)
        return math.sqrt(h) * standard.nodes, standard.probabilities

    def fit(self, x: Array, values: Array) -> Callable[[Array], ArrayLike]:
        """A function of states (any number, d) that has about these `values`, (points, m), at the points `x`.

        The default is a cubic spline, which has the values exactly.
        """
        return interpolant(x, values)

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
        self.require_accepted(problem, scheme)
        if stores_arrays(problem, scheme):
            raise InputError(
                f"{scheme.name} stores arrays between calls, and the engine's points change: keep them in `later.kept`."
            )
        if scheme.takes_later:
            require_means_suffice(problem, scheme)
        return PointRun(problem, scheme, steps, self)
