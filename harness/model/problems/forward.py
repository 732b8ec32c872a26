"""The built-in steps for X, and the choice of a step by the option `forward`."""

import math
import os
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.differences import central_difference
from harness.errors import InputError, unknown
from harness.model.importing import find_member, import_source
from harness.model.parsing.expressions import symbols
from harness.model.problems.forward_step import ForwardStep, forward_step, try_out
from harness.model.problems.functions import Coefficient, Formula
from harness.model.problems.problem import Problem

ForwardLike = ForwardStep | str | os.PathLike[str]

# The test of whether the columns of σ commute: its difference, in units of √T, and the rows of `typical_states` used.
_DIFFERENCE = 1e-5
_TRIAL_TIMES = (3, 8, 15)
# A commutator counts from this share of the size of σ. A few states may fail, since they may straddle a kink of σ.
_COMMUTATOR_TOLERANCE = 1e-4
_SHARE_AT_KINKS = 0.05


@forward_step(title="Euler's scheme", informal_title="Euler's step", gaussian=True, like_euler=True)
def euler(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """x + h b + σ ΔW."""
    return problem.euler_step(t, x, h, dw)


@forward_step(title="the tamed Euler step", gaussian=True)
def tamed(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """x + h b / (1 + h ‖b‖) + σ ΔW (Hutzenthaler, Jentzen and Kloeden, 2012). The drift moves X by less than 1."""
    move = h * problem.b(t, x)
    length = np.hypot.reduce(move, axis=-1, keepdims=True, initial=0)  # a sum of squares would overflow sooner
    return x + move / (1 + length) + problem.diffuse(t, x, dw)


@forward_step(title="the stable step", like_euler=True)
def stable(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """The step with which the harness follows X for its own ends, whatever σ is. `forward` cannot name it."""
    return problem.stable_step(t, x, h, dw)


def _unless_geometric(problem: Problem) -> str | None:
    """Why there is no exact step, or None if X is a geometric Brownian motion."""
    if _is_proportional(problem.parts.drift, problem.d) and _is_proportional(problem.parts.diffusion, problem.d):
        return None
    return (
        "X has an exact step only if b and σ are constant, or are formulas whose row j is a constant times x_j. "
        "Use forward=second-order."
    )


@forward_step(
    title="the exact step", weak_order=math.inf, through_sigma=True, like_euler=True, refusal=_unless_geometric
)
def exact(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """x_j exp((μ_j − |s_j|²/2) h + s_j ΔW), for the geometric Brownian motion with b_j = μ_j x_j and σ_j = s_j x_j."""
    ones = np.ones(problem.d)  # there b is μ, and σ is s
    variances = (problem.sigma(t, ones) ** 2).sum(axis=-1)
    return x * np.exp(h * (problem.b(t, ones) - variances / 2) + problem.diffuse(t, ones, dw))


def _unless_columns_commute(problem: Problem) -> str | None:
    """Why there is no second-order step, or None if the columns of σ commute."""
    if _columns_commute(problem):
        return None
    return "the columns of σ do not commute, so no step that is made from ΔW alone has weak order 2. Use forward=euler."


@forward_step(
    name="second-order", title="the second-order step", weak_order=2, like_euler=True, refusal=_unless_columns_commute
)
def second_order(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """The Itô–Taylor step of weak order 2 without Lévy areas, with differences over √h for its derivatives.

    It is the trapezoid rule for b and for σ ΔW. Where σ depends on x, each column σ_j adds, to leading order,
    Milstein's term (∇σ σ_j)(ΔW ΔW_j − h e_j)/2 and the curvature term h (σ_j* ∇²σ σ_j) ΔW/4.
    """
    return _second_order_step(problem, problem.b, t, x, h, dw)


@forward_step(title="the splitting step", weak_order=2, like_euler=True, refusal=_unless_columns_commute)
def splitting(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """Strang's splitting into the ODE x' = b, which is solved adaptively, and the second-order step without drift.

    It is stable however fast b grows, and however stiff it is. A mesh may hold states, far from where X goes, from
    which the ODE blows up. They take the tamed step.
    """

    def add_noise(states: Array) -> Array:
        return _second_order_step(problem, lambda t, x: 0.0, t, states, h, dw)

    later_x = problem.split_step(t, x, h, add_noise)
    is_finite = np.isfinite(later_x).all(axis=-1, keepdims=True)
    if is_finite.all():
        return later_x
    return np.where(is_finite, later_x, tamed(problem, t, x, h, dw))


def _second_order_step(
    problem: Problem, b: Callable[[float, Array], Array | float], t: float, x: Array, h: float, dw: Array
) -> Array:
    """The step `second_order`, with the drift `b` in place of the problem's."""
    drift = b(t, x)
    noise = problem.diffuse(t, x, dw)
    mean = x + h * drift
    later_drift = b(t + h, mean + noise)
    later_noise = problem.diffuse(t + h, mean, dw)
    later_x = x + h / 2 * (drift + later_drift) + (noise + later_noise) / 2
    if not problem.parts.sigma_varies_in_space:
        return later_x

    root_h = math.sqrt(h)
    for j, direction in enumerate(root_h * np.eye(problem.k)):
        shift = problem.diffuse(t, x, direction)  # √h σ_j
        products = dw * dw[..., j : j + 1] / root_h - direction  # (ΔW ΔW_j − h e_j)/√h
        ahead = problem.diffuse(t + h, mean + shift, dw + products)
        behind = problem.diffuse(t + h, mean - shift, dw - products)
        later_x += (ahead + behind) / 4 - later_noise / 2
    return later_x


# The steps that `forward` can name. The name "best" stands for the one of highest weak order that applies.
BUILT_IN = {step.name: step for step in (euler, tamed, second_order, splitting, exact)}
_FOR_A_FAST_DRIFT = (tamed, splitting)
BEST = "best"
FORWARD_CHOICES = (*BUILT_IN, BEST)


def read_forward(given: object) -> ForwardStep | str:
    """The option `forward` as a scheme holds it: one of `FORWARD_CHOICES`, or a user's step, loaded from its file."""
    if isinstance(given, ForwardStep):
        if BUILT_IN.get(given.name) is given:
            return given.name  # so that the object and its name give a scheme the same fingerprint
        return given
    if callable(given):
        name = getattr(given, "__name__", given)
        raise InputError(f"{name} is not a forward step. Put @forward_step above the function.")
    text = str(given)
    if text in FORWARD_CHOICES:
        return text
    source, colon, member = text.rpartition(":")
    if text.lower().endswith(".py"):
        source, member = text, ""
    elif not colon:
        raise InputError(f"{unknown('forward step', text, FORWARD_CHOICES)} Give your own as file.py:name.")
    members = vars(import_source(source))
    _, step = find_member(members, member, ForwardStep, source=source, noun="forward step", maker="@forward_step")
    return step


@lru_cache(maxsize=64, typed=True)  # typed, since a user's step equals its name, which may be one of ours
def choose_forward(problem: Problem, wanted: ForwardStep | str) -> ForwardStep:
    """The step that serves `wanted` on this problem, or an error that says why there is none."""
    if isinstance(wanted, ForwardStep):
        step = wanted
    elif wanted == BEST:
        step = _best_step(problem)
    else:
        step = BUILT_IN[wanted]
    if step.is_brownian_on(problem):
        return euler
    reason = step.refusal_of(problem)
    if reason:
        raise InputError(reason)
    if step is wanted:  # ours are tested already
        try_out(step, problem)
    return step


def default_forward(problem: Problem, needs_high_order: bool) -> tuple[ForwardStep, str]:
    """The step for X where none was chosen, and a sentence that says why. For Euler's step it is empty."""
    reasons = []
    step = euler
    if problem.has_fast_drift:
        step = tamed
        reasons.append("the drift grows faster than linearly and Euler's step could explode")
    if needs_high_order:
        step = choose_forward(problem, BEST)
    if step.weak_order > 1:
        reasons.append("the scheme takes `later` and a step of order 1 would hide a higher order")
    if not reasons:
        return step, ""
    return step, f"X takes {step.informal_title} (--forward {step}), as {', and as '.join(reasons)}."


def accurate_forward(problem: Problem) -> ForwardStep:
    """The step that follows the law of X most closely. That is never the tamed one, which lags behind a fast drift."""
    best = choose_forward(problem, BEST)
    if best.weak_order > 1 or not problem.has_fast_drift:
        return best
    return stable


def _best_step(problem: Problem) -> ForwardStep:
    """The built-in step of highest weak order that applies. Of equals, the first in `BUILT_IN`."""
    candidates = tuple(BUILT_IN.values())
    if problem.has_fast_drift:
        candidates = _FOR_A_FAST_DRIFT
    by_order = sorted(candidates, key=lambda step: -step.weak_order)
    return next(step for step in by_order if step.is_brownian_on(problem) or not step.refusal_of(problem))


def _is_proportional(coefficient: Coefficient, d: int) -> bool:
    """Whether it is a formula whose row j is a constant times x_j."""
    if not isinstance(coefficient, Formula):
        return False
    rows = coefficient.entries.reshape(d, -1)
    for row, x_j in zip(rows, symbols("x", d), strict=True):
        for entry in row:
            if entry != 0 and sp.factor_terms(entry / x_j).free_symbols:
                return False
    return True


def _columns_commute(problem: Problem) -> bool:
    """Whether (∇σ u) σ v = (∇σ v) σ u for random u and v, at typical states. The Lévy areas then cancel."""
    if problem.k == 1 or not problem.parts.sigma_varies_in_space:
        return True
    if "y" in problem.parts.diffusion.reads:  # it would depend on the slope of Y, which is not known
        return False
    times, paths, _ = problem.typical_states.shape
    u, v = np.random.default_rng(0).standard_normal((2, paths, problem.k))
    length = _DIFFERENCE * math.sqrt(problem.horizon)

    def change(t: float, x: Array, of: Array, along: Array) -> Array:
        """The central difference of σ · `of` in the direction σ · `along`."""
        shift = problem.diffuse(t, x, length * along)
        return central_difference(lambda states: problem.diffuse(t, states, of), x, shift)

    for index in _TRIAL_TIMES:
        t = problem.horizon * index / (times - 1)
        x = problem.typical_states[index]
        with np.errstate(all="ignore"):
            commutator = np.abs(change(t, x, u, v) - change(t, x, v, u))
            size = np.abs(problem.diffuse(t, x, u)).mean(axis=0)
        fails = (commutator > _COMMUTATOR_TOLERANCE * length * size).any(axis=-1)
        if fails.mean() > _SHARE_AT_KINKS:
            return False
    return True
