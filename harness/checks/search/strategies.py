"""Hypothesis strategies that reach the places where an inequality on f^h is likeliest to break."""

import math

import numpy as np
from hypothesis import strategies as st

from harness.checks.search.other_steps import KINDS, unusual_steps
from harness.checks.search.sampling import confine, gap_unit
from harness.checks.statements.inequality import Inequality, Inputs, Setting, compared_with_f, driver_scale
from harness.checks.statements.points import BASE_OF, Box, directions, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, times_at


@cached
def radius(case: SchemeOnProblem, h: float | None) -> float:
    """log2 of the least ‖y‖ at which f^h visibly parts from f, or 0 if it never does."""
    if h is None or not case.is_taming:
        return 0.0
    rays, low, high = directions((case.problem.n,))[:2], -10.0, min(case.reach, 70.0)
    for _ in range(2):
        sizes = np.linspace(low, high, 64)
        y = case.problem.on_domain(np.multiply.outer(2.0**sizes, rays)).reshape(128, -1)
        points = {"x": np.tile(case.problem.start, (len(y), 1)), "y": y}
        inputs = Inputs(case, h, Setting(0.0), points)
        plain, tamed, _ = compared_with_f(inputs)
        apart = np.flatnonzero(length(plain - tamed) > 1e-3 * driver_scale(inputs)) // 2
        if not len(apart):
            return 0.0
        low, high = sizes[max(apart[0] - 1, 0)], sizes[apart[0]]
    return float(high)


def step_counts(least: int = 1, octaves: int = 40) -> st.SearchStrategy[int]:
    """N: the first few from `least`, and powers of two times it, for tiny h."""
    return st.integers(least, least + 63) | st.integers(0, octaves).map(lambda k: least << k)


def any_step_count(case: SchemeOnProblem) -> st.SearchStrategy[int]:
    """N of every kind: small, of any size, odd, prime, round, and those at which the taming stands out."""
    last = min(case.octaves[-1], 40)
    of_a_kind = st.builds(lambda kind, k: kind.near(k), st.sampled_from(KINDS), st.integers(3, last))
    unusual = st.sampled_from([case.steps(h) for h in unusual_steps(case)])
    return step_counts(octaves=last) | of_a_kind | unusual | st.integers(1, 2**last)


@st.composite
def _settings(draw: st.DrawFn, case: SchemeOnProblem, inequality: Inequality, h: float | None) -> Setting:
    """One that the search uses, or any t_i."""
    setting = draw(st.sampled_from(inequality.settings(case, h)))
    if inequality.costly:
        setting = setting._replace(law=draw(st.integers(0, 2**16)))
    if h is None or len(times_at(case, h)) == 1 or not draw(st.booleans()):
        return setting
    t = grid_time(case, h, draw(st.integers(0, case.steps(h) - 1)))
    return setting._replace(t=t) if t != setting.t2 else setting


def _octaves(low: float, high: float) -> st.SearchStrategy[float]:
    """Sixteenths of an octave, which shrink towards a size of 1."""
    return st.integers(math.ceil(16 * low), math.floor(16 * high)).map(lambda k: k / 16)


@st.composite
def any_inputs(
    draw: st.DrawFn, case: SchemeOnProblem, inequality: Inequality, steps: st.SearchStrategy[int] | None
) -> Inputs:
    """One input: zero, of any size or on either side of the radius, in pairs from far to nearly equal.

    Without `steps` it is an input to f.
    """
    problem = case.problem
    h, box = None if steps is None else problem.horizon / draw(steps), Box(case.step_reach, case.step_reach)
    setting = draw(_settings(case, inequality, h))
    points = {"x": case.states[[draw(st.integers(0, len(case.states) - 1))]]}
    for name in ("y", *inequality.varies):
        if name in BASE_OF:
            size = float(gap_unit(points[BASE_OF[name]])[0]) * 2.0 ** draw(_octaves(-30, 3))
        elif (place := draw(st.sampled_from(["zero", "moderate", "radius", "anywhere"]))) == "radius":
            size = 2.0 ** (radius(case, h) + draw(_octaves(-2, 2)))
        else:
            reach = 4 if place == "moderate" else box.y
            size = 0.0 if place == "zero" else 2.0 ** draw(_octaves(-min(reach, 30), reach))
        pool = directions((problem.n,) if name.endswith("y") else (problem.n, problem.k))
        points[name] = size * pool[[draw(st.integers(0, len(pool) - 1))]]
    with np.errstate(all="ignore"):
        return Inputs(case, h, setting, confine(case, points, box))
