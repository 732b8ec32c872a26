"""Hypothesis strategies that reach the places where an inequality on f^h is likeliest to break."""

import math

import numpy as np
from hypothesis import strategies as st

from harness.checks.search.other_steps import KINDS, unusual_steps
from harness.checks.search.sampling import confine, gap_unit
from harness.checks.statements.inequality import Inequality, Inputs, Setting, compared_with_f, driver_scale
from harness.checks.statements.points import BASE_OF, Box, directions, length, shape_of
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, times_at

# f^h has visibly parted from f where they differ by this share of the scale of f.
_VISIBLE = 1e-3


@cached
def radius(case: SchemeOnProblem, h: float | None) -> float:
    """log2 of the least ‖y‖ at which f^h visibly parts from f, or 0 if it never does.

    It scans both ways along the diagonal, and then again within the cell where they part.
    """
    if h is None or not case.is_taming:
        return 0.0
    problem = case.problem
    both_ways = directions((problem.n,))[:2]
    low = -10.0
    high = min(case.reach, 70.0)
    for _ in range(2):
        octaves = np.linspace(low, high, 64)
        y = problem.on_domain(np.multiply.outer(2.0**octaves, both_ways)).reshape(-1, problem.n)
        inputs = Inputs(case, h, Setting(0.0), {"x": np.tile(problem.start, (len(y), 1)), "y": y})
        plain, tamed, _ = compared_with_f(inputs)
        rows_apart = np.flatnonzero(length(plain - tamed) > _VISIBLE * driver_scale(inputs))
        if len(rows_apart) == 0:
            return 0.0
        first_apart = rows_apart[0] // len(both_ways)
        low = octaves[max(first_apart - 1, 0)]
        high = octaves[first_apart]
    return float(high)


def step_counts(least: int = 1, octaves: int = 40) -> st.SearchStrategy[int]:
    """Values of N: the first 64 from `least`, and `least` times a power of two up to 2^octaves, for tiny h."""
    first_few = st.integers(least, least + 63)
    doubled = st.integers(0, octaves).map(lambda k: least << k)
    return first_few | doubled


def any_step_count(case: SchemeOnProblem) -> st.SearchStrategy[int]:
    """N of every kind: small, of any size, odd, prime, round, and those at which the taming stands out."""
    last = min(case.octaves[-1], 40)
    of_a_kind = st.builds(lambda kind, k: kind.near(k), st.sampled_from(KINDS), st.integers(3, last))
    unusual = st.sampled_from([case.steps(h) for h in unusual_steps(case)])
    return step_counts(octaves=last) | of_a_kind | unusual | st.integers(1, 2**last)


@st.composite
def _settings(draw: st.DrawFn, case: SchemeOnProblem, inequality: Inequality, h: float | None) -> Setting:
    """A setting that the search uses, perhaps moved to any other t_i. A full step gets any finite law."""
    setting = draw(st.sampled_from(inequality.settings(case, h)))
    if inequality.costly:
        setting = setting._replace(law=draw(st.integers(0, 2**16)))
    if h is None or len(times_at(case, h)) == 1:
        return setting
    moves_in_time = draw(st.booleans())
    if not moves_in_time:
        return setting
    t = grid_time(case, h, draw(st.integers(0, case.steps(h) - 1)))
    if t == setting.t2:  # the two times of a pair must differ
        return setting
    return setting._replace(t=t)


def _octaves(low: float, high: float) -> st.SearchStrategy[float]:
    """log2 of a size between those bounds, in sixteenths of an octave. It shrinks towards a size of 1."""
    return st.integers(math.ceil(16 * low), math.floor(16 * high)).map(lambda k: k / 16)


def _draw_size(draw: st.DrawFn, case: SchemeOnProblem, h: float | None) -> float:
    """The norm of a y or a z: zero, moderate, near the radius of the taming, or of any size."""
    place = draw(st.sampled_from(["zero", "moderate", "radius", "anywhere"]))
    if place == "zero":
        return 0.0
    if place == "moderate":
        return 2.0 ** draw(_octaves(-4, 4))
    if place == "radius":
        return 2.0 ** (radius(case, h) + draw(_octaves(-2, 2)))
    return 2.0 ** draw(_octaves(-min(case.step_reach, 30), case.step_reach))


@st.composite
def any_inputs(
    draw: st.DrawFn, case: SchemeOnProblem, inequality: Inequality, steps: st.SearchStrategy[int] | None
) -> Inputs:
    """One input of an inequality: zero, of any size or on either side of the radius, in pairs from far to nearly equal.

    `steps` gives N. Without it, this is an input to f.
    """
    h = None
    if steps is not None:
        h = case.problem.horizon / draw(steps)
    setting = draw(_settings(case, inequality, h))
    state = draw(st.integers(0, len(case.states) - 1))
    points = {"x": case.states[[state]]}
    for name in ("y", *inequality.varies):
        if name in BASE_OF:
            size = float(gap_unit(points[BASE_OF[name]])[0]) * 2.0 ** draw(_octaves(-30, 3))
        else:
            size = _draw_size(draw, case, h)
        pool = directions(shape_of(name, case.problem))
        direction = draw(st.integers(0, len(pool) - 1))
        points[name] = size * pool[[direction]]
    box = Box(case.step_reach, case.step_reach)
    with np.errstate(all="ignore"):
        return Inputs(case, h, setting, confine(case, points, box))
