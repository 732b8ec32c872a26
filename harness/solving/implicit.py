"""Solve y = known + weight · f(t, y, z) at every point.

Outside the domain f is continued by its value at the nearest point of the domain. The equation then has
exactly one root whenever weight · M_y < 1, and that root is the domain's if the domain has one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.problem import show
from harness.model.schemes.driver import Driver

# Newton's error after a step is about the square of that step, so this leaves rounding only.
STEP_TOLERANCE = 1e-8
# A large y, or a large component, says nothing of the scale on which f bends. The way already gone does.
_SHARE_OF_THE_WAY = 1e-4
_ROUNDING = 2e-15
PLAIN_ITERATIONS = 12
# The search for a bracket starts this far inside the explicit step, and widens slowly so as not to pass two roots.
_FIRST_REACH, _WIDENING, _MOST_WIDENINGS = 1 / 4, 1.5, 200


def solve_implicit(f: Driver, t: float, known: Array, z: Array, weight: float) -> Array:
    """Solve y = known + weight · f(t, y, z) at every point, by Newton's method with a safeguard.

    The root is unique if weight · M_y < 1, and a longer step is refused. If ∂f/∂y has no upper bound M_y, the root
    next to the explicit guess is taken, and `solve` warns.

    Parameters
    ----------
    f, t
        The driver and the time, as the scheme received them.
    known, z, weight
        The explicit part, such as ``E(y)``, (..., n); Z_i, (..., n, k); and θ h.

    Returns
    -------
    array, (..., n)

    Examples
    --------
    >>> f = harness.Driver(harness.Problem("-y^3", "x"), np.zeros((1, 1)))
    >>> harness.solve_implicit(f, 0.0, np.array([[6.0]]), np.zeros((1, 1)), 0.5).round(9)
    array([[2.]])
    """
    if weight == 0:
        return known
    slope = f.problem.largest_slope
    if weight * slope >= 1 and math.isfinite(slope):
        raise NoUniqueRootError(
            f"the implicit step has no unique root: it needs θ h M_y < 1, but θ h = {weight:.4g} and "
            f"M_y = {slope:.4g}. Use more than θ T M_y = θ × {f.problem.horizon * slope:.4g} steps."
        )
    if not isinstance(known, np.ndarray):
        return _solve_fused(f, t, known, z, weight)
    y = known
    with np.errstate(all="ignore"):
        for _ in range(PLAIN_ITERATIONS):
            previous, y = y, _newton_update(f, t, y, known, z, weight)
            moving = _excess(y, previous, known) > 0
            f.counts.newton_iterations += moving.size
            if not moving.any():
                break
    return _rescue(f, t, np.where(moving[..., None], np.nan, y), known, z, weight)


def _solve_fused(f: Driver, t: float, known: Any, z: Any, weight: float) -> Any:
    """The same iteration as one kernel, for the traced arrays of the regression engine."""
    from harness.solving.compiler.fusion import Fused, computed, evaluate
    from harness.tracing.tracer import Tracer

    start, unknown = computed(Fused(known).evaluate, known.shape), computed(lambda: np.empty(known.shape), known.shape)
    update: Any = _newton_update(Driver(f.problem, f.x), t, unknown, start, z, weight)
    judged: Any = np.stack([*(update[..., j] for j in range(f.problem.n)), _excess(update, unknown, start)], axis=-1)
    newton = Fused(judged)

    def solved() -> Array:
        iterations, unsettled = newton.iterate(unknown, start.array(), PLAIN_ITERATIONS)
        f.counts.newton_iterations += iterations
        f.counts.driver_evaluations += iterations
        if unsettled:
            x, z_values = (evaluate(v) if isinstance(v, Tracer) else np.asarray(v) for v in (f.x, z))
            _rescue(Driver(f.problem, x, f.counts), t, unknown.array(), start.array(), z_values, weight)
        return unknown.array()

    return computed(solved, known.shape)


def _rescue(f: Driver, t: float, y: Array, known: Array, z: Array, weight: float) -> Array:
    """Fill in the points of `y` that plain Newton left as NaN."""
    stuck = ~np.isfinite(y).all(axis=-1) & np.isfinite(known).all(axis=-1)
    if stuck.any():
        x = np.broadcast_to(f.x, (*stuck.shape, f.problem.d))[stuck]
        z = np.broadcast_to(z, (*known.shape, f.problem.k))[stuck]
        with np.errstate(all="ignore"):
            y[stuck] = _safeguarded(Driver(f.problem, x, f.counts), t, known[stuck], z, weight)
    return y


def _newton_update(f: Driver, t: float, y: Array, known: Array, z: Array, weight: float, mend: bool = False) -> Array:
    """The next iterate, or NaN where the equation is not increasing. `mend` fills in an undefined Jacobian.

    Elimination needs no pivoting, since I − weight ∂f/∂y has a positive definite symmetric part.
    """
    inside = f.problem.on_domain(y)
    residual = y - known - weight * f(t, inside, z)
    jacobian = f.dy(t, inside, z)
    if mend and not np.isfinite(jacobian).all():  # as that of ‖y‖ y is at 0
        jacobian = np.where(np.isfinite(jacobian), jacobian, f.problem.parts.jacobian_by_differences(t, f.x, inside, z))
    if inside is not y:
        jacobian = np.where((inside == y)[..., None, :], jacobian, 0.0)
    n = f.problem.n
    rows = [[float(j == k) - weight * jacobian[..., j, k] for k in range(n)] + [residual[..., j]] for j in range(n)]
    for j in range(n):
        pivot = np.where((rows[j][j] > 0) & (rows[j][j] < np.inf), rows[j][j], np.nan)
        rows[j][j + 1 :] = [entry / pivot for entry in rows[j][j + 1 :]]
        for other in rows[:j] + rows[j + 1 :]:
            other[j + 1 :] = [a - other[j] * b for a, b in zip(other[j + 1 :], rows[j][j + 1 :], strict=True)]
    return y - np.stack([row[n] for row in rows], axis=-1)


def _excess(y: Array, previous: Array, start: Array) -> Array:
    """For each point, a number that is positive while the iteration is still moving."""
    size, way = np.abs(y) + np.abs(start), np.abs(y - start)
    allowed = np.minimum(STEP_TOLERANCE * size, _SHARE_OF_THE_WAY * way)
    rounding = _ROUNDING * (size + way.sum(axis=-1, keepdims=True))
    return (np.abs(y - previous) - allowed - rounding).max(axis=-1)


def _safeguarded(f: Driver, t: float, known: Array, z: Array, weight: float) -> Array:
    """The few points that plain Newton left: bisection for a scalar equation, damping for a system."""

    def residual(y: Array) -> Array:
        f.counts.newton_iterations += len(y)
        return y - known - weight * f(t, f.problem.on_domain(y), z)

    if f.problem.n == 1:
        y = _bisect(residual, known)
    else:
        first = known if math.isinf(f.problem.largest_slope) else np.zeros_like(known)
        y = _damped_newton(residual, lambda y: _newton_update(f, t, y, known, z, weight, mend=True), known, first)
    # Where f overflows the run is exploding, which the backward loop reports.
    failed = np.isnan(y).any(axis=-1) & np.isfinite(residual(known)).all(axis=-1) & (np.abs(known).max(axis=-1) < 1e12)
    if failed.any():
        raise NoUniqueRootError(
            f"the implicit step has no unique root at t = {t:.4g}, x = {show(f.x[failed][0])}, "
            f"z = {show(z[failed][0])}: θ h ∂f/∂y reaches 1 there. Use more steps. If none are enough, the "
            "solution blows up, or Y has left the range where f is monotone: state that as the `domain`."
        )
    return y


def _bisect(residual: Callable[[Array], Array], known: Array) -> Array:
    """The root nearest to `known`. The side of the explicit guess is tried first."""
    at_known = residual(known)
    sign, far = np.sign(at_known), np.where(at_known == 0, known, np.nan)
    reach = _FIRST_REACH * sign * np.fmin(np.abs(at_known), 1 + np.abs(known))
    for _ in range(_MOST_WIDENINGS):
        for end in (known - reach, known + reach):
            far = np.where(np.isnan(far) & (sign * residual(end) <= 0), end, far)
        if not (np.isnan(far) & ~np.isnan(sign)).any():
            break
        reach = _WIDENING * reach
    # Halving in asinh(y) reaches full precision in a fixed count, however wide the bracket.
    near = known
    for _ in range(80):
        middle = np.sinh((np.arcsinh(near) + np.arcsinh(far)) / 2).clip(np.minimum(near, far), np.maximum(near, far))
        short = sign * residual(middle) > 0
        near, far = np.where(short, middle, near), np.where(short, far, middle)
    return far


def _damped_newton(
    residual: Callable[[Array], Array], update: Callable[[Array], Array], known: Array, y: Array
) -> Array:
    """From the first iterate `y`."""

    def size(v: Array) -> Array:
        return np.abs(v).sum(axis=-1, keepdims=True)

    for _ in range(200):
        step = update(y) - y
        moving = _excess(y + step, y, known)[..., None] > 0
        if not moving.any():
            return y + step
        ceiling = size(residual(y)) + _ROUNDING * size(y)
        for _ in range(200):
            worse = moving & ~(size(residual(y + step)) < ceiling)
            if not worse.any():
                break
            step = np.where(worse, step / 2, step)
        y = y + step
    # Rounding within f can keep a small component moving for ever.
    step = update(y) - y
    return np.where(size(step) > STEP_TOLERANCE * size(y) + 1e-15 * np.minimum(size(known), 1), np.nan, y + step)
