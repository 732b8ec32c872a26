"""A stated solution, trusted only once it has met its terminal value and its PDE."""

from bisect import bisect_right

import numpy as np

from harness.arrays import Array
from harness.differences import five_point_derivatives
from harness.errors import InputError
from harness.model.problems.display import show
from harness.model.problems.problem import Problem

# Of the size of the terms. Differences of a true solution leave about 1e-9.
_TOLERANCE = 1e-6
_POINTS = 32
_BESIDE = 1e-14  # of T: how far from an exercise date the two sides of its jump are read
# Where the PDE is checked, in sixteenths of the horizon, at which `Problem.typical_states` holds states.
_CHECKED_TIMES = (1, 4, 7, 10, 13, 15)
# The lengths of the differences, as shares of T in time and of √T in the noise.
_LENGTHS = (1e-2, 1e-3, 1e-4)


class ClosedForm:
    """The problem's own `solution`. Raises `InputError` if it is not one."""

    def __init__(self, problem: Problem) -> None:
        assert problem.parts.solution is not None
        self._u = problem.parts.solution
        problem = problem.frozen(self.y, self.z)
        self._problem = problem
        with np.errstate(all="ignore"):
            self._require_terminal_value()
            for sixteenths in _CHECKED_TIMES:
                t = self._away_from_dates(problem.horizon * sixteenths / 16)
                self._require_pde(t, problem.typical_states[sixteenths, :_POINTS])
            for date in problem.period_ends[1:-1]:
                self._require_jump(date)

    def y(self, t: float, x: Array) -> Array:
        if self._is_date(t):
            return self._problem.reflect(t, x, self._u(t=t + _BESIDE * self._problem.horizon, x=x))
        return self._u(t=t, x=x)

    def z(self, t: float, x: Array) -> Array:
        if self._is_date(t):
            t += _BESIDE * self._problem.horizon
        return self._problem.noise_gradient(self._u, t, x)

    def _is_date(self, t: float) -> bool:
        """Whether u jumps at t. The formula may then give either side, so it is read just after."""
        return (
            self._problem.exercise is not None
            and self._problem.obstacle_binds_at(t)
            and t < self._problem.horizon * (1 - _BESIDE)
        )

    def _away_from_dates(self, t: float) -> float:
        """`t`, or with exercise dates the middle of its period, where no difference reaches across a jump."""
        ends = self._problem.period_ends
        if len(ends) == 2:
            return t
        later = bisect_right(ends, t)
        return (ends[later - 1] + ends[later]) / 2

    def _require_jump(self, date: float) -> None:
        """Raise unless u just before the date is the larger of L and u just after it."""
        problem = self._problem
        x = problem.typical_states[round(16 * date / problem.horizon)]
        before = self._u(t=date - _BESIDE * problem.horizon, x=x)
        wanted = self.y(date, x)
        wrong = ~(np.abs(before - wanted) <= _TOLERANCE * np.abs(wanted).max()).all(axis=-1)
        if wrong.any():
            raise InputError(
                f"the solution of {problem.name} ignores the exercise date {date:.6g}: just before it, at "
                f"x = {show(x[wrong][0])}, it is {show(before[wrong][0])}, and max(u, L) is {show(wanted[wrong][0])}."
            )

    def _require_terminal_value(self) -> None:
        """Raise unless u(T, x) = g(x) at the typical states."""
        problem = self._problem
        x = problem.typical_states[-1]
        # Just before the horizon, where formulas such as Black and Scholes's divide by zero.
        stated = self.y(problem.horizon * (1 - 1e-15), x)
        wanted = problem.g(x)
        # g may be 0, so the size of u halfway to the horizon counts too.
        halfway = np.abs(self.y(problem.horizon / 2, problem.typical_states[8]))
        size = np.abs(wanted).max() + halfway.max(initial=0, where=np.isfinite(halfway)) / 10
        wrong = ~(np.abs(stated - wanted) <= _TOLERANCE * size).all(axis=-1)
        if wrong.any():
            raise InputError(
                f"the solution of {problem.name} does not meet the terminal value: at x = {show(x[wrong][0])} it "
                f"is {show(stated[wrong][0])}, and g is {show(wanted[wrong][0])}."
            )

    def _require_pde(self, t: float, x: Array) -> None:
        """Raise unless the terms of the PDE cancel at time t and the states x."""
        problem = self._problem
        terms = np.array([self._terms(t, x, length) for length in _LENGTHS])  # by length, term, state and component
        left_sides = terms.sum(axis=1)
        equation = "u_t + ½ tr(σσ* ∇²u) + b·∇u + f"
        if problem.is_reflected:
            left_sides = np.maximum(left_sides, (problem.barrier(t, x) - self.y(t, x)) / problem.horizon)
            equation = f"max({equation}, L − u)"

        # Rounding spoils short differences and curvature spoils long ones: the best length counts.
        residual = np.fmin.reduce(np.abs(left_sides)).max(axis=-1)
        size_of_terms = np.nan_to_num(np.abs(terms[1])).sum(axis=0).max()
        size = size_of_terms + np.abs(self.y(t, x)).max() / problem.horizon
        if (residual <= _TOLERANCE * size).all():
            return
        worst = np.argmax(residual)
        raise InputError(
            f"the solution of {problem.name} does not solve its PDE: {equation} is "
            f"{residual[worst]:.3g} in size at t = {t:.4g}, x = {show(x[worst])}. Correct it, leave it "
            "out, or set manufacture = true to add the source term that makes it exact."
        )

    def _terms(self, t: float, x: Array, length: float) -> list[Array]:
        """The PDE's terms u_t + b·∇u, ½ tr(σσ* ∇²u) and f, by differences of this relative length.

        The first is the derivative of u along (1, b). Along a column of σ, the first derivative of u is a component
        of z, and the second derivatives along all columns add up to the trace.
        """
        problem = self._problem
        dt = length * problem.horizon
        dw = length * np.sqrt(problem.horizon)
        drift = problem.b(t, x)
        columns = np.moveaxis(problem.sigma(t, x), -1, 0)  # (k, states, d): one for each component of W

        # The stencil's offsets are −2 to 2. The derivatives are per unit of offset, so are divided by dt or dw below.
        transport, _ = five_point_derivatives(lambda offset: self.y(t + offset * dt, x + offset * dt * drift))
        slopes, curvatures = five_point_derivatives(lambda offset: self.y(t, x + offset * dw * columns))
        diffusion = curvatures.sum(axis=0) / (2 * dw * dw)
        z = np.moveaxis(slopes, 0, -1) / dw
        return [transport / dt, diffusion, problem.f(t, x, self.y(t, x), z)]
