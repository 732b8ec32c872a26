"""N of every kind. A series follows powers of two, so any other N at which the taming behaves differently is added."""

import functools
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from sympy import nextprime

from harness.arrays import Array
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, scheme_reads_t, switching_values
from harness.errors import PluginError
from harness.tracing import doubles

_MOST = 24
_WINDOW = 4096
_FINE_OCTAVE = 13  # a kind of N that stands out beyond this is taken to do so for ever


class Kind(NamedTuple):
    """A family of step counts, by the member near 2^k."""

    name: str
    near: Callable[[int], int]

    def octaves(self, case: SchemeOnProblem) -> list[float]:
        last = min(case.octaves[-1], COUNTABLE_OCTAVE)
        return sorted({case.octave(case.problem.horizon / self.near(k)) for k in range(3, last + 1, 2)})


KINDS = (
    Kind("odd N", lambda k: 2**k + 1),
    Kind("odd N", lambda k: 2**k - 1),
    Kind("prime N", lambda k: int(nextprime(2**k + 2 ** (k // 2)))),
    Kind("N that are multiples of 6", lambda k: 6 * (2**k // 6)),
    Kind("N that are multiples of 10", lambda k: 10 * (2**k // 10 + 1)),
    Kind("N that are powers of 10", lambda k: 10 ** round(k * math.log10(2))),
)
_ROUND = (*range(1, 33), 40, 50, 64, 100, 128, 200, 250, 500, 512, 1000, 1024, 2000, 4096, 5000, 10**4, 10**5, 10**6)
_OCTAVES_OF_KINDS = (7, 13, 19, 29)


@cached
def unusual_steps(case: SchemeOnProblem) -> list[float]:
    """The longest step, those beside a switch in h, and those at which f^h is unlike what powers of two suggest."""
    horizon = case.problem.horizon
    breaks = (count for k in _OCTAVES_OF_KINDS for count in _breaks_in_formula(case, k))
    counts = sorted({*_ROUND, *(kind.near(k) for kind in KINDS for k in _OCTAVES_OF_KINDS), *breaks})
    odd = [count for count in counts if _stands_out(case, count)]
    spread = [odd[k] for k in np.unique(np.linspace(0, len(odd) - 1, min(len(odd), _MOST)).astype(int))]
    chosen = {case.least_steps, *spread, *_beside_switches(case)}
    steps = [horizon / count for count in sorted(chosen) if count >= case.least_steps]
    return [h for h in steps if case.octave(h) <= case.octaves[-1]]


@cached
def unusual_kinds(case: SchemeOnProblem) -> list[Kind]:
    """The first few kinds of N that stand out at every fine step tried."""
    fine = [k for k in _OCTAVES_OF_KINDS if _FINE_OCTAVE <= k < case.octaves[-1]]
    kinds = list(KINDS)
    # It may go by some other remainder of N.
    if sum(_stands_out(case, count) for count in range(2, 33)) > 1 or _breaks_in_formula(case, _FINE_OCTAVE):
        kinds.insert(0, Kind("the N at which f^h is largest", functools.partial(_largest_nearby, case)))
    return [kind for kind in kinds if fine and all(_stands_out(case, kind.near(k)) for k in fine)][:3]


@cached
def _largest_nearby(case: SchemeOnProblem, octave: int) -> int:
    """Of the next few N that stand out, the one with the largest f^h."""
    nearby = [*range(2**octave + 1, 2**octave + 17), *_breaks_in_formula(case, octave)]
    odd = [count for count in nearby if _stands_out(case, count)]
    sizes = {count: np.abs(values).sum() for count in odd if (values := _fingerprint(case, count)) is not None}
    return max(sizes, key=lambda count: sizes[count], default=2**octave)


@cached
def _breaks_in_formula(case: SchemeOnProblem, octave: int) -> list[int]:
    """Of thousands of consecutive N from 2^octave on, those at which a term in h alone breaks from its neighbours."""
    if (expression := case.tamed.expression) is None:
        return []
    counts = 2 ** max(octave, 7) + np.arange(_WINDOW)
    inputs = dict.fromkeys(set().union(*expression.inputs_of), np.float64(0))
    with np.errstate(all="ignore"):
        terms = doubles.every_term(expression, inputs | {("h", 0): case.problem.horizon / counts})
    found = set()
    for values, keys in zip(terms, expression.inputs_of, strict=True):
        if keys == {("h", 0)} and np.isfinite(values).all():
            bends = np.diff(np.asarray(values, dtype=float), 2)
            if np.abs(bends).max() > 1e-3 * np.abs(values).max():
                found |= {int(counts[1 + extreme(bends)]) for extreme in (np.argmin, np.argmax)}
    return sorted(found)


def _beside_switches(case: SchemeOnProblem) -> list[int]:
    expression, horizon = case.tamed.expression, case.problem.horizon
    if expression is None:
        return []
    nodes = horizon * 2.0 ** -np.linspace(COUNTABLE_OCTAVE, 0, 4 * COUNTABLE_OCTAVE + 1)
    counts = sorted({horizon / h for _, h in switching_values(expression, "h", {"t": 0.0}, nodes)})
    counts += [math.sqrt(a * b) for a, b in itertools.pairwise(counts)]
    return [rounded(count) for count in counts for rounded in (math.floor, math.ceil) if count > 1]


@cached
def _fingerprint(case: SchemeOnProblem, steps: int) -> Array | None:
    """f^h on a fixed batch in the first, a middle and the last step, on a logarithmic scale."""
    h, driver = case.problem.horizon / steps, case.tamed
    inputs = _batch(case)
    indices = (0, steps // 2, -1) if scheme_reads_t(case) else (0,)
    with suppress(PluginError):
        values = [driver.bounded(grid_time(case, h, index), h, *inputs).value for index in indices]
        return np.arcsinh(np.nan_to_num(values))
    return None


@cached
def _batch(case: SchemeOnProblem) -> tuple[Array, ...]:
    near, far = case.tamed.probe(), case.tamed.probe(2.0 ** min(case.step_reach, 80))
    return tuple(
        np.concatenate(pair) for pair in zip(near, (*far[:2], far[2] * np.abs(far[1][..., None])), strict=True)
    )


@cached
def _stands_out(case: SchemeOnProblem, steps: int) -> bool:
    """Whether f^h is further from that at the nearest power of two than it moves over that share of an octave."""
    below = math.ceil(case.problem.horizon) * 2 ** max(math.floor(case.octave(case.problem.horizon / steps)), 0)
    share = math.log2(steps / below)
    own, first, second = (_fingerprint(case, count) for count in (steps, below, 2 * below))
    if own is None or first is None or second is None:
        return own is not None
    if share == 0:  # a power of two is held against its neighbours, as the series skips most of them
        third = _fingerprint(case, max(steps // 2, 1))
        return third is not None and bool(np.abs(own - second).max() > 4 * np.abs(third - second).max() + 1e-6)
    nearest, distance = (first, abs(share)) if share < 0.5 else (second, 1 - share)
    return bool(np.abs(own - nearest).max() > 2 * distance * np.abs(second - first).max() + 1e-6)
