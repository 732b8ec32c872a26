"""AXi: ξ^N has all moments and is within c √h of ξ = g(X_T).

Euler's scheme gives that when b, σ and g are Lipschitz, so those are examined, and then the scheme's own
change to the terminal value. A locally Lipschitz g of polynomial growth will do, as X has all moments.
"""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.ah import gaussian_sample
from harness.checks.conditions.check import Check, doubt_about_problem
from harness.checks.search.singularities import steepest
from harness.checks.search.trend import NEGLIGIBLE, boundedness
from harness.checks.search.wording import power
from harness.checks.statements.arithmetic import ROUNDING
from harness.checks.statements.finite_laws import squared
from harness.checks.statements.outcome import CheckResult, Curve, counterexample, worst_of
from harness.checks.statements.points import directions, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.model.problems.display import show
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.results import Verdict

OCTAVES = (1, 2, 4, 6, 8, 11, 14, 18, 23, 29, 36, 44, 53, 62)
# Beyond this dimension fewer segments are searched, to keep the cost down.
_HIGH_DIMENSION = 10
# From these radii, the second 1e12 times the first, linear growth gains a factor 1e12. Twice that is allowed.
_FAR_RADII = (1e12, 1e24)
_LINEAR_GAIN = 2e12
# The replicates of the Gaussian sample that are used for X_T.
_REPLICATES = 4


def _segments(problem: Problem) -> tuple[Array, Array]:
    """The starts and the ends of a chain of short segments that covers where X_T goes."""
    states = problem.typical_states[-1]
    if problem.has_constant_coefficients:
        # A Gaussian X can go anywhere, so states twice as far from the mean are added.
        states = np.concatenate([states, 2 * states - states.mean(axis=0)])
    ranked = states[np.argsort(states.sum(axis=-1))]
    count = 33 if problem.d <= _HIGH_DIMENSION else 9
    knots = ranked[np.linspace(0, len(ranked) - 1, count).astype(int)]
    return knots[:-1], knots[1:]


def _far_sizes(problem: Problem, function: Callable[[Array], Array], radii: Array) -> Array:
    """The largest norm of a function of x at each distance from x0, where it is defined."""
    rays = directions((problem.d,))[:64]
    norms = [length(function(problem.start + radius * rays)) for radius in radii]
    return np.nan_to_num(norms, posinf=np.inf).max(axis=1)


def may_lack_moments(problem: Problem, function: Callable[[Array], Array]) -> bool:
    """Whether a function of x grows so fast that its value at X_T may not have all moments.

    A Gaussian X has exponential moments, and any other is granted only polynomial ones. So the two radii are chosen
    such that the fastest growth that is allowed, exp(c‖x‖) or ‖x‖^p, about doubles its logarithm between them.
    """
    spread = length(problem.typical_states[-1] - problem.start).mean()
    if problem.has_constant_coefficients:
        radii = spread * np.array([16.0, 32.0])
    else:
        radii = spread * np.array([1e3, 1e6])
    log_near, log_far = np.log(np.e + _far_sizes(problem, function, radii))
    # A factor 3 lies between that doubling and the factor 4 of exp(c‖x‖²). The 5 leaves room for a constant factor.
    allowed = 3 * log_near + 5
    return not (np.isfinite(log_far) and log_far <= allowed)


def _judge_terminal_function(case: SchemeOnProblem) -> CheckResult:
    """Whether g is locally Lipschitz where X goes, and grows slowly enough for ξ to have all moments."""
    problem = case.problem
    steep_pair = steepest(problem.g, *_segments(problem), ROUNDING)
    if steep_pair is not None:
        return _not_lipschitz(case, steep_pair)
    if may_lack_moments(problem, problem.g):
        return doubt_about_problem("g grows so fast that ξ may lack some moments.")
    return CheckResult(Verdict.PASS, "g is locally Lipschitz and ξ has all moments.")


def _not_lipschitz(case: SchemeOnProblem, pair: Array) -> CheckResult:
    """The failure of g at two close states. It is shown with an L of half the slope between them."""
    values = case.problem.g(pair)
    rise = float(np.linalg.norm(values[1] - values[0]))
    distance = float(np.linalg.norm(pair[1] - pair[0]))
    meaning = f"g jumps, or is infinitely steep, near x = {show(pair[0])}. The theorem needs it Lipschitz."
    text = f"‖g(x2) − g(x)‖ ≤ L ‖x2 − x‖, with L = {rise / distance / 2:.6g},"
    code = "norm(problem.g(x2) - problem.g(x))"
    example = counterexample(case, text, code, {"x": pair[:1], "x2": pair[1:]}, (rise, rise / 2), meaning)
    return CheckResult(Verdict.FAIL, meaning, blame="problem", counterexample=example)


def _judge_forward_equation(problem: Problem) -> CheckResult:
    """Whether b and σ are Lipschitz, which gives Euler's scheme order ½. That is not necessary, so it never fails."""
    if problem.has_constant_coefficients:
        return CheckResult(Verdict.PASS, "Euler's scheme for X is exact.")

    def coefficients(x: Array) -> Array:
        """The entries of b and σ side by side, halfway to the horizon."""
        t = problem.horizon / 2
        diffusion = problem.parts.diffusion(t=t, x=x, y=problem.g(x)).reshape(*x.shape[:-1], -1)
        return np.concatenate([problem.b(t, x), diffusion], axis=-1)

    near, far = _far_sizes(problem, coefficients, np.array(_FAR_RADII))
    steep_pair = steepest(coefficients, *_segments(problem), ROUNDING)
    if steep_pair is not None:
        fault = f"is not Lipschitz near x = {show(steep_pair[0])}"
    elif not (np.isfinite(far) and far <= _LINEAR_GAIN * (1 + near)):
        fault = "grows faster than linearly"
    else:
        return CheckResult(Verdict.PASS, "b and σ are Lipschitz, so Euler's scheme for X has order ½.")
    return doubt_about_problem(f"b or σ {fault}, so Euler's scheme for X may not have order ½.")


def _final_states(case: SchemeOnProblem) -> tuple[Array, Array]:
    """A sample of X_T and its weights. It reaches into the tails when X is Gaussian."""
    problem = case.problem
    if not problem.has_constant_coefficients:
        states = problem.typical_states[-1]
        return states, np.full(len(states), 1 / len(states))
    sample = gaussian_sample(case)
    dw = problem.horizon**0.5 * sample.points[:_REPLICATES].reshape(-1, problem.k)
    starts = np.tile(problem.start, (len(dw), 1))
    # With constant coefficients, one Euler step over the whole horizon is exact.
    states = problem.euler_step(0.0, starts, problem.horizon, dw)
    return states, sample.weights[:_REPLICATES].ravel() / _REPLICATES


def _change(case: SchemeOnProblem, states: Array, exact: Array, h: float) -> Array:
    """‖ξ^N − ξ‖ at each state: how far the scheme moves the `exact` terminal value."""
    moved = case.scheme.start(Driver(case.problem, states), exact, h)
    return length(moved - exact)


def _judge_schemes_change(case: SchemeOnProblem) -> CheckResult:
    """Whether the scheme's own change to the terminal value, E[‖ξ^N − ξ‖²]^½, is at most a multiple of √h."""
    states, weights = _final_states(case)
    exact = case.problem.g(states)
    is_finite = np.isfinite(squared(exact))
    states = states[is_finite]
    weights = weights[is_finite]
    exact = exact[is_finite]
    steps = np.array([case.step(octave) for octave in OCTAVES])
    shares = []  # of the mean square, for each step and state
    for h in steps:
        beyond_rounding = np.maximum(_change(case, states, exact, float(h)) - ROUNDING * length(exact), 0)
        shares.append(weights * beyond_rounding**2)
    errors = np.sum(shares, axis=1) ** 0.5
    if not np.isfinite(errors).all():
        return CheckResult(Verdict.INCONCLUSIVE, "The scheme's terminal value is not always finite.")

    constants = np.maximum(errors / steps**0.5, NEGLIGIBLE)  # the c that each step needs
    trend = boundedness(np.array(OCTAVES, dtype=float), np.log2(constants))
    curve = Curve("E[‖ξ − ξ^N‖²]^½", tuple(steps.tolist()), tuple(errors.tolist()), -0.5)
    result = CheckResult(trend.verdict, "", limit=-0.5, searched=f"h ≥ {steps[-1]:.0e}", curves=(curve,))
    if trend.verdict == Verdict.PASS:
        reason = f"The scheme moves ξ by at most {constants.max():.3g} √h."
        return result.but(reason=reason, constant=float(constants.max()))
    if trend.verdict == Verdict.INCONCLUSIVE:
        return result.but(reason="The trend of the scheme's change to ξ has not settled.")

    # The failure is shown at the shortest step, on the state that adds most to the mean square.
    exponent = trend.slope - 0.5
    meaning = f"The scheme moves ξ by about {power(exponent)}, and may move it by at most h^0.50."
    shortest = float(steps[-1])
    x = states[[np.argmax(shares[-1])]]
    change = float(_change(case, x, case.problem.g(x), shortest)[0])
    text = f"‖ξ^N − ξ‖ ≤ c √h in mean square, with c = {constants[-1] / 2:.6g},"
    code = "norm(scheme.start(f, problem.g(x), h) - problem.g(x))"
    example = counterexample(case, text, code, {"h": shortest, "x": x}, (change, errors[-1] / 2), meaning)
    return result.but(reason=meaning, exponent=exponent, counterexample=example)


@cached
def terminal_value(case: SchemeOnProblem) -> CheckResult:
    """Judge AXi: the scheme's change to ξ if it makes one, then g, then b and σ."""
    parts = []
    if case.scheme.terminal is not None:
        parts.append(_judge_schemes_change(case))
    parts.append(_judge_terminal_function(case))
    parts.append(_judge_forward_equation(case.problem))
    result = worst_of(*parts)
    return result.but(searched=result.searched or "the states that X visits")


AXI = Check(
    "AXi",
    "the terminal value has all moments and is within c √h of ξ",
    terminal_value,
    about="data",
    needed_by="all",
)
