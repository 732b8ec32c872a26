"""Faults that a test of Y0 on a sample of paths and times cannot show. Each function gives a warning, or None."""

import math

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.jumps import terminal_jumps
from harness.model.problems.problem import Problem
from harness.model.schemes.probes import inherits_z
from harness.model.schemes.scheme import Scheme
from harness.solving.reference.time_scan import pulse_between
from harness.solving.residual.approximation import Approximation

_SLOPE_SAMPLES = 256


def missed_pulse(problem: Problem, scheme: Scheme, steps: int) -> str | None:
    """What a coefficient does between two times of the grid is lost on a run, and perhaps on finer ones too."""
    t = pulse_between(problem, scheme.time_grid(problem).times(steps))
    if t is None:
        return None
    return (
        f"A coefficient or the obstacle has a pulse near t = {t:.4g}, between two times of the grid, so this run "
        "misses it. Use more steps, or put that time in --times."
    )


def missed_jump(problem: Problem, scheme: Scheme) -> str | None:
    """∇g σ has no trace of a jump in g, and a scheme that hands Z on undamped never makes up for that."""
    starts_from_slope_of_g = scheme.takes_later and not scheme.terminal_z
    if not (starts_from_slope_of_g and terminal_jumps(problem) and inherits_z(problem, scheme)):
        return None
    return (
        "g has a jump, which Z_N = ∇g σ misses, and this scheme carries that error back to Z0 at any N. "
        "Smooth g, or use a scheme that does not build Z_i from Z_{i+1}."
    )


def several_roots(problem: Problem, newton_iterations: int) -> str | None:
    """A run that took Newton iterations solved an implicit equation, whose root is unique only if f is monotone."""
    if not newton_iterations or problem.largest_slope < math.inf:
        return None
    return (
        "f is not monotone: ∂f/∂y has no upper bound, so the implicit step may have several roots. "
        "The one next to the explicit guess was taken."
    )


def outside_domain(problem: Problem, y0: Array) -> str | None:
    """Beyond its domain, the problem says nothing of f."""
    if np.allclose(y0, problem.on_domain(y0), rtol=0, atol=1e-9):
        return None
    return f"Y0 lies outside the domain {list(problem.domain)}, where the driver's assumptions were not made."


def _y_after_first_step(problem: Problem, approximation: Approximation, h: float, x: Array) -> Array:
    """Y_1, which an exercise date at t_1 may have raised."""
    return problem.reflect(h, x, approximation.y(h, x))


def z0_off_the_slope(
    problem: Problem, approximation: Approximation, z0: Array, h: float, forward: ForwardStep
) -> str | None:
    """Z0 should be near E[Y_1 ΔW*]/h, the slope of the run's own Y. If f does not read z, Y0 says nothing of that."""
    dw = math.sqrt(h) * np.random.default_rng(0).standard_normal((_SLOPE_SAMPLES, problem.k))
    x0 = problem.start[None]
    ahead = _y_after_first_step(problem, approximation, h, forward(problem, 0.0, x0, h, dw))
    mirrored = _y_after_first_step(problem, approximation, h, forward(problem, 0.0, x0, h, -dw))
    # What Z0 leaves unexplained is regressed, so that a good Z0 gives little noise.
    unexplained = (ahead - mirrored) / 2 - dw @ z0.T
    correction = unexplained.T @ dw / (_SLOPE_SAMPLES * h)
    gap = math.hypot(*correction.flat)
    slope = math.hypot(*(z0 + correction).flat)
    # Var g(X_T) = ∫ E‖Z‖² dt if f = 0, which gives Z a size even where Z0 is 0.
    g = problem.g(problem.typical_states[-1])
    usual_size = math.hypot(*(g - g.mean(axis=0)).flat) / math.sqrt(len(g) * problem.horizon)
    rounding = 1e-9 * float(np.abs(ahead).max()) / math.sqrt(h)
    if not gap > max(slope, usual_size) + rounding:
        return None
    return (
        f"Z0 is far off: its size is {math.hypot(*z0.flat):.3g}, and the slope of the run's own Y is {slope:.3g}. "
        "The scheme is unstable in Z, or the errors of the fit feed back through it."
    )
