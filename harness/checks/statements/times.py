"""The times t_i at which a driver is examined: the first and last few, some between, and those that it singles out."""

import itertools
from collections.abc import Callable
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

# The shares of the horizon that are always examined, if anything depends on t.
_SHARES = (0.0, 0.23, 0.5, 0.81)
_MOST_SWITCHES = 8
# t and h, as a formula names its inputs.
_T = ("t", 0)
_T_AND_H = frozenset({_T, ("h", 0)})


def _exact_step(case: SchemeOnProblem, h: float | None) -> Fraction:
    """h = T/N as a fraction."""
    _, step = exact_times(case.problem.horizon, 0.0, h)
    return step


def grid_time(case: SchemeOnProblem, h: float, index: int) -> Fraction:
    """t_i, exactly. A negative index counts from the end, and any is brought within 0, ..., N − 1."""
    steps = case.steps(h)
    if index < 0:
        index += steps
    index = min(max(index, 0), steps - 1)
    return index * _exact_step(case, h)


@cached
def times_at(case: SchemeOnProblem, h: float | None) -> tuple[Time, ...]:
    """The times at which f^h is examined at step h: just 0 if nothing depends on t.

    With h = None they are for f, and need not lie on a grid.
    """
    f_reads_t = "t" in case.problem.parts.driver.reads
    if h is None:
        if not f_reads_t:
            return (0.0,)
        usual = [case.problem.horizon * share for share in (*_SHARES, 1.0)]
        return (*usual, *_singled_out(case, None))
    if not scheme_reads_t(case) and not f_reads_t:
        return (0.0,)
    times = [grid_time(case, h, index) for index in _indices(case, h)]
    return tuple(dict.fromkeys(times))


def _indices(case: SchemeOnProblem, h: float) -> list[int]:
    """The i of the times t_i to examine, with repeats. A negative one counts from the end.

    They are a few fixed shares of the horizon, the last step, the steps at the times that the driver singles out, and
    both sides of each jump of a term such as floor(t/√h).
    """
    steps = case.steps(h)
    indices = [int(share * steps) for share in _SHARES]
    indices.append(-1)
    neighbours = [0]
    if scheme_reads_t(case):  # it may treat single steps differently, such as the first few or the last few
        indices += [1, 2, -2, -3]
        neighbours = [-1, 0, 1]
    for t in _singled_out(case, h):
        index = Fraction(t) // _exact_step(case, h)
        indices += [max(index + offset, 0) for offset in neighbours]
    for edge in _stair_edges(case, h):
        indices += [edge - 1, edge]
    return indices


@cached
def scheme_reads_t(case: SchemeOnProblem) -> bool:
    """Whether the taming looks at t itself, beyond handing it to f. A scheme that is no taming is taken to."""
    if not case.is_taming:
        return True
    expression = case.tamed.expression
    if expression is not None:
        if "t" not in expression.reads:
            return False
        if "t" not in case.problem.parts.driver.reads:
            return True
    # There is no formula, or its t may all be f's.
    return bool(_telling_shares(case))


def _singled_out(case: SchemeOnProblem, h: float | None) -> list[Time]:
    """Where the formula switches in t, and halfway between two such times, which finds a window of any width.

    A taming that has no formula gets the times at which its code stands out.
    """
    if case.driver(h).expression is not None:
        switches = switching_times(case, h)
        between = [(earlier + later) / 2 for earlier, later in itertools.pairwise(switches)]
        return [*switches, *between]
    if h is not None and case.is_taming:
        return [share * case.problem.horizon for share in _telling_shares(case)]
    return []


def _stair_edges(case: SchemeOnProblem, h: float) -> list[int]:
    """For each term such as floor(t/√h), the first i at which it jumps, and the first in the second half."""
    if not case.is_taming:
        return []
    expression = case.tamed.expression
    if expression is None:
        return []
    steps = case.steps(h)
    edges = []
    for place, term in enumerate(expression.terms):
        inputs = expression.inputs_of[place]
        if term.operation in FLOORS and _T in inputs and inputs <= _T_AND_H:
            stair = partial(_stair_at, expression.part([place]), _exact_step(case, h))
            edges.append(_first_jump(stair, 0, steps - 1))
            edges.append(_first_jump(stair, steps // 2, steps - 1))
    return edges[:_MOST_SWITCHES]


def _first_jump(stair: Callable[[int], arb], low: int, high: int) -> int:
    """The first index at which a staircase leaves its level at `low`, by bisection; or `high` if it does not."""
    level = stair(low)
    while high - low > 1:
        middle = (low + high) // 2
        if stair(middle) == level:
            low = middle
        else:
            high = middle
    return high


def _stair_at(term: Expression, step: Fraction, index: int) -> arb:
    """The value of a term in t and h at t = index × step."""
    with ball_arithmetic.precision(ball_arithmetic.SCALAR_BITS):
        values = ball_arithmetic.every_term(term, {"t": [index * step], "h": [step]}, ties=True)
        return arb(values[term.results[0]])


def switching_times(case: SchemeOnProblem, h: float | None) -> list[Fraction]:
    """The times at which the driver's formula switches, in order.

    They have far more digits than a double, so that even the shortest step can straddle one.
    """
    expression = case.driver(h).expression
    if expression is None:
        return []
    moves_with_h = any(switch.inputs(expression) == _T_AND_H for switch in switches_of(expression))
    if moves_with_h:
        return _switching_times(case, expression, h)
    return _switching_times(case, expression, None)  # found once for every step


@cached
def _switching_times(case: SchemeOnProblem, expression: Expression, h: float | None) -> list[Fraction]:
    """The times at which the formula changes branch, as fractions: found in doubles, then polished to 600 bits."""
    scanned_times = np.linspace(0, case.problem.horizon, 65)
    times = set()
    for line, t in switching_values(expression, "t", {"h": h or 0.0}, scanned_times):
        root = polished(expression, line, {"t": [t], "h": [_exact_step(case, h)]}, 600)
        if root is None:
            root = arb(t)
        mantissa, exponent = map(int, root.man_exp())
        dyadic = mantissa * Fraction(2) ** exponent
        # A root such as 1/2 or 3/10 may be a t_i itself, so it must not be left a little to one side.
        # The nearest fraction with a denominator of under half the bits is that root exactly.
        times.add(dyadic.limit_denominator(2**280))
    return sorted(times)


def switching_values(
    expression: Expression, name: str, other: dict[str, float], nodes: Array
) -> list[tuple[Approach, float]]:
    """The values of `name`, "t" or "h", at which the formula changes branch whatever x, y and z are, as at t = ½.

    They are sought between the `nodes`, with the other of t and h held at its value in `other`. Each comes with its
    `Approach`: the switch that it belongs to, and the input that was moved to find it.
    """
    moving = (name, 0)  # an input is a name and a component
    lines = []
    for switch in switches_of(expression):
        inputs = switch.inputs(expression)
        if moving in inputs and inputs <= _T_AND_H:
            lines.append(Approach(switch, moving))
    if not lines:
        return []
    all_inputs = set().union(*expression.inputs_of)
    # These switches do not read x, y or z, so 0 will do for those.
    start = {key: np.full(len(lines), other.get(key[0], 0.0)) for key in all_inputs}
    rows, values = crossings(expression, lines, start, np.tile(nodes, (len(lines), 1)), _MOST_SWITCHES)
    return [(lines[row], value) for row, value in zip(rows, values.tolist(), strict=True)]


@cached
def _telling_shares(case: SchemeOnProblem) -> list[float]:
    """Shares of the horizon at which the taming is largest, and furthest from its median, on three grids.

    It is called with f frozen in time, so that only its own use of t shows. Empty if it is the same at every time.
    """
    x, y, z = case.tamed.probe(2.0 ** min(case.reach, 40))
    frozen_f = _Frozen(case.problem, x)
    shares = set()
    for steps, stride in [(10, 1), (2**9, 1), (2**20, 2**16 + 1)]:
        indices = sorted({*range(0, steps, stride), 1, 2, steps - 3, steps - 2, steps - 1})
        h = case.problem.horizon / steps
        try:
            values = [case.scheme.tamed(frozen_f, i * h, y, z, h) for i in indices]
        except PluginError:
            continue
        on_log_scale = np.arcsinh(np.nan_to_num(values))  # (times, points, n)
        if np.ptp(on_log_scale, axis=0).any():
            deviations = on_log_scale - np.median(on_log_scale, axis=0)
            shares.add(indices[_largest_row(on_log_scale)] / steps)
            shares.add(indices[_largest_row(deviations)] / steps)
    return sorted(shares)


def _largest_row(values: Array) -> int:
    """The row with the largest sum of absolute values. Of equal ones it is the middle one, well inside a window."""
    sizes = np.abs(values).sum(axis=(1, 2))
    largest = np.flatnonzero(sizes == sizes.max())
    return int(largest[len(largest) // 2])


class _Frozen(Driver):
    """f at t = 0, whatever time it is asked for."""

    def __call__(self, t: float, y: Array | float, z: Array | float) -> Array:
        return super().__call__(0.0, y, z)

    def dy(self, t: float, y: Array | float, z: Array | float) -> Array:
        return super().dy(0.0, y, z)
