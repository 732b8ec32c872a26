"""A stated solution, trusted only once it has met its terminal value and its PDE."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem, show

# Of the size of the terms. Differences of a true solution leave about 1e-9.
_TOLERANCE = 1e-6
_POINTS = 32


class ClosedForm:
    """The problem's own `solution`. Raises `InputError` if it is not one."""

    def __init__(self, problem: Problem) -> None:
        assert problem.parts.solution is not None
        self._problem, self._u = problem, problem.parts.solution
        with np.errstate(all="ignore"):
            self._require_terminal_value()
            self._require_pde()

    def y(self, t: float, x: Array) -> Array:
        return self._u(t=t, x=x)

    def z(self, t: float, x: Array) -> Array:
        return self._problem.noise_gradient(self._u, t, x)

    def _require_terminal_value(self) -> None:
        problem = self._problem
        x = problem.typical_states[-1]
        # Just before the horizon, where formulas such as Black and Scholes's divide by zero.
        stated, wanted = self.y(problem.horizon * (1 - 1e-15), x), problem.g(x)
        earlier = np.abs(self.y(problem.horizon / 2, problem.typical_states[8]))
        size = np.abs(wanted).max() + earlier.max(initial=0, where=np.isfinite(earlier)) / 10
        wrong = ~(np.abs(stated - wanted) <= _TOLERANCE * size).all(axis=-1)
        if wrong.any():
            raise InputError(
                f"the solution of {problem.name} does not meet the terminal value: at x = {show(x[wrong][0])} it "
                f"is {show(stated[wrong][0])}, and g is {show(wanted[wrong][0])}."
            )

    def _require_pde(self) -> None:
        problem = self._problem
        for k in (1, 4, 7, 10, 13, 15):
            t, x = problem.horizon * k / 16, problem.typical_states[k, :_POINTS]
            # Rounding spoils short differences and curvature spoils long ones: the best length counts.
            trials = np.array([self._terms(t, x, length) for length in (1e-2, 1e-3, 1e-4)])
            sums = trials.sum(axis=1)
            if problem.is_reflected:  # the variational inequality: max(PDE, L − u) = 0
                sums = np.maximum(sums, (problem.barrier(t, x) - self.y(t, x)) / problem.horizon)
            residual = np.fmin.reduce(np.abs(sums)).max(axis=-1)
            size = np.nan_to_num(np.abs(trials[1])).sum(axis=0).max() + np.abs(self.y(t, x)).max() / problem.horizon
            if not (residual <= _TOLERANCE * size).all():
                worst, terms = np.argmax(residual), "u_t + ½ tr(σσ* ∇²u) + b·∇u + f"
                terms = f"max({terms}, L − u)" if problem.is_reflected else terms
                raise InputError(
                    f"the solution of {problem.name} does not solve its PDE: {terms} is "
                    f"{residual[worst]:.3g} in size at t = {t:.4g}, x = {show(x[worst])}. Correct it, leave it "
                    "out, or set manufacture = true to add the source term that makes it exact."
                )

    def _terms(self, t: float, x: Array, length: float) -> list[Array]:
        """u_t + b·∇u, ½ tr(σσ* ∇²u) and f, each by differences along one line."""
        problem = self._problem
        dt, dw = length * problem.horizon, length * np.sqrt(problem.horizon)
        drift, columns = problem.b(t, x), np.moveaxis(problem.sigma(t, x), -1, 0)
        transport, _ = _derivatives(lambda k: self.y(t + k * dt, x + k * dt * drift))
        slopes, curvatures = _derivatives(lambda k: self.y(t, x + k * dw * columns))
        driver = problem.f(t, x, self.y(t, x), np.moveaxis(slopes, 0, -1) / dw)
        return [transport / dt, curvatures.sum(axis=0) / (2 * dw * dw), driver]


def _derivatives(line: Callable[[int], Array]) -> tuple[Array, Array]:
    """The first two at 0, to fourth order, from unit steps."""
    far_left, left, middle, right, far_right = map(line, range(-2, 3))
    first = (8 * (right - left) - (far_right - far_left)) / 12
    return first, (16 * (right + left) - (far_right + far_left) - 30 * middle) / 12
