"""N of every kind. A series follows powers of two, so any other N at which the taming behaves differently is added."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sympy import nextprime

from harness.arrays import Array
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, scheme_reads_t, switching_values
from harness.errors import PluginError
from harness.tracing import doubles

# Limits on the work: how many N that stand out are searched, and how many kinds of N are followed.
_MOST_STEPS = 24
_MOST_KINDS = 3
# How many consecutive N are scanned for a break in a formula.
_WINDOW = 4096
# A second difference over consecutive N of this share of a term is a break, and no smooth dependence on h.
_SHARP_BEND = 1e-3
# A kind of N that stands out beyond this octave is taken to do so for ever.
_FINE_OCTAVE = 13
# Fingerprints that differ by less than this are the same.
_SAME_FINGERPRINT = 1e-6


class Kind(NamedTuple):
    """A family of step counts. `near(k)` is its member near 2^k."""

    name: str
    near: Callable[[int], int]

    def octaves(self, case: SchemeOnProblem) -> list[float]:
        """The octaves of its members near every other power of two, as far as doubles tell N from N + 1."""
        last = min(case.octaves[-1], COUNTABLE_OCTAVE)
        counts = {self.near(k) for k in range(3, last + 1, 2)}
        return sorted({case.octave(case.problem.horizon / count) for count in counts})


KINDS = (
    Kind("odd N", lambda k: 2**k + 1),
    Kind("odd N", lambda k: 2**k - 1),
    Kind("prime N", lambda k: int(nextprime(2**k + 2 ** (k // 2)))),
    Kind("N that are multiples of 6", lambda k: 6 * (2**k // 6)),
    Kind("N that are multiples of 10", lambda k: 10 * (2**k // 10 + 1)),
    Kind("N that are powers of 10", lambda k: 10 ** round(k * math.log10(2))),
)
# The N that people choose, and the octaves at which each kind is sampled.
_ROUND = (*range(1, 33), 40, 50, 64, 100, 128, 200, 250, 500, 512, 1000, 1024, 2000, 4096, 5000, 10**4, 10**5, 10**6)
_OCTAVES_OF_KINDS = (7, 13, 19, 29)


@cached
def unusual_steps(case: SchemeOnProblem) -> list[float]:
    """The longest step, those beside a switch in h, and those at which f^h is unlike what powers of two suggest."""
    candidates = set(_ROUND)
    for octave in _OCTAVES_OF_KINDS:
        candidates.update(kind.near(octave) for kind in KINDS)
        candidates.update(_breaks_in_formula(case, octave))
    standing_out = [count for count in sorted(candidates) if _stands_out(case, count)]
    evenly_spread = np.linspace(0, len(standing_out) - 1, min(len(standing_out), _MOST_STEPS)).astype(int)

    counts = {case.least_steps, *_beside_switches(case)}
    counts.update(standing_out[index] for index in evenly_spread)
    steps = [case.problem.horizon / count for count in sorted(counts) if count >= case.least_steps]
    return [h for h in steps if case.octave(h) <= case.octaves[-1]]


@cached
def unusual_kinds(case: SchemeOnProblem) -> list[Kind]:
    """The first few kinds of N that stand out at every fine step tried."""
    fine_octaves = [k for k in _OCTAVES_OF_KINDS if _FINE_OCTAVE <= k < case.octaves[-1]]
    if not fine_octaves:
        return []
    kinds = list(KINDS)
    # The taming may go by a remainder of N that none of the listed kinds follows.
    small_counts_standing_out = sum(_stands_out(case, count) for count in range(2, 33))
    if small_counts_standing_out > 1 or _breaks_in_formula(case, _FINE_OCTAVE):
        kinds.insert(0, Kind("the N at which f^h is largest", functools.partial(_largest_nearby, case)))
    unusual = [kind for kind in kinds if all(_stands_out(case, kind.near(k)) for k in fine_octaves)]
    return unusual[:_MOST_KINDS]


@cached
def _largest_nearby(case: SchemeOnProblem, octave: int) -> int:
    """Of the N just above 2^octave that stand out, the one with the largest f^h. If there is none, 2^octave."""
    nearby = [*range(2**octave + 1, 2**octave + 17), *_breaks_in_formula(case, octave)]
    sizes = {}
    for count in nearby:
        fingerprint = _fingerprint(case, count)
        if fingerprint is not None and _stands_out(case, count):
            sizes[count] = np.abs(fingerprint).sum()
    return max(sizes, key=lambda count: sizes[count], default=2**octave)


@cached
def _breaks_in_formula(case: SchemeOnProblem, octave: int) -> list[int]:
    """Of thousands of consecutive N from 2^octave on, those at which a term in h alone breaks from its neighbours."""
    expression = case.tamed.expression
    if expression is None:
        return []
    counts = 2 ** max(octave, 7) + np.arange(_WINDOW)  # below 2^7, even a smooth term bends sharply
    zeros = dict.fromkeys(set().union(*expression.inputs_of), np.float64(0))
    with np.errstate(all="ignore"):
        terms = doubles.every_term(expression, zeros | {("h", 0): case.problem.horizon / counts})

    breaks = set()
    for values, inputs in zip(terms, expression.inputs_of, strict=True):
        if inputs != {("h", 0)} or not np.isfinite(values).all():
            continue
        bends = np.diff(np.asarray(values, dtype=float), 2)  # bends[j] is centred on counts[j + 1]
        if np.abs(bends).max() > _SHARP_BEND * np.abs(values).max():
            breaks.add(int(counts[1 + np.argmin(bends)]))
            breaks.add(int(counts[1 + np.argmax(bends)]))
    return sorted(breaks)


def _beside_switches(case: SchemeOnProblem) -> list[int]:
    """The N on both sides of each h at which the formula switches, and those halfway between two such h."""
    expression = case.tamed.expression
    if expression is None:
        return []
    horizon = case.problem.horizon
    scanned_steps = horizon * 2.0 ** -np.linspace(COUNTABLE_OCTAVE, 0, 4 * COUNTABLE_OCTAVE + 1)
    switches = switching_values(expression, "h", {"t": 0.0}, scanned_steps)
    at_switches = sorted({horizon / h for _, h in switches})
    between = [math.sqrt(low * high) for low, high in itertools.pairwise(at_switches)]
    counts = []
    for count in at_switches + between:
        if count > 1:
            counts += [math.floor(count), math.ceil(count)]
    return counts


@cached
def _fingerprint(case: SchemeOnProblem, steps: int) -> Array | None:
    """arcsinh f^h on a fixed batch with N = `steps`, or None if the scheme is not defined there.

    arcsinh is a logarithmic scale that passes through zero. A scheme that reads t is taken at three of the t_i.
    """
    h = case.problem.horizon / steps
    x, y, z = _fixed_batch(case)
    indices = [0]
    if scheme_reads_t(case):
        indices += [steps // 2, -1]
    try:
        values = [case.tamed.bounded(grid_time(case, h, index), h, x, y, z).value for index in indices]
    except PluginError:
        return None
    return np.arcsinh(np.nan_to_num(values))


@cached
def _fixed_batch(case: SchemeOnProblem) -> tuple[Array, Array, Array]:
    """x, y and z for a fingerprint: moderate points, and large ones whose z is as large as their y."""
    near_x, near_y, near_z = case.tamed.probe()
    far_x, far_y, unit_z = case.tamed.probe(2.0 ** min(case.step_reach, 80))
    far_z = unit_z * np.abs(far_y[..., None])
    return np.concatenate([near_x, far_x]), np.concatenate([near_y, far_y]), np.concatenate([near_z, far_z])


@cached
def _stands_out(case: SchemeOnProblem, steps: int) -> bool:
    """Whether f^h with N = `steps` is unlike what the powers of two on either side of N suggest.

    A smooth f^h moves in proportion to log N. So N stands out if f^h is more than twice as far from that at the
    nearer power of two as that proportion explains. Drivers are compared by `_fingerprint`, their values on a fixed
    batch of points. An N at which the scheme is defined also stands out if it is not at those powers of two.
    """
    horizon = case.problem.horizon
    octave_below = max(math.floor(case.octave(horizon / steps)), 0)
    steps_below = math.ceil(horizon) * 2**octave_below
    own = _fingerprint(case, steps)
    if own is None:
        return False
    below = _fingerprint(case, steps_below)
    above = _fingerprint(case, 2 * steps_below)
    if below is None or above is None:
        return True

    share = math.log2(steps / steps_below)  # of the way from one to the other; negative if N is below both
    if share == 0:
        # N is itself a power of two, and the usual series skips most of those. So it is held against N/2 and 2N.
        at_half = _fingerprint(case, max(steps // 2, 1))
        if at_half is None:
            return False
        return _distance(own, above) > 4 * _distance(at_half, above) + _SAME_FINGERPRINT
    if share < 0.5:
        return _distance(own, below) > 2 * abs(share) * _distance(above, below) + _SAME_FINGERPRINT
    return _distance(own, above) > 2 * (1 - share) * _distance(above, below) + _SAME_FINGERPRINT


def _distance(first: Array, second: Array) -> float:
    return float(np.abs(first - second).max())
