"""Solve y = known + weight · f(t, y, z) at every point.

Outside the domain f is continued by its value at the nearest point of the domain. The equation then has
exactly one root whenever weight · M_y < 1, and that root is the domain's if the domain has one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.display import show
from harness.model.schemes.driver import Counts, Driver

# Newton's error after a step is about the square of that step, so this leaves rounding only.
STEP_TOLERANCE = 1e-8
# A large y, or a large component, says nothing of the scale on which f bends. The way already gone does.
_SHARE_OF_THE_WAY = 1e-4
_ROUNDING = 2e-15
PLAIN_ITERATIONS = 12
# The search for a bracket starts this far inside the explicit step, and widens slowly so as not to pass two roots.
_FIRST_REACH, _WIDENING, _MOST_WIDENINGS = 1 / 4, 1.5, 200
_BISECTIONS = 80  # in asinh(y), these reach full precision however wide the bracket
_MOST_DAMPED_STEPS = 200
_EXPLODING = 1e12


def solve_implicit(f: Driver, t: float, known: Array, z: Array, weight: float) -> Array:
    """Solve y = known + weight · f(t, y, z) at every point, by Newton's method with a safeguard.

    The root is unique if weight · M_y < 1, and a longer step is refused. If ∂f/∂y has no upper bound M_y, the root
    next to the explicit guess is taken, and `solve` warns.

    Parameters
    ----------
    f, t
        The driver, or one `part` of it, and the time, as the scheme received them.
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
            previous = y
            y = _newton_update(f, t, previous, known, z, weight)
            moving = _excess(y, previous, known) > 0
            f.counts.newton_iterations += moving.size
            if not moving.any():
                break
    settled = np.where(moving[..., None], np.nan, y)
    return _rescue(f, t, settled, known, z, weight)


def _solve_fused(f: Driver, t: float, known: Any, z: Any, weight: float) -> Any:
    """The same iteration as one kernel, for the traced arrays of the regression engine."""
    from harness.solving.compiler.fusion import Fused, computed, evaluate
    from harness.tracing.tracer import Tracer

    start = computed(Fused(known).evaluate, known.shape)
    unknown = computed(lambda: np.empty(known.shape), known.shape)
    update: Any = _newton_update(replace(f, counts=Counts()), t, unknown, start, z, weight)
    # The kernel's columns are the next iterate, and then the number that says whether to go on.
    columns = [update[..., j] for j in range(f.problem.n)]
    columns.append(_excess(update, unknown, start))
    traced: Any = np.stack(columns, axis=-1)
    newton = Fused(traced)

    def as_array(value: Any) -> Array:
        if isinstance(value, Tracer):
            return evaluate(value)
        return np.asarray(value)

    def solved() -> Array:
        iterations, unsettled = newton.iterate(unknown, start.array(), PLAIN_ITERATIONS)
        f.counts.newton_iterations += iterations
        f.counts.driver_evaluations += iterations
        if unsettled:
            plain_f = replace(f, x=as_array(f.x))
            _rescue(plain_f, t, unknown.array(), start.array(), as_array(z), weight)
        return unknown.array()

    return computed(solved, known.shape)


def _rescue(f: Driver, t: float, y: Array, known: Array, z: Array, weight: float) -> Array:
    """Fill in the points of `y` that plain Newton left as NaN."""
    stuck = ~np.isfinite(y).all(axis=-1) & np.isfinite(known).all(axis=-1)
    if stuck.any():
        x = np.broadcast_to(f.x, (*stuck.shape, f.problem.d))[stuck]
        z = np.broadcast_to(z, (*known.shape, f.problem.k))[stuck]
        with np.errstate(all="ignore"):
            y[stuck] = _safeguarded(replace(f, x=x), t, known[stuck], z, weight)
    return y


def _newton_update(f: Driver, t: float, y: Array, known: Array, z: Array, weight: float, mend: bool = False) -> Array:
    """Newton's next iterate y − (I − weight ∂f/∂y)⁻¹ (y − known − weight f), or NaN where that matrix is not positive.

    `mend` takes the Jacobian by differences where its formula is undefined, as that of ‖y‖ y is at 0.
    """
    inside = f.problem.on_domain(y)
    residual = y - known - weight * f(t, inside, z)
    jacobian = f.dy(t, inside, z)
    if mend and not np.isfinite(jacobian).all():
        by_differences = f.problem.parts.jacobian_by_differences(t, f.x, inside, z)
        jacobian = np.where(np.isfinite(jacobian), jacobian, by_differences)
    if inside is not y:  # beyond the domain f is continued by a constant
        jacobian = np.where((inside == y)[..., None, :], jacobian, 0.0)
    return y - _solve_linear(weight, jacobian, residual, f.problem.n)


def _solve_linear(weight: float, jacobian: Array, right_side: Array, n: int) -> Array:
    """Solve (I − weight · jacobian) s = right_side at every point, by Gauss–Jordan elimination.

    It is written entry by entry so that it can be traced into a kernel. It needs no pivoting, since the matrix has a
    positive definite symmetric part. A pivot that is not positive shows that this fails, and gives NaN.
    """
    rows = []
    for j in range(n):
        entries = [float(j == k) - weight * jacobian[..., j, k] for k in range(n)]
        rows.append([*entries, right_side[..., j]])
    for j, pivot_row in enumerate(rows):
        diagonal = pivot_row[j]
        pivot = np.where((diagonal > 0) & (diagonal < np.inf), diagonal, np.nan)
        later_columns = range(j + 1, n + 1)
        for k in later_columns:
            pivot_row[k] = pivot_row[k] / pivot
        for row in rows[:j] + rows[j + 1 :]:
            for k in later_columns:
                row[k] = row[k] - row[j] * pivot_row[k]
    return np.stack([row[n] for row in rows], axis=-1)


def _excess(y: Array, previous: Array, start: Array) -> Array:
    """By how much the last step, from `previous` to `y`, exceeds the tolerance. Where it is positive, go on."""
    size = np.abs(y) + np.abs(start)
    way = np.abs(y - start)
    allowed = np.minimum(STEP_TOLERANCE * size, _SHARE_OF_THE_WAY * way)
    rounding = _ROUNDING * (size + way.sum(axis=-1, keepdims=True))
    return (np.abs(y - previous) - allowed - rounding).max(axis=-1)


def _safeguarded(f: Driver, t: float, known: Array, z: Array, weight: float) -> Array:
    """Solve at the few points that plain Newton left: by bisection for one equation, and by damping for a system."""

    def residual(y: Array) -> Array:
        f.counts.newton_iterations += len(y)
        return y - known - weight * f(t, f.problem.on_domain(y), z)

    def update(y: Array) -> Array:
        return _newton_update(f, t, y, known, z, weight, mend=True)

    if f.problem.n == 1:
        y = _bisect(residual, known)
    elif math.isinf(f.problem.largest_slope):  # there may be several roots, and the one next to `known` is wanted
        y = _damped_newton(residual, update, known, known)
    else:
        y = _damped_newton(residual, update, known, np.zeros_like(known))
    # Where f overflows the run is exploding, which the backward loop reports.
    is_ordinary = np.isfinite(residual(known)).all(axis=-1) & (np.abs(known).max(axis=-1) < _EXPLODING)
    failed = np.isnan(y).any(axis=-1) & is_ordinary
    if failed.any():
        raise NoUniqueRootError(
            f"the implicit step has no unique root at t = {t:.4g}, x = {show(f.x[failed][0])}, "
            f"z = {show(z[failed][0])}: θ h ∂f/∂y reaches 1 there. Use more steps. If none are enough, the "
            "solution blows up, or Y has left the range where f is monotone: state that as the `domain`."
        )
    return y


def _bisect(residual: Callable[[Array], Array], known: Array) -> Array:
    """The root nearest to `known`, or NaN if none is found."""
    at_known = residual(known)
    sign = np.sign(at_known)
    near = known
    far = _bracket_end(residual, known, at_known)
    for _ in range(_BISECTIONS):
        middle = np.sinh((np.arcsinh(near) + np.arcsinh(far)) / 2)
        middle = middle.clip(np.minimum(near, far), np.maximum(near, far))
        falls_short = sign * residual(middle) > 0
        near = np.where(falls_short, middle, near)
        far = np.where(falls_short, far, middle)
    return far


def _bracket_end(residual: Callable[[Array], Array], known: Array, at_known: Array) -> Array:
    """The first point, going outwards from `known`, at which the residual has changed sign, or else NaN."""
    sign = np.sign(at_known)
    far = np.where(at_known == 0, known, np.nan)
    reach = _FIRST_REACH * sign * np.fmin(np.abs(at_known), 1 + np.abs(known))
    for _ in range(_MOST_WIDENINGS):
        for end in (known - reach, known + reach):  # the side of the explicit guess comes first
            has_crossed = sign * residual(end) <= 0
            far = np.where(np.isnan(far) & has_crossed, end, far)
        still_open = np.isnan(far) & ~np.isnan(sign)
        if not still_open.any():
            break
        reach = _WIDENING * reach
    return far


def _damped_newton(
    residual: Callable[[Array], Array], update: Callable[[Array], Array], known: Array, y: Array
) -> Array:
    """Newton's method from the first iterate `y`, with each step halved until the residual falls. NaN if it stalls."""

    def size(v: Array) -> Array:
        return np.abs(v).sum(axis=-1, keepdims=True)

    for _ in range(_MOST_DAMPED_STEPS):
        step = update(y) - y
        moving = _excess(y + step, y, known)[..., None] > 0
        if not moving.any():
            return y + step
        ceiling = size(residual(y)) + _ROUNDING * size(y)
        for _ in range(_MOST_DAMPED_STEPS):
            worse = moving & ~(size(residual(y + step)) < ceiling)
            if not worse.any():
                break
            step = np.where(worse, step / 2, step)
        y = y + step
    # Rounding within f can keep a small component moving for ever, so the whole vector is judged at last.
    step = update(y) - y
    tolerance = STEP_TOLERANCE * size(y) + 1e-15 * np.minimum(size(known), 1)
    return np.where(size(step) > tolerance, np.nan, y + step)
