"""Signs that a run which ends normally is far from the solution."""

import math
from functools import partial

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.probes import inherits_z
from harness.model.schemes.scheme import Scheme
from harness.solving.reference.bounds import comparison_bounds, surely_within_bounds
from harness.solving.reference.time_scan import pulse_between

# Y0 may pass a bound by an ordinary error: these shares of the range of g, and of how far f has moved the bound.
_SLACK_OF_G, _SLACK_OF_F = 0.01, 0.1
_ODE_ERROR = 1e-4  # of the bound
_GROSS_LOSS = 0.25  # of Y0: what a taming takes from f over the horizon, before it is worth a warning
_BIAS_PATHS, _BIAS_STEPS = 1024, 32


def overtamed(problem: Problem, scheme: Scheme, steps: int) -> str | None:
    """While Y is far beyond the taming's radius, finer steps change nothing, and the run looks converged."""
    if scheme.kind != "taming":
        return None
    x, h = problem.typical_states[-1], scheme.time_grid(problem).largest_step(steps)
    f, y, z = Driver(problem, x), problem.g(x), np.zeros((problem.n, problem.k))
    t = problem.horizon - h
    with np.errstate(all="ignore"):
        true = f(t, y, z)
        lost = np.linalg.norm(true - scheme.tamed(f, t, y, z, h), axis=-1) > 0.75 * np.linalg.norm(true, axis=-1)
    if lost.mean() <= 0.5:
        return None
    return (
        f"At N = {steps} the taming removes most of f at typical terminal values, where |Y| is about "
        f"{np.median(np.abs(y)):.3g}. Enlarge its radius, or rescale Y."
    )


def overtamed_at_start(problem: Problem, scheme: Scheme, steps: int, y0: Array, z0: Array) -> str | None:
    """The same at Y0 and Z0, which shows a radius in z too, and a Y that is large only because of f."""
    if scheme.kind != "taming":
        return None
    f, h = Driver(problem, problem.start[None]), scheme.time_grid(problem).largest_step(steps)
    with np.errstate(all="ignore"):
        true = f(0.0, y0[None], z0[None])
        lost = np.linalg.norm(true - scheme.tamed(f, 0.0, y0[None], z0[None], h))
    if not (lost > np.linalg.norm(true) / 2 and lost * problem.horizon > _GROSS_LOSS * np.linalg.norm(y0)):
        return None
    sizes = f"|Y0| is {np.linalg.norm(y0):.3g} and |Z0| is {np.linalg.norm(z0):.3g}"
    return f"At N = {steps} the taming removes most of f at the start, where {sizes}. Enlarge its radii, or try `tune`."


def missed_pulse(problem: Problem, scheme: Scheme, steps: int) -> str | None:
    """What a coefficient does between two times of the grid is lost on a run, and perhaps on finer ones too."""
    if (t := pulse_between(problem, scheme.time_grid(problem).times(steps))) is None:
        return None
    return (
        f"A coefficient or the obstacle has a pulse near t = {t:.4g}, between two times of the grid, so this run "
        "misses it. Use more steps, or put that time in --times."
    )


def missed_jump(problem: Problem, scheme: Scheme) -> str | None:
    """∇g σ has no trace of a jump in g, and a scheme that hands Z on undamped never makes up for that."""
    if not scheme.takes_later or scheme.terminal_z or not (terminal_jumps(problem) and inherits_z(problem, scheme)):
        return None
    return (
        "g has a jump, which Z_N = ∇g σ misses, and this scheme carries that error back to Z0 at any N. "
        "Smooth g, or use a scheme that does not build Z_i from Z_{i+1}."
    )


def outside_bounds(problem: Problem, y0: Array) -> str | None:
    """By the comparison theorem, a scalar Y lies between two solutions that do not depend on x."""
    if problem.n > 1 or surely_within_bounds(problem, y0.item()):
        return None
    g = problem.g(problem.typical_states[-1])
    if not np.ptp(g) and "x" in problem.parts.terminal.reads:  # it varies on a rare event, which a sample may miss
        return None
    for side, word in ((1, "above"), (-1, "below")):
        at_horizon, bound = comparison_bounds(problem, side)
        slack = (
            _SLACK_OF_G * np.ptp(g) + _SLACK_OF_F * min(abs(bound - at_horizon), abs(bound)) + _ODE_ERROR * abs(bound)
        )
        if side * (y0.item() - bound) > slack:
            return (
                f"Y0 is plainly off: by comparison with the bounds of g and f, the true Y0 is not {word} {bound:.4g}. "
                "Use more steps, or another scheme."
            )
    return None


def several_roots(problem: Problem, newton_iterations: int) -> str | None:
    """For a run that solved an implicit equation."""
    if not newton_iterations or problem.largest_slope < math.inf:
        return None
    return (
        "f is not monotone: ∂f/∂y has no upper bound, so the implicit step may have several roots. "
        "The one next to the explicit guess was taken."
    )


def outside_domain(problem: Problem, y0: Array) -> str | None:
    if np.allclose(y0, problem.on_domain(y0), rtol=0, atol=1e-9):
        return None
    return f"Y0 lies outside the domain {list(problem.domain)}, where the driver's assumptions were not made."


def forward_step_bias(problem: Problem, scheme: Scheme, steps: int) -> tuple[float, float]:
    """At least and at most how far the step for X moves E[g + ∫ f dt], with f frozen in y and z.

    It is taken to be of first order in h, and so twice the change from halving each step on the same paths.
    """
    count, noise = min(steps, _BIAS_STEPS), np.random.default_rng(0)
    y, z = problem.g(problem.typical_states[-1])[:1], np.zeros((problem.n, problem.k))
    grid, step = scheme.time_grid(problem), partial(scheme.forward_step(problem), problem)
    x = finer = np.tile(problem.start, (_BIAS_PATHS, 1))
    change = np.zeros((_BIAS_PATHS, problem.n))
    with np.errstate(all="ignore"):
        for t, h in (grid.step(i, count) for i in range(count)):
            change += h * (problem.f(t, x, y, z) - problem.f(t, finer, y, z))
            first, second = math.sqrt(h / 2) * noise.standard_normal((2, _BIAS_PATHS, problem.k))
            x, finer = step(t, x, h, first + second), step(t + h / 2, step(t, finer, h / 2, first), h / 2, second)
        change = 2 * count / steps * (change + problem.g(x) - problem.g(finer))
        mean, margin = np.abs(change.mean(axis=0)), 2 * change.std(axis=0) / math.sqrt(_BIAS_PATHS)
        return float(np.nan_to_num(mean - margin).max()), float(np.nan_to_num(mean + margin).max())


def terminal_jumps(problem: Problem) -> bool:
    """Halve segments between states of X, towards where g bends most. Only across a jump does the change last."""
    typical = problem.typical_states[-1]
    states = np.concatenate([typical, 2 * typical - np.median(typical, axis=0)])
    ends = np.stack([states, np.roll(states, 1, axis=0)])
    with np.errstate(all="ignore"):
        spread = np.ptp(np.nan_to_num(problem.g(states)), axis=0)
        for _ in range(40):
            points = ends[0] + np.linspace(0, 1, 5)[:, None, None] * (ends[1] - ends[0])
            bends = np.abs(np.diff(problem.g(points), 2, axis=0)).sum(axis=-1)
            ends = np.where((bends[0] >= bends[2])[:, None], points[[0, 2]], points[[2, 4]])
        values = problem.g(ends)
        return bool((np.abs(values[1] - values[0]) > 1e-4 * spread + 1e-12 * np.abs(values[0])).any())
