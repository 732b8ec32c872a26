"""The untamed explicit scheme, with and without a truncated terminal value (section 1 of the paper)."""

import numpy as np

from harness import Array, Driver, Problem, norm, project, taming

OVERSHOOT = "the explicit step overshoots where y is large"


def _untamed_failures(problem: Problem) -> dict[str, str]:
    """The checks that fail when a superlinear f is not tamed, whatever is done to the terminal value."""
    if problem.growth_degree == 1:
        return {}
    return {
        "TGrowth": "f^h = f grows faster than linearly",
        "SizeEstimate": OVERSHOOT,
        "ComparisonCondition": "f^h = f is not Lipschitz in y",
        "Rate": "the convergence theorem needs TGrowth",
    }


def _explicit_failures(problem: Problem) -> dict[str, str]:
    """Those of any untamed scheme, and three more that a truncated terminal value would mend."""
    if problem.growth_degree == 1:
        return {}
    return _untamed_failures(problem) | dict.fromkeys(("Moments", "Comparison", "Positivity"), OVERSHOOT)


@taming(expected_failures=_explicit_failures)
def explicit(f: Driver, t: float, y: Array, z: Array, h: float) -> Array:
    """f itself. The scheme can explode when m > 1."""
    return f(t, y, z)


def _truncate(f: Driver, xi: Array, h: float) -> Array:
    """Project on the largest ball in which h ‖∂f/∂y‖ ≤ 1, so that y + h f(y) cannot overshoot.

    The radius grows like h^(−1/(m−1)). It is found by a scan at x0 and z = 0.
    """
    if f.degree == 1:
        return xi
    radii = np.geomspace(1e-3, 1e15, 2000)
    is_safe = _cannot_overshoot(f.problem, radii, h)
    if is_safe.all():
        return xi
    first_unsafe = int(np.argmin(is_safe))
    last_safe = max(first_unsafe - 1, 0)
    return project(xi, float(radii[last_safe]))


def _cannot_overshoot(problem: Problem, radii: Array, h: float) -> Array:
    """For each radius, whether h ‖∂f/∂y‖ ≤ 1 there: along the axes and the diagonal of y, and at three times."""
    diagonal = np.full((1, problem.n), problem.n**-0.5)
    directions = np.concatenate([np.eye(problem.n), diagonal])
    y = problem.on_domain(radii[:, None, None] * np.concatenate([directions, -directions]))
    at_start = Driver(problem, problem.start)
    is_safe = np.ones(len(radii), dtype=bool)
    with np.errstate(all="ignore"):
        for t in (0.0, problem.horizon / 2, problem.horizon):
            entries = at_start.dy(t, y, 0).reshape(*y.shape[:-1], -1)
            frobenius_norm = norm(entries)  # it bounds the operator norm
            is_safe &= (h * frobenius_norm <= 1).all(axis=(1, 2))
    return is_safe


@taming(name="truncated-terminal", terminal=_truncate, expected_failures=_untamed_failures)
def truncated_terminal(f: Driver, t: float, y: Array, z: Array, h: float) -> Array:
    """The explicit step, after projecting g on a ball in which the step cannot overshoot."""
    return f(t, y, z)
