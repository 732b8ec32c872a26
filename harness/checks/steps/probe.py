"""The numbers behind the checks on a stepper, for a user to read and for counterexamples to reproduce."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Array
from harness.checks.steps.amplification import FREQUENCIES, Complex, amplification, amplification_matrices
from harness.checks.steps.lines import Stepping, constant_line
from harness.checks.steps.local_truncation import LocalErrors, on_model_equation, on_own_equation
from harness.checks.steps.model_equations import driverless_model, linear_model
from harness.errors import InputError, require_integer
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme

# Zero-stability is the limit h → 0. This share of the horizon is near enough, and still clear of rounding.
_VANISHING_STEP = 2.0**-20


class StepProbe:
    """Steps of a scheme on their own, with exact expectations and no engine. Stages and history are included.

    Parameters
    ----------
    problem, scheme : object or str
        The objects, or whatever `load_problem` and `load_scheme` take.

    Examples
    --------
    >>> probe = harness.StepProbe("cubic", "heun")
    >>> round(probe.amplification(a=-3, b=0, h=1), 3)  # 1 − 3 + 3²/2
    2.5
    >>> round(probe.local_errors(0.002).y / probe.local_errors(0.001).y)  # order 2
    4
    """

    def __init__(self, problem: ProblemLike, scheme: SchemeLike) -> None:
        self.problem = load_problem(problem)
        self.scheme = load_scheme(scheme)

    def local_errors(self, h: float, own_driver: bool = False) -> LocalErrors:
        """The error that one step adds to Y, divided by h, and the error in Z, as `y` and `z`.

        They are taken on a model equation whose driver depends on t, x, y and z. With `own_driver` they are taken on
        the problem's own, where they show no order above 1.
        """
        _require_step(h)
        if own_driver:
            return on_own_equation(self.problem, self.scheme, h)
        return on_model_equation(self.problem, self.scheme, h)

    def amplification(self, a: float, b: float, h: float) -> float:
        """The largest factor by which a wave grows in each step, for f = a y + b z."""
        _require_step(h)
        a_values, b_values = np.array([[a], [b]], dtype=float)
        return float(amplification(linear_model(self.problem), self.scheme, h, a_values, b_values)[0])

    def roots(self) -> Complex:
        """The roots of the recursion for f = 0, largest first. They are those of the wave that grows most."""
        by_frequency = np.linalg.eigvals(self._driverless_matrices)
        # Rounding settles a tie in favour of the first wave, the constant one, which has the textbook roots.
        worst = np.abs(by_frequency).max(axis=-1).round(4).argmax()
        roots: Complex = by_frequency[worst]
        return roots[np.argsort(-np.abs(roots))]

    def growth(self, steps: int) -> float:
        """For f = 0, the most by which an error that is constant in x grows in Y or Z within so many steps."""
        matrix = self._driverless_matrices[0]
        in_y_and_z = np.eye(len(matrix), dtype=complex)[:2]
        largest = 1.0
        for _ in range(require_integer("steps", steps, 1, 10**6)):
            in_y_and_z = in_y_and_z @ matrix
            largest = max(largest, float(np.abs(in_y_and_z).max()))
        return largest

    def step_from(self, t: float, x: ArrayLike, y: ArrayLike, h: float) -> Array:
        """Y at time t and the states x, (points, d), if Y is the constant y, (points, n), at all later times."""
        _require_step(h)
        states = np.asarray(x, dtype=float)
        values = np.asarray(y, dtype=float)
        n, d = self.problem.n, self.problem.d
        if states.ndim != 2 or states.shape[1] != d or values.shape != (len(states), n):
            raise InputError(
                f"x and y need shapes (points, {d}) and (points, {n}), not {states.shape}, {values.shape}."
            )
        no_z = np.zeros((*values.shape, self.problem.k))
        stepping = Stepping(self.problem, self.scheme, constant_line(states), h, end=t)
        with np.errstate(all="ignore"):
            return stepping.step(stepping.start(lambda _: (values, no_z), 1), 1).y

    @cached_property
    def _driverless_matrices(self) -> Complex:
        h = self.problem.horizon * _VANISHING_STEP
        zero = np.zeros(1)
        return amplification_matrices(driverless_model(self.problem), self.scheme, h, zero, zero, FREQUENCIES)[:, 0]


def _require_step(h: float) -> None:
    if not 0 < h < np.inf:
        raise InputError(f"h must be a positive number, not {h!r}.")
