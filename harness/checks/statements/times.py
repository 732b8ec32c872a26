"""The times t_i at which a driver is examined: the first and last few, some between, and those that it singles out."""

import itertools
from contextlib import suppress
from fractions import Fraction
from functools import partial

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.statements.arithmetic import Time, exact_times
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.model.schemes.driver import Driver
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression
from harness.tracing.kinks import Approach, crossings, polished, switches_of
from harness.tracing.operations import FLOORS

_SHARES = (0.0, 0.23, 0.5, 0.81)
_MOST_SWITCHES = 8


def grid_time(case: SchemeOnProblem, h: float, index: int) -> Fraction:
    """t_i, exactly. A negative index counts from the end, and any is brought within 0, ..., N − 1."""
    steps = case.steps(h)
    return min(max(index + steps * (index < 0), 0), steps - 1) * exact_times(case.problem.horizon, 0.0, h)[1]


@cached
def times_at(case: SchemeOnProblem, h: float | None) -> tuple[Time, ...]:
    """Just one if nothing depends on t. With h = None they are for f, and need not lie on a grid."""
    horizon, in_f = case.problem.horizon, "t" in case.problem.parts.driver.reads
    if h is None:
        return (*(horizon * share for share in (*_SHARES, 1.0)), *_singled_out(case, h)) if in_f else (0.0,)
    own = scheme_reads_t(case)
    if not (in_f or own):
        return (0.0,)
    steps = case.steps(h)
    indices = [*(int(share * steps) for share in _SHARES), -1, *((1, 2, -2, -3) if own else ())]
    step = exact_times(horizon, 0.0, h)[1]
    indices += [max(Fraction(t) // step + k, 0) for t in _singled_out(case, h) for k in ((-1, 0, 1) if own else (0,))]
    indices += [index + k for index in _stair_edges(case, h) for k in (-1, 0)]
    return tuple(dict.fromkeys(grid_time(case, h, index) for index in indices))


@cached
def scheme_reads_t(case: SchemeOnProblem) -> bool:
    """Whether the scheme looks at t itself, beyond handing it to f. Any other kind of step is taken to."""
    if not case.is_taming:
        return True
    expression = case.tamed.expression
    if expression is not None and "t" not in expression.reads:
        return False
    return ("t" not in case.problem.parts.driver.reads and expression is not None) or bool(_telling_shares(case))


def _singled_out(case: SchemeOnProblem, h: float | None) -> list[Time]:
    """Where the formula switches in t, and halfway between two such times, which finds a window of any width."""
    expression = case.driver(h).expression
    if expression is None:
        return [share * case.problem.horizon for share in _telling_shares(case)] if h and case.is_taming else []
    times = switching_times(case, h)
    return [*times, *((a + b) / 2 for a, b in itertools.pairwise(times))]


def _stair_edges(case: SchemeOnProblem, h: float) -> list[int]:
    """For a term such as floor(t/√h), the first i at which it jumps, and the first in the second half."""
    if not case.is_taming or (expression := case.tamed.expression) is None:
        return []
    steps, step, edges = case.steps(h), exact_times(case.problem.horizon, 0.0, h)[1], []
    for place, term in enumerate(expression.terms):
        if term.operation in FLOORS and ("t", 0) in expression.inputs_of[place] <= {("t", 0), ("h", 0)}:
            stair = partial(_stair_at, expression.part([place]), step)
            for low in (0, steps // 2):
                level, high = stair(low), steps - 1
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if stair(middle) == level else (low, middle)
                edges.append(high)
    return edges[:_MOST_SWITCHES]


def _stair_at(term: Expression, step: Fraction, index: int) -> arb:
    with ball_arithmetic.precision(ball_arithmetic.SCALAR_BITS):
        return arb(ball_arithmetic.every_term(term, {"t": [index * step], "h": [step]}, ties=True)[term.results[0]])


def switching_times(case: SchemeOnProblem, h: float | None) -> list[Fraction]:
    """To far more digits than a double has, so that even the shortest step can straddle one."""
    expression = case.driver(h).expression
    if expression is None:
        return []
    moves_with_h = any({("t", 0), ("h", 0)} == switch.inputs(expression) for switch in switches_of(expression))
    return _switching_times(case, expression, h if moves_with_h else None)


@cached
def _switching_times(case: SchemeOnProblem, expression: Expression, h: float | None) -> list[Fraction]:
    horizon, times = case.problem.horizon, set()
    for line, t in switching_values(expression, "t", {"h": h or 0.0}, np.linspace(0, horizon, 65)):
        root = polished(expression, line, {"t": [t], "h": [exact_times(horizon, 0.0, h)[1]]}, 600)
        mantissa, exponent = map(int, (arb(t) if root is None else root).man_exp())
        # A root such as 1/2 or 3/10 may be a t_i itself, so it must not be left a little to one side.
        times.add((mantissa * Fraction(2) ** exponent).limit_denominator(2**280))
    return sorted(times)


def switching_values(
    expression: Expression, name: str, other: dict[str, float], nodes: Array
) -> list[tuple[Approach, float]]:
    """The values of t, or of h, at which a term in those two alone switches."""
    allowed = {("t", 0), ("h", 0)}
    lines = [Approach(s, (name, 0)) for s in switches_of(expression) if (name, 0) in s.inputs(expression) <= allowed]
    if not lines:
        return []
    keys = {key for keys in expression.inputs_of for key in keys}
    start = {key: np.full(len(lines), other.get(key[0], 0.0)) for key in keys}
    rows, found = crossings(expression, lines, start, np.tile(nodes, (len(lines), 1)), _MOST_SWITCHES)
    return [(lines[row], value) for row, value in zip(rows, found.tolist(), strict=True)]


@cached
def _telling_shares(case: SchemeOnProblem) -> list[float]:
    """Shares of the horizon at which the taming is largest and smallest, by calling it with f frozen in time.

    Empty if it is the same at every time tried.
    """
    problem = case.problem
    x, y, z = case.tamed.probe(2.0 ** min(case.reach, 40))
    frozen, shares = _Frozen(problem, x), []
    for steps, stride in [(10, 1), (2**9, 1), (2**20, 2**16 + 1)]:
        indices = sorted({*range(0, steps, stride), 1, 2, steps - 3, steps - 2, steps - 1})
        h = problem.horizon / steps
        with suppress(PluginError):
            values = np.arcsinh(np.nan_to_num([case.scheme.tamed(frozen, i * h, y, z, h) for i in indices]))
            if np.ptp(values, axis=0).any():
                sizes, oddness = (np.abs(v).sum(axis=(1, 2)) for v in (values, values - np.median(values, axis=0)))
                for scores in (sizes, oddness):
                    best = np.flatnonzero(scores == scores.max())
                    shares.append(indices[best[len(best) // 2]] / steps)
    return sorted(set(shares))


class _Frozen(Driver):
    def __call__(self, t: float, y: Array | float, z: Array | float) -> Array:
        return super().__call__(0.0, y, z)

    def dy(self, t: float, y: Array | float, z: Array | float) -> Array:
        return super().dy(0.0, y, z)
