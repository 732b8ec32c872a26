"""AXi: ξ^N has all moments and is within c √h of ξ = g(X_T).

Euler's scheme gives that when b, σ and g are Lipschitz, so those are examined, and then the scheme's own
change to the terminal value. A locally Lipschitz g of polynomial growth will do, as X has all moments.
"""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.ah import gaussian_sample
from harness.checks.conditions.check import Check
from harness.checks.search.singularities import steepest
from harness.checks.search.trend import NEGLIGIBLE, boundedness
from harness.checks.search.verdicts import power
from harness.checks.statements.arithmetic import ROUNDING
from harness.checks.statements.finite_laws import squared
from harness.checks.statements.outcome import CheckResult, Curve, counterexample, worst_of
from harness.checks.statements.points import directions, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.model.problems.problem import Problem, show
from harness.model.schemes.driver import Driver
from harness.results import Verdict

OCTAVES = (1, 2, 4, 6, 8, 11, 14, 18, 23, 29, 36, 44, 53, 62)


def _segments(problem: Problem) -> tuple[Array, Array]:
    """Short segments that cover where X goes."""
    states = problem.typical_states[-1]
    if problem.has_constant_coefficients:
        states = np.concatenate([states, 2 * states - states.mean(axis=0)])
    knots = states[np.argsort(states.sum(axis=-1))]
    knots = knots[np.linspace(0, len(knots) - 1, 33 if problem.d <= 10 else 9).astype(int)]
    return knots[:-1], knots[1:]


def _far_sizes(problem: Problem, function: Callable[[Array], Array], radii: Array) -> Array:
    """The largest norm of a function of x at each distance from x0, where it is defined."""
    rays = directions((problem.d,))[:64]
    values = [length(function(problem.start + radius * rays)) for radius in radii]
    return np.nan_to_num(values, posinf=np.inf).max(axis=1)


def may_lack_moments(problem: Problem, function: Callable[[Array], Array]) -> bool:
    spread = length(problem.typical_states[-1] - problem.start).mean()
    # A Gaussian X also has exponential moments; any other is granted only polynomial ones.
    radii = spread * (np.array([16.0, 32.0]) if problem.has_constant_coefficients else np.array([1e3, 1e6]))
    near, far = np.log(np.e + _far_sizes(problem, function, radii))
    return not (np.isfinite(far) and far <= 3 * near + 5)


def _terminal_function(tested: SchemeOnProblem) -> CheckResult:
    problem = tested.problem
    if (pair := steepest(problem.g, *_segments(problem), ROUNDING)) is not None:
        meaning = f"g jumps, or is infinitely steep, near x = {show(pair[0])}. The theorem needs it Lipschitz."
        left, gap = (float(np.linalg.norm(v[1] - v[0])) for v in (problem.g(pair), pair))
        text = f"‖g(x2) − g(x)‖ ≤ L ‖x2 − x‖, with L = {left / gap / 2:.6g},"
        inputs, code = {"x": pair[:1], "x2": pair[1:]}, "norm(problem.g(x2) - problem.g(x))"
        found = counterexample(tested, text, code, inputs, (left, left / 2), meaning)
        return CheckResult(Verdict.FAIL, meaning, blame="problem", counterexample=found)
    if may_lack_moments(problem, problem.g):
        reason = "g grows so fast that ξ may lack some moments."
        return CheckResult(Verdict.INCONCLUSIVE, reason, blame="problem")
    return CheckResult(Verdict.PASS, "g is locally Lipschitz and ξ has all moments.")


def _forward_equation(problem: Problem) -> CheckResult:
    if problem.has_constant_coefficients:
        return CheckResult(Verdict.PASS, "Euler's scheme for X is exact.")

    def coefficients(x: Array) -> Array:
        t = problem.horizon / 2
        diffusion = problem.parts.diffusion(t=t, x=x).reshape(*x.shape[:-1], -1)
        return np.concatenate([problem.b(t, x), diffusion], axis=-1)

    near, far = _far_sizes(problem, coefficients, np.array([1e12, 1e24]))
    if (pair := steepest(coefficients, *_segments(problem), ROUNDING)) is not None:
        fault = f"is not Lipschitz near x = {show(pair[0])}"
    elif not (np.isfinite(far) and far <= 2e12 * (1 + near)):
        fault = "grows faster than linearly"
    else:
        return CheckResult(Verdict.PASS, "b and σ are Lipschitz, so Euler's scheme for X has order ½.")
    reason = f"b or σ {fault}, so Euler's scheme for X may not have order ½."
    return CheckResult(Verdict.INCONCLUSIVE, reason, blame="problem")


def _final_states(tested: SchemeOnProblem) -> tuple[Array, Array]:
    """A sample of X_T and its weights. It reaches into the tails when X is Gaussian."""
    problem = tested.problem
    if not problem.has_constant_coefficients:
        states = problem.typical_states[-1]
        return states, np.full(len(states), 1 / len(states))
    sample, horizon = gaussian_sample(tested), problem.horizon
    dw, weights = horizon**0.5 * sample.points[:4].reshape(-1, problem.k), sample.weights[:4].ravel()
    return problem.euler_step(0.0, np.tile(problem.start, (len(dw), 1)), horizon, dw), weights / 4


def _schemes_change(tested: SchemeOnProblem) -> CheckResult:
    problem, (states, weights) = tested.problem, _final_states(tested)
    exact = problem.g(states)
    kept = np.isfinite(squared(exact))
    states, weights, exact = states[kept], weights[kept], exact[kept]
    steps, shares = np.array([tested.step(k) for k in OCTAVES]), []
    for h in steps:
        change = length(tested.scheme.start(Driver(problem, states), exact, float(h)) - exact)
        shares.append(weights * np.maximum(change - ROUNDING * length(exact), 0) ** 2)
    errors = np.sum(shares, axis=1) ** 0.5
    if not np.isfinite(errors).all():
        return CheckResult(Verdict.INCONCLUSIVE, "The scheme's terminal value is not always finite.")
    ratios = np.maximum(errors / steps**0.5, NEGLIGIBLE)
    trend = boundedness(np.array(OCTAVES, dtype=float), np.log2(ratios))
    curve = Curve("E[‖ξ − ξ^N‖²]^½", tuple(steps.tolist()), tuple(errors.tolist()), -0.5)
    result = CheckResult(trend.verdict, "", limit=-0.5, searched=f"h ≥ {steps[-1]:.0e}", curves=(curve,))
    if trend.verdict == Verdict.PASS:
        reason = f"The scheme moves ξ by at most {ratios.max():.3g} √h."
        return result.but(reason=reason, constant=float(ratios.max()))
    if trend.verdict == Verdict.INCONCLUSIVE:
        return result.but(reason="The trend of the scheme's change to ξ has not settled.")
    meaning = f"The scheme moves ξ by about {power(trend.slope - 0.5)}, and may move it by at most h^0.50."
    h, x = float(steps[-1]), states[[np.argmax(shares[-1])]]
    left = float(length(tested.scheme.start(Driver(problem, x), problem.g(x), h) - problem.g(x))[0])
    text = f"‖ξ^N − ξ‖ ≤ c √h in mean square, with c = {ratios[-1] / 2:.6g},"
    code, sides = "norm(scheme.start(f, problem.g(x), h) - problem.g(x))", (left, errors[-1] / 2)
    found = counterexample(tested, text, code, {"h": h, "x": x}, sides, meaning)
    return result.but(reason=meaning, exponent=trend.slope - 0.5, counterexample=found)


@cached
def terminal_value(tested: SchemeOnProblem) -> CheckResult:
    own = [] if tested.scheme.terminal is None else [_schemes_change(tested)]
    result = worst_of(*own, _terminal_function(tested), _forward_equation(tested.problem))
    return result.but(searched=result.searched or "the states that X visits")


AXI = Check(
    "AXi", "the terminal value has all moments and is within c √h of ξ", terminal_value, "data", needed_by="all"
)
