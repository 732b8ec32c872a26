"""Integrate in time without stepping over what a coefficient does only briefly.

An adaptive integrator sees a coefficient only where it evaluates it. So time is first cut into spans on which every
coefficient is smooth at the scale of a step, and the integrator starts afresh on each.
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.functions import TIME, Coefficient, Formula
from harness.model.problems.problem import Problem

_LEAST_STEPS = 64
# Even times at which the coefficients are scanned. A Python function's pulse that falls between two is not seen.
_SCANNED = 8192
# A coefficient is smooth on an interval if a polynomial of this degree misses it by this share of its integral over T.
_DEGREE, _MISFIT = 6, 1e-7
_SHORTEST_SPAN = 1e-11  # of T; times to go that are closer have few digits between them
_MOST_SPANS = 1000
_PATIENCE = 2000  # evaluations in which time must move


class PdeFailure(Exception):
    """The solve did not reach time 0. Callers report that there is no reference."""


def integrate(
    rate: Callable[[float, Array], Array], start: Array, spans: list[Array], most_evaluations: int, **options: Any
) -> Array:
    """Solve u' = rate(time to go, u) at the times of the `spans`, each of which begins where the last ended."""
    from scipy.integrate import solve_ivp

    values, horizon, evaluations, reached = [start[None]], spans[-1][-1], 0, 0.0

    def watched(to_go: float, u: Array) -> Array:
        nonlocal evaluations, reached
        evaluations += 1
        stalled = evaluations > most_evaluations
        if evaluations % _PATIENCE == 0:
            stalled, reached = stalled or abs(to_go - reached) < 1e-9 * to_go, to_go
        if stalled:
            t = max(horizon - to_go, 0)
            raise PdeFailure(f"the PDE solve stalled at t = {t:.4g}: it is too stiff, or its solution blows up")
        return rate(to_go, u)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for times in spans:
            ends, longest = (times[0], times[-1]), horizon / _LEAST_STEPS
            result = solve_ivp(watched, ends, values[-1][-1], t_eval=times, max_step=longest, **options)
            if not (result.success and np.isfinite(result.y).all()):
                raise PdeFailure("the PDE solve broke down: its solution blows up, or a coefficient is undefined")
            values.append(result.y.T)
    return np.concatenate(values[1:])


def smooth_spans(problem: Problem) -> Array:
    """The ends of the spans, as times to go from 0 to T: where a formula switches, and around any quick change."""
    horizon = problem.horizon
    if not (varying := _varying(problem)):
        return np.array([0, horizon])
    formulas = [part for part in varying if isinstance(part, Formula)]
    with np.errstate(all="ignore"):
        scanned = _times_to_scan(formulas, horizon)
        switches = _zeros([formula.switches for formula in formulas], scanned)
        cuts = _cuts(_sampler(problem, varying), scanned, switches)
    ends = np.unique([0, *(horizon - np.array(cuts)), horizon])
    return np.append(ends[:-1][np.diff(ends) > _SHORTEST_SPAN * horizon / 2], horizon)


def pulse_between(problem: Problem, times: Array) -> float | None:
    """A time at which a formula leaves the range of its values at all these `times`, by more than half that range."""
    if not (formulas := [part for part in _varying(problem) if isinstance(part, Formula)]):
        return None
    with np.errstate(all="ignore"):
        scanned, sample = _times_to_scan(formulas, problem.horizon), _sampler(problem, formulas)
        # What is smooth on the scale of the horizon is no pulse, however few the steps are.
        seen, values = sample(np.union1d(times, np.linspace(0, problem.horizon, 9))), sample(scanned)
    low, high = seen.min(axis=0), seen.max(axis=0)
    beyond = np.maximum(values - high, low - values) - (high - low) / 2 - _MISFIT * np.abs(seen).max()
    return float(scanned[beyond.max(axis=1).argmax()]) if beyond.max() > 0 else None


def _varying(problem: Problem) -> list[Coefficient]:
    parts = problem.parts
    return [part for part in (parts.driver, parts.drift, parts.diffusion, parts.obstacle) if part and "t" in part.reads]


def _times_to_scan(formulas: list[Formula], horizon: float) -> Array:
    """Even times, and ever closer ones where a pulse may be centred."""
    even, distances = np.linspace(0, horizon, _SCANNED + 1), horizon / _SCANNED * 0.5 ** np.arange(24)
    centres = _zeros([formula.sums_in_time for formula in formulas], even)
    return np.union1d(even, np.add.outer(centres, [*distances, *-distances]).clip(0, horizon))


def _zeros(formulas: list[Formula | None], times: Array) -> Array:
    """Where those entries that hold t alone change sign between two of the `times`."""
    entries = [entry for formula in formulas if formula for entry in formula.entries if entry.free_symbols == {TIME}]
    if not entries:
        return np.empty(0)
    formula = Formula(np.array(entries))
    before, entry = np.nonzero(np.diff(formula(t=times, x=times[:, None]) > 0, axis=0))
    low, high = times[before], times[before + 1]
    for _ in range(45):
        middle = (low + high) / 2
        at_low, at_middle = (formula(t=t, x=t[:, None])[np.arange(len(t)), entry] > 0 for t in (low, middle))
        low, high = np.where(at_low == at_middle, [middle, high], [low, middle])
    return np.unique(high)


def _sampler(problem: Problem, varying: Sequence[Coefficient]) -> Callable[[Array], Array]:
    """The coefficients at a few states, near and far, as a function of times. It gives one row for each."""
    typical = problem.typical_states[-1]
    picked = np.argsort(typical.sum(axis=-1))[[0, 12, 40, 64, 88, 115, 127]]
    x, y = typical[picked], problem.g(typical)[picked]
    y = problem.on_domain(y + np.linspace(-1, 1, len(x))[:, None] * (np.abs(y).mean() or 1.0) / 2)
    z = np.repeat(y[::-1, :, None], problem.k, axis=-1)

    def sample(part: Coefficient, times: Array) -> Array:
        if isinstance(part, Formula):
            return part(t=times[:, None], x=np.broadcast_to(x, (len(times), *x.shape)), y=y, z=z)
        return np.array([part(t=t, x=x, y=y, z=z) for t in times.tolist()])

    def values(times: Array) -> Array:
        columns = np.hstack([sample(part, times).reshape(len(times), -1) for part in varying])
        return np.where(np.isfinite(columns), columns, 0.0)

    return values


def _cuts(sample: Callable[[Array], Array], scanned: Array, switches: Array) -> list[float]:
    """The `switches`, and the ends of the pieces that an interval of one step must be halved into to be smooth."""
    horizon, values = scanned[-1], sample(scanned)
    allowed = _MISFIT * (np.gradient(scanned) @ np.abs(values))
    own = np.cos(np.pi * (np.arange(2 * _DEGREE) + 0.5) / (2 * _DEGREE))

    def is_smooth(first: float, last: float) -> bool:
        middle, half, margin = (first + last) / 2, (last - first) / 2, _SHORTEST_SPAN * horizon
        if half < margin:
            return True
        inside = slice(*np.searchsorted(scanned, [first + margin, last - margin]))
        nodes = np.concatenate([own, (scanned[inside] - middle) / half])
        seen = np.concatenate([sample(middle + half * own), values[inside]])
        basis = np.polynomial.chebyshev.chebvander(nodes, _DEGREE)
        misfit = np.abs(seen - basis @ np.linalg.lstsq(basis, seen, rcond=None)[0]).max(axis=0)
        return bool((misfit * half <= allowed).all())

    cuts = set(switches.tolist())
    waiting = list(pairwise(np.union1d(np.linspace(0, horizon, _LEAST_STEPS + 1), switches).tolist()))
    while waiting:
        first, last = waiting.pop()
        if not is_smooth(first, last):
            middle = (first + last) / 2
            cuts |= {first, middle, last}
            waiting += [(first, middle), (middle, last)]
        if len(cuts) > _MOST_SPANS:
            raise PdeFailure("the PDE was not solved: its coefficients change too quickly or too often in t")
    return list(cuts)
