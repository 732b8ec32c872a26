"""Cut time into spans on which every coefficient is smooth at the scale of a step.

An adaptive integrator sees a coefficient only where it evaluates it, and could step over a brief pulse. It cannot step
over the end of a span.
"""

from itertools import pairwise

import numpy as np

from harness.arrays import Array
from harness.model.problems.functions import Formula
from harness.model.problems.instants import sign_changes
from harness.model.problems.problem import Problem
from harness.solving.reference.time_scan import (
    NEGLIGIBLE,
    CoefficientSampler,
    time_dependent_coefficients,
    times_to_scan,
)
from harness.solving.reference.time_stepping import LEAST_STEPS, PdeFailure

# A coefficient is smooth on an interval if a polynomial of this degree follows it there.
_DEGREE = 6
_SHORTEST_SPAN = 1e-11  # of T; times to go that are closer have few digits between them
_MOST_SPANS = 1000


def smooth_spans_by_period(problem: Problem) -> list[Array]:
    """The ends of the spans, as times to go, for each period between exercise dates. The last period comes first."""
    ends = smooth_spans(problem)
    margin = _SHORTEST_SPAN * problem.horizon
    periods = []
    for first, last in pairwise(problem.horizon - date for date in reversed(problem.period_ends)):
        is_inside = (first + margin / 2 < ends) & (ends < last - margin / 2)
        periods.append(np.array([first, *ends[is_inside], last]))
    return periods


def smooth_spans(problem: Problem) -> Array:
    """The ends of the spans, as times to go from 0 to T: where a formula switches, and around any quick change."""
    horizon = problem.horizon
    coefficients = time_dependent_coefficients(problem)
    if not coefficients:
        return np.array([0, horizon])
    formulas = [part for part in coefficients if isinstance(part, Formula)]
    with np.errstate(all="ignore"):
        scanned_times = times_to_scan(formulas, horizon)
        switches = sign_changes([formula.switches for formula in formulas], scanned_times)
        scan = _Scan(CoefficientSampler(problem, coefficients), scanned_times)
        cuts = _cuts(scan, switches)

    ends = np.unique([0, *(horizon - np.array(cuts)), horizon])
    is_long_enough = np.diff(ends) > _SHORTEST_SPAN * horizon / 2
    return np.append(ends[:-1][is_long_enough], horizon)


class _Scan:
    """The coefficients' values at the scanned times, from which to tell where they are smooth."""

    def __init__(self, sample: CoefficientSampler, times: Array) -> None:
        self.horizon = times[-1]
        self._sample = sample
        self._times = times
        self._values = sample(times)  # (times, columns): a column for each entry of a coefficient at each sampled point
        # ∫|column| dt by quadrature. The times are uneven, and each stands for the mean of the gaps beside it.
        widths = np.gradient(times)
        integrals = widths @ np.abs(self._values)
        self._allowed_misfit = NEGLIGIBLE * integrals
        self._chebyshev_nodes = np.cos(np.pi * (np.arange(2 * _DEGREE) + 0.5) / (2 * _DEGREE))

    def is_smooth(self, first: float, last: float) -> bool:
        """Whether a polynomial misses each coefficient, between these times, by a negligible share of its integral."""
        middle = (first + last) / 2
        half_width = (last - first) / 2
        margin = _SHORTEST_SPAN * self.horizon
        if half_width < margin:
            return True
        # Fit on [−1, 1], at the scanned times inside and at Chebyshev's nodes, since a short interval may hold none.
        inside = slice(*np.searchsorted(self._times, [first + margin, last - margin]))
        nodes = np.concatenate([self._chebyshev_nodes, (self._times[inside] - middle) / half_width])
        values = np.concatenate([self._sample(middle + half_width * self._chebyshev_nodes), self._values[inside]])
        basis = np.polynomial.chebyshev.chebvander(nodes, _DEGREE)
        fitted = basis @ np.linalg.lstsq(basis, values, rcond=None)[0]
        misfit = np.abs(values - fitted).max(axis=0)
        return bool((misfit * half_width <= self._allowed_misfit).all())


def _cuts(scan: _Scan, switches: Array) -> list[float]:
    """The `switches`, and the ends of the pieces that an interval of one step must be halved into to be smooth."""
    cuts = set(switches.tolist())
    step_ends = np.union1d(np.linspace(0, scan.horizon, LEAST_STEPS + 1), switches)
    waiting = list(pairwise(step_ends.tolist()))
    while waiting:
        first, last = waiting.pop()
        if not scan.is_smooth(first, last):
            middle = (first + last) / 2
            cuts |= {first, middle, last}
            waiting += [(first, middle), (middle, last)]
        if len(cuts) > _MOST_SPANS:
            raise PdeFailure("the PDE was not solved: its coefficients change too quickly or too often in t")
    return list(cuts)
